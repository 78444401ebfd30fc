"""The learned noise, the terms and the shared errors, as a run publishes them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sites import add


@pytest.mark.parametrize("noise_mm", [0.8, 0])
def test_a_station_beside_a_track_keeps_its_references(deform, tmp_path, noise_mm):
    site = shutil.copytree(Path(__file__).parent / "track-station", tmp_path / "site")
    deform.run(site, "--set", f"series.noise_mm={noise_mm}")
    points = deform.table(site, "points", by="point")
    assert {row["verdict"] for row in points.values()} == {"stable"}
    assert points["FAR"]["d_mm"] < 7
    assert points["FAR"]["noise_north_mm"] > 1.4 * points["NEAR"]["noise_north_mm"]


def test_three_of_four_pillars_that_step_leave_everything_undecided(deform, tmp_path):
    options = "--points 20 --reference 4 --reference-steps 3 --steps 0 --creeps 0"
    deform("simulate", tmp_path, *options.split(), "--epochs", 5, "--seed", 2)
    assert "Datum: none" in deform.run(tmp_path).out
    assert {row["verdict"] for row in deform.table(tmp_path, "points")} == {"undecided"}


def test_two_epochs_say_what_they_assume_and_more_say_what_they_learned(deform, dam):
    later = [p.rename(dam / p.name) for p in sorted((dam / "inbox").iterdir())[2:]]
    assert "Noise: assumed" in deform.run(dam).out
    assert "noise is assumed" in deform.table(dam, "points", by="point")["C1"]["reason"]
    for path in later:
        path.rename(dam / "inbox" / path.name)
    assert "Noise: learned from 10 epochs" in deform.run(dam).out
    deform("report", dam)
    assert "Noise: learned from 10 epochs" in (dam / "output/report.html").read_text()


def write_positions(site, times, positions_mm, sigma_mm):
    """`positions_mm` has each point's displacements, shaped (epochs, 3)."""
    parts = [
        pd.DataFrame(
            values / 1e3 + 100 * number, columns=["east", "north", "height"]
        ).assign(epoch=times, point=name, sigma=sigma_mm)
        for number, (name, values) in enumerate(positions_mm.items())
    ]
    (site / "inbox").mkdir(parents=True)
    pd.concat(parts).to_csv(site / "inbox/log.csv", index=False, float_format="%.6f")
    (site / "site.toml").write_text('[tests]\npairs = "consecutive"\n')


def test_a_daily_cycle_and_a_condition_are_fitted_and_published(deform, tmp_path):
    random = np.random.default_rng(0)
    times = pd.date_range("2025-03-01", periods=48, freq="3h")
    level = random.uniform(0, 10, 48)
    positions = {name: random.normal(0, 0.5, (48, 3)) for name in "ABC"}
    positions["A"][:, 0] += 4 * np.cos(2 * np.pi * times.hour.to_numpy() / 24)
    positions["B"][:, 2] -= 1.5 * level
    write_positions(tmp_path, times.strftime("%Y-%m-%dT%H:%M"), positions, 0.5)
    pd.DataFrame({"time": times, "water": level}).to_csv(
        tmp_path / "w.csv", index=False
    )
    add(tmp_path, '[series]\ndaily = true\nconditions = "w.csv"')
    deform.run(tmp_path)
    assert {row["verdict"] for row in deform.table(tmp_path, "points")} == {"stable"}
    rows = deform.table(tmp_path, "terms")
    terms = {(row["point"], row["term"], row["axis"]): row for row in rows}
    assert len(terms) == 3 * 4 * 3
    truth = {("A", "daily_cos", "east"): 4, ("B", "water", "height"): -1.5}
    for key, row in terms.items():
        if key[1] != "daily_amplitude":
            assert abs(row["value"] - truth.get(key, 0)) < 4 * row["sigma"] < 0.6, key
    amplitude = terms["A", "daily_amplitude", "east"]
    assert amplitude["value"] == pytest.approx(4, abs=0.4)
    assert amplitude["unit"] == "mm"


def test_a_change_of_scale_is_published_and_moves_nothing(deform, tmp_path):
    options = "--layout hub --points 16 --steps 0 --creeps 0 --epochs 10"
    deform("simulate", tmp_path, *options.split())
    for path in sorted((tmp_path / "inbox").iterdir())[6:]:
        rows = pd.read_csv(path)
        rows.loc[rows["type"] == "distance", "value"] *= 1 + 8e-6
        rows.to_csv(path, index=False)
    assert "Shared errors taken out: scale" in deform.run(tmp_path).out
    assert deform.table(tmp_path, "alarms") == []
    *_, scale = (
        r for r in deform.table(tmp_path, "shared_errors") if r["error"] == "scale"
    )
    assert scale["unit"] == "ppm"
    assert scale["station"] is None
    assert abs(scale["value"] - 8) < 3 * scale["sigma"] < 12


def test_the_earthquake_in_japan_is_dated_after_two_calm_years(deform, data, tmp_path):
    days = pd.date_range("2009-03-11", "2011-03-20").strftime("%Y-%m-%d")
    positions = {
        path.name[:4]: pd.read_csv(path, index_col="time")
        .loc[days, ["lon", "lat", "ver"]]
        .to_numpy()
        for path in sorted((data / "gnss-japan").glob("*.csv"))
    }
    write_positions(tmp_path, days, positions, sigma_mm=1.0)
    deform.run(tmp_path)
    events = deform.table(tmp_path, "alarms")
    on_the_day = [row for row in events if row["epoch"] == "2011-03-11"]
    assert {row["point"] for row in on_the_day} == set(positions)
    assert {row["state"] for row in on_the_day} <= {"confirmed", "cleared"}
    for row in deform.table(tmp_path, "points"):
        assert "2011-03-11" in row["reason"]
    # The stations drift with their plate, so each may have moved before.
    earlier = [row for row in events if row["epoch"] < "2011-03-11"]
    assert len(earlier) <= 4 * len(positions)
    assert sum(row["state"] != "withdrawn" for row in earlier) <= 2 * len(positions)
