import datetime as dt
import json

import numpy as np
import pytest

from monthly import Site
from sites import add

pytestmark = pytest.mark.precomputed

CLOSURE = '[[derived]]\nname = "B closure"\nkind = "distance"\npoints = ["B1", "B3"]\n'
TILT = '[[derived]]\nname = "Slab"\nkind = "tilt"\npoints = ["P1", "P2", "P5", "P6"]\n'


def limit(**keys):
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    return "[[limits]]\n" + "".join(lines)


def test_a_tunnels_closure_trips_its_limit_and_reaches_the_feed(deform, tmp_path):
    deform("init", tmp_path, "--example", "tunnel")
    closing = limit(derived="B closure", quantity="change", sign="negative", alarm=2.0)
    add(tmp_path, CLOSURE + closing)
    assert "Past an alarm limit: B closure." in deform.run(tmp_path).out
    rows = deform.table(tmp_path, "derived", by="epoch")
    assert len(rows) == 7
    assert rows["2025-06-02"]["value"] == 0
    series = deform.table(tmp_path, "series")
    walls = np.array(
        [
            [row[axis] for axis in ("east", "north", "height")]
            for row in series
            if row["point"] in ("B1", "B3")
        ]
    ).reshape(7, 2, 3)
    widths = 1e3 * np.linalg.norm(walls[:, 1] - walls[:, 0], axis=1)
    assert rows["2025-06-26"]["value"] == pytest.approx(widths[-1] - widths[0], abs=0.3)
    (event,) = [
        row for row in deform.table(tmp_path, "alarms") if row["kind"] == "limit"
    ]
    assert event["point"] == "B closure"
    assert event["epoch"] == "2025-06-18"
    assert event["state"] == "confirmed"
    assert event["value"] == rows["2025-06-18"]["value"]
    assert event["latest_value"] == rows["2025-06-26"]["value"]
    then, now = (f"{event[key]:.1f} mm" for key in ("value", "latest_value"))
    assert f"was {then} in 2025-06-18" in event["message"]
    assert f"Latest: {now} in 2025-06-26" in event["message"]
    assert "B closure" in (tmp_path / "output/feed/derived.csv").read_text()


def test_a_levelled_profile_takes_its_plan_from_the_points_file(deform, tmp_path):
    deform("init", tmp_path, "--example", "building")
    names = [f"S{number}" for number in range(3, 8)]
    add(tmp_path, f'[[derived]]\nname = "Front"\nkind = "profile"\npoints = {names}\n')
    add(tmp_path, limit(derived="Front", quantity="distortion", alarm=0.2))
    for result in (deform("check", tmp_path).out, deform.run(tmp_path).err):
        assert "Front cannot be computed" in result
        assert "Limit 3 cannot be checked for Front" in result
    points = (tmp_path / "points.csv").read_text()
    for number, name in enumerate(names):
        points = points.replace(f"{name},,,", f"{name},{6 * number},0,")
    (tmp_path / "points.csv").write_text(points)
    assert "Past an alarm limit: Front." in deform.run(tmp_path).out
    points = deform.table(tmp_path, "points", by="point")
    sag = [points[name]["d_height_mm"] for name in names]
    found = deform.table(tmp_path, "derived", by="quantity")["deflection"]
    assert found["value"] == pytest.approx(sag[2] - (sag[0] + sag[4]) / 2)


def test_a_tilt_without_its_sinking_corner_does_not_clear_its_alarm(site):
    site.configure(TILT + limit(derived="Slab", quantity="tilt", alarm=0.1))
    site.survey(3)
    site.survey(2, P6=(0, 0, -60))
    site.survey(2, without=["P6"])
    assert site.alarms("limit") == [("Slab", "limit", "alarm", "confirmed")]
    assert "These lack a point: Slab." in site.result.out
    assert site.deform.table(site.folder, "derived")[-1]["missing"] == ["P6"]


def test_a_block_that_bends_passes_a_limit_on_its_probability(site):
    block = TILT.replace("tilt", "block")
    site.configure(block + limit(derived="Slab", quantity="rigid_p", alarm=1e-6))
    site.survey(2)
    site.survey(**dict.fromkeys(["P1", "P2", "P5", "P6"], (20, 0, 0)))
    assert site.alarms("limit") == []
    site.survey(P1=(20, 0, 0))
    assert site.alarms("limit") == [("Slab", "limit", "alarm", "unconfirmed")]


def test_points_that_sink_through_their_limit_under_noise_raise_one_event_each(site):
    site.configure(limit(points=["P*"], quantity="height", alarm=10.0))
    names = site.network.names[6:]
    site.survey(2)
    for depth in np.linspace(8, 12, 30):
        site.survey(**dict.fromkeys(names, (0, 0, -depth)))
    assert sorted(site.alarms("limit")) == [
        (name, "limit", "alarm", "confirmed") for name in names
    ]
    heights = [row["d_height_mm"] for row in site.deform.table(site.folder, "series")]
    is_past = np.reshape(heights, (32, 12))[:, :6] < -10
    assert (is_past[1:] & ~is_past[:-1]).sum() > len(names)  # noise crossed again
    # Back by the margin, it takes two epochs.
    site.survey(**dict.fromkeys(names, (0, 0, -12)) | {"P1": (0, 0, -6.2)})
    assert site.alarms("limit").count(("P1", "limit", "alarm", "confirmed")) == 1
    site.survey(**dict.fromkeys(names, (0, 0, -12)) | {"P1": (0, 0, -5.5)})
    assert ("P1", "limit", "alarm", "cleared") in site.alarms("limit")


def test_a_rate_alarm_comes_within_its_window_and_only_for_its_sign(deform, tmp_path):
    site = Site(tmp_path, deform, hours=4)
    settling = {"quantity": "rate", "sign": "negative", "window": "24h", "alarm": 2.0}
    site.configure(
        limit(points=["P*"], of="height", **settling)
        + '[[derived]]\nname = "Step"\nkind = "difference"\npoints = ["P1", "P3"]\n'
        + limit(derived="Step", of="difference", **settling)
    )
    for day in np.arange(42) / 6:
        sunk = max(day - 3, 0) ** 2  # at 2 mm a day on day 4, which is epoch 24
        site.survey(P1=(0, 0, -sunk), P2=(0, 0, sunk), P4=(0, 0, -0.5 * day))
    assert sorted(site.alarms("limit")) == [
        (name, "limit", "alarm", "confirmed") for name in ("P1", "Step")
    ]
    event = next(row for row in site.events if row["point"] == "P1")
    assert site.epoch(24) <= event["epoch"] <= site.epoch(30)
    assert event["unit"] == "mm a day"
    assert event["latest_value"] == site.points["P1"]["rate_height_mm_per_day"]
    assert event["latest_value"] == pytest.approx(-2 * (41 / 6 - 3.5), abs=1.5)


def test_a_rate_limit_within_the_noise_is_named(deform, tmp_path):
    site = Site(tmp_path, deform, hours=1)
    site.configure(limit(quantity="rate", of="height", window="1h", alarm=1.0))
    site.survey(6)
    assert site.alarms() == []
    assert "Limit 1 is within the noise of " in site.result.err


def test_a_failing_point_gets_an_event_and_times_for_its_limit_and_failure(
    deform, tmp_path
):
    site = Site(tmp_path, deform, hours=24)
    site.configure(limit(points=["P*"], quantity="height", warning=10.0, alarm=150.0))
    for day in range(25):
        site.survey(P1=(0, 0, 60 * np.log(1 - day / 30)), P2=(0, 0, -3 * day))
    assert site.alarms("accelerating") == [
        ("P1", "accelerating", "warning", "confirmed")
    ]
    assert "By extrapolation, P1 would fail at 2020-01-3" in site.result.out

    def days(point, column):
        start = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)
        times = (
            site.points[point][column + end] for end in ("_earliest", "", "_latest")
        )
        return [(dt.datetime.fromisoformat(t) - start) / dt.timedelta(1) for t in times]

    truths = {
        ("P1", "failure_time"): 30,
        ("P1", "limit_time"): 30 * (1 - np.exp(-2.5)),
        ("P2", "limit_time"): 50,
    }
    for key, truth in truths.items():
        earliest, likeliest, latest = days(*key)
        assert earliest < likeliest < latest < earliest + 3
        assert likeliest == pytest.approx(truth, abs=latest - earliest)
    assert site.points["P2"]["next_limit"] == "alarm of 150 mm on height"
    assert [site.points["P2"][k] for k in ("accelerating", "failure_time")] == [
        False,
        None,
    ]
    assert site.points["P3"]["limit_time"] is None
    assert {row["point"] for row in deform.table(tmp_path, "forecasts")} == {"P1", "P2"}


@pytest.mark.parametrize("quantity", ["horizontal", "total"])
def test_a_levelling_does_not_confirm_what_it_did_not_measure(site, quantity):
    site.configure(limit(points=["P1"], quantity=quantity, warning=10.0))
    site.survey(2)
    site.survey(P1=(20, 0, 0))
    site.level()
    assert site.alarms("limit") == [("P1", "limit", "warning", "unconfirmed")]
    site.survey(P1=(20, 0, 0))
    assert site.alarms("limit") == [("P1", "limit", "warning", "confirmed")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *[
            (limit(quantity=length, sign="negative", alarm=1.0), "could never fire")
            for length in ("velocity", "horizontal", "total", "rate")
        ],
        (limit(points=["C*", "R1"], quantity="difference", alarm=1.0), "no pattern"),
        (limit(points=["C1", "C1"], quantity="difference", alarm=1.0), "two points"),
        (limit(quantity="height", window="1d", alarm=1.0), "belong to quantity"),
        (limit(quantity="rate", window="soon", alarm=1.0), "no length of time"),
        (limit(quantity="rate", of="along", alarm=1.0), "needs the azimuth"),
        (limit(quantity="change", alarm=1.0), "needs derived"),
        (limit(derived="B", quantity="change", alarm=1.0), "entries are: none"),
        (
            CLOSURE + limit(derived="B closure", quantity="tilt", alarm=1.0),
            "has: change",
        ),
        (
            TILT + limit(derived="Slab", quantity="tilt", sign="negative", alarm=1.0),
            "never",
        ),
        (CLOSURE + CLOSURE, "two entries have the name"),
        (CLOSURE.replace("distance", "strain"), "three points or more"),
        ('[[offsets]]\npoint = "C1"\nepoch = "2022-04-15"', "estimate = true"),
    ],
)
def test_what_could_never_fire_is_refused(deform, dam, text, cause):
    add(dam, text)
    result = deform("check", dam)
    assert result.status == 2
    assert cause in result.err


def test_limit_events_keep_the_ids_that_the_first_release_gave_them(deform, dam):
    """Release 0.1.0 gives these ids to the same crossings of the bundled dam."""
    deform.run(dam)
    rows = deform.table(dam, "alarms", by="id")
    released = {
        "a84cb0c72b63b9a9": ("2024-10-15", "C6", "warning"),
        "47ad18da2992b4a9": ("2025-04-15", "C4", "warning"),
    }
    for identity, crossing in released.items():
        row = rows[identity]
        assert (row["epoch"], row["point"], row["level"]) == crossing


def test_retiring_a_point_of_an_entry_clears_nothing_and_names_the_dead_limit(site):
    sag = TILT.replace("tilt", "profile")
    sag += limit(derived="Slab", quantity="deflection", alarm=10.0)
    site.configure(
        sag + '[[retired]]\npoint = "P6"\nepoch = 2020-05-01\nreason = "Gone"'
    )
    site.survey(2)
    site.survey(2, P2=(0, 0, -30))
    site.survey(without=["P6"], P2=(0, 0, -40))
    assert site.alarms("limit") == [("Slab", "limit", "alarm", "confirmed")]
    dead = "Limit 1 cannot be checked for Slab, which has the retired P6"
    assert dead in site.result.out
    assert dead in site.deform("check", site.folder).out


def test_limits_between_points_fire_while_the_pillars_are_missed(deform, tmp_path):
    site = Site(tmp_path, deform, hours=4)
    site.configure(
        '[[derived]]\nname = "Step"\nkind = "difference"\npoints = ["P1", "P3"]\n'
        + limit(derived="Step", quantity="rate", of="difference", alarm=4.0)
        + limit(points=["P1", "P3"], quantity="difference", alarm=10.0)
    )
    site.survey(8)
    site.survey(without=site.network.names[:6], P1=(0, 0, -30))
    assert [point for point, *_ in site.alarms("limit")] == ["Step", "P1"]
    assert "no single point's limit is checked" in site.result.out
