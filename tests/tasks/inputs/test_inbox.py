import os
import shutil

import pandas as pd
import pytest

from deformtasks.pipeline.run import open_run
from deformtasks.site.loading import load_site
from logs import Inbox
from sites import add, manifest


def test_a_broken_file_is_set_aside_once_and_then_only_recalled(deform, dam):
    (dam / "inbox/2026-01-01.csv").write_text(
        "type,from,to,value\ndirection,R1,R2,412.3\n"
    )
    (dam / "inbox/~$book.xlsx").write_bytes(b"\x05owner")
    message = "2026-01-01.csv, line 2: direction 412.3 is over 400 gon"
    check = deform("check", dam)
    assert check.status == 3
    assert message in check.out
    assert not (dam / "output").exists()
    first = deform.run(dam, status=3)
    assert message in first.err
    assert "~$book.xlsx is a lock" in first.err
    assert len(deform.table(dam, "epochs")) == 10
    assert f"Still set aside: {message}" in deform.run(dam).err


def test_corrections_copies_and_removals_stay_on_record(deform, dam):
    deform.run(dam)
    path = dam / "inbox/2022-10-15.csv"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:42] + lines[43:]))
    shutil.copy(dam / "inbox/2021-04-15.csv", dam / "inbox/2021-04-15 - Copy.csv")
    (dam / "inbox/2025-10-15.csv").unlink()
    deform.run(dam)
    statuses = [
        (row["file"], row["status"])
        for row in deform.table(dam, "files")
        if row["status"] != "ingested"
    ]
    assert statuses == [
        ("2021-04-15 - Copy.csv", "duplicate"),
        ("2022-10-15.csv", "superseded"),
    ]
    assert [row["rejected"] for row in deform.table(dam, "epochs")] == [0] * 10
    assert manifest(dam)["computed"] == {"files": 1, "epochs": 1, "pairs": 9}
    difference = deform("diff", dam).out
    assert "file 2022-10-15.csv: sha256" in difference
    assert "2022-10-15: rejected 1 -> 0" in difference

    path.write_text("".join(lines[:9]) + lines[9][:12])
    assert "The version before it stays in force" in deform.run(dam, status=3).err
    shutil.rmtree(dam / "inbox")
    assert (
        deform("reprocess", dam, "--direct", "--set", "adjustment.outliers=flag").status
        == 0
    )
    assert len(deform.table(dam, "epochs")) == manifest(dam)["computed"]["epochs"] == 10


def test_a_corrected_twin_is_never_merged_until_it_is_declared(deform, dam):
    lines = (dam / "inbox/2022-10-15.csv").read_text().splitlines(keepends=True)
    (dam / "inbox/2022-10-15-corrected.csv").write_text(
        "".join(lines[:42] + lines[43:])
    )
    assert '[[exclude]] file = "2022-10-15.csv"' in deform.run(dam, status=3).err
    assert deform.table(dam, "epochs")[3]["observations"] == 168
    add(dam, '[[exclude]]\nfile = "2022-10-15.csv"\nreason = "replaced"')
    deform.run(dam)
    assert deform.table(dam, "epochs")[3]["observations"] == 167


def test_files_merge_by_date_by_table_and_split_by_column(deform, dam):
    deform.run(dam, "--output", dam / "whole")
    first, second, *rest = sorted((dam / "inbox").iterdir())
    for path, names in ((first, ["2021-04-15 b.csv"]), (second, ["2021-10-16.csv"])):
        frame = pd.read_csv(path, dtype=str)
        frame[frame["from"] > "R3"].to_csv(path.with_name(names[0]), index=False)
        frame[frame["from"] <= "R3"].to_csv(path, index=False)
    pd.concat(
        pd.read_csv(p, dtype=str).assign(epoch=".".join(p.stem.split("-")[::-1]))
        for p in rest
    ).to_csv(dam / "inbox/log.csv", index=False)
    for path in rest:
        path.unlink()
    add(dam, '[epochs]\n"2021-10-15" = ["2021-10-1*"]')
    deform.run(dam)
    ours, whole = (
        pd.DataFrame(deform.table(dam, "series", *more))
        for more in ([], ["--output", dam / "whole"])
    )
    pd.testing.assert_frame_equal(ours, whole, atol=1e-5)


def test_undated_epochs_come_in_natural_order(deform, dam):
    for path, number in zip(sorted((dam / "inbox").iterdir()), range(2, 12)):
        path.rename(path.with_name(f"epoch-{number}.CSV"))
    deform.run(dam)
    assert [row["epoch"] for row in deform.table(dam, "epochs")] == [
        f"epoch-{n}" for n in range(2, 12)
    ]
    assert (
        deform.table(dam, "points", by="point")["C5"]["velocity_north_mm_per_year"]
        is None
    )


def test_the_config_excludes_and_chooses_the_baseline(deform, dam):
    add(dam, '[[exclude]]\nepoch = 2023-04-15\nreason = "fog"')
    add(dam, '[[exclude]]\nfile = "2022-10-15.csv"\nline = 43\nreason = "wrong prism"')
    deform.run(dam, "--set", "baseline=2022-04-15", "--set", "tests.pairs=baseline")
    epochs = deform.table(dam, "epochs", by="epoch")
    assert epochs["2023-04-15"]["status"] == "excluded"
    assert epochs["2023-04-15"]["message"] == "fog"
    assert epochs["2022-10-15"]["rejected"] == 0
    assert "wrong prism" in epochs["2022-10-15"]["message"]
    assert deform.table(dam, "series")[0]["epoch"] == "2022-04-15"
    assert [
        ("2022-04-15" in (row["epoch_a"], row["epoch_b"]))
        for row in deform.table(dam, "pairs")
    ] == [True] * 8


def test_a_scheduled_run_leaves_a_young_file_for_next_time(dam):
    for path in sorted((dam / "inbox").iterdir())[:2]:
        os.utime(path, (0, 0))
    with open_run(load_site(dam), settle_seconds=3600) as run:
        outcome = run.directly()
    assert len(outcome.manifest.epochs) == 2
    assert sum("still being written" in n for n in outcome.notices) == 8


def test_stray_and_misplaced_files_never_pass_unnoticed(deform, dam):
    deform.run(dam)
    first, *_, last = sorted((dam / "inbox").iterdir())
    (dam / "inbox/today.csv").write_text(last.read_text() + "\n")
    assert "today.csv: it has no date" in deform.run(dam, status=3).err
    (dam / "inbox/2026-01-01.csv").write_text(last.read_text() + "\n\n")
    shutil.copy(last, first)
    notices = deform.run(dam).err
    assert "2021-04-15.csv: it is a copy of 2025-10-15.csv" in notices
    assert "No longer an epoch: 2021-04-15" in notices
    assert "The baseline is now 2021-10-15" in notices
    assert "2025-10-15 and 2026-01-01 have the same readings" in notices


def as_one_log(dam):
    """Put all epochs but the first in log.csv, with a column for the epoch."""
    _, *later = sorted((dam / "inbox").iterdir())
    parts = [pd.read_csv(path, dtype=str).assign(epoch=path.stem) for path in later]
    pd.concat(parts).to_csv(dam / "inbox/log.csv", index=False)
    for path in later:
        path.unlink()


def test_an_exclusion_of_a_file_and_an_epoch_drops_only_that_epoch(deform, dam):
    as_one_log(dam)
    add(dam, '[[exclude]]\nfile = "log.csv"\nepoch = 2023-04-15\nreason = "fog"')
    result = deform.run(dam)
    epochs = deform.table(dam, "epochs", by="epoch")
    left_out = epochs.pop("2023-04-15")
    assert left_out["status"] == "excluded"
    assert left_out["message"] == "fog"
    assert [row["status"] for row in epochs.values()] == ["adjusted"] * 9
    log = deform.table(dam, "files", by="file")["log.csv"]
    assert log["status"] == "ingested"
    assert "2023-04-15 is excluded: fog" in log["message"]
    assert "[[exclude]]" not in result.err


def test_another_file_can_replace_one_epoch_of_a_log(deform, dam):
    lines = (dam / "inbox/2022-10-15.csv").read_text().splitlines(keepends=True)
    as_one_log(dam)
    (dam / "inbox/2022-10-15.csv").write_text("".join(lines[:42] + lines[43:]))
    add(dam, '[[exclude]]\nfile = "log.csv"\nepoch = 2022-10-15\nreason = "redone"')
    deform.run(dam)
    counts = [row["observations"] for row in deform.table(dam, "epochs")]
    assert counts == [168] * 3 + [167] + [168] * 6


@pytest.mark.parametrize("log", ["a.csv", "z.csv"])
def test_excluded_rows_do_not_date_the_epoch_that_replaces_them(deform, dam, log):
    inbox = dam / "inbox"
    surveys = [pd.read_csv(path, dtype=str) for path in sorted(inbox.iterdir())[:3]]
    shutil.rmtree(inbox)
    inbox.mkdir()
    first = surveys[0].assign(epoch="spring", time="2021-04-15")
    misdated = surveys[1].assign(epoch="autumn", time="2001-10-15")
    pd.concat([first, misdated]).to_csv(inbox / log, index=False)
    redone = surveys[2].assign(epoch="autumn", time="2021-10-16")
    redone.to_csv(inbox / "m.csv", index=False)
    add(dam, f'[[exclude]]\nfile = "{log}"\nepoch = "autumn"\nreason = "redone"')
    deform.run(dam)
    epochs = [(row["epoch"], row["time"][:4]) for row in deform.table(dam, "epochs")]
    assert epochs == [("spring", "2021"), ("autumn", "2021")]


def test_an_exclusion_of_an_epoch_that_its_file_lacks_is_named(deform, dam):
    add(dam, '[[exclude]]\nfile = "2022-10-15.csv"\nepoch = 2023-04-15\nreason = "x"')
    assert "2023-04-15, which is not in 2022-10-15.csv" in deform.run(dam).err
    assert {row["status"] for row in deform.table(dam, "epochs")} == {"adjusted"}


def test_check_holds_limits_against_the_epochs_from_the_baseline_on(deform, dam):
    first, baseline, _, *later = sorted((dam / "inbox").iterdir())
    for path in later:
        path.unlink()
    first.rename(dam / "inbox/trial.csv")
    add(dam, '[epochs]\ntrial = ["trial.csv"]')
    add(dam, '[[limits]]\npoints = ["C4"]\nquantity = "velocity"\nalarm = 500')
    start = ("--set", f'baseline="{baseline.stem}"')
    assert "cannot be checked" not in deform.run(dam, *start).err
    assert "No problems." in deform("check", dam, *start).out
    assert "cannot be checked for C4" in deform.run(dam).err
    assert "cannot be checked for C4" in deform("check", dam).out


def test_an_epoch_from_the_future_is_set_aside_and_can_be_renamed(deform, dam):
    last = dam / "inbox/2025-10-15.csv"
    misnamed = last.rename(dam / "inbox/2052-10-15.csv")
    assert "2052-10-15 lies in the future" in deform.run(dam, status=3).err
    assert manifest(dam)["epochs"][-1] == "2025-04-15"
    misnamed.rename(last)
    deform.run(dam)
    assert manifest(dam)["epochs"][-1] == "2025-10-15"


def test_an_undated_file_that_is_renamed_as_advised_is_taken_in(tmp_path):
    inbox = Inbox(tmp_path, "")
    for day in (1, 2, 3):
        inbox.put(f"from,to,dh\nA,B,1.00{day}\n", f"2025-01-0{day}.csv")
    assert inbox.put("from,to,dh\nA,B,1.004\n", "today.csv").statuses[-1] == "rejected"
    (tmp_path / "inbox/today.csv").rename(tmp_path / "inbox/2025-01-04.csv")
    assert inbox.look().statuses == ["ingested"] * 4 + ["withdrawn"]


def test_a_refused_file_that_is_deleted_stops_asking_for_attention(tmp_path, deform):
    Inbox(tmp_path, "").put("from,to,dh\nA,B,1\n", "2025-01-01.csv")
    broken = tmp_path / "inbox/2025-01-02.csv"
    broken.write_text("nonsense")
    deform.run(tmp_path, status=3)
    broken.unlink()
    assert "aside" not in deform.run(tmp_path).err
    assert deform.table(tmp_path, "files")[1]["status"] == "withdrawn"
    assert manifest(tmp_path)["set_aside"] == []
    broken.write_text("nonsense")
    deform.run(tmp_path, status=3)


def test_links_are_followed_or_named_and_so_is_an_emptied_inbox(tmp_path, deform):
    site = Inbox(tmp_path / "site", "").folder
    share = tmp_path / "share"
    share.mkdir()
    (share / "2025-01-01.csv").write_text("from,to,dh\nA,B,1\n")
    (share / "loop").symlink_to(share)
    (site / "inbox/linked").symlink_to(share)
    (site / "inbox/lost.csv").symlink_to(tmp_path / "nowhere")
    assert "lost.csv is a link to nothing" in deform.run(site).err
    assert [row["file"] for row in deform.table(site, "files")] == [
        "linked/2025-01-01.csv"
    ]
    for link in (site / "inbox").iterdir():
        link.unlink()
    assert "is empty, though files have come from it" in deform.run(site).err
