import datetime as dt
import shutil
import time
from pathlib import Path

import pytest

from logs import HEADER, TARGETS, Inbox, cycle, cycles
from sites import manifest

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("log", "sights"),
    [
        pytest.param(
            cycles(0, 2.9, 4, 6.1, 19.3, 20), [12] * 6, id="late, and stopped"
        ),
        pytest.param(
            cycle(0) + cycle(0.5, ["P3", "P4"]) + cycles(2, 4),
            [14, 12, 12],
            id="a retry",
        ),
        pytest.param(
            cycle(0) + cycle(2, TARGETS[:3]) + cycle(2.5) + cycle(4),
            [12, 15, 12],
            id="a false start",
        ),
        pytest.param(
            "".join(cycle(h) + cycle(h + 0.6, station="B") for h in (0, 2, 4)),
            [24] * 3,
            id="a second station, later",
        ),
        pytest.param(
            "".join(cycle(h, seconds=590) for h in (0, 2, 4, 6)),
            [12] * 4,
            id="no rest",
        ),
        pytest.param(
            "".join(
                cycle(h, seconds=270) + cycle(h + 1, station="B", seconds=270)
                for h in (0, 2, 4)
            ),
            [24] * 3,
            id="two stations in turn, with no rest",
        ),
        pytest.param(cycles(0, 0.1, 2, 2.1), [24, 24], id="two sets"),
        pytest.param(cycles(4, 2, 0), [12] * 3, id="newest first"),
    ],
)
def test_each_cycle_is_one_epoch(tmp_path, log, sights):
    assert Inbox(tmp_path).put(HEADER + log).sights == sights


def test_a_cycle_is_named_by_its_local_start_and_joins_its_files(tmp_path):
    inbox = Inbox(tmp_path, 'cycle = "2h"\ntimezone = "Europe/Prague"')
    inbox.put(HEADER + cycles(0, 2), "2019-01-01 a.csv")
    inbox.put(HEADER + cycle(0.02, station="B") + cycle(2.02, station="B"), "b.csv")
    assert inbox.ids == ["2025-05-01T0000", "2025-05-01T0200"]
    assert inbox.sights == [24, 24]
    assert inbox.epochs[0].time == dt.datetime(2025, 4, 30, 22, tzinfo=dt.UTC)


def test_a_cycle_waits_until_it_is_whole_or_its_file_is_left_alone(tmp_path):
    inbox = Inbox(tmp_path)
    begun = HEADER + cycles(0, 2) + cycle(4, TARGETS[:3])
    assert inbox.put(begun).sights == [12, 12]
    assert "2025-05-01T0400 may still be being measured" in inbox.said
    assert inbox.put(HEADER + cycles(0, 2, 4)).sights == [12, 12, 12]
    aborted = HEADER + cycles(0, 2, 4) + cycle(6, TARGETS[:3])
    assert inbox.put(aborted, quiet=True).sights == [12, 12, 12, 3]


def test_a_cycle_waits_for_its_second_station(tmp_path):
    both = "".join(cycle(h) + cycle(h + 0.2, station="B") for h in (0, 2))
    assert Inbox(tmp_path).put(HEADER + both + cycle(4)).sights == [24, 24]


def test_the_last_sight_is_awaited_only_while_the_station_may_be_at_work(tmp_path):
    log = cycles(0, 2) + cycle(4, TARGETS[:-1])
    assert Inbox(tmp_path / "old").put(HEADER + log).sights == [12, 12, 11]
    start = dt.datetime.now(dt.UTC) - dt.timedelta(hours=4, minutes=4)
    log = cycle(0, start=start) + cycle(2, start=start)
    log += cycle(4, TARGETS[:-1], start=start)
    assert Inbox(tmp_path / "live").put(HEADER + log).sights == [12, 12]


def test_a_run_with_nothing_new_releases_a_cycle_that_has_waited(
    tmp_path, deform, monkeypatch
):
    Inbox(tmp_path).put(HEADER + cycles(0, 2) + cycle(4, TARGETS[:8]))
    assert "may still be being measured" in deform.run(tmp_path).err
    deform.run(tmp_path)
    assert manifest(tmp_path)["run"] == 1
    assert len(manifest(tmp_path)["epochs"]) == 2
    later = time.time() + 7300
    monkeypatch.setattr(time, "time", lambda: later)
    deform.run(tmp_path)
    assert manifest(tmp_path)["run"] == 2
    assert len(manifest(tmp_path)["epochs"]) == 3


def copy_of(name, tmp_path):
    return Path(shutil.copytree(HERE / name, tmp_path / name))


def test_daily_solutions_in_weekly_files_are_an_epoch_each(tmp_path, deform):
    site = copy_of("date-column", tmp_path)
    deform.run(site)
    assert len(deform.table(site, "epochs")) == 10
    point = deform.table(site, "points", by="point")["S1"]
    assert point["verdict"] == "moved"
    assert point["onset_epoch"] == "2025-03-14"
    assert point["d_height_mm"] == pytest.approx(-29.4, abs=0.3)


def test_a_log_with_a_plain_rhythm_needs_no_setting(tmp_path, deform):
    site = copy_of("robot-log", tmp_path)
    deform.run(site)
    distances = [
        row["value"]
        for row in deform.table(site, "observations")
        if (row["to"], row["type"]) == ("P1", "slope_distance")
    ]
    assert distances == [30.0, 30.02, 30.04]
    assert (
        "takes one epoch"
        in deform("adjust", site / "inbox/log.csv", "--config", site).err
    )


def test_a_log_with_no_plain_rhythm_is_refused_with_the_setting(tmp_path):
    inbox = Inbox(tmp_path, "")
    inbox.put(HEADER + "".join(cycle(h, seconds=400) for h in range(0, 30, 2)))
    assert inbox.statuses == ["rejected"]
    assert "line 14: the file repeats" in inbox.said
    assert "input.cycle" in inbox.said
    inbox.configure('cycle = "none"')
    assert inbox.look().sights == [180]
    inbox.configure("", '[epochs]\nall = ["log.csv"]')
    assert inbox.look().ids == ["all"]


def test_a_campaign_with_a_time_on_each_sight_is_one_epoch(tmp_path):
    sets = [
        cycle(8 + 1.5 * number + repeat / 8, station=station)
        for number, station in enumerate("ABCDE")
        for repeat in range(3)
    ]
    inbox = Inbox(tmp_path, "").put(HEADER + "".join(sets), "2025-05-01.csv")
    assert inbox.ids == ["2025-05-01"]
    assert inbox.said.strip() == ""


def test_two_visits_in_a_day_are_one_epoch_but_not_silently(tmp_path):
    inbox = Inbox(tmp_path, "").put(HEADER + cycles(8, 12))
    assert inbox.sights == [24]
    assert "input.cycle" in inbox.said
    assert inbox.put(HEADER + cycles(8, 12, 16)).sights == [12] * 3
    assert inbox.put(HEADER + cycle(24), "next.csv").ids[-1] == "2025-05-02T0000"


@pytest.mark.parametrize("seconds", [15, 0])
def test_the_hour_that_autumn_repeats_gives_two_cycles(tmp_path, seconds):
    night = dt.datetime(2024, 10, 27, tzinfo=dt.UTC)
    log = "".join(cycle(h, seconds=seconds, start=night) for h in (0, 1, 2, 2, 3))
    inbox = Inbox(tmp_path, 'cycle = "1h"\ntimezone = "Europe/Prague"')
    inbox.put(HEADER + log)
    hours = [epoch.time.hour for epoch in inbox.epochs]
    assert hours == [22, 23, 0, 1, 2]
    assert inbox.sights == [12] * 5
    assert inbox.ids[2:4] == ["2024-10-27T0200", "2024-10-27T0200+0100"]


def test_a_time_that_spring_skips_is_set_aside_with_the_remedy(tmp_path):
    night = dt.datetime(2024, 3, 31, tzinfo=dt.UTC)
    log = "".join(cycle(h, start=night) for h in (0.5, 1.5, 2.5, 3.5))
    inbox = Inbox(tmp_path, 'cycle = "1h"\ntimezone = "Europe/Prague"')
    assert inbox.put(HEADER + log).sights == [12] * 3
    assert "line 26" in inbox.said
    assert "input.timezone" in inbox.said


def test_a_name_in_the_repeated_hour_gets_a_warning(tmp_path):
    inbox = Inbox(tmp_path, 'timezone = "Europe/Prague"')
    inbox.put("from,to,dh\nA,B,1\n", "2024-10-27T0230.csv")
    assert "2024-10-27T0230 came twice" in inbox.said


def test_a_quick_cycle_has_seconds_in_its_names(tmp_path):
    log = "".join(cycle(n / 120, seconds=1) for n in range(3))
    inbox = Inbox(tmp_path, 'cycle = "30s"').put(HEADER + log)
    assert [name[-6:] for name in inbox.ids] == ["000000", "000030", "000100"]
    assert inbox.sights == [12] * 3


def test_a_quick_log_without_the_setting_is_cut_too(tmp_path):
    log = "".join(cycle(number / 4, seconds=5) for number in range(8))
    assert Inbox(tmp_path, "").put(HEADER + log).sights == [12] * 8


def test_a_dated_survey_of_two_days_stays_whole_but_not_silently(tmp_path):
    inbox = Inbox(tmp_path, "").put(HEADER + cycles(9, 33), "2025-05-01.csv")
    assert inbox.sights == [24]
    assert "input.cycle" in inbox.said


def test_several_shots_of_each_point_are_one_survey(tmp_path):
    rows = [f"2025-05-01 09:{n // 3}0:{n % 3}0,P{n // 3},1.{n}\n" for n in range(12)]
    inbox = Inbox(tmp_path, "").put("time,point,height\n" + "".join(rows))
    assert inbox.sights == [12]


def test_a_log_that_begins_amid_a_cycle_has_the_next_as_its_baseline(tmp_path):
    inbox = Inbox(tmp_path).put(HEADER + cycle(0, TARGETS[-3:]) + cycles(2, 4))
    assert inbox.sights == [3, 12, 12]
    assert inbox.baseline == "2025-05-01T0200"
