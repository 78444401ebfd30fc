import errno
import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deformtasks.store import files as store_module
from sites import add, assert_same, snapshot
from trials.kills import a_migration


@pytest.mark.precomputed
def test_retention_bounds_the_store(deform, dam):
    add(dam, "[run]\nkeep_runs = 2\n[tests]\npairs = 'consecutive'")
    counts = []
    for alpha in (0.01, 0.02, 0.03, 0.04):
        deform.run(dam, "--set", f"tests.alpha={alpha}")
        counts.append(len(list((dam / "output/store/pairs").iterdir())))
    assert counts == [counts[0]] + [2 * counts[0]] * 3
    assert deform("table", dam, "pairs", "--run", 2).status == 2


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
@pytest.mark.precomputed
def test_a_damaged_file_is_noticed_and_rebuilt(deform, dam, pattern):
    deform.run(dam)
    right = deform.tables(dam)
    feed = {
        path: pd.read_csv(path).drop(columns="run")
        for path in (dam / "output/feed").glob("*.csv")
    }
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
    assert len(feed) == 6
    for path, content in feed.items():
        pd.testing.assert_frame_equal(
            pd.read_csv(path).drop(columns="run"), content, check_exact=True
        )
    assert deform.run(dam).out.startswith("Nothing new")


def test_a_copied_site_needs_no_work(deform, dam, tmp_path):
    deform.run(dam)
    shutil.move(shutil.copytree(dam, tmp_path / "copy"), tmp_path / "moved")
    shutil.rmtree(dam)
    assert deform.run(tmp_path / "moved").out.startswith("Nothing new")
    assert str(tmp_path) not in (tmp_path / "moved/output/manifest.json").read_text()


@pytest.mark.parametrize(("number", "stride"), [(errno.ENOSPC, 4), (errno.EROFS, 28)])
def test_a_failing_disk_at_any_write_loses_nothing(
    deform, dam, tmp_path, monkeypatch, number, stride
):
    for path in sorted((dam / "inbox").iterdir())[3:]:
        path.unlink()
    deform.run(dam)
    old, sync, statuses = deform.table(dam, "pairs"), store_module._sync, []
    for allowed in range(0, 60, stride):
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
        assert result.status == 1
        assert "format version 99" in result.err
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
    assert_same({name: deform.table(tmp_path, name) for name in expected}, expected)
    assert "2025-02-01.csv" in deform("diff", tmp_path).out
    for command, ending in (("report", "html"), ("report", "pdf"), ("export", "xlsx")):
        assert deform(command, tmp_path, "--to", tmp_path / f"x.{ending}").status == 0
    (tmp_path / "next.csv").rename(tmp_path / "inbox/2025-04-01.csv")
    deform.run(tmp_path)
    for table, column, tolerance in (
        ("coordinates", "height", 1e-9),
        # A new series may choose other benchmarks, which moves it within its noise.
        (
            "series",
            "d_height_mm",
            max(r["sigma_height_mm"] for r in expected["series"]),
        ),
    ):
        old = [row[column] for row in expected[table]]
        new = [row[column] for row in deform.table(tmp_path, table)]
        np.testing.assert_allclose(new[:-14], old, rtol=0, atol=tolerance)


def test_a_run_from_before_a_column_or_a_table_reads_them_as_empty(deform, tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[2] / "stores/format-1.zip") as archive:
        archive.extractall(tmp_path)
    deform.run(tmp_path)
    old, new = (deform.table(tmp_path, "points", "--run", run) for run in (2, 3))
    assert {row["noise_height_mm"] for row in old} == {None}
    assert None not in {row["noise_height_mm"] for row in new}
    assert deform.table(tmp_path, "terms", "--run", 2) == []
    assert deform("table", tmp_path, "terms", "--run", 2, "--format", "csv").status == 0
    assert "software: 0.1.0 ->" in deform("diff", tmp_path).out
    assert deform("report", tmp_path, "--run", 2).status == 0


def test_a_store_of_format_1_is_migrated_whole_whichever_write_fails(
    deform, tmp_path, monkeypatch
):
    base = tmp_path / "base"
    a_migration(base)
    old, statuses = deform.table(base, "series"), set()
    deform.run(shutil.copytree(base, tmp_path / "whole"))
    new = deform.table(tmp_path / "whole", "series")
    for allowed in range(0, 100, 11):
        site, left = (
            shutil.copytree(base, tmp_path / str(allowed)),
            iter(range(allowed)),
        )

        def failing(path, left=left):
            if path.is_file() and next(left, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device", str(path))

        with monkeypatch.context() as patch:
            patch.setattr(store_module, "_sync", failing)
            statuses.add(deform("run", site, "--direct").status)
        assert deform.table(site, "series") in (old, new)
        deform.run(site)
        assert deform.table(site, "series") == new
        assert deform.table(site, "series", "--run", 2) == old
    assert statuses == {0, 1}


def test_a_feed_file_that_is_held_open_leaves_the_others_fresh(
    deform, dam, monkeypatch
):
    replace = os.replace

    def unless_open(source, target):
        if Path(target).name == "points.csv":
            raise PermissionError(errno.EACCES, "in use", str(target))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", unless_open)
        assert "points.csv" in deform.run(dam).err
    assert len(list((dam / "output/feed").glob("[a-z]*"))) == 11
    deform.run(dam)
    assert (dam / "output/feed/points.csv").exists()
