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


@pytest.mark.parametrize(("start", "curvature"), [(-50, "false"), (0, "true")])
def test_moving_the_station_moves_no_prism(tmp_path, deform, start, curvature):
    """On a circle of references, a lasting refraction resembles a changed one.

    From the circle's centre, the references do not show the refraction at all.
    """
    random = np.random.default_rng(0)
    places = {
        f"R{n}": (220 * np.sin(n * 1.25), 220 * np.cos(n * 1.25), n) for n in range(5)
    }
    places |= {"near": (10, 40, -5), "far": (300, 280, 15), "sunk": (-60, 30, 2)}
    lines = ["time,station,target,hz,v,sd"]
    for cycle in range(36):
        station = np.array([100, -40, 4] if cycle >= 14 else [start, 0, 3])
        for name, place in places.items():
            east, north, up = place - station
            up -= 0.008 * (name == "sunk" and cycle >= 14)
            reach = np.hypot(east, north)
            zenith = np.arctan2(reach, up) + 0.87 * reach / (2 * 6_371_000)
            angles = np.array([np.arctan2(east, north), zenith]) * 200 / np.pi
            hz, v = (angles + random.normal(0, 3e-4, 2)) % 400
            distance = np.hypot(reach, up) + random.normal(0, 6e-4)
            time = f"2025-05-{1 + cycle // 6:02} {cycle % 6 * 4:02}:00"
            lines.append(f"{time},TS,{name},{hz:.5f},{v:.5f},{distance:.4f}")
    site = new_site(tmp_path)
    (site / "inbox/log.csv").write_text("\n".join(lines) + "\n")
    (site / "points.csv").write_text(
        "point,role,east,north,height\n"
        + "".join(
            f"{name},{'reference' if name[0] == 'R' else 'object'},{e},{n},{h}\n"
            for name, (e, n, h) in places.items()
        )
    )
    corrections = f'corrections={{weather = "applied", curvature = {curvature}}}'
    deform.run(site, "--set", corrections)
    assert {row["point"] for row in deform.table(site, "alarms")} == {"sunk"}
    near = [
        r["d_height_mm"] for r in deform.table(site, "series") if r["point"] == "near"
    ]
    assert np.abs(near).max() < 5
