"""Vetoes, re-zeroings, notes and their undoing."""

import subprocess

import pytest
from fastapi.testclient import TestClient

from deformtasks.store.lock import holding
from services import application_of
from sites import assert_same
from studs import LIMIT

DIFFERENCE = '[[limits]]\npoints = ["P1", "P2"]\nquantity = "difference"\nalarm = 3\n'


def heights(studs, column="d_height_mm"):
    return pytest.approx(
        [row[column] for row in studs.table("series", point="P1")], abs=0.01
    )


@pytest.mark.precomputed
def test_a_points_veto_equals_a_survey_without_it_and_can_be_undone(deform, dam):
    def enter(*words):
        assert (
            deform(words[0], dam, *words[1:], "--by", "A", "--reason", "Hit").status
            == 0
        )
        return deform.run(dam)

    deform.run(dam)
    before = deform.tables(dam)
    enter("veto", "--epoch", "2025-04-15", "--point", "C5")
    vetoed = {name: deform.table(dam, name) for name in ("series", "displacements")}
    assert "Hit (vetoed by A)" in deform.table(dam, "epochs")[-2]["message"]
    enter("undo", 1)
    assert_same(deform.tables(dam), before)

    path = dam / "inbox/2025-04-15.csv"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(line for line in lines if ",C5," not in line))
    deform.run(dam)
    assert_same({name: deform.table(dam, name) for name in vetoed}, vetoed)


def test_an_epochs_veto_takes_effect_in_the_next_run(studs):
    studs.level(0, 9, 0).run().do("veto", "--epoch", "2025-03-02")
    assert heights(studs) == [0, -9, 0]
    assert "from before the veto of epoch 2025-03-02 was entered" in studs.report(1, 8)
    assert heights(studs.run()) == [0, 0]
    assert "vetoed by A. Surveyor" in studs.table("epochs")[1]["message"]


def test_a_rezeroing_restarts_the_limits_and_keeps_the_cumulative_value(studs):
    studs.configure(f"{LIMIT}alarm = 3")
    ids = [row["id"] for row in studs.level(0, 4, 5, 5, 6).run().table("alarms")]
    studs.do("rezero", "--point", "P1", "--epoch", "2025-03-04")
    assert heights(studs.run()) == [0, -4, -5, 0, -1]
    assert heights(studs, "cumulative_height_mm") == [0, -4, -5, -5, -6]
    assert [row["id"] for row in studs.table("alarms")] == ids
    assert studs.log()[-1] == (2, "alarm", "cleared", "settings")
    (point,) = studs.table("points", point="P1")
    assert point["zero_epoch"] == "2025-03-04"
    assert point["level"] == "ok"
    assert studs.level(9).run().limits()[-1] == ("alarm", 6, "unconfirmed")
    studs.do("undo", 1)
    assert heights(studs.run()) == [0, -4, -5, -5, -6, -9]


def test_a_rezeroing_whose_reading_is_vetoed_waits_for_the_next_one(studs):
    studs.level(0, 4, 5, 6, 8).run()
    studs.do("rezero", "--point", "P1", "--epoch", "2025-03-03")
    studs.do("veto", "--point", "P1", "--epoch", "2025-03-03")
    assert heights(studs.run()) == [0, -4, 0, -2]
    studs.do("veto", "--epoch", "2025-03-03")
    assert heights(studs.run()) == [0, -4, 0, -2]


def test_a_rezeroed_points_sigma_is_that_of_a_displacement_from_its_zero(studs):
    studs.level(0, 0, 0, 0).run().do("rezero", "--point", "P1", "--epoch", "2025-03-03")
    own, other = (studs.run().table("series", point=name) for name in ("P1", "P2"))
    assert own[2]["sigma_height_mm"] == 0
    assert own[3]["sigma_height_mm"] == pytest.approx(other[3]["sigma_height_mm"], 0.05)


def test_rezeroing_one_point_of_a_difference_raises_no_event(studs):
    studs.configure(DIFFERENCE)
    studs.level(0).level(5, 5, p2=5).run()
    said = studs.do("rezero", "--point", "P1", "--epoch", "2025-03-02").out
    assert "restarts only if both are re-zeroed" in said
    assert studs.run().limits() == []


def test_rezeroing_both_points_restarts_their_difference(studs):
    studs.configure(DIFFERENCE)
    studs.level(0, 5, 5, 6).run()
    studs.do("rezero", "--point", "P1", "P2", "--epoch", "2025-03-03")
    assert studs.run().limits() == [("alarm", 2, "cleared")]
    studs.do("rezero", "--point", "P2", "--epoch", "2025-03-04")
    assert studs.level(7).run().limits() == [("alarm", 2, "cleared")]
    assert "(difference): -2.00 of -3" in studs.report(5, 6)
    studs.do("veto", "--point", "P2", "--epoch", "2025-03-03")
    assert studs.run().limits() == [("alarm", 2, "cleared")]
    assert "(difference): -1.00 of -3" in studs.report(5, 6)


def test_a_mistaken_entry_is_refused_and_nothing_is_recorded(studs):
    studs.level(0, None, 0).run().do("veto", "--epoch", "2025-03-03", "--point", "P2")
    for words, cause in [
        ("veto --epoch 2025-03-09", "there is no epoch '2025-03-09'"),
        ("veto --epoch 2025-03-01 --point P11", "Did you mean P1?"),
        ("veto --epoch 2025-03-02 --point P1", "has no reading of 'P1'"),
        ("veto --epoch 2025-03-03 --point P2", "is entry 1 already"),
        ("veto --epoch 2025-03-01 --set baseline=2025-03-01", "the config's baseline"),
        ("rezero --epoch 2025-03-02 --point P2 P1", "has no reading of 'P1'"),
        ("note --text x --time yesterday", "--time 'yesterday' is no time"),
        ("note --text x --point Q", "there is no point 'Q'"),
        ("note --text=", "--text needs some words"),
        ("undo 1 7", "entry 7 is no veto or re-zeroing that is in force"),
    ]:
        assert cause in studs.do(*words.split(), status=2).err
    assert len(studs.table("journal")) == 1


def test_an_entry_shows_at_once_while_a_run_holds_the_store(studs):
    root = studs.level(0, 0).run().folder / "output"
    client = TestClient(application_of(studs.folder), "http://localhost")
    tag = client.get("/api/tables/journal").headers["ETag"]
    with holding(root, 0):
        studs.do("note", "--text", "=Pumps on", "--time", "2025-03-01T14:00")
    (row,) = client.get("/api/tables/journal", headers={"If-None-Match": tag}).json()
    assert row["time"] == "2025-03-01T14:00:00Z"
    assert client.get("/api/tables/journal?since=2025-03-02").json() == []
    assert "'=Pumps on" in client.get("/api/tables/journal?format=csv").text
    (chart,) = client.get("/views/points?name=P1").json()
    assert chart["notes"][0]["text"] == "Note, by A. Surveyor: =Pumps on"


def test_a_damaged_entry_is_named_and_its_number_is_not_used_again(studs):
    studs.level(0, 0, 0).run().do("veto", "--epoch", "2025-03-02")
    (studs.folder / "output/journal/000001.json").write_text("{")
    studs.do("note", "--text", "Later")
    assert [row["entry"] for row in studs.table("journal")] == [2]
    assert "journal/000001.json is damaged" in studs.level(0).run().result.err


def test_commands_that_write_at_once_lose_nothing(studs, command):
    studs.level(0, 0).run()
    processes = [
        subprocess.Popen([*command, "note", studs.folder, "--by", name, "--text", name])
        for name in "abcd"
    ]
    assert [process.wait() for process in processes] == [0] * 4
    rows = studs.table("journal")
    assert [row["entry"] for row in rows] == [1, 2, 3, 4]
    assert sorted(row["text"] for row in rows) == list("abcd")
