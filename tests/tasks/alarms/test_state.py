import shutil
import zipfile
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from deformtasks.store import heartbeat
from services import application_of
from sites import add

pytestmark = pytest.mark.precomputed


def served(folder):
    return TestClient(application_of(folder), base_url="http://127.0.0.1")


def health(site):
    return served(site.folder).get("/health").json()


def test_a_still_site_is_clear_in_the_summary_in_health_and_when_idle(site):
    site.survey(3)
    site.alarms()
    line = "State: ok. No movement found in 12 of 12 points."
    assert line in site.result.out
    assert line in site.deform.run(site.folder).out
    answer = health(site)
    assert answer["status"] == "ok"
    assert answer["error"] is None
    assert f"State: {answer['state']}. {answer['headline']}" == line
    assert answer["checked"] > answer["published"]


def test_what_was_not_measured_or_read_is_said_first_and_is_not_stable(site):
    site.survey(3, P2=(0, 0, 0))
    site.survey(without=["P1", "P3"], P2=(0, 0, 30))
    (site.folder / "inbox/2020-06-01.csv").write_text("from,to,dh\nR1,R2,high\n")
    site.alarms(status=3)
    assert site.result.out.splitlines()[2:5] == [
        "State: warning. 2 of 12 points not measured; 1 file refused; "
        "1 of 12 points moved.",
        "  Not measured since 2020-03-01: P1, P3.",
        "  Refused, in whole or in part: 2020-06-01.csv.",
    ]
    lost = site.points["P1"]
    assert lost["verdict"] == "undecided"
    assert lost["current"] is False
    assert lost["reason"].startswith("Not measured since 2020-03-01.")
    assert site.points["P4"]["current"] is True
    counts = {each["kind"]: each["count"] for each in health(site)["findings"]}
    assert counts == {"not_measured": 2, "refused_files": 1, "moved": 1}


def test_a_levelling_does_not_wait_for_points_that_were_never_levelled(site):
    site.survey(3)
    for _ in range(2):
        site.level()
        lines = site.last.read_text().splitlines(keepends=True)
        site.last.write_text("".join(line for line in lines if "P1" not in line))
    assert site.alarms() == []
    assert site.points["P1"]["current"] is True
    assert site.points["P1"]["reason"].startswith("Last measured in 2020-03-01.")


def test_a_run_of_the_first_release_has_a_state(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[2] / "stores/format-1.zip") as archive:
        archive.extractall(tmp_path)
    answer = served(tmp_path).get("/health").json()
    assert answer["status"] == "ok"
    assert answer["checked"] is None
    assert "of 14 points" in answer["headline"]


def test_late_data_and_a_lost_inbox_show_without_a_new_publication(site):
    site.configure("[alarms]\noverdue_hours = 2000")
    site.survey(3)
    site.alarms()
    assert health(site)["headline"].startswith(
        "Data are overdue; 12 of 12 points stable"
    )
    shutil.move(site.folder / "inbox", site.folder / "elsewhere")
    assert "State: failing. Runs are failing" in site.deform.run(site.folder).out
    answer = health(site)
    assert answer["status"] == "failing"
    assert "cannot be reached" in answer["error"]
    shutil.move(site.folder / "elsewhere", site.folder / "inbox")
    site.deform.run(site.folder)
    assert health(site)["status"] == "ok"


def test_a_run_that_fails_or_dies_or_never_comes_shows_in_health(site):
    site.survey(2)
    site.alarms()
    output = site.folder / "output"
    site.deform.run(site.folder, "--set", "baseline=1999-01-01", status=2)
    assert "there is no epoch 1999-01-01" in health(site)["error"]
    site.alarms()
    sound = heartbeat.read(output)
    assert sound.error is None

    sound.model_copy(update={"unfinished": 2}).save(output / ".pulse")
    with heartbeat.running(output):
        assert "cut short" in health(site)["error"]
    long_ago = sound.checked.replace(year=2020)
    hung = {"started": long_ago, "unfinished": 1}
    sound.model_copy(update=hung).save(output / ".pulse")
    assert "has not ended" in health(site)["error"]
    sound.model_copy(update={"checked": long_ago}).save(output / ".pulse")
    assert "no run has looked at the inbox since 2020" in health(site)["error"]


@pytest.mark.parametrize("epoch", ["2020-06-01", "2020-05-20"])
def test_a_retired_point_keeps_its_history_and_nobody_waits_for_it(site, epoch):
    watched = '[[limits]]\npoints = ["P1"]\nquantity = "total"\nalarm = 10\n'
    site.configure(watched)
    site.survey(3)
    site.survey(2, P1=(0, 0, -20))
    site.survey(2, without=["P1"])
    assert {state for *_, state in site.alarms()} == {"confirmed"}
    retired = f'[[retired]]\npoint = "P1"\nepoch = "{epoch}"\nreason = "Demolished"'
    site.configure(watched + retired)
    assert [(kind, state) for _, kind, _, state in site.alarms()] == [
        ("moved", "cleared"),
        ("limit", "cleared"),
    ]
    assert "State: ok. No movement found in 11 of 11 points." in site.result.out
    assert site.points["P1"]["reason"].startswith("Retired: Demolished.")
    series = site.deform.table(site.folder, "series")
    assert sum(row["point"] == "P1" for row in series) == 5
    site.survey(P1=(0, 0, -20))
    assert ("P1", "limit", "alarm", "unconfirmed") in site.alarms()
    assert "P1, which is still measured" in site.result.err


@pytest.mark.parametrize("name", ["P1", "R1"])
def test_a_knocked_mark_is_no_movement_and_its_later_one_is_found(site, name):
    site.configure(
        f'[[offsets]]\npoint = "{name}"\nepoch = 2020-06-01\nestimate = true'
    )
    site.survey(5)
    site.survey(4, **{name: (40, -25, 60)})
    assert site.alarms() == []
    assert site.points[name]["d_mm"] < 3
    assert site.points[name]["sigma_east_mm"] > 1.2 * site.points["P2"]["sigma_east_mm"]
    site.survey(2, **{name: (40, -25, 45)})
    assert [(point, state) for point, *_, state in site.alarms()] == [
        (name, "confirmed")
    ]
    assert site.points[name]["d_height_mm"] == pytest.approx(-15, abs=2.5)


def test_an_acknowledgement_shows_at_once_everywhere_and_outlasts_runs(deform, dam):
    deform.run(dam)
    opened = [row for row in deform.table(dam, "alarms") if row["state"] == "confirmed"]
    first, second, third = (row["id"] for row in opened[:3])
    client = served(dam)
    tag = client.get("/api/tables/alarms").headers["ETag"]
    refused = deform("ack", dam, first, "feedface", "--by", "A. Surveyor")
    assert refused.status == 2
    assert "no alarm has the id 'feedface'" in refused.err
    assert deform("ack", dam, first, "--by", " ").status == 2
    assert not deform.table(dam, "journal")

    note = "=Checked the prism"
    assert (
        deform("ack", dam, first, second[:8], "--by", "Day", "--note", note).status == 0
    )
    assert deform("ack", dam, second, "--by", "Night").status == 0
    answer = client.get("/api/tables/alarms", headers={"If-None-Match": tag})
    assert answer.json() == deform.table(dam, "alarms")
    assert "'=Checked the prism" in (dam / "output/feed/alarms.csv").read_text()
    add(dam, "[tests]\nalpha = 0.04")
    assert "seen by Night" in deform("reprocess", dam, "--direct").out
    rows = [deform.table(dam, "alarms", by="id")[i] for i in (first, second, third)]
    assert [(row["acknowledged_by"], row["note"]) for row in rows] == [
        ("Day", note),
        ("Night", None),
        (None, None),
    ]
    assert rows[0]["acknowledged_at"]
    assert rows[0]["state"] == "confirmed"
    entries = [(e["event"], e["by"], e["text"]) for e in deform.table(dam, "journal")]
    assert entries == [
        (first, "Day", note),
        (second, "Day", note),
        (second, "Night", None),
    ]


def test_the_summary_gives_a_note_that_only_counts_differently_once(site):
    for lost in range(1, 5):
        site.survey()
        with site.last.open("a") as file:
            file.writelines(f"vector,R1,X{n},5,{n},1\n" for n in range(lost))
    site.alarms()
    assert site.result.out.count("Unchecked observations") == 1
