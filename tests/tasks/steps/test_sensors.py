"""Sensors from the inbox to their verdicts, limits, journal and reports."""

import shutil

import numpy as np
import pandas as pd
import pytest

from deformtasks.alarms.sensors.readings import rates
from deformtasks.steps.sensors.plan import _span
from gauges import LISTED
from sites import assert_same, manifest

FLOOD = '[[limits]]\nsensors = ["PZ*"]\nquantity = "value"\nalarm = 231.5\n'
OPENING = '[[limits]]\nsensors = ["JM1"]\nquantity = "change"\nwarning = 0.5\n'
RISING = '[[limits]]\nsensors = ["PZ1"]\nquantity = "rate"\nnotice = 0.8\n'


def test_a_site_of_still_sensors_alone_is_ok_and_has_its_reports(gauges):
    gauges.read(40)
    assert gauges.deform("check", gauges.folder).status == 0
    assert gauges.alarms() == []
    assert "State: ok. 2 of 2 sensors stable." in gauges.result.out
    written = pd.read_csv(gauges.log)
    assert gauges.sensors["PZ1"]["change"] == pytest.approx(
        np.diff(written["PZ1"][::39])[0]
    )
    feed = pd.read_csv(gauges.folder / "output/feed/readings.csv")
    assert feed.query("sensor == 'JM1'")["value"].tolist() == written["JM1"].tolist()
    whole, _ = gauges.deform.report(gauges.folder)
    assert "JM1 joint meter 2024-01-10 18:00 UTC" in whole
    period, _ = gauges.deform.report(gauges.folder, "--since", "2024-01-08")
    assert "Sensors 2, with 24 readings" in period
    assert "nothing was measured" not in period


def test_a_log_that_grows_gives_what_a_fresh_run_does(gauges, tmp_path):
    gauges.configure(FLOOD + OPENING + RISING)
    for count, opened, risen in [(30, 0, 0), (1, 0, 2), (5, 1, 2), *[(4, 1, 0)] * 8]:
        gauges.read(count, JM1=opened, PZ1=risen)
        found = gauges.alarms("limit")
    assert sorted(found) == [
        ("JM1", "limit", "warning", "confirmed"),
        ("PZ1", "limit", "alarm", "cleared"),
        ("PZ1", "limit", "notice", "cleared"),  # the rise
        ("PZ1", "limit", "notice", "cleared"),  # and the fall
    ]
    flood = next(event for event in gauges.events if event["level"] == "alarm")
    assert (flood["epoch"], flood["end_epoch"]) == (gauges.epoch(30), gauges.epoch(37))
    assert (
        gauges.sensors["JM1"]["onset_time"] == f"{gauges.time(31):%Y-%m-%dT%H:%M:%SZ}"
    )
    assert len(manifest(gauges.folder)["inputs"]) <= 2
    assert len(manifest(gauges.folder)["sensors"]["packs"]) < 8

    shutil.copytree(
        gauges.folder, tmp_path / "fresh", ignore=shutil.ignore_patterns("output")
    )
    gauges.deform.run(tmp_path / "fresh")
    names = ("sensors", "readings", "behaviour", "alarms")
    fresh = {name: gauges.deform.table(tmp_path / "fresh", name) for name in names}
    assert_same({name: gauges.table(name) for name in names}, fresh)


def test_a_rate_is_the_slope_of_a_plain_fit_over_its_window():
    random = np.random.default_rng(0)
    seconds = 1.7e9 + 3600 * np.cumsum(random.integers(1, 5, 3000))
    values = 230 + random.normal(size=3000)
    found = rates(seconds, values, 86400).value
    for row in (20, 1500, 2999):
        inside = (seconds <= seconds[row]) & (seconds >= seconds[row] - 86400)
        slope = np.polyfit((seconds[inside] - seconds[row]) / 86400, values[inside], 1)[
            0
        ]
        assert found[row] == pytest.approx(slope)


@pytest.mark.parametrize(
    "keys", ['to = "PZ1"\nline = 3', "line = 3", 'epoch = "2024-01-02"']
)
def test_an_exclusion_that_cannot_pick_a_sensors_readings_says_so(gauges, keys):
    gauges.configure(f'[[exclude]]\nfile = "{gauges.log.name}"\nreason = "x"\n{keys}\n')
    gauges.read(12)
    assert "has no effect" in gauges.deform("check", gauges.folder).out
    gauges.alarms()
    assert len(gauges.table("readings")) == 24
    assert "has no effect" in gauges.result.out + gauges.result.err


@pytest.mark.parametrize(
    ("day", "hours"), [("2024-03-30", 24), ("2024-03-31", 23), ("2024-10-27", 25)]
)
def test_an_excluded_day_ends_at_midnight_when_the_clocks_change(day, hours):
    start, end = _span(day, "Europe/Berlin")
    assert end - start == 3600 * hours


def test_a_veto_and_a_rezeroing_end_a_sensors_events(gauges):
    gauges.configure(FLOOD + OPENING)
    gauges.read(20)
    gauges.read(5, JM1=1)
    gauges.read(1, JM1=1, PZ1=9)
    gauges.alarms()
    assert gauges.sensors["PZ1"]["level"] == "alarm"
    wrong = gauges.enter("veto", "--epoch", "2024-01-07T0601", "--point", "PZ1")
    assert "PZ1 has no reading at" in wrong.err
    assert (
        gauges.enter("veto", "--time", gauges.epoch(25), "--sensor", "PZ1").status == 0
    )
    assert (
        gauges.enter("rezero", "--sensor", "JM1", "--time", gauges.epoch(23)).status
        == 0
    )
    assert gauges.alarms("limit") == [("JM1", "limit", "warning", "cleared")]
    assert abs(gauges.sensors["JM1"]["change"]) < 0.1
    assert gauges.sensors["JM1"]["verdict"] == "moved"
    ended = {e["point"]: e["cause"] for e in gauges.table("event_log") if e["run"] == 2}
    assert ended == {"PZ1": "veto", "JM1": "settings"}
    assert "does not exist" not in gauges.result.err + gauges.result.out


def test_a_sensor_that_falls_silent_is_not_stable_until_it_is_back(gauges):
    gauges.read(20)
    gauges.read(6, PZ1=np.nan)
    assert gauges.alarms() == [("PZ1", "not_observed", "warning", "confirmed")]
    raised = gauges.events[0]["id"]
    assert gauges.sensors["PZ1"]["verdict"] == "undecided"
    assert "State: incomplete. 1 of 2 sensors silent" in gauges.result.out
    gauges.read(1)
    assert gauges.alarms() == [("PZ1", "not_observed", "warning", "cleared")]
    assert gauges.events[0]["id"] == raised


def test_a_dead_logger_is_overdue_and_a_retired_sensor_is_not(gauges):
    retired = '[[retired]]\npoint = "JM1"\nepoch = "2024-02-01"\nreason = "flooded"\n'
    gauges.configure("[alarms]\noverdue_hours = 12\n" + retired)
    gauges.read(10)
    assert gauges.alarms() == [("PZ1", "overdue", "warning", "confirmed")]
    assert gauges.sensors["JM1"]["current"] is None


def test_a_log_that_starts_afresh_keeps_its_past_and_a_correction_replaces_it(gauges):
    gauges.read(12)
    gauges.alarms()
    gauges.log.unlink()
    gauges.read(6, PZ1=5)
    gauges.alarms()
    assert len(gauges.table("readings")) == 36
    gauges.log.write_text(
        gauges.log.read_text().replace(",235.", ",230.").replace(",234.", ",229.")
    )
    assert gauges.alarms() == []
    assert len(gauges.table("readings")) == 36


def test_a_reading_from_the_future_hides_no_later_alarm(gauges):
    gauges.configure(FLOOD)
    gauges.read(12)
    with gauges.log.open("a") as log:
        log.write("2090-01-01 00:00,2.000,230.000\n")
    gauges.alarms(status=3)
    assert "lies in the future" in gauges.result.err
    gauges.read(2, PZ1=3)
    gauges.deform("run", gauges.folder, "--direct")
    assert gauges.table("sensors", by="sensor")["PZ1"]["level"] == "alarm"


def test_readings_wait_for_their_conditions_but_their_limits_do_not(gauges):
    residual = '[[limits]]\nsensors = ["PZ1"]\nquantity = "residual"\nwarning = 1\n'
    gauges.configure('[series]\nconditions = "water.csv"\n' + FLOOD + residual)
    levels = np.append(np.random.default_rng(1).uniform(0, 2, 60), [4.0, 4.0])
    gauges.read(62, PZ1=levels / 2)
    water = pd.DataFrame({"time": map(gauges.time, range(62)), "level": levels})
    water[:60].to_csv(gauges.folder / "water.csv", index=False)
    assert gauges.alarms() == [("PZ1", "limit", "alarm", "confirmed")]
    assert gauges.sensors["PZ1"]["verdict"] == "undecided"
    assert "Limit 2 cannot be checked for PZ1" in gauges.result.out

    water.to_csv(gauges.folder / "water.csv", index=False)
    assert gauges.alarms() == [("PZ1", "limit", "alarm", "confirmed")]
    assert gauges.sensors["PZ1"]["verdict"] == "stable"
    assert (
        "Outside the conditions that the calibration has seen" not in gauges.result.out
    )
    flood = gauges.table("behaviour")[-3]
    assert flood["outside"] == "level"
    assert flood["reversible"] == pytest.approx((4 - levels[0]) / 2, abs=0.1)


def test_adding_sensors_changes_none_of_the_surveys_numbers(site):
    on_points = '[[limits]]\nquantity = "rate"\nwindow = "90d"\nalarm = 5\n'
    site.configure(on_points)
    site.survey(3)
    site.survey(2, P1=(10, 0, 0))
    site.alarms()
    before = site.deform.tables(site.folder)
    site.configure('[paths]\nsensors = "sensors.csv"\n' + RISING + on_points)
    (site.folder / "sensors.csv").write_text(LISTED)
    rows = [f"2020-02-{day:02},PZ1,{day}.0\n" for day in range(1, 29)]
    (site.folder / "inbox/2020-02-01 gauges.csv").write_text(
        "time,sensor,value\n" + "".join(rows)
    )
    site.alarms()
    after = site.deform.tables(site.folder)
    assert len(after["readings"]) == 28
    after["alarms"] = [row for row in after["alarms"] if row["point"] != "PZ1"]
    after["rates"] = [row for row in after["rates"] if row["name"] != "PZ1"]
    for name in before.keys() - {"files", "sensors", "readings", "behaviour"}:
        assert after[name] == before[name], name


def test_a_steady_rate_fires_a_limit_that_one_window_cannot_resolve(gauges):
    gauges.configure(RISING.replace("0.8", "0.02"))
    gauges.read(40)
    gauges.read(40, PZ1=np.arange(40) * 0.15 / 4)
    assert ("PZ1", "limit", "notice", "confirmed") in gauges.alarms("limit")
    assert "Limit 1 is within the noise of PZ1" in gauges.result.err


def test_a_sensor_that_dies_at_once_or_whose_last_line_waits_is_no_all_clear(gauges):
    gauges.read(2)
    gauges.read(40, PZ1=np.nan)
    with gauges.log.open("a") as log:
        log.write(f"{gauges.time(42)},2.0,23")
    assert gauges.alarms() == [("PZ1", "not_observed", "warning", "confirmed")]
    assert "The last line of logger.csv may be unfinished" in gauges.result.out


def test_a_new_gauge_starts_its_residual_again_and_keeps_its_events_size(gauges):
    gauges.configure(OPENING.replace("change", "residual"))
    gauges.read(200)
    gauges.read(10, JM1=-2)
    assert gauges.alarms("limit") == [("JM1", "limit", "warning", "confirmed")]
    gauges.enter("rezero", "--point", "JM1", "--epoch", gauges.epoch(200))
    gauges.alarms("moved")
    assert gauges.sensors["JM1"]["level"] == "ok"
    assert gauges.events[0]["latest_value"] == pytest.approx(-2, abs=0.1)
    latest = [row for row in gauges.table("behaviour") if row["name"] == "JM1"][-1]
    assert latest["expected"] == pytest.approx(0, abs=0.1)


def with_a_level(gauges, first, until):
    """The piezometer follows a level, whose file starts at the reading `first`."""
    level = 5 * np.sin(np.arange(200) / 3)
    times = [gauges.time(number) for number in range(200)]
    levels = pd.DataFrame({"time": times, "level": level})[first:]
    levels.to_csv(gauges.folder / "levels.csv", index=False)
    series = f'[series]\nconditions = "levels.csv"\ncalibrate_until = "{until}"\n'
    gauges.configure(series + FLOOD.replace("value", "irreversible"))
    gauges.read(200, PZ1=0.2 * level + (np.arange(200) >= 190))


def test_a_sensor_installed_after_the_calibration_has_its_own(gauges):
    with_a_level(gauges, 0, until="2020-01-01")
    assert gauges.alarms("moved") == [("PZ1", "moved", "warning", "confirmed")]
    assert gauges.sensors["PZ1"]["irreversible"] == pytest.approx(1, abs=0.2)


def test_no_irreversible_part_counts_from_a_reading_without_conditions(gauges):
    with_a_level(gauges, 50, until="2030-01-01")
    gauges.alarms()
    assert gauges.sensors["PZ1"]["irreversible"] is None
    assert "Limit 1 cannot be checked for PZ1" in gauges.result.out
    gauges.enter("rezero", "--point", "PZ1", "--epoch", gauges.epoch(50))
    gauges.alarms()
    assert gauges.sensors["PZ1"]["irreversible"] == pytest.approx(1, abs=0.2)
