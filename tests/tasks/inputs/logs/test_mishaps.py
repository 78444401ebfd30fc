"""No mishap of a logger may hide an alarm, or end one."""

import datetime as dt
import random

import pytest

from logs import HEADER, Inbox, cycle, cycles
from receiver import chat_url, receiver
from station import COLUMNS, START, Station, lines, sights

HOUR = dt.timedelta(hours=1)
RESET = dt.datetime(2000, 1, 1) - START


class Logger:
    """Writes one cycle at a time. Each mishap is a method, and takes a cycle's turn."""

    def __init__(self, station, seed):
        self.station, self.random = station, random.Random(seed)
        self.hour, self.drop_mm = 0, 0.0
        self.name, self.columns = "log.csv", COLUMNS
        self.is_ahead = False

    def sound(self, clock=dt.timedelta(), spoil=lambda text: text):
        rows = sights(self.hour, self.drop_mm, clock + self.is_ahead * HOUR)
        self.station.append(spoil(lines(rows, self.columns)), self.name)
        self.hour += 1

    def clock_resets(self):
        self.sound(RESET)

    def clock_jumps_ahead(self):
        self.sound(self.random.choice([3, 12, 400]) * HOUR)

    def clock_jumps_back(self):
        self.sound(-self.random.choice([2, 12, 400]) * HOUR)

    def zone_changes(self):
        self.is_ahead = not self.is_ahead
        self.sound()

    def error_rows(self):
        errors = dict.fromkeys(("hz", "v", "sd"), "ERR")
        rows = [row | errors for row in sights(self.hour)]
        self.station.append(lines(rows * 8, self.columns), self.name)
        self.hour += 1

    def cut_line(self):
        self.sound(spoil=lambda text: text[: self.random.randrange(len(text))] + "\n")

    def power_cut(self):
        self.sound(spoil=lambda text: text[:100] + "\0" * 40 + "\nLogger restarted\n")

    def starts_afresh(self):
        (self.station.inbox / self.name).unlink()
        self.columns = COLUMNS
        self.sound()

    def starts_another_file(self):
        self.name, self.columns = f"log{self.hour}.csv", COLUMNS
        self.sound()

    def other_header(self):
        self.columns = self.random.sample(COLUMNS, len(COLUMNS))
        self.station.append(",".join(self.columns) + "\n", self.name)
        self.sound()

    def inbox_comes_and_goes(self):
        inbox = self.station.inbox
        away = inbox.rename(inbox.with_name("away"))
        self.station.run()
        inbox.mkdir()
        self.station.run()
        inbox.rmdir()
        away.rename(inbox)


MISHAPS = [name for name in vars(Logger) if name != "sound" and name[0] != "_"]


def go_through_mishaps(folder, deform, seed):
    with receiver() as chat:
        url = chat_url(chat)
        station = Station(folder, deform, f'cycle = "1h"\n[alarms]\nnotify = "{url}"')
        logger = Logger(station, seed)
        for _ in range(4):
            logger.sound()
        station.run()
        mishaps = logger.random.sample(MISHAPS, 6)
        for mishap in mishaps[:3]:
            getattr(logger, mishap)()
            assert not station.run().open_alarms, mishaps
        logger.drop_mm = 30
        logger.sound()
        logger.sound()
        (alarm,) = station.run().open_alarms
        assert any(alarm["id"][:8] in each["message"] for each in chat.received)
        for mishap in mishaps[3:]:
            getattr(logger, mishap)()
            assert [row["id"] for row in station.run().open_alarms] == [alarm["id"]]
        logger.sound()
        logger.sound()
        assert [row["id"] for row in station.run().open_alarms] == [alarm["id"]]
    assert station.epochs[0] == "2025-03-13T0000"


@pytest.mark.parametrize("seed", range(4))
def test_an_alarm_opens_and_stays_through_any_mishaps(tmp_path, deform, seed):
    go_through_mishaps(tmp_path, deform, seed)


@pytest.mark.parametrize("settings", ['cycle = "1h"', ""])
@pytest.mark.parametrize("name", ["log.csv", "2000-01-01.csv"])
def test_a_clock_that_stays_reset_is_told_once(tmp_path, deform, settings, name):
    station = Station(tmp_path, deform, settings)
    station.log(range(3))
    station.log([3, 4], drop_mm=30)
    alarms = station.run().open_alarms
    statuses = []
    for hour in (5, 6):
        station.log([hour], drop_mm=30, clock=RESET, name=name)
        statuses.append(station.run().result.status)
    assert statuses == [3, 0]
    assert station.open_alarms == alarms != []
    assert "1 file refused" in station.result.out


def test_a_morning_of_errors_is_told_once_and_hides_nothing(tmp_path, deform):
    station = Station(tmp_path, deform)
    station.log(range(4))
    station.run()
    statuses = []
    for hour in range(4, 7):
        station.append(lines([row | {"sd": "ERR"} for row in sights(hour)]), "next.csv")
        statuses.append(station.run().result.status)
    assert statuses == [3, 0, 0]
    station.log([7], drop_mm=30, name="next.csv")
    assert station.run().open_alarms


def test_an_inbox_that_comes_back_empty_is_still_failing(tmp_path, deform):
    station = Station(tmp_path, deform)
    station.log(range(3))
    station.run()
    away = station.inbox.rename(tmp_path / "away")
    station.run()
    station.inbox.mkdir()
    assert "State: failing" in station.run().result.out
    (away / "log.csv").rename(station.inbox / "log.csv")
    assert "State: ok" in station.run().result.out


@pytest.mark.parametrize(
    ("hours", "kept"),
    [
        pytest.param([0, 2, 16, 4, 6], [0, 2, 4, 6], id="ahead once"),
        pytest.param([0, 2, 16, 18, 20, 10], [0, 2, 10], id="ahead for a while"),
        pytest.param([0, 2, 4, 6, 2.1, 8], [0, 2, 4, 6, 8], id="back"),
        pytest.param([0, 2, 8, 10, 12, 4, 6], range(0, 14, 2), id="a gap is filled"),
        pytest.param([0, 2, 8, 4, 6, 10], range(0, 12, 2), id="one cycle came early"),
        pytest.param(
            [*range(20, 40, 2), *range(0, 20, 2)], range(0, 40, 2), id="pasted below"
        ),
    ],
)
def test_the_order_of_the_rows_shows_which_times_are_wrong(tmp_path, hours, kept):
    inbox = Inbox(tmp_path).put(HEADER + cycles(*hours))
    assert [24 * (e.time.day - 1) + e.time.hour for e in inbox.epochs] == list(kept)
    assert ("clock was wrong" in inbox.said) == (len(kept) < len(hours))


def test_a_log_that_is_sorted_by_its_targets_loses_nothing(tmp_path):
    rows = cycles(0, 2, 4).splitlines(keepends=True)
    by_target = sorted(rows, key=lambda row: row.split(",")[2])
    assert Inbox(tmp_path).put(HEADER + "".join(by_target)).sights == [12] * 3


def test_older_logs_count_if_they_lead_up_to_the_first_or_a_baseline_is_named(tmp_path):
    inbox = Inbox(tmp_path).put(HEADER + cycles(60, 62))
    assert len(inbox.put(HEADER + cycles(*range(40, 60, 2)), "older.csv").ids) == 12
    assert len(inbox.put(HEADER + cycles(0, 2), "oldest.csv").ids) == 12
    assert "name the epoch to start from in baseline" in inbox.said
    config = tmp_path / "site.toml"
    config.write_text('baseline = "2025-05-01T0000"\n' + config.read_text())
    assert len(inbox.look().ids) == 14


@pytest.mark.parametrize(
    ("settings", "clock"),
    [('cycle = "1h"', hours * HOUR) for hours in (-7, -5, -2, 3)] + [("", RESET)],
)
def test_one_file_with_a_wrong_clock_ends_no_alarm(tmp_path, deform, settings, clock):
    station = Station(tmp_path, deform, settings)
    for hour in range(5):
        station.log([hour], drop_mm=30 * (hour > 2), name=f"c{hour}.csv")
    (alarm,) = station.run().open_alarms
    station.log([5], drop_mm=30, clock=clock, name="wrong.csv")
    station.run()
    for hour in range(6, 10):
        station.log([hour], drop_mm=30, name=f"c{hour}.csv")
        assert [row["id"] for row in station.run().open_alarms] == [alarm["id"]]
    assert "Still set aside: wrong.csv" in station.result.err


def test_a_fast_clock_that_is_put_right_hides_nothing(tmp_path, deform):
    station = Station(tmp_path, deform)
    station.log(range(3))
    station.log(range(3, 10), clock=5 * HOUR)
    station.log([10], drop_mm=30)
    assert station.run().open_alarms


@pytest.mark.parametrize(
    "noise", [b"\xff\x81\x9d\xfe\n", b"2025-03-13 03:00,TS,P\xc3\n"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_spoilt_byte_neither_refuses_a_log_nor_renames_its_points(
    tmp_path, encoding, noise
):
    start, end = (text.replace("TS", "Süd") for text in (HEADER + cycle(0), cycle(2)))
    inbox = Inbox(tmp_path).put(start.encode(encoding) + noise + end.encode(encoding))
    assert inbox.sights == [12, 12]
    assert "Süd" in inbox.epochs[0].sources[0].part.points


@pytest.mark.parametrize("settings", ['cycle = "1h"', ""])
def test_a_log_that_ends_in_errors_says_so_until_it_recovers(
    tmp_path, deform, settings
):
    station = Station(tmp_path, deform, settings)
    station.log(range(6))
    station.append(lines([row | {"sd": "ERR"} for row in sights(6)]))
    assert "nothing is being watched" in station.run().result.err
    station.log([7], drop_mm=30)
    assert station.run().open_alarms
    assert "refused" not in station.result.out


@pytest.mark.parametrize("names", ["abcde", "aaaaa"])
def test_a_file_for_each_cycle_gives_both_in_the_repeated_hour(tmp_path, deform, names):
    station = Station(tmp_path, deform, 'cycle = "1h"\ntimezone = "Europe/Prague"')
    night = dt.datetime(2024, 10, 27) - START
    for hour, name in enumerate(names):
        (station.inbox / name).unlink(missing_ok=True)
        station.log([hour], clock=night - HOUR * (hour > 2), name=name)
        station.run()
    assert station.epochs[2:4] == ["2024-10-27T0200", "2024-10-27T0200+0100"]
    assert len(station.epochs) == 5


def test_a_faulty_row_that_no_rule_foresaw_is_set_aside_alone(tmp_path):
    rows = [f"2025-05-01 0{hour}:00,A,1.00{hour},0.5\n" for hour in (0, 2, 4, 6)]
    rows[1] = rows[1].replace("0.5", "-1")
    inbox = Inbox(tmp_path).put("time,point,height,sigma\n" + "".join(rows))
    assert len(inbox.ids) == 3
    assert "line 3: a sigma is zero or negative" in inbox.said
