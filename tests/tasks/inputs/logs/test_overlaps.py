"""No reading is lost or counted twice, however a logger writes its files."""

import datetime as dt

import pytest

from logs import HEADER, TARGETS, Inbox, cycle, cycles


@pytest.fixture
def inbox(tmp_path):
    return Inbox(tmp_path).put(HEADER + cycles(0, 2, 4))


@pytest.mark.parametrize(
    "later",
    [
        pytest.param([cycles(0, 2, 4, 6, 8)], id="grown"),
        pytest.param([cycles(6, 8)], id="afresh"),
        pytest.param(["", cycles(6), cycles(6, 8)], id="afresh, at first empty"),
        pytest.param([cycles(2, 4, 6), cycles(4, 6, 8)], id="rolling"),
        pytest.param([cycle(2, TARGETS[:5]), cycles(6, 8)], id="a broken copy"),
        pytest.param(
            [cycle(6, TARGETS[:5]), cycles(6, 8).split("\n", 5)[5]],
            id="afresh amid a cycle",
        ),
        pytest.param([cycles(0, 2, 4, 2, 4, 6, 8)], id="sent again"),
    ],
)
def test_the_history_stays(inbox, later):
    for text in later:
        inbox.put(HEADER + text)
    assert inbox.sights == [12] * 5


def test_an_emptied_log_is_no_fault(inbox):
    assert inbox.put("").sights == [12] * 3
    assert "rejected" not in inbox.statuses


def test_files_that_overlap_count_each_reading_once(inbox):
    inbox.put(HEADER + cycles(4, 6, 8), "next.csv")
    inbox.put(HEADER + cycles(0, 2, 4), "a copy.csv")
    assert inbox.sights == [12] * 5
    assert inbox.statuses == ["duplicate", "ingested", "ingested"]


def test_a_correction_supersedes_and_a_stale_copy_does_not_undo_it(inbox):
    stale = HEADER + cycles(0, 2, 4)
    lines = stale.replace("53.0002", "53.0052").splitlines(keepends=True)
    inbox.put("".join(lines[:3] + lines[4:]))
    inbox.put(stale, "backup.csv")
    assert inbox.sights == [11, 12, 12]
    assert inbox.distances(1, "P3") == [53.0052]


def test_a_later_file_corrects_an_earlier_one_and_says_so(inbox):
    inbox.put(HEADER + cycles(4, 6).replace("53.0004", "53.0054"), "next.csv")
    assert inbox.sights == [12] * 4
    assert inbox.distances(2, "P3") == [53.0054]
    assert "next.csv gives other readings than log.csv" in inbox.said


def test_corrected_names_and_times_supersede(inbox):
    renamed = HEADER + cycles(0, 2, 4).replace("TS", "Pillar")
    assert inbox.put(renamed).sights == [12] * 3
    an_hour_on = renamed.replace(" 04:", " 05:").replace(" 02:", " 03:")
    inbox.put(an_hour_on.replace(" 00:", " 01:"))
    assert [name[-4:] for name in inbox.ids] == ["0100", "0300", "0500"]


def test_readings_from_the_future_are_set_aside_until_corrected(inbox):
    future = cycle(0, start=dt.datetime(2052, 5, 1, tzinfo=dt.UTC))
    inbox.put(HEADER + cycles(0, 2, 4) + future)
    assert "line 38: the time of this reading" in inbox.said
    assert "lies in the future" in inbox.said
    inbox.put(HEADER + cycles(0, 2, 4) + future + cycle(8))
    assert inbox.sights == [12] * 4
    assert "line 38: the logger's clock was wrong" in inbox.said
    inbox.put(HEADER + cycles(0, 2, 4, 6, 8))
    assert inbox.sights == [12] * 5
    assert "future" not in inbox.said


def test_an_exclusion_takes_one_cycle_of_one_log(inbox):
    inbox.put(HEADER + cycle(2.01, station="B"), "b.csv")
    inbox.put(HEADER + cycles(6, 8), "c.csv")
    entry = '[[exclude]]\nfile = "log.csv"\nepoch = "2025-05-01T0200"\nreason = "fog"'
    inbox.configure('cycle = "2h"', entry)
    assert inbox.look().sights == [12] * 5
    assert "[[exclude]]" not in inbox.said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.slow
def test_a_log_cut_at_any_byte_gives_no_wrong_number_and_no_refusal(tmp_path, encoding):
    text = (HEADER + cycles(0, 2)).replace("TS", "Věž")
    whole = text.encode(encoding)
    last_line = len(text.splitlines(keepends=True)[-1].encode(encoding))
    inbox = Inbox(tmp_path)
    for size in range(len(whole) - last_line, len(whole), 3):
        inbox.put(whole[:size], quiet=True)
        assert "rejected" not in inbox.statuses
        assert inbox.distances(1, "P11") in ([], [61.0002])
    assert inbox.put(text.rstrip().encode(encoding)).sights == [12, 12]


@pytest.mark.parametrize(
    "line",
    [
        "2025-05-01 02:10:00,TS,P3,ERROR,no prism,\n",
        "2025-05-01 02:10:00,TS,P3,0,0,0\n",
        "2025-05-01 02:10:00,TS,P3,85.0,99.0,-9999\n",
        "2025-05-01 02:10:00,TS,P3,85.0,9\n",
        "2025-05-01 02:10:00,TS,P3,85.02025-05-01 02:10:15,TS,P4,110.0,99.0,54.0\n",
        "2025-15-01 02:10:00,TS,P3,85.0,99.0,53.0\n",
        "\0\0\0\0\0\n",
        "Logger restarted\n",
        '2025-05-01 02:10:00,TS,"P3,85.0,99.0,53.0\n',
        "2025-05-01 02:10:00,TS,TS,85.0,99.0,53.0\n",
    ],
)
def test_a_spoilt_line_is_named_and_holds_nothing_up(tmp_path, line):
    inbox = Inbox(tmp_path).put(HEADER + cycles(0, 2) + line + cycle(4))
    assert inbox.sights == [12] * 3
    assert "log.csv, line 26: this line" in inbox.said


def labelled(*epochs, rise=1.0):
    rows = [
        f"{epoch},{start},{end},{rise + ord(epoch[-1]) / 1e3}\n"
        for epoch in epochs
        for start, end in ("AB", "BC", "CA")
    ]
    return "epoch,from,to,dh\n" + "".join(rows)


@pytest.mark.parametrize(
    ("later", "epochs"),
    [
        pytest.param(labelled("e4"), "e1 e2 e3 e4", id="afresh"),
        pytest.param(labelled("e3", "e4"), "e1 e2 e3 e4", id="rolling"),
        pytest.param(labelled("e2", "e3"), "e2 e3", id="the first deleted"),
        pytest.param(labelled("e1", "e3", "e4"), "e1 e3 e4", id="one deleted"),
        pytest.param(labelled("f1", "f2", "f3"), "f1 f2 f3", id="relabelled"),
    ],
)
def test_a_file_that_names_its_epochs_keeps_those_it_moves_on_from(
    tmp_path, later, epochs
):
    inbox = Inbox(tmp_path, "").put(labelled("e1", "e2", "e3"))
    assert inbox.put(later).ids == epochs.split()
    assert set(inbox.sights) == {3}


def test_an_epoch_that_was_deleted_stays_so_when_its_file_grows(tmp_path):
    inbox = Inbox(tmp_path, "").put(labelled("e1", "e2", "e3"))
    inbox.put(labelled("e2", "e3"))
    assert inbox.put(labelled("e2", "e3", "e4")).ids == ["e2", "e3", "e4"]


def test_rows_that_are_moved_to_another_file_still_count(inbox):
    others = "".join(cycle(hours, station="B") for hours in (0, 2, 4))
    inbox.put(HEADER + cycles(0, 2, 4) + others)
    inbox.put(HEADER + cycles(0, 2, 4))
    assert inbox.put(HEADER + others, "b.csv").sights == [24] * 3


def test_several_corrections_at_once_double_nothing(inbox):
    lines = cycles(0, 2, 4).replace("TS", "Pillar").splitlines(keepends=True)
    edited = HEADER + "".join(lines[:15] + lines[16:])
    assert inbox.put(edited).sights == [12, 11, 12]
    for hour in (4, 2, 0):
        edited = edited.replace(f" 0{hour}:", f" 0{hour + 2}:")
    assert inbox.put(edited).sights == [12, 11, 12]
    assert inbox.ids[0] == "2025-05-01T0200"
