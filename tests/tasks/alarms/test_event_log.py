"""The event log is only ever added to, and gives each change its cause."""

import shutil
import zipfile
from pathlib import Path

from deformtasks.store import event_log
from deformtasks.store.files import write_json
from deformtasks.store.manifest import published
from receiver import chat_url, receiver
from studs import LIMIT

ALARMED = Path(__file__).parents[2] / "stores/alarmed"


def test_a_changed_limit_erases_no_alarm_and_is_told_as_the_cause(studs):
    with receiver() as chat, receiver() as hook:
        to = f'[alarms]\nnotify = "{chat_url(chat)}"\nwebhook = "{hook.url}"\n'
        studs.configure(f"{to}{LIMIT}alarm = 3")
        (alarm,) = studs.level(0, 4, 5).run().table("alarms", kind="limit")
        studs.do("ack", alarm["id"], "--note", "Works stopped")
        studs.configure(f"{to}{LIMIT}alarm = 8")
        studs.run()
    assert studs.limits() == []
    assert studs.log() == [
        (1, "alarm", "confirmed", "data"),
        (2, "alarm", "cleared", "settings"),
    ]
    assert hook.received[-1]["id"] == alarm["id"]
    assert hook.received[-1]["state"] == "cleared"
    assert hook.received[-1]["cause"] == "settings"
    assert chat.received[-1]["title"].startswith("Ended by the settings")
    assert "ithdrawn" not in chat.received[-1]["message"]
    assert "Works stopped" in studs.deform.report(studs.folder)[0]
    studs.do("ack", alarm["id"], by="Another")


def test_one_run_with_new_readings_and_new_settings_tells_their_changes_apart(studs):
    studs.configure(f"{LIMIT}alarm = 8")
    studs.level(0, 4, 5).run()
    studs.configure(f"{LIMIT}warning = 3\nalarm = 8")
    assert studs.level(9).run().log() == [
        (2, "warning", "confirmed", "settings"),
        (2, "alarm", "unconfirmed", "data"),
    ]


def test_a_veto_and_its_undoing_are_both_logged(studs):
    studs.configure(f"{LIMIT}alarm = 3")
    studs.level(0, 0, 5).run().do("veto", "--epoch", "2025-03-03", "--point", "P1")
    studs.run().do("undo", 1)
    assert studs.run().log() == [
        (1, "alarm", "unconfirmed", "data"),
        (2, "alarm", "withdrawn", "veto"),
        (3, "alarm", "unconfirmed", "veto"),
    ]
    assert len({row["id"] for row in studs.table("event_log", kind="limit")}) == 1


def test_a_decision_on_another_point_is_not_taken_for_the_cause(studs):
    studs.configure(f"{LIMIT}alarm = 5")
    studs.level(0, 0, 8, 8).run().do("veto", "--epoch", "2025-03-03", "--point", "P2")
    studs.configure(f"{LIMIT}alarm = 7")
    assert (2, "alarm", "cleared", "settings") in studs.run().log()
    studs.do("rezero", "--epoch", "2025-03-04", "--point", "P2")
    studs.days = 2  # the files are corrected
    assert studs.level(1, 1).run().log()[-1] == (3, "alarm", "withdrawn", "data")


def test_an_upgrade_that_ends_an_alarm_is_its_cause(studs):
    studs.configure(f"{LIMIT}alarm = 3")
    root = studs.level(0, 4, 4).run().folder / "output"
    older = published(root).model_copy(update={"software": "0.4.0"})
    older.save(root / "manifest.json")
    studs.days = 1  # as if the earlier release had made more of these readings
    assert studs.level(2, 2).run().log()[1:] == [(2, "alarm", "cleared", "upgrade")]


def test_nothing_rewrites_the_log_and_the_least_back_up_has_it(studs):
    studs.configure(f"keep_runs = 2\n{LIMIT}alarm = 3")
    studs.level(0, 0, 5).run().do("veto", "--epoch", "2025-03-02")
    studs.level(5).run().level(0, 0).run()
    log, journal = studs.table("event_log"), studs.table("journal")
    assert [state for _, _, state, _ in studs.log()] == [
        "unconfirmed",
        "confirmed",
        "cleared",
    ]
    assert studs.deform("reprocess", studs.folder, "--direct").status == 0
    assert studs.table("event_log") == log

    output = studs.folder / "output"
    old = output.rename(studs.folder / "old")
    for name in ("store/raw", "journal", "event_log"):
        shutil.copytree(old / name, output / name)
    shutil.copy(old / "ledger.json", output)
    assert studs.run().table("event_log") == log
    assert studs.table("journal") == journal
    assert studs.table("epochs", status="excluded")


def test_a_run_that_dies_after_publishing_loses_no_change(studs, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    studs.configure(f"{LIMIT}alarm = 3")
    with monkeypatch.context() as patch:
        patch.setattr(event_log, "keep", full_disk)
        assert len(studs.level(0, 0, 5).run().log()) == 1
    assert [run for run, *_ in studs.level(5).run().log()] == [1, 2]


def test_an_earlier_stores_alarms_and_acknowledgements_begin_the_record(
    deform, tmp_path
):
    with zipfile.ZipFile(max(ALARMED.glob("format-2*.zip"))) as archive:
        archive.extractall(tmp_path)
    alarm = next(e for e in deform.table(tmp_path, "alarms") if e["kind"] == "limit")
    seen = {"by": "Day", "at": "2025-03-09 08:00:00+00:00", "note": "Stopped", "run": 1}
    write_json(
        tmp_path / "output/acknowledgements/20250309T080000000000-0a0b0c.json",
        seen | {"alarms": {alarm["id"]: alarm["message"]}},
    )
    before = deform.table(tmp_path, "event_log")
    assert alarm["id"] in [row["id"] for row in before]
    deform.run(tmp_path)
    assert deform.table(tmp_path, "event_log")[: len(before)] == before
    assert deform("note", tmp_path, "--by", "Night", "--text", "Quiet").status == 0
    old, new = deform.table(tmp_path, "journal")
    wanted = {"entry": 1, "by": "Day", "action": "ack", "text": "Stopped"}
    assert old.items() >= (wanted | {"point": alarm["point"]}).items()
    assert new["entry"] == 2
    assert deform.table(tmp_path, "alarms", by="id")[alarm["id"]]["note"] == "Stopped"
