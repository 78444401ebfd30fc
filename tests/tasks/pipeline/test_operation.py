import errno
import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deformtasks.pipeline.run import open_run
from deformtasks.site.loading import load_site
from deformtasks.store import files as store_module


def manifest(site):
    return json.loads((site / "output/manifest.json").read_text())


def snapshot(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }


def assert_same(ours, theirs):
    for name, rows in theirs.items():
        assert len(ours[name]) == len(rows), name
        for row, other in zip(ours[name], rows):
            close = {
                key: pytest.approx(v, 1e-9, 1e-9) if isinstance(v, float) else v
                for key, v in other.items()
            }
            assert {key: row[key] for key in other} == close, name


def add(site, text):
    (site / "site.toml").write_text((site / "site.toml").read_text() + "\n" + text)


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


@pytest.mark.parametrize("late", ["2025-10-15", "2023-04-15"])
def test_a_new_epoch_costs_its_own_work_and_rewrites_no_pair(deform, dam, late):
    (dam / f"inbox/{late}.csv").rename(dam / "held")
    deform.run(dam)
    before, files, series = (
        manifest(dam),
        snapshot(dam / "output/store"),
        deform.table(dam, "series"),
    )
    (dam / "held").rename(dam / f"inbox/{late}.csv")
    deform.run(dam)
    assert manifest(dam)["computed"] == {"files": 1, "epochs": 1, "pairs": 9}
    assert set(before["tables"]["displacements"]) < set(
        manifest(dam)["tables"]["displacements"]
    )
    assert files.items() <= snapshot(dam / "output/store").items()
    earlier = [row for row in series if row["epoch"] < late]
    assert deform.table(dam, "series")[: len(earlier)] == earlier


def test_a_run_with_nothing_new_says_so_and_the_inbox_is_never_touched(deform, dam):
    inbox = snapshot(dam / "inbox")
    deform.run(dam)
    assert deform("run", dam).out.startswith("Nothing new")
    assert not (dam / "output/prefect").exists()
    assert snapshot(dam / "inbox") == inbox


def test_a_broken_file_is_set_aside_once_and_then_only_recalled(deform, dam):
    (dam / "inbox/2026-01-01.csv").write_text(
        "type,from,to,value\ndirection,R1,R2,412.3\n"
    )
    (dam / "inbox/~$book.xlsx").write_bytes(b"\x05owner")
    message = "2026-01-01.csv, line 2: direction 412.3 is over 400 gon"
    check = deform("check", dam)
    assert (check.status, message in check.out, (dam / "output").exists()) == (
        3,
        True,
        False,
    )
    first = deform.run(dam, status=3)
    assert message in first.err and "~$book.xlsx is a lock" in first.err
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
    assert (
        "file 2022-10-15.csv: sha256" in difference
        and "2022-10-15: rejected 1 -> 0" in difference
    )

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
    assert (epochs["2023-04-15"]["status"], epochs["2023-04-15"]["message"]) == (
        "excluded",
        "fog",
    )
    assert (
        epochs["2022-10-15"]["rejected"] == 0
        and "wrong prism" in epochs["2022-10-15"]["message"]
    )
    assert deform.table(dam, "series")[0]["epoch"] == "2022-04-15"
    assert [
        ("2022-04-15" in (row["epoch_a"], row["epoch_b"]))
        for row in deform.table(dam, "pairs")
    ] == [True] * 8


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
    assert (
        "tests.alpha: 0.05 -> 0.001" in difference
        and "significant True -> False" in difference
    )
    assert "coordinates:" not in difference


def test_retention_bounds_the_store(deform, dam):
    add(dam, "[run]\nkeep_runs = 2\n[tests]\npairs = 'consecutive'")
    counts = []
    for alpha in (0.01, 0.02, 0.03, 0.04):
        deform.run(dam, "--set", f"tests.alpha={alpha}")
        counts.append(len(list((dam / "output/store/pairs").iterdir())))
    assert counts == [36, 72, 72, 72]
    assert deform("table", dam, "pairs", "--run", 2).status == 2


def test_a_scheduled_run_leaves_a_young_file_for_next_time(dam):
    for path in sorted((dam / "inbox").iterdir())[:2]:
        os.utime(path, (0, 0))
    with open_run(load_site(dam), settle_seconds=3600) as run:
        outcome = run.directly()
    assert (
        len(outcome.manifest.epochs),
        sum("still being written" in n for n in outcome.notices),
    ) == (2, 8)


@pytest.mark.parametrize(
    "pattern",
    [
        "store/epoch/*.arrays",
        "store/pairs/*.displacements.parquet",
        "store/ingest/*.json",
        "store/raw/*.bin",
        "store/series/*.arrays",
        "store/summary/*.parquet",
        "*.json",
        "feed/*.csv",
    ],
)
def test_a_damaged_file_is_noticed_and_rebuilt(deform, dam, pattern):
    deform.run(dam)
    right, feed = (
        deform.tables(dam),
        (dam / "output/feed/points.csv").read_text().splitlines()[0],
    )
    for path in (dam / "output").glob(pattern):
        status, content = path.stat(), bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    if "pairs" in pattern:
        assert "damaged" in deform("table", dam, "displacements").err
    result = deform.run(dam)
    assert ("Damaged store files" in result.err) == pattern.startswith("store")
    assert deform.tables(dam) == right
    assert len(pd.read_csv(dam / "output/feed/points.csv")) == 15 and feed.endswith(
        ",run"
    )
    assert deform.run(dam).out.startswith("Nothing new")


def test_a_copied_site_needs_no_work(deform, dam, tmp_path):
    deform.run(dam)
    shutil.move(shutil.copytree(dam, tmp_path / "copy"), tmp_path / "moved")
    shutil.rmtree(dam)
    assert deform.run(tmp_path / "moved").out.startswith("Nothing new")
    assert str(tmp_path) not in (tmp_path / "moved/output/manifest.json").read_text()


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_failing_disk_at_any_write_loses_nothing(
    deform, dam, tmp_path, monkeypatch, number
):
    for path in sorted((dam / "inbox").iterdir())[3:]:
        path.unlink()
    deform.run(dam)
    old, sync, statuses = deform.table(dam, "pairs"), store_module._sync, []
    for allowed in range(0, 60, 3):
        site, left = shutil.copytree(dam, tmp_path / str(allowed)), iter(range(allowed))
        deform.run(site)

        def failing(path, left=left):
            if path.is_file() and next(left, None) is None:
                raise OSError(number, os.strerror(number), str(path))

        monkeypatch.setattr(store_module, "_sync", failing)
        result = deform("run", site, "--direct", "--set", "tests.alpha=0.01")
        monkeypatch.setattr(store_module, "_sync", sync)
        statuses.append(result.status)
        assert (deform.table(site, "pairs") == old) == (result.status == 1)
        assert result.status == 0 or os.strerror(number) in result.err
        deform.run(site, "--set", "tests.alpha=0.01")
        assert len(pd.read_csv(site / "output/feed/pairs.csv").query("run == 2")) == 3
    assert set(statuses) == {0, 1}


def test_a_store_of_a_newer_format_is_refused_untouched(deform, dam):
    (dam / "output").mkdir()
    (dam / "output/manifest.json").write_text('{"format_version": 99}')
    before = snapshot(dam / "output")
    for arguments in (["run", dam], ["table", dam, "points"]):
        result = deform(*arguments)
        assert result.status == 1 and "format version 99" in result.err
    assert snapshot(dam / "output") == before


@pytest.mark.parametrize(
    "fixture",
    sorted((Path(__file__).parents[2] / "stores").glob("*.zip")),
    ids=lambda path: path.stem,
)
def test_every_released_store_opens_whole_and_goes_on(deform, tmp_path, fixture):
    with zipfile.ZipFile(fixture) as archive:
        archive.extractall(tmp_path)
    expected = json.loads((tmp_path / "tables.json").read_text())
    assert_same(deform.tables(tmp_path), expected)
    assert "2025-02-01.csv" in deform("diff", tmp_path).out
    (tmp_path / "next.csv").rename(tmp_path / "inbox/2025-04-01.csv")
    deform.run(tmp_path)
    heights = [row["d_height_mm"] for row in deform.table(tmp_path, "series")]
    np.testing.assert_allclose(
        heights[:-14], [row["d_height_mm"] for row in expected["series"]], atol=1e-6
    )


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("tests.alhpa=0.1", "Did you mean tests.alpha?"),
        ("angle_unit=gon", "Did you mean input.angle_unit?"),
        ("tests.alpha=5", "less than 0.5"),
        ("tests.search=best", "'largest', 'stepwise' or 'iwst'"),
        ("precision.direction=1 mm", "needs a unit of angle"),
        ("precision.distanse=1 mm", "Did you mean distance?"),
        ("input.timezone=Mars", "no time zone"),
        ("paths.points=none.csv", "Is paths.points right?"),
        ("paths.output=inbox/out", "inside the inbox"),
        ("baseline=2021-04-16", "Did you mean 2021-04-15?"),
        ('limits=[{quantity="along", alarm=1}]', "needs the azimuth"),
        ("alpha", "KEY=VALUE"),
    ],
)
def test_a_wrong_config_is_refused_with_the_remedy(deform, dam, setting, words):
    assert words in deform.run(dam, "--set", setting, status=2).err


def test_a_design_names_the_weak_spots(deform, dam):
    sights = pd.read_csv(dam / "inbox/2021-04-15.csv").drop(columns="value")
    sights[(sights["to"] != "C9") | (sights["from"] == "R1")].to_csv(
        dam / "plan.csv", index=False
    )
    tables = deform("design", dam, "--json").json
    points, spots = (
        {row["point"]: row for row in tables["points"]},
        " ".join(row["message"] for row in tables["weak_spots"]),
    )
    assert max(points, key=lambda name: points[name]["mdd_max_mm"]) == "C9"
    assert (
        "Point C9 could move" in spots
        and "direction R1 to C9, distance R1 to C9" in spots
    )
    assert sum(row["redundancy"] for row in tables["observations"]) == pytest.approx(
        158 - 36 + 3
    )
    assert "Weak spots" in deform("design", dam).out


def test_init_never_overwrites_and_its_config_is_valid(deform, tmp_path):
    assert deform("init", tmp_path).status == 0
    assert (
        deform("init", tmp_path, "--example", "dam").status
        == deform("init", tmp_path).status
        == 2
    )
    assert "Nothing to compare yet" in deform.run(tmp_path).out
    assert deform("report", tmp_path).status == 0


def test_stray_and_misplaced_files_never_pass_unnoticed(deform, dam):
    deform.run(dam)
    first, *_, last = sorted((dam / "inbox").iterdir())
    (dam / "inbox/today.csv").write_text(last.read_text() + "\n")
    assert "today.csv: it has no date" in deform.run(dam, status=3).err
    (dam / "inbox/2026-01-01.csv").write_text(last.read_text() + "\n\n")
    shutil.copy(last, first)
    notices = deform.run(dam).err
    assert (
        "2021-04-15.csv: it is a copy of 2025-10-15.csv" in notices
        and "No longer an epoch: 2021-04-15" in notices
    )
    assert (
        "The baseline is now 2021-10-15" in notices
        and "2025-10-15 and 2026-01-01 have the same readings" in notices
    )
