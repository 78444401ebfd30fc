"""An upgrade keeps a site's baseline and its open limit alarms."""

import zipfile
from pathlib import Path

import pytest

from deformtasks.store.manifest import published
from sites import manifest
from station import Station

ALARMED = sorted((Path(__file__).parents[2] / "stores/alarmed").glob("*.zip"))


def open_limits(deform, site):
    rows = deform.table(site, "alarms")
    return [r["id"] for r in rows if (r["kind"], r["state"]) == ("limit", "confirmed")]


@pytest.mark.parametrize("fixture", ALARMED, ids=lambda path: path.stem)
def test_files_that_changed_count_as_they_did_before(deform, tmp_path, fixture):
    with zipfile.ZipFile(fixture) as archive:
        archive.extractall(tmp_path)
    assert manifest(tmp_path)["format_version"] == int(fixture.name[7])
    (alarm,) = open_limits(deform, tmp_path)
    for day in (7, 8):
        deform.run(tmp_path)
        assert manifest(tmp_path)["baseline"] == "2025-03-02"
        assert open_limits(deform, tmp_path) == [alarm]
        with (tmp_path / "inbox/levels.csv").open("a") as file:
            for name, height in zip("ABCP", (10, 11, 12, 12.988)):
                file.write(f"2025-03-0{day},{name},{height}\n")


def test_an_alarm_that_an_upgrade_dates_anew_keeps_its_id(deform, tmp_path):
    station = Station(tmp_path, deform)
    station.log(range(3))
    station.log([3], drop_mm=12)
    station.log([4, 5], drop_mm=30)
    (before,) = station.run().open_alarms
    # As if an earlier release had made a little more of the first drop.
    older = published(tmp_path / "output").model_copy(update={"software": "0.4.0"})
    older.save(tmp_path / "output/manifest.json")
    (station.inbox / "log.csv").unlink()
    station.log(range(3))
    station.log([3], drop_mm=8)
    station.log([4, 5], drop_mm=30)
    for hour in (6, 7):
        (after,) = station.run().open_alarms
        assert after["epoch"] == "2025-03-13T0400" != before["epoch"]
        assert after["id"] == before["id"]
        station.log([hour], drop_mm=30)
