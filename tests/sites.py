"""Look into a site's folder, and change its config."""

import csv
import json

import pytest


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


def rename(site, names):
    """Give some points other `names`, in the site's files and in the inbox."""
    for path in [*site.glob("*.csv"), *(site / "inbox").iterdir()]:
        with path.open(newline="", encoding="utf-8") as file:
            rows = [[names.get(cell, cell) for cell in row] for row in csv.reader(file)]
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
