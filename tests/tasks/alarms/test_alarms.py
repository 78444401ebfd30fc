import duckdb
import numpy as np
import pandas as pd
import pytest

from deformtasks.alarms import webhook
from receiver import receiver

pytestmark = pytest.mark.precomputed


def test_an_event_keeps_its_id_from_raised_to_confirmed_or_withdrawn(site):
    site.survey(3)
    site.survey(P1=(9, 0, 0), P2=(0, 9, 0), R3=(0, 0, 9))
    assert [(point, state) for point, _, _, state in site.alarms()] == [
        (n, "unconfirmed") for n in ("P1", "P2", "R3")
    ]
    ids = site.ids
    site.survey(2, P1=(9, 0, 0), R3=(0, 0, 9))
    assert site.alarms() == [
        ("P1", "moved", "warning", "confirmed"),
        ("P2", "moved", "warning", "withdrawn"),
        ("R3", "reference_moved", "warning", "confirmed"),
    ]
    assert site.ids == ids
    assert [site.points["P1"][key] for key in ("onset_epoch", "movement", "level")] == [
        "2020-04-01",
        "step",
        "ok",
    ]


@pytest.mark.parametrize(
    ("limit", "level"),
    [
        ('quantity = "horizontal"\nwarning = 45\nalarm = 55', "warning"),
        ('quantity = "height"\nwarning = 100\nalarm = 115', "alarm"),
        ('quantity = "height"\nsign = "positive"\nwarning = 1', "ok"),
        ('quantity = "total"\nwarning = 125\nalarm = 135', "warning"),
        (
            'quantity = "along"\nazimuth = 90\nsign = "positive"\n'
            "warning = 25\nalarm = 35",
            "warning",
        ),
        (
            'quantity = "across"\nazimuth = 90\nsign = "negative"\n'
            "warning = 35\nalarm = 45",
            "warning",
        ),
        ('quantity = "velocity"\nwarning = 250\nalarm = 350', "warning"),
        ('quantity = "difference"\nwarning = 135\nalarm = 145', "warning"),
    ],
)
def test_each_quantity_is_held_against_its_limits(site, limit, level):
    site.configure(
        f"[[limits]]\n{limit}\n"
        f"points = {['P1', 'P2'] if 'difference' in limit else ['P[1]']}"
    )
    for share in np.linspace(0, 1, 6):
        site.survey(P1=share * np.array([30, 40, -120]), P2=(0, 0, 20 * share))
    assert bool(site.alarms("limit")) == (level != "ok")
    assert site.points["P1"]["level"] == level
    assert site.points["P2"]["level"] == "ok"
    assert site.points["P1"]["movement"] == "creep"
    assert site.points["P1"]["velocity_height_mm_per_year"] == pytest.approx(
        -120 * 365.25 / 152, rel=0.02
    )


def test_a_limit_clears_and_one_that_watches_nothing_is_named(site):
    site.configure('[[limits]]\npoints = ["P1", "Q*"]\nquantity = "total"\nalarm = 10')
    site.survey(2)
    site.survey(2, P1=(20, 0, 0))
    site.survey()
    assert site.alarms("limit") == [("P1", "limit", "alarm", "cleared")]
    assert "cannot be checked for Q*" in site.result.err


def test_lost_points_failed_epochs_a_doubtful_datum_and_late_data_raise_alarms(site):
    site.configure(
        "[alarms]\noverdue_hours = 1000\n"
        "[[exclude]]\ntype = 'height_difference'\nreason = 'none is left'"
    )
    site.survey(2)
    for _ in range(2):
        site.survey(R1=(15, 0, 0), R2=(15, 0, 0), R3=(15, 0, 0))
        pd.read_csv(site.last).query("`from` != 'P6' and to != 'P6'").to_csv(
            site.last, index=False
        )
    (site.folder / "inbox/2020-05-01.csv").write_text("from,to,dh\nR1,R2,1\n")
    assert sorted((kind, state) for _, kind, _, state in site.alarms(status=3)) == [
        (kind, "confirmed")
        for kind in ("datum", "failed_epoch", "not_observed", "overdue")
    ]
    assert site.points["P1"]["verdict"] == "undecided"


def test_a_declared_offset_is_no_movement(site):
    site.survey(3)
    site.survey(3, P1=(120, 0, -45))
    assert site.alarms("moved") == [("P1", "moved", "warning", "confirmed")]
    site.configure(
        '[[offsets]]\npoint = "P1"\nepoch = "2020-04-01"\n'
        "east_mm = 120\nheight_mm = -45"
    )
    assert site.alarms() == []


def test_movement_that_follows_the_water_level_is_explained_by_it(site):
    levels = 400 + 8 * np.random.default_rng(1).uniform(-1, 1, 14)
    for level in levels:
        site.survey(P1=(level - 400, 0, 0), P2=(level - 400, 0, 8 * (site.count >= 9)))
    assert {point for point, *_ in site.alarms()} == {"P1", "P2"}
    pd.DataFrame(
        {
            "Date": pd.date_range("2020-01-01", periods=14, freq="MS"),
            "Water level": levels,
        }
    ).to_csv(site.folder / "water.csv", index=False)
    site.configure('[series]\nconditions = "water.csv"\nannual = true')
    assert [point for point, *_ in site.alarms()] == ["P2"]
    site.survey(P3=(0, 0, -50))
    assert site.alarms("overdue") == [(None, "overdue", "warning", "unconfirmed")]
    assert "not in the verdicts: 2021-03-01" in site.result.err
    assert site.points["P3"]["verdict"] == "undecided"


def test_the_webhook_gets_each_change_once_and_in_order_despite_failures(
    site, monkeypatch
):
    monkeypatch.setattr(webhook, "_PAUSES", (0, 0, 0))
    with receiver(refusals=4) as hook:
        site.configure(f'[alarms]\nwebhook = "{hook.url}"')
        site.survey(2)
        site.survey(P1=(9, 0, 0))
        site.alarms()
        assert hook.received == []
        assert "wait for the next run" in site.result.err
        site.alarms()
        assert len(hook.received) == 1
        assert site.result.out.startswith("Nothing new")
        site.survey(P1=(9, 0, 0))
        site.alarms()
        site.alarms()
    changes = [(change["point"], change["state"]) for change in hook.received]
    assert changes == [("P1", "unconfirmed"), ("P1", "confirmed")]
    assert "token" not in (site.folder / "output/manifest.json").read_text()


def test_the_feed_keeps_names_as_text_and_serves_the_duckdb_recipe(
    deform, dam, monkeypatch, pytestconfig
):
    for path in [dam / "points.csv", *(dam / "inbox").iterdir()]:
        path.write_text(path.read_text().replace("C5", "=1+1"))
    deform.run(dam)
    assert '"\'=1+1"' in (dam / "output/feed/points.csv").read_text()
    assert '"\'=1+1"' in deform("table", dam, "series", "--format", "csv").out
    monkeypatch.chdir(dam)
    recipe = (
        (pytestconfig.rootpath / "docs/feed.md")
        .read_text()
        .split("```sql")[1]
        .split("```")[0]
    )
    rows = duckdb.sql(recipe).fetchall()
    assert [row[0] for row in rows] == ["=1+1", "C6", "C4", "R4"]


def test_a_second_step_is_a_second_event_and_an_acceleration_reaches_the_velocity_limit(
    site,
):
    site.configure(
        '[[limits]]\npoints = ["P2"]\nquantity = "velocity"\nwarning = 10\nalarm = 20'
    )
    for month in range(36):
        site.survey(
            P1=(5 * (month >= 6) + 50 * (month >= 20), 0, 0),
            P2=(0, 0, -month / 4 - 3.5 * max(month - 30, 0)),
        )
    events = site.alarms()
    assert events.count(("P1", "moved", "warning", "confirmed")) == 2
    assert ("P2", "limit", "alarm", "confirmed") in events
    assert (
        "Moved in 2020-07-01, and changed its course in 2021-09-01"
        in site.points["P1"]["reason"]
    )
    assert site.points["P1"]["movement"] == "step"
    rates = [
        site.points[name][f"velocity_{axis}_mm_per_year"]
        for name, axis in (("P1", "east"), ("P2", "height"))
    ]
    assert rates == [pytest.approx(0, abs=1), pytest.approx(-45, abs=4)]


def test_an_epoch_without_its_pillars_changes_no_alarm(site):
    site.configure('[[limits]]\npoints = ["P*"]\nquantity = "total"\nalarm = 12')
    site.survey(2)
    site.survey(2, P1=(0, 0, -18), P2=(0, 0, -18), P3=(0, 0, -18))
    before = site.alarms("limit", "moved")
    site.survey(P1=(0, 0, -18), P2=(0, 0, -18), P3=(0, 0, -18))
    pd.read_csv(site.last).query("`from` < 'R' and to < 'R'").to_csv(
        site.last, index=False
    )
    assert site.alarms("limit", "moved") == before
    assert len(before) == 6
    assert site.points["P4"]["verdict"] == "undecided"
    assert len(site.alarms("datum")) == 1


def test_a_held_pillar_that_moves_raises_an_alarm(site):
    site.configure('[adjustment]\ndatum = "fixed"\noutliers = "flag"')
    site.survey(3)
    site.survey(2, R2=(15, 0, 0))
    assert site.alarms("datum") == [(None, "datum", "warning", "confirmed")]
