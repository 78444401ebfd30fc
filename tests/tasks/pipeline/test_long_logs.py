"""A log's history is kept in packs, and a run goes on from near its end."""

import datetime as dt
import json
import shutil

import pandas as pd
import pytest

from deformtasks.inputs.catalog import Seen
from deformtasks.inputs.logs import windows
from deformtasks.pipeline import rounds
from deformtasks.presentation import feed
from deformtasks.steps.ingest import appended
from deformtasks.steps.ingest import work as ingest
from deformtasks.store import pack_list
from deformtasks.store.compaction import to_join
from logs import HEADER, Inbox, cycle
from sites import add, assert_same, manifest

NAMES = ["P0", "P3", "P6", "P9", "P11"]


@pytest.fixture(autouse=True)
def small(monkeypatch):
    """What takes thousands of cycles happens within a few dozen."""
    monkeypatch.setattr(rounds, "_ROUND", 8)
    monkeypatch.setattr(rounds, "_BETWEEN_OLD_CHECKPOINTS", 8)
    monkeypatch.setattr(rounds, "_BETWEEN_RECENT_CHECKPOINTS", 4)
    monkeypatch.setattr(rounds, "_RECENT", 8)
    monkeypatch.setattr(pack_list, "_MOST_ITEMS", 16)
    monkeypatch.setattr(windows, "_READINGS_IN_A_WINDOW", 120)
    monkeypatch.setattr(windows, "_SAMPLED", 10)
    monkeypatch.setattr(appended, "_LINES_AGAIN", 20)
    monkeypatch.setattr(feed, "EPOCHS_OF_A_LOG", 10)


def lines(first, stop):
    return "".join(cycle(2 * number, NAMES) for number in range(first, stop))


def grow(site, text, name="log.csv"):
    with (site / "inbox" / name).open("a") as log:
        log.write(text)


@pytest.fixture(scope="module")
def originals():
    return []


@pytest.fixture
def site(tmp_path, tmp_path_factory, deform, originals):
    """A copy of a log's site, which is run only once."""
    if not originals:
        more = '[alarms]\noverdue_hours = 3\n[tests]\npairs = "window"\nwindow = 2\n'
        folder = tmp_path_factory.mktemp("log") / "site"
        grow(
            Inbox(folder, more=more + "[prior]").folder,
            HEADER + lines(0, 10) + lines(12, 26),
        )
        deform.run(folder)
        originals.append(folder)
    return shutil.copytree(originals[0], tmp_path / "site")


def assert_as_at_once(deform, site):
    output = site.parent / "at-once"
    shutil.rmtree(output, ignore_errors=True)
    deform.run(site, "--output", output)
    ours, theirs = deform.tables(site), deform.tables(site, "--output", output)
    del ours["files"], theirs["files"]
    assert_same(ours, theirs)
    at_once = json.loads((output / "manifest.json").read_text())
    assert manifest(site)["warnings"] == at_once["warnings"]


def test_one_more_cycle_reads_plans_and_stores_only_itself(deform, site, monkeypatch):
    def whole(*_):
        raise AssertionError("the whole file was read")

    planned, take = [], Seen.take

    def noting(seen, epochs, config):
        planned.append(epochs)
        take(seen, epochs, config)

    with monkeypatch.context() as patch:
        patch.setattr(ingest, "read_apart", whole)
        patch.setattr(Seen, "take", noting)
        for number in range(26, 36):
            planned.clear()
            text = lines(number, number + 1)
            for piece in (text[:70], text[70:]) if number == 30 else (text,):
                grow(site, piece)
                deform.run(site)
            assert manifest(site)["computed"] == {"files": 1, "epochs": 1, "pairs": 2}
            assert sum(map(len, planned)) <= 20
    assert deform.run(site).out.startswith("Nothing new")
    kept = sum(path.stat().st_size for path in site.glob("output/store/raw/*.bin"))
    assert kept == (site / "inbox/log.csv").stat().st_size
    assert len(manifest(site)["inputs"]) == 2
    assert len(manifest(site)["tables"]["series"]) < 9
    assert_as_at_once(deform, site)

    # The pieces are all that is left of the log, and are enough.
    series = deform.table(site, "series")
    (site / "inbox/log.csv").unlink()
    shutil.rmtree(site / "output/store/ingest")
    deform.run(site, "--set", "input.date_order=dmy")
    assert deform.table(site, "series") == series


def correct(site):
    path = site / "inbox/log.csv"
    path.write_text(path.read_text().replace("53.0036", "53.0136"))


def fill_the_gap(site):
    grow(site, lines(10, 12))


def add_a_station(site):
    grow(site, HEADER + cycle(40.1, NAMES, station="B"), "b.csv")


def contradict(site):
    grow(site, HEADER + lines(3, 4).replace("53.0006", "53.0106"), "other.csv")


def add_a_survey(site):
    """It has the time of the cycle after it, and a checkpoint lies between them."""
    grow(site, "from,to,dh\nP0,P3,0.047\nP3,P6,0.047\n", "2025-05-01T0700.csv")
    grow(site, "from,to,dh\nP0,P3,0.048\nP3,P6,0.047\n", "2025-05-02 0800.csv")


def damage(site):
    path = site / "output" / manifest(site)["tables"]["observations"][-1]
    path.write_bytes(path.read_bytes()[:-1])


@pytest.mark.parametrize(
    "change", [correct, fill_the_gap, add_a_station, contradict, add_a_survey, damage]
)
def test_a_change_in_the_past_ends_as_if_computed_at_once(deform, site, change):
    change(site)
    deform.run(site)
    assert 0 < manifest(site)["computed"]["epochs"] < 24
    grow(site, lines(26, 27))
    deform.run(site)
    assert_as_at_once(deform, site)


def test_no_byte_is_deleted_after_the_ledger_is_lost(deform, site):
    grow(site, lines(26, 28))
    deform.run(site, "--set", "baseline=nothing", status=2)
    (site / "inbox/log.csv").write_text(HEADER + lines(28, 29))
    (site / "output/ledger.json").unlink()
    deform.run(site)
    kept = [path.read_text() for path in site.glob("output/store/raw/*.bin")]
    assert lines(26, 28) in kept


def test_a_damaged_piece_is_mended_by_the_next_append(deform, site):
    grow(site, lines(26, 27))
    deform.run(site)
    (piece,) = site.glob("output/store/raw/piece-*.bin")
    piece.write_text("damaged")
    grow(site, lines(27, 28))
    assert "stored copy" not in deform.run(site).err
    assert manifest(site)["tally"]["epochs"] == 26


def test_weather_that_changes_in_the_past_is_applied_again(deform, site):
    add(site, '[corrections]\nweather = "air.csv"')
    times = pd.date_range("2025-05-01", periods=60, freq="h")
    air = pd.DataFrame({"time": times, "temperature": 10.0, "pressure": 1000})
    air.to_csv(site / "air.csv", index=False)
    deform.run(site)
    air.loc[4, "temperature"] = 30
    air.to_csv(site / "air.csv", index=False)
    deform.run(site)
    assert manifest(site)["computed"]["epochs"] == 1
    assert_as_at_once(deform, site)


def test_a_late_epoch_may_bring_the_series_a_new_axis(tmp_path, deform):
    site = Inbox(tmp_path).folder
    rows = [
        f"2025-01-{1 + n // 12:02} {2 * n % 24:02}:00,{name},{east},{east},1.00{n}\n"
        for n in range(20)
        for name, east in (("A", 5 if n > 16 else ""), ("B", 9 if n > 16 else ""))
    ]
    grow(site, "time,point,east,north,height\n" + "".join(rows))
    deform.run(site)
    assert deform.table(site, "points", by="point")["B"]["east"] == 9
    assert manifest(site)["resumption"]["traits"]["axes"] == [0, 1, 2]


def test_the_feed_of_a_log_has_its_latest_epochs_and_the_tables_all(deform, site):
    epochs = [row["epoch"] for row in deform.table(site, "epochs")]
    assert len(epochs) == 24
    for name, column in (
        ("epochs", "epoch"),
        ("series", "epoch"),
        ("pairs", "epoch_b"),
    ):
        recent = pd.read_parquet(site / f"output/feed/{name}.parquet")[column]
        assert recent.unique().tolist() == epochs[-10:]


def test_the_api_takes_a_range_of_times(site):
    from fastapi.testclient import TestClient

    from services import application_of

    client = TestClient(application_of(site), base_url="http://localhost")
    day = {"since": "2025-05-02", "until": "2025-05-02T08:00:00+02:00"}
    wanted = [f"2025-05-02T0{hour}00" for hour in (0, 2, 4)]
    for name, column in (("series", "epoch"), ("displacements", "epoch_b")):
        rows = client.get(f"/api/tables/{name}", params=day | {"point": "P3"}).json()
        assert sorted({row[column] for row in rows}) == wanted
        assert {row["point"] for row in rows} == {"P3"}
    tomorrow = dt.date(2025, 5, 4).isoformat()
    assert client.get("/api/tables/series", params={"since": tomorrow}).json() == []
    assert client.get("/api/tables/points", params=day).status_code == 400
    assert client.get("/api/tables/series", params={"since": "soon"}).status_code == 422


def test_pieces_stay_few_and_each_is_copied_only_a_few_times():
    pieces, copied = [], 0
    for _ in range(5000):
        pieces.append(1)
        for group in reversed(to_join([size / 1024 for size in pieces])):
            joined = sum(pieces[group.start : group.stop])
            pieces[group.start : group.stop] = [joined]
            copied += joined
        assert len(pieces) < 20
    assert max(pieces) == 1024
    assert copied < 6 * 5000
