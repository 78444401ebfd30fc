"""What a run says of movements that slow down, return, or share a site with others."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import deformcore
import deformtasks
from monthly import Site

FAULTS = Path(__file__).parents[2] / "faults"


@pytest.fixture
def copy_of(tmp_path):
    return lambda name, to="site": shutil.copytree(FAULTS / name, tmp_path / to)


def plate(folder, mm, sigma_mm=0.3, config=""):
    """A site of monthly heights, where A goes by `mm` and B to E are still."""
    offsets = np.random.default_rng(0).normal(0, sigma_mm, (len(mm), 5))
    offsets[:, 0] += mm
    table = pd.DataFrame(10 + offsets / 1e3, columns=list("ABCDE"))
    table.insert(0, "date", pd.date_range("2020-01-01", periods=len(mm), freq="MS"))
    (folder / "inbox").mkdir()
    table.to_csv(folder / "inbox/levels.csv", index=False, float_format="%.5f")
    roles = "".join(f"{name},object\n" for name in "ABCDE")
    (folder / "points.csv").write_text(f"point,role\n{roles}")
    (folder / "site.toml").write_text(
        f'[precision]\ncoordinates = "{sigma_mm} mm"\n'
        f'[tests]\npairs = "baseline"\n{config}'
    )
    return folder


def moved_events(deform, site):
    return [row for row in deform.table(site, "alarms") if row["kind"] == "moved"]


def test_a_levelled_points_history_is_its_own_epochs(deform, copy_of):
    site = copy_of("station-and-levelling")
    deform.run(site)
    points = deform.table(site, "points", by="point")
    assert points["H0"]["verdict"] == "moved"
    assert points["H2"]["verdict"] == "moved"
    assert points["H0"]["zero_epoch"] == "2025-03-04"


def test_a_file_without_a_compared_point_changes_no_result(deform, copy_of):
    with_it, without_it = copy_of("unrelated-file"), copy_of("unrelated-file", "other")
    (without_it / "inbox/joints.csv").unlink()
    deform.run(with_it)
    deform.run(without_it)
    for name in ("points", "series"):
        assert deform.table(with_it, name) == deform.table(without_it, name)


def test_such_a_file_may_come_first_and_is_named(deform, copy_of):
    site = copy_of("unlisted-first")
    result = deform.run(site)
    assert "joints.csv" in result.out + result.err
    assert deform.table(site, "points")


def test_the_forecast_of_a_limit_includes_the_season(deform, copy_of):
    site = copy_of("seasonal-forecast")
    deform.run(site)
    levels = pd.read_csv(site / "inbox/levels.csv", parse_dates=["date"])
    days = pd.date_range(levels["date"][0], "2030-01-01")
    years = (days - days[0]).days.to_numpy() / 365.25
    wave = 2 * np.pi * years
    design = np.column_stack([years**0, years, np.sin(wave), np.cos(wave)])
    mm = 1e3 * (levels["A"] - levels["A"][0])
    course = design @ np.linalg.lstsq(design[days.isin(levels["date"])], mm)[0]
    expected = days[(course < -6.6) & (days > levels["date"].max())][0]

    foretold = pd.Timestamp(deform.table(site, "points", by="point")["A"]["limit_time"])
    assert abs(foretold.tz_localize(None) - expected) < pd.Timedelta(days=3)


def test_a_settlement_that_slows_has_its_present_rate_and_its_end(deform, tmp_path):
    site = plate(tmp_path, 100 * np.expm1(-np.arange(36) / 9))
    deform.run(site)
    point = deform.table(site, "points", by="point")["A"]
    assert point["movement"] == "slowing"
    rate = -100 * 12 / 9 * np.exp(-35 / 9)
    assert point["velocity_height_mm_per_year"] == pytest.approx(rate, rel=0.05)
    assert point["final_mm"] == pytest.approx(100, abs=2.5 * point["final_sigma_mm"])
    assert point["final_sigma_mm"] < 1
    assert len(moved_events(deform, site)) == 1


def test_a_settlement_that_shows_no_end_is_given_none(deform, tmp_path):
    site = plate(tmp_path, -20 * np.log1p(np.arange(20) / 2))
    deform.run(site)
    point = deform.table(site, "points", by="point")["A"]
    assert point["movement"] == "slowing"
    assert point["final_mm"] is None


def test_a_point_that_came_back_is_said_to_have(deform, tmp_path):
    site = plate(tmp_path, np.repeat([0, 10, 0], [8, 4, 8]))
    deform.run(site)
    point = deform.table(site, "points", by="point")["A"]
    assert point["verdict"] == "moved"
    assert point["movement"] == "other"
    assert "came back" in point["reason"]


@pytest.mark.parametrize("declared_mm", [50, 47])
def test_an_offset_on_a_settling_point_is_no_new_movement(
    deform, tmp_path, declared_mm
):
    months = np.arange(24)
    offset = (
        f'[[offsets]]\npoint = "A"\nepoch = "2021-09-01"\nheight_mm = {declared_mm}'
    )
    site = plate(
        tmp_path, 60 * np.expm1(-months / 12) + 50 * (months >= 20), 0.3, offset
    )
    deform.run(site)
    point = deform.table(site, "points", by="point")["A"]
    assert [row["kind"] for row in deform.table(site, "alarms")] == ["moved"]
    assert ("put down to the offset" in point["reason"]) == (declared_mm != 50)


@pytest.mark.parametrize(("choice", "events"), [("all", 2), ("first", 1), ("none", 0)])
def test_the_events_for_movement_can_be_chosen(deform, tmp_path, choice, events):
    config = (
        f'[alarms]\nmovement = "{choice}"\n[[limits]]\nquantity = "height"\nalarm = 8'
    )
    site = plate(tmp_path, np.repeat([0, 5, 25], [5, 10, 5]), config=config)
    deform.run(site)
    assert len(moved_events(deform, site)) == events
    assert "limit" in [row["kind"] for row in deform.table(site, "alarms")]


def test_on_a_station_a_movement_waits_and_a_limit_does_not(deform, tmp_path):
    site = Site(tmp_path, deform, hours=2)
    site.configure('[[limits]]\nquantity = "height"\nalarm = 20')
    site.survey(12)
    site.survey(P1=(0, 0, -40))
    assert [kind for _, kind, _, _ in site.alarms()] == ["limit"]
    site.survey(2, P1=(0, 0, -40))
    assert site.alarms("moved") == [("P1", "moved", "warning", "confirmed")]


def test_the_packages_have_one_version():
    assert deformcore.__version__ == deformtasks.__version__
