import shutil
from types import SimpleNamespace

import pytest

from deformtasks.pipeline import rounds
from deformtasks.site.config import ComparisonSettings
from deformtasks.steps.compare import plan as pair_plan
from sites import add, assert_same, manifest, snapshot


@pytest.mark.parametrize(
    ("pairs", "listed"), [("all", True), ("window", True), ("baseline", False)]
)
def test_epochs_fed_in_any_order_give_the_tables_of_one_run(
    deform, dam, tmp_path, pairs, listed
):
    add(dam, f'[tests]\npairs = "{pairs}"\nwindow = 3\n[prior]\n')
    if not listed:
        (dam / "points.csv").unlink()
    deform.run(dam, "--output", tmp_path / "at-once")
    files = sorted((dam / "inbox").rename(tmp_path / "later").iterdir())
    (dam / "inbox").mkdir()
    for number in (2, 3, 7, 0, 8, 5, 1, 4, 6, 9):
        shutil.copy(files[number], dam / "inbox")
        deform.run(dam)
    assert_same(
        deform.tables(dam), deform.tables(dam, "--output", tmp_path / "at-once")
    )
    assert (
        len(deform.table(dam, "pairs"))
        == {"all": 45, "window": 24, "baseline": 9}[pairs]
    )


def test_short_rounds_and_small_packs_give_the_same_tables(
    deform, dam, tmp_path, monkeypatch
):
    add(dam, '[tests]\npairs = "all"\n')
    deform.run(dam, "--output", tmp_path / "usual")
    monkeypatch.setattr(rounds, "_POINTS_IN_A_ROUND", 1)
    monkeypatch.setattr(pair_plan, "_ROWS_IN_A_PACK", 50)
    deform.run(dam)
    assert_same(deform.tables(dam), deform.tables(dam, "--output", tmp_path / "usual"))


@pytest.mark.parametrize("late", ["2025-10-15", "2023-04-15"])
def test_a_new_epoch_costs_its_own_work_and_changes_no_stored_file(deform, dam, late):
    (dam / f"inbox/{late}.csv").rename(dam / "held")
    deform.run(dam)
    files, series = snapshot(dam / "output/store"), deform.table(dam, "series")
    published = {
        dam / "output" / path
        for paths in manifest(dam)["tables"].values()
        for path in paths
    }
    (dam / "held").rename(dam / f"inbox/{late}.csv")
    deform.run(dam)
    assert manifest(dam)["computed"] == {"files": 1, "epochs": 1, "pairs": 9}
    after = snapshot(dam / "output/store")
    assert all(after[path] == files[path] for path in files.keys() & after.keys())
    # Only a checkpoint of the series may go. The old run keeps every table.
    assert {path.parent.name for path in files.keys() - after.keys()} <= {"series"}
    assert published <= after.keys()
    earlier = [row for row in series if row["epoch"] < late]
    assert deform.table(dam, "series")[: len(earlier)] == earlier


def test_a_run_with_nothing_new_says_so_and_the_inbox_is_never_touched(deform, dam):
    inbox = snapshot(dam / "inbox")
    deform.run(dam)
    assert deform("run", dam).out.startswith("Nothing new")
    assert not (dam / "output/prefect").exists()
    assert snapshot(dam / "inbox") == inbox


def test_a_new_alpha_adjusts_nothing_and_the_old_run_stays_readable(deform, dam):
    deform.run(dam)
    old = deform.table(dam, "displacements")
    assert (
        deform("reprocess", dam, "--direct", "--set", "tests.alpha=0.001").status == 0
    )
    assert [
        (row["adjusted"], row["compared"]) for row in deform("runs", dam, "--json").json
    ] == [(10, 45), (0, 45)]
    assert (
        deform.table(dam, "displacements", "--run", 1)
        == old
        != deform.table(dam, "displacements")
    )
    difference = deform("diff", dam, 1, 2).out
    assert "tests.alpha: 0.05 -> 0.001" in difference
    assert "significant True -> False" in difference
    assert "coordinates:" not in difference


def test_all_pairs_warn_before_they_are_many_and_stop_before_the_disk_is_full(
    deform, dam, monkeypatch
):
    monkeypatch.setattr(pair_plan, "_MANY_BYTES", 1e5)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e4))
        assert "the disk has 0 MB free" in deform.run(dam, status=1).err
    assert "All 45 pairs of 10 epochs" in deform.run(dam).err
    assert "pairs of" not in deform.run(dam, "--set", "tests.pairs=auto").err


def test_auto_compares_all_of_the_first_epochs_and_then_two_pairs_for_each():
    auto = ComparisonSettings(pairs="auto")
    assert list(pair_plan.partners(19, 0, auto)) == list(range(19))
    assert pair_plan.partners(500, 3, auto) == [3, 499]
