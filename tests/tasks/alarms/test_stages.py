"""Limits with dates, a stage's name and a third level."""

import pytest

from receiver import chat_url, receiver
from studs import LIMIT


def test_each_epoch_is_judged_by_the_limit_then_in_force(studs):
    studs.configure(
        f'{LIMIT}until = 2025-03-04\nstage = "Dig"\nalarm = 3\n'
        f'{LIMIT}from = "2025-03-04"\nalarm = 8'
    )
    studs.level(0, 4, 5, 6, 7, 9).run()
    assert studs.limits() == [("alarm", 2, "cleared"), ("alarm", 6, "unconfirmed")]
    first = studs.table("alarms", kind="limit")[0]
    assert first["end_epoch"] == "2025-03-04"
    assert "limit of 3 (Dig)." in first["message"]
    assert first["message"].endswith("The limit is no longer in force.")


def test_giving_a_limit_dates_keeps_its_events_and_clears_them_with_that_cause(studs):
    studs.configure(f"{LIMIT}alarm = 3")
    (before,) = studs.level(0, 0, 4).run().table("alarms", kind="limit")
    studs.do("ack", before["id"], "--note", "Works stopped")
    dates = 'from = "2025-03-01"\nuntil = "2025-03-04"\nstage = "Dig"\nnotice = 2.9'
    studs.configure(f"{LIMIT}alarm = 3\n{dates}")
    (after,) = studs.level(4).run().table("alarms", level="alarm")
    assert after["id"] == before["id"]
    assert after["note"] == "Works stopped"
    assert (2, "alarm", "cleared", "settings") in studs.log()
    assert "No limit is in force any longer for P1, P2." in studs.result.err


def test_a_value_that_the_next_stage_keeps_is_passed_again_under_it(studs):
    first, second = 'until = "2025-03-04"', 'from = "2025-03-04"'
    studs.configure(f"{LIMIT}alarm = 3\n{second}\n{LIMIT}alarm = 3\n{first}")
    studs.level(0, 4, 4, 4).run().level(4).run()
    assert studs.limits() == [("alarm", 2, "cleared"), ("alarm", 4, "confirmed")]


def test_a_point_that_is_missed_as_a_stage_begins_is_judged_by_its_last_reading(studs):
    first, second = 'until = "2025-03-05"', 'from = "2025-03-05"'
    studs.configure(f"{LIMIT}alarm = 5\n{first}\n{LIMIT}alarm = 6\n{second}")
    studs.level(0, 0, 8, 8, None, None).run()
    assert studs.limits() == [("alarm", 3, "cleared"), ("alarm", 5, "unconfirmed")]
    assert "was -8.0 mm when it was last measured" in studs.result.out


def test_a_stage_begins_at_midnight_in_the_sites_time_zone(studs):
    zone = '[input]\ntimezone = "Asia/Tokyo"\n'
    studs.configure(f'{zone}{LIMIT}alarm = 3\nfrom = "2025-03-03"')
    assert studs.level(0, 4, 4).run().limits() == [("alarm", 3, "unconfirmed")]


def test_a_notice_is_a_level_that_is_sent_and_counts_as_a_warning(studs):
    with receiver() as chat:
        alarms = f'[alarms]\nmovement = "none"\nnotify = "{chat_url(chat)}"\n'
        studs.configure(f"{alarms}{LIMIT}notice = 2\nwarning = 5")
        studs.level(0, 0, 3).run()
    assert studs.table("points", point="P1")[0]["level"] == "notice"
    assert "State: warning. 1 past a notice limit" in studs.result.out
    assert chat.received[0]["title"].startswith("NOTICE at Site: P1: height is -3.0")


def test_a_forecast_uses_the_limit_that_will_be_in_force(studs):
    studs.configure(
        f'{LIMIT}until = "2025-03-10"\nalarm = 12\n'
        f'{LIMIT}from = "2025-03-10"\nstage = "Later"\nalarm = 20'
    )
    (point,) = studs.level(*range(7)).run().table("points", point="P1")
    assert point["next_limit"] == "alarm of 20 mm on height (Later)"
    assert "2025-03-20" < point["limit_time"] < "2025-03-22"


def test_a_settlement_that_has_levelled_off_is_not_extrapolated_by_its_mean_rate(studs):
    studs.configure(f"{LIMIT}alarm = 9")
    studs.level(0, 0, 0, 0.1, 0.2, 1.2, 4.6, 6.7, 7.1, 7.1).run()
    assert studs.table("points", point="P1")[0]["limit_time"] is None


def test_a_later_stages_points_need_not_exist_yet(studs):
    later = '[[limits]]\npoints = "W*"\nquantity = "height"\nalarm = 3\n'
    studs.configure(f'{later}from = "2025-06-01"')
    studs.level(0, 0, 0).run()
    assert "State: ok." in studs.result.out
    assert "could not yet be checked for W*" in studs.result.err


def test_a_dated_limit_on_undated_epochs_is_said_to_be_unchecked(studs):
    studs.configure(f'{LIMIT}alarm = 3\nfrom = "2025-03-01"')
    studs.level(0, 9)
    for path, name in zip(sorted((studs.folder / "inbox").iterdir()), "ab"):
        path.rename(path.with_stem(name))
    assert "from and until need a time for each epoch" in studs.run().result.out


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('from = "soon"', "from 'soon' is no time"),
        ('until = "01/02/2025"', "until '01/02/2025' is no time"),
        ('from = "2025-03-02"\nuntil = "2025-03-02"', "must be later than its from"),
        ("notice = 4", "the notice is above the alarm"),
    ],
)
def test_a_stage_that_could_not_work_is_refused(studs, keys, cause):
    studs.configure(f"{LIMIT}alarm = 3\n{keys}")
    assert cause in studs.deform.run(studs.folder, status=2).err
