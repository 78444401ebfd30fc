import csv
import errno
import io
import json
import os
import re
import stat

import duckdb
import pytest

from deformtasks.tables.publication import Publication
from sites import rename

pytestmark = pytest.mark.precomputed

MOVED = {"C4", "C5", "C6", "R4"}


@pytest.fixture
def site(deform, dam):
    deform.run(dam)
    return dam


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "exports"
    path.mkdir()
    return path


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_json(path):
    return json.loads(path.read_bytes())


def read_parquet(path):
    with duckdb.connect() as database:
        table = database.read_parquet(str(path))
        return [dict(zip(table.columns, row)) for row in table.fetchall()]


def read_page_data(path):
    text = path.read_text(encoding="utf-8")
    assert text.lower().startswith("<!doctype html>")
    element = re.search(r'<script[^>]*"application/json"[^>]*>(.*?)</script>', text)
    return json.loads(element[1])


def assert_are_the_points(rows, site):
    stored = read_parquet(site / "output/feed/points.parquet")
    assert len(rows) == len(stored) == 15
    assert {row["point"] for row in rows if row["verdict"] == "moved"} == MOVED
    for row, expected in zip(rows, stored):
        assert [*row, "run"] == list(expected)
        assert row["point"] == expected["point"]
        assert row["reason"] == expected["reason"]
        assert float(row["d_mm"]) == expected["d_mm"]


@pytest.mark.parametrize(
    ("name", "options", "read"),
    [
        ("points.csv", [], read_csv),
        ("points.json", [], read_json),
        ("points.parquet", [], read_parquet),
        ("POINTS.CSV", [], read_csv),
        ("new/folder/points.csv", [], read_csv),
        ("points.csv", ["--format", "json"], read_json),
        ("points.json", ["--format", "parquet"], read_parquet),
        ("points.txt", ["--format", "csv"], read_csv),
    ],
)
def test_a_table_is_written_by_its_ending_unless_a_format_is_given(
    deform, site, folder, name, options, read
):
    result = deform("table", site, "points", "--to", folder / name, *options)
    assert result.status == 0
    assert result.out == ""
    assert_are_the_points(read(folder / name), site)


@pytest.mark.parametrize("name", ["points.txt", "points"])
def test_any_other_ending_gives_aligned_text(deform, site, folder, name):
    assert deform("table", site, "points", "--to", folder / name).status == 0
    text = (folder / name).read_text(encoding="utf-8")
    assert text == deform("table", site, "points").out
    header, *lines = text.splitlines()
    verdicts = {line.split()[0]: line[header.index("verdict") :] for line in lines}
    assert len(verdicts) == 15
    assert {name for name in verdicts if verdicts[name].startswith("moved")} == MOVED


@pytest.mark.parametrize(
    ("command", "ending", "advice"),
    [
        (["table", "points"], "pdf", "use `deform report`"),
        (["table", "points"], "geojson", "use `deform export`"),
        (["table", "points"], "DXF", "use `deform export`"),
        (["table", "points"], "xls", "writes .csv, .json, .parquet, .xlsx"),
        (["table", "points", "--format", "csv"], "xlsx", "Excel would not open csv"),
        (["report"], "xlsx", "writes .html, .htm, .pdf"),
        (["export"], "shp", "writes .xlsx, .gpkg, .geojson, .dxf"),
        (["export"], "txt", "needs the ending"),
    ],
)
def test_an_ending_that_would_lie_is_refused(
    deform, dam, folder, command, ending, advice
):
    result = deform(command[0], dam, *command[1:], "--to", folder / f"x.{ending}")
    assert result.status == 2
    assert advice in result.err
    assert not list(folder.iterdir())


def test_a_csv_with_accents_is_marked_for_excel(deform, dam, folder):
    rename(dam, {"R1": "Pilíř"})
    deform.run(dam)
    for table in ("points", "epochs"):
        assert deform("table", dam, table, "--to", folder / f"{table}.csv").status == 0
    assert (folder / "points.csv").read_bytes().startswith(b"\xef\xbb\xbfpoint,")
    assert (folder / "epochs.csv").read_bytes().startswith(b"epoch,")


def test_a_run_says_when_it_leaves_the_report_behind(deform, site):
    deform("report", site)
    assert "report.html" not in deform.run(site).err
    result = deform.run(site, "--set", "tests.alpha=0.01")
    assert "report.html shows an earlier run" in result.err


def test_a_longer_file_is_replaced_whole(deform, site, folder):
    path = folder / "points.json"
    path.write_text("old\n" * 100_000)
    assert deform("table", site, "points", "--to", path).status == 0
    assert_are_the_points(read_json(path), site)
    assert list(folder.iterdir()) == [path]


@pytest.mark.parametrize("ending", ["csv", "json", "parquet"])
def test_a_failure_halfway_leaves_the_old_file_whole(
    deform, site, folder, monkeypatch, ending
):
    pieces = Publication.pieces

    def failing(publication, name):
        yield next(pieces(publication, name))
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(Publication, "pieces", failing)
    monkeypatch.delenv("DEFORM_DEBUG", raising=False)
    path = folder / f"displacements.{ending}"
    path.write_text("old")
    result = deform("table", site, "displacements", "--to", path)
    assert result.status == 1
    assert "Input/output error" in result.err
    assert path.read_text() == "old"
    assert list(folder.iterdir()) == [path]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no FIFOs")
def test_a_fifo_is_written_to_and_not_replaced(deform, site, folder):
    path = folder / "epochs.csv"
    os.mkfifo(path)
    # The reader opens first and does not wait. The table fits in the pipe's buffer.
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert deform("table", site, "epochs", "--to", path).status == 0
        text = reader.read().decode()
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["status"] for row in rows] == ["adjusted"] * 10
    assert stat.S_ISFIFO(path.stat().st_mode)


def test_the_report_goes_to_the_named_file_alone(deform, site, folder):
    path = folder / "dam.html"
    path.write_text("old")
    result = deform("report", site, "--to", path)
    assert result.status == 0
    assert result.out == f"The report is {path}\n"
    points = read_page_data(path)["site"]["points"]
    assert {row["point"] for row in points if row["verdict"] == "moved"} == MOVED
    assert list(folder.iterdir()) == [path]
    assert not (site / "output/report.html").exists()


def test_a_damaged_store_leaves_the_old_report_whole(deform, site, folder, monkeypatch):
    monkeypatch.delenv("DEFORM_DEBUG", raising=False)
    manifest = read_json(site / "output/manifest.json")
    (site / "output" / manifest["tables"]["points"][0]).unlink()
    path = folder / "dam.html"
    path.write_text("old")
    result = deform("report", site, "--to", path)
    assert result.status == 1
    assert "damaged or missing" in result.err
    assert path.read_text() == "old"
