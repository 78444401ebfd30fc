"""The simulated automatic station, from its log to the verdicts."""

import numpy as np
import pytest

from sites import assert_same, manifest
from trials import station_log
from trials.station_log import Scenario

CONFIG = """
[input]
angle_unit = "gon"
cycle = "4h"
[corrections]
weather = "readings"
[precision]
direction = "1 arcsec"
zenith = "1 arcsec"
slope_distance = "0.6 mm"
"""


def new_site(folder):
    (folder / "inbox").mkdir(parents=True)
    (folder / "site.toml").write_text(CONFIG)
    (folder / "points.csv").write_text(station_log.points_text())
    return folder


def test_the_example_finds_the_trough_and_the_bulge(tmp_path, deform):
    assert deform("init", tmp_path, "--example", "excavation").status == 0
    # One face of one sight is made 20 mm too long.
    path = tmp_path / "inbox/TS1-2025-03-05.csv"
    rows = [line.split(",") for line in path.read_text().splitlines(keepends=True)]
    rows[18][5] = f"{float(rows[18][5]) + 0.02:.4f}"
    path.write_text("".join(map(",".join, rows)))
    assert "between its two faces, so it is left out" in deform.run(tmp_path).out
    scenario = Scenario(days=8, hours=4)
    assert len(deform.table(tmp_path, "epochs")) == len(station_log.cycles(scenario))
    points = deform.table(tmp_path, "points", by="point")
    moved = {name for name, row in points.items() if row["verdict"] == "moved"}
    assert moved == scenario.moving()
    for name in moved:
        measured = [
            points[name][f"d_{axis}_mm"] for axis in ("east", "north", "height")
        ]
        assert measured == pytest.approx(1e3 * scenario.movement(name, 7.83), abs=2.5)


def test_a_log_fed_in_pieces_ends_as_one_fed_whole(tmp_path, deform):
    scenario = Scenario(days=2, hours=4, second_station_from=0.8)
    log = station_log.log_text(scenario).encode()
    whole, pieces = new_site(tmp_path / "whole"), new_site(tmp_path / "pieces")
    (whole / "inbox/log.csv").write_bytes(log)
    deform.run(whole)

    cuts = np.sort(np.random.default_rng(0).integers(0, len(log), 6))
    for size in [20, *cuts, len(log)]:
        (pieces / "inbox/log.csv").write_bytes(log[:size])
        deform.run(pieces)
    names = ("epochs", "observations", "series", "points", "alarms")
    ours, theirs = (
        {n: deform.table(site, n) for n in names} for site in (pieces, whole)
    )
    assert len(theirs["epochs"]) == len(station_log.cycles(scenario))
    assert_same(ours, theirs)
    assert manifest(pieces)["computed"]["epochs"] < len(theirs["epochs"])


def test_a_second_station_brings_no_step_though_curvature_is_not_corrected(
    tmp_path, deform
):
    scenario = Scenario(days=6, hours=4, second_station_from=3, still=True)
    site = new_site(tmp_path)
    (site / "inbox/log.csv").write_text(station_log.log_text(scenario))
    deform.run(site)
    points = deform.table(site, "points")
    assert {row["verdict"] for row in points} == {"stable"}
    # Left alone, the step of 1 mm would pass for a rise of some 90 mm a year.
    rises = [row["velocity_height_mm_per_year"] for row in points[8:12]]
    assert abs(np.mean(rises)) < 45


def test_a_second_station_that_comes_later_moves_no_prism(tmp_path, deform):
    scenario = Scenario(days=12, second_station_from=10)
    site = new_site(tmp_path)
    (site / "inbox/log.csv").write_text(station_log.log_text(scenario))
    deform.run(site, "--set", "input.cycle=2h")
    raised = {
        e["point"] for e in deform.table(tmp_path, "alarms") if "moved" in e["kind"]
    }
    assert raised <= scenario.moving()
