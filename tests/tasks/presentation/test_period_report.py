"""The report for a period."""

import re

import pytest

from examples import MARKUP
from studs import LIMIT

MONDAYS = ["03-03", "03-10", "03-17", "03-24", "03-31", "04-07"]


def numbers(text):
    rows = re.findall(r"S\d (?:-?\d+\.\d\d|–) -?\d+\.\d\d \d+%", text)
    assert len(rows) == 8
    return rows


def test_a_drive_of_five_weeks_can_be_reported_again(deform, tmp_path):
    def week(number):
        since, until = (f"2025-{day}" for day in MONDAYS[number - 1 : number + 1])
        return deform.report(site, "--since", since, "--until", until)

    def level():
        for _ in range(2):
            path = later.pop(0)
            path.rename(site / "inbox" / path.name)
        deform.run(site)

    def enter(command, *words):
        assert deform(command, site, *words, "--by", "Engineer").status == 0
        deform.run(site)

    site = tmp_path / "drive"
    assert deform("init", site, "--example", "drive").status == 0
    later = sorted((site / "inbox").rename(tmp_path / "later").iterdir())
    (site / "inbox").mkdir()
    made = {}
    for number in range(1, 6):
        level()
        if number == 2:
            alarm = next(
                e for e in deform.table(site, "alarms") if e["level"] == "alarm"
            )
            enter("ack", alarm["id"], "--note", "Works stopped")
        if number == 3:
            enter("veto", "--epoch", "2025-03-20", "--point", "S4", "--reason", "Doubt")
        if number == 4:
            enter("undo", 2, "--reason", "It was right")
            enter(
                "rezero", "--point", "S4", "--epoch", "2025-03-27", "--reason", "Grout"
            )
        made[number], pages = week(number)
        assert len(pages) <= 3
    assert "no reading passed a limit" in made[1]
    assert re.search(r"Engineer, [-\d: ]+ UTC: Works stopped", made[2])
    assert "1 of 12 points not in the last epoch" in made[3]
    assert "count from a later zero: S4 from 2025-03-27" in made[4]
    assert "Stage Lining" in made[5]

    for number in (1, 2, 4, 5):
        again, _ = week(number)
        assert numbers(again) == numbers(made[number])
        assert "made before, with the same numbers" in again
    again, _ = week(3)
    assert "the veto of S4 in 2025-03-20 was undone. That has changed" in again
    assert "S4 past the alarm limit at its end" in again
    assert "undone by entry 3" in again


def test_the_values_are_those_of_the_periods_end(studs):
    studs.configure(
        f'{LIMIT}until = "2025-03-06"\nwarning = 3.5\nalarm = 8\n'
        f'{LIMIT}from = "2025-03-06"\nalarm = 20'
    )
    studs.level(0, 1, 2, 4, 6, 7, 12).run()
    studs.do("note", "--text", "Pumps on", "--time", "2025-03-04T12:00")
    studs.do("note", "--text", "Pumps off", "--time", "2025-03-06")
    text = studs.report(3, 6)
    assert "P1 -5.00 -6.00 75% height: -6.00 of -8 moved" in text
    assert "P1 past the warning limit at its end" in text
    assert "-12" not in text
    assert "Pumps on" in text
    assert "Pumps off" not in text
    assert "P1 -6.00 -12.00 60% height: -12.00 of -20" in studs.report(6, 9)


def test_a_change_across_a_rezeroing_is_the_real_one(studs):
    studs.configure(f"{LIMIT}alarm = 10")
    studs.level(0, 4, 6, 7).run().do("rezero", "--point", "P1", "--epoch", "2025-03-03")
    assert "P1 -3.00 -7.00 10% height: -1.00 of -10" in studs.run().report(3, 5)


def test_what_was_not_measured_is_said_first(studs):
    studs.configure(f"{LIMIT}alarm = 10")
    studs.level(0, 0, None, None).run()
    text = studs.report(3, 5)
    assert "In this period: 1 of 5 points not in the last epoch" in text
    assert "Not measured since 2025-03-02: P1." in text
    empty = studs.report(10, 17)
    assert "In this period: nothing was measured." in empty
    assert "stable" not in empty


def test_a_changed_limit_and_a_late_file_are_named_as_causes(studs):
    studs.configure(f"{LIMIT}alarm = 3")
    studs.level(0, 4).run().report(1, 8)
    studs.configure(f"{LIMIT}alarm = 8")
    text = studs.level(5).run().report(1, 8)
    assert "a setting was changed (limits), and the epochs in use" in text
    assert "past the alarm limit of 3. No longer in the results" in text


def test_an_overwritten_limits_alarm_stays_in_each_period_that_it_stood_in(studs):
    studs.configure(f"{LIMIT}alarm = 5")
    (alarm,) = studs.level(0, 0, 8, 8, 8, 8).run().table("alarms", kind="limit")
    studs.do("ack", alarm["id"], "--note", "Works stopped")
    studs.configure(f"{LIMIT}alarm = 10")
    text = studs.run().level(8, 8).run().report(5, 7)
    assert "P1 had an event at the alarm level that the results no longer have" in text
    assert "Works stopped" in text
    assert "Works stopped" not in studs.report(7, 9)


def test_an_alarm_that_has_ended_is_in_the_finding_and_in_the_comparison(studs):
    studs.configure(f"{LIMIT}notice = 2\nalarm = 10")
    text = studs.level(0, 0, 15, 15, 3, 3).run().report(1, 7)
    assert "notice limit at its end; P1 past the alarm limit for a time" in text
    studs.days = 2
    assert "has changed the numbers of P1." in studs.level(12).run().report(1, 7)


def test_there_is_no_plain_all_clear_without_a_limit_or_without_readings(studs):
    studs.configure(f'{LIMIT}alarm = 5\nuntil = "2025-03-04"')
    text = studs.level(0, 0, 0, 40).run().report(1, 20)
    assert "the readings have gaps; some points had no limit for a time" in text
    assert "Nothing was measured between 2025-03-04 00:00 UTC and 2025-03-20" in text


def test_a_levelling_alone_keeps_the_share_of_a_total_limit(site):
    site.configure('[[limits]]\npoints = "P1"\nquantity = "total"\nalarm = 100')
    site.survey(2)
    site.survey(2, P1=(80, 0, 0))
    site.level()
    site.alarms()
    text, _ = site.deform.report(site.folder, "--since", "2020-04-15")
    assert re.search(r"largest share of a limit is (79|80|81)%, at P1", text)
    assert "only in height, so not fully checked" in text


def test_a_period_as_a_page_keeps_users_text_as_text(studs):
    studs.level(0, 0).run().do("note", "--text", MARKUP, "--time", "2025-03-01")
    path = studs.folder / "week.html"
    assert (
        studs.deform(
            "report", studs.folder, "--until", "2025-03-08", "--to", path
        ).status
        == 0
    )
    assert "&lt;/script&gt;&lt;img src=x&gt;" in path.read_text()
    assert "<img src=x>" not in path.read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--since 2025-03-08 --until 2025-03-01 --to x.pdf", "must be later"),
        ("--since Monday --to x.pdf", "--since 'Monday' is no time"),
        ("--since 2025-03-01", "give --to"),
        ("--since 2025-03-01 --epoch 2025-03-01 --to x.pdf", "either a period"),
    ],
)
def test_wrong_options_are_refused(studs, options, cause):
    result = studs.deform("report", studs.folder, *options.split())
    assert result.status == 2
    assert cause in result.err
