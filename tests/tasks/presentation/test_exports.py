"""Each export is read back without the library that wrote it."""

import json
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyproj
import pytest
from defusedxml import ElementTree

from deformtasks.presentation.exports import workbook
from examples import FORMULA, LIST, NAMES
from sites import rename

pytestmark = pytest.mark.precomputed

GRID = "EPSG:32633"
SHEET = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"


def export(deform, site, path):
    result = deform("export", site, "--to", path)
    assert result.status == 0, result.err
    return result


@pytest.fixture
def gridded(deform, tmp_path):
    """Two epochs of GNSS positions in a grid, of which one point has moved."""
    (tmp_path / "inbox").mkdir()
    places = np.random.default_rng(1).uniform(0, 200, (6, 3)) + np.array(
        [4.5e5, 5.5e6, 0]
    )
    points = pd.DataFrame(places.round(3), columns=["east", "north", "height"])
    points.insert(0, "point", ["A", "B", "C", "D", LIST, "50%%c^"])
    roles = ["reference"] * 4 + ["object"] * 2
    points.assign(role=roles).to_csv(tmp_path / "points.csv", index=False)
    points.to_csv(tmp_path / "inbox/2024-01-01.csv", index=False)
    points.loc[4, "east"] += 0.03
    points.to_csv(tmp_path / "inbox/2024-02-01.csv", index=False)
    (tmp_path / "site.toml").write_text(
        f'crs = "{GRID}"\n[precision]\ncoordinates = "1 mm"\n'
    )
    deform.run(tmp_path)
    return tmp_path


def read_sheets(path):
    """Each sheet's rows, by its name. A cell with a formula fails the test."""
    with zipfile.ZipFile(path) as archive:
        names = ElementTree.fromstring(archive.read("xl/workbook.xml")).iter(
            f"{SHEET}sheet"
        )
        sheets = {}
        for number, name in enumerate(names, start=1):
            sheet = ElementTree.fromstring(
                archive.read(f"xl/worksheets/sheet{number}.xml")
            )
            assert not list(sheet.iter(f"{SHEET}f"))
            sheets[name.get("name")] = [
                {cell.get("r").rstrip("0123456789"): cell_value(cell) for cell in row}
                for row in sheet.iter(f"{SHEET}row")
            ]
    return sheets


def cell_value(cell):
    text = "".join(cell.itertext())
    kinds = {"inlineStr": str, "b": lambda digit: digit == "1", "n": float}
    return kinds[cell.get("t")](text) if text else None


def assert_is_the_table(sheet, rows):
    header, *lines = sheet
    assert len(lines) == len(rows)
    for line, row in zip(lines, rows):
        assert list(header.values()) == list(row)
        for letter, name in header.items():
            value = row[name]
            if isinstance(value, list):
                value = ", ".join(value)
            elif value and "time" in name:
                days = (
                    pd.Timestamp(value) - pd.Timestamp("1899-12-30T00Z")
                ).total_seconds()
                value = pytest.approx(days / 86400, abs=2e-5)
            elif isinstance(value, float):
                value = pytest.approx(value, rel=1e-14)
            assert line.get(letter) == (None if value == "" else value), name


@pytest.mark.parametrize("name", ["dam", "building"])
def test_a_workbook_has_the_tables(deform, example, tmp_path, name):
    export(deform, example(name), tmp_path / "x.xlsx")
    sheets = read_sheets(tmp_path / "x.xlsx")
    assert list(sheets) == ["points", "series", "alarms", "derived", "epochs", "about"]
    for table in list(sheets)[:-1]:
        assert_is_the_table(sheets[table], deform.table(example(name), table))
    assert FORMULA in [row["A"] for row in sheets["points"]]


def test_one_table_is_a_workbook_too(deform, example, tmp_path):
    deform("table", example("dam"), "pairs", "--to", tmp_path / "x.xlsx")
    sheet = read_sheets(tmp_path / "x.xlsx")["pairs"]
    assert_is_the_table(sheet, deform.table(example("dam"), "pairs"))


def test_rows_past_excels_limit_are_refused_or_named(
    deform, example, tmp_path, monkeypatch
):
    monkeypatch.setattr(workbook, "MOST_ROWS", 100)
    path = tmp_path / "x.xlsx"
    result = deform("table", example("dam"), "series", "--to", path)
    assert result.status == 1
    assert "has 150 rows" in result.err
    assert not path.exists()
    assert "lacks the 50 oldest rows" in export(deform, example("dam"), path).err
    assert_is_the_table(
        read_sheets(path)["series"], deform.table(example("dam"), "series")[50:]
    )


def read_layer(path, name):
    """A GeoPackage's layer as SQLite sees it, with each geometry as its vertices."""
    with closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        rows = [dict(row) for row in database.execute(f"SELECT * FROM {name}")]
        (grid,) = database.execute(
            "SELECT organization || ':' || organization_coordsys_id FROM gpkg_contents "
            "JOIN gpkg_spatial_ref_sys USING (srs_id) WHERE table_name = ?",
            [name],
        ).fetchone()
    return [row | {"geom": row["geom"] and vertices(row["geom"])} for row in rows], grid


def vertices(blob):
    envelope = (0, 32, 48, 48, 64)[blob[3] >> 1 & 7]
    wkb = blob[8 + envelope :]
    (kind,) = struct.unpack("<I", wkb[1:5])
    start = {1: 5, 2: 9, 3: 13}[kind % 1000]
    return np.frombuffer(wkb[start:]).reshape(-1, 3 if kind > 1000 else 2)


def test_a_geopackage_has_points_vectors_and_ellipses(deform, example, tmp_path):
    site, path = example("dam"), tmp_path / "x.gpkg"
    export(deform, site, path)
    points = deform.table(site, "points", by="point")
    rows, _ = read_layer(path, "points")
    assert [row["point"] for row in rows] == list(points)
    assert set(NAMES["dam"].values()) <= set(points)
    for row in rows:
        point = points[row["point"]]
        assert row["geom"].tolist() == [[point["east"], point["north"]]]
        assert all(row[key] == point[key] for key in ("verdict", "d_mm", "d_height_mm"))

    tips = {}
    for row in read_layer(path, "vectors")[0]:
        point, (foot, tips[row["point"]]) = points[row["point"]], row["geom"]
        moved = 1e3 * (tips[row["point"]] - foot) / row["exaggeration"]
        assert moved == pytest.approx([point["d_east_mm"], point["d_north_mm"]])

    ellipses = read_layer(path, "ellipses")[0]
    assert len(ellipses) == len(tips) == len(points)
    pairs = {
        (row["epoch_a"], row["epoch_b"], row["point"]): row
        for row in deform.table(site, "displacements")
    }
    for row in ellipses:
        stored = pairs[row["epoch_a"], row["epoch_b"], row["point"]]
        ring = 1e3 * (row["geom"] - tips[row["point"]]) / row["exaggeration"]
        radii = np.hypot(*ring.T)
        axes = [stored["ellipse_a_mm"], stored["ellipse_b_mm"]]
        assert [radii.max(), radii.min()] == pytest.approx(axes)
        azimuth = np.degrees(np.arctan2(*ring[radii.argmax()])) % 180
        assert azimuth == pytest.approx(stored["ellipse_azimuth_deg"] % 180)


def test_points_with_no_place_are_named_and_never_put_at_zero(
    deform, example, tmp_path
):
    site = example("building")
    assert "no place in plan" in export(deform, site, tmp_path / "x.gpkg").err
    assert [row["geom"] for row in read_layer(tmp_path / "x.gpkg", "points")[0]] == [
        None
    ] * 14
    assert read_layer(tmp_path / "x.gpkg", "vectors")[0] == []
    result = deform("export", site, "--to", tmp_path / "x.dxf")
    assert result.status == 1
    assert "nothing to draw" in result.err


def read_entities(path):
    """A DXF file's records, each as its values by their group codes."""
    lines = path.read_text(encoding="utf-8").splitlines()
    records = []
    for code, value in zip(map(int, lines[::2]), lines[1::2]):
        if code == 0:
            records.append({})
        records[-1][code] = value
    return records


def test_a_drawing_has_each_point_with_its_name_and_vector(deform, example, tmp_path):
    site, path = example("tunnel"), tmp_path / "x.dxf"
    export(deform, site, path)
    points, records = deform.table(site, "points"), read_entities(path)

    def on(layer, *codes):
        return [[r[code] for code in codes] for r in records if r.get(8) == layer]

    places = [[point[axis] for axis in ("east", "north", "height")] for point in points]
    assert np.array(on("POINTS", 10, 20, 30), float).tolist() == places
    assert on("NAMES", 0, 1) == [["TEXT", point["point"]] for point in points]
    notes = dict(text.split(": ", 1) for (text,) in on("NOTES", 1))
    lines = np.array(on("VECTORS", 10, 20, 11, 21), float)
    moved = 1e3 * (lines[:, 2:] - lines[:, :2]) / float(notes["exaggeration"])
    expected = [[point["d_east_mm"], point["d_north_mm"]] for point in points]
    assert moved == pytest.approx(np.array(expected))
    assert len(on("ELLIPSES", 0)) == len(points)


def test_every_export_carries_the_grid(deform, gridded):
    for ending in ("xlsx", "gpkg", "geojson", "dxf"):
        assert export(deform, gridded, gridded / f"x.{ending}").err == ""
    assert {"A": "crs", "B": GRID} in read_sheets(gridded / "x.xlsx")["about"]
    for layer in ("points", "vectors", "ellipses"):
        assert read_layer(gridded / "x.gpkg", layer)[1] == GRID
    texts = {record.get(1) for record in read_entities(gridded / "x.dxf")}
    assert {f"crs: {GRID}", "50%%%%%%c^ "} <= texts

    points = deform.table(gridded, "points")
    features = json.loads((gridded / "x.geojson").read_bytes())["features"]
    assert len(features) == len(points)
    for feature, point in zip(features, points):
        kept = {key: feature["properties"][key] for key in ("point", "verdict", "crs")}
        assert kept == {
            "point": point["point"],
            "verdict": point["verdict"],
            "crs": GRID,
        }
        place = pyproj.Proj(GRID)(*feature["geometry"]["coordinates"])
        assert place == pytest.approx((point["east"], point["north"]), abs=1e-4)


def test_geojson_without_a_grid_says_that_it_is_local(deform, dam):
    rename(dam, {"R1": "2024-01-01"})
    deform.run(dam)
    assert "local metres" in export(deform, dam, dam / "x.geojson").err
    points = deform.table(dam, "points")
    features = json.loads((dam / "x.geojson").read_bytes())["features"]
    assert [f["properties"]["point"] for f in features] == [p["point"] for p in points]
    for feature, point in zip(features, points):
        assert feature["properties"]["d_mm"] == pytest.approx(point["d_mm"])
        assert feature["geometry"]["coordinates"] == pytest.approx(
            [point["east"], point["north"]]
        )


def test_other_commands_load_none_of_these_libraries(dam):
    code = (
        "import sys; from deformflows.cli import main\n"
        f"main(['run', {str(dam)!r}, '--direct'])\n"
        f"main(['table', {str(dam)!r}, 'points'])\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    loaded = set(run.stderr.split())
    assert "pyarrow" in loaded
    assert not loaded & {
        "ezdxf",
        "matplotlib",
        "plotly",
        "pyogrio",
        "reportlab",
        "shapely",
    }
