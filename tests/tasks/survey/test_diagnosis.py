"""A field mistake gives the right result, or a message with its point or its line."""

import numpy as np
import pandas as pd
import pytest

EPOCH = "2021-10-15"


@pytest.fixture
def site(dam):
    for path in sorted((dam / "inbox").iterdir())[2:]:
        path.unlink()
    return dam


def edit(path, change):
    table = pd.read_csv(path, dtype={"from": str, "to": str})
    changed = change(table)
    (table if changed is None else changed).to_csv(path, index=False)


@pytest.fixture
def after(deform, site):
    """Change the second survey and run. Give its `epochs` row and its displacements."""

    def run(change, *arguments, status=0):
        edit(site / "inbox" / f"{EPOCH}.csv", change)
        deform.run(site, *arguments, status=status)
        return deform.table(site, "epochs")[1], deform.table(
            site, "displacements", by="point"
        )

    return run


def lengths(rows):
    return {name: row["d_mm"] for name, row in rows.items()}


def test_a_point_with_one_direction_is_named_and_the_rest_is_adjusted(after):
    epoch, rows = after(
        lambda f: f[
            (f["to"] != "C1") | ((f["from"] == "R1") & (f["type"] == "direction"))
        ]
    )
    assert "do not determine the position of C1" in epoch["message"]
    assert len(rows) == 14
    assert max(lengths(rows).values()) < 2


def test_the_smaller_of_two_unconnected_parts_is_named(after):
    island = ["R5", "R6", "C9"]
    epoch, rows = after(lambda f: f[f["from"].isin(island) == f["to"].isin(island)])
    assert "C9, R5, R6 are not connected" in epoch["message"]
    assert len(rows) == 12


def test_two_points_listed_at_one_position(deform, site):
    def same(table):
        table.loc[1, ["east", "north"]] = table.loc[0, ["east", "north"]]

    edit(site / "points.csv", same)
    assert (
        "points R1, R2 are listed at the same position"
        in deform.run(site, status=3).err
    )


def test_the_circles_zero_and_a_lone_face_two_reading_change_nothing(after):
    def turn(table):
        directions = table["type"] == "direction"
        zero = table[directions].groupby("from")["value"].transform("median")
        table.loc[directions, "value"] = (table.loc[directions, "value"] - zero) % 400
        table.loc[4, "value"] = (table.loc[4, "value"] + 200) % 400

    clean = lengths(after(lambda table: table)[1])
    epoch, rows = after(turn)
    assert "face II" in epoch["message"]
    assert epoch["rejected"] == 0
    assert lengths(rows) == pytest.approx(clean, abs=1e-4)


def test_row_order_names_and_a_far_origin_change_nothing(deform, site, after):
    clean = after(lambda table: table)[1]
    names = {name: f"Ž {99 - number}" for number, name in enumerate(clean)}
    edit(
        site / "points.csv",
        lambda f: f.assign(east=f["east"] + 4e6, north=f["north"] + 6e6).replace(names)[
            ::-1
        ],
    )
    for path in (site / "inbox").iterdir():
        edit(path, lambda table: table.sample(frac=1, random_state=0).replace(names))
    rows = after(lambda table: table)[1]
    for name, row in clean.items():
        close = {
            key: pytest.approx(value, 1e-4, 1e-4) if isinstance(value, float) else value
            for key, value in row.items()
        }
        assert rows[names[name]] | {"point": name} == close


@pytest.mark.parametrize("listed", [15, 6], ids=["all points", "the pillars alone"])
def test_swapped_east_and_north_are_called_so(deform, site, listed):
    def swap(table):
        table.loc[listed:, ["east", "north"]] = np.nan
        return table.rename(columns={"east": "north", "north": "east"})

    edit(site / "points.csv", swap)
    assert "east and north look swapped" in deform.run(site, status=3).err


@pytest.mark.parametrize("listed", [True, False])
def test_gon_read_as_degrees_is_called_so_even_below_360(deform, site, listed):
    path = site / "inbox" / f"{EPOCH}.csv"
    edit(
        path,
        lambda table: table[(table["type"] != "direction") | (table["value"] < 360)],
    )
    if not listed:
        (site / "points.csv").unlink()
    result = deform("adjust", path, "--config", site, "--set", "input.angle_unit=deg")
    assert result.status == 1
    assert "look like gon read as degrees" in result.err


@pytest.mark.parametrize("names", [("C2", "C7"), ("C1", "C2"), ("R1", "C8")])
def test_names_swapped_throughout_an_epoch_are_named_and_never_displacements(
    after, names
):
    epoch, rows = after(lambda table: table.replace(dict(zip(names, names[::-1]))))
    assert "names {} and {} look swapped".format(*sorted(names)) in epoch["message"]
    assert len(rows) == 13
    assert max(lengths(rows).values()) < 2


def test_names_swapped_at_one_station_are_rejected_by_line(after):
    def swap(table):
        rows = table["from"] == "R3"
        table.loc[rows, "to"] = table.loc[rows, "to"].replace({"C2": "C7", "C7": "C2"})

    epoch, rows = after(swap)
    assert epoch["rejected"] == 4
    assert "line 70: direction R3 to C7" in epoch["message"]
    assert len(rows) == 15
    assert max(lengths(rows).values()) < 2


@pytest.mark.parametrize("name", ["C1", "R2"])
def test_a_name_reused_for_another_mark_is_named_and_harms_no_other_point(after, name):
    epoch, rows = after(
        lambda f: f[(f["to"] != name) & (f["from"] != name)].replace({"C9": name})
    )
    assert f"Point {name} is" in epoch["message"]
    assert "reused" in epoch["message"]
    assert max(size for point, size in lengths(rows).items() if point != name) < 2


def test_an_unlisted_point_is_auxiliary_with_a_warning(after):
    epoch, rows = after(lambda table: table.replace({"C9": "c9"}))
    assert "auxiliary and never compared: c9" in epoch["message"]
    assert len(rows) == 14


def test_blunders_are_rejected_and_move_no_point(deform, tmp_path):
    for noise in (5, 0.2):
        site = tmp_path / str(noise)
        deform(
            "simulate",
            site,
            "--epochs",
            2,
            "--steps",
            0,
            "--creeps",
            0,
            "--blunders",
            3,
            "--noise",
            noise,
        )
        deform.run(site)
        rejected = [
            [row["epoch"], row["line"]]
            for row in deform.table(site, "observations")
            if not row["used"]
        ]
        assert (
            rejected
            == pd.read_csv(site / "truth/blunders.csv")[["epoch", "line"]]
            .to_numpy()
            .tolist()
        )
        assert {row["verdict"] for row in deform.table(site, "points")} == {"stable"}


@pytest.mark.parametrize("listed", [True, False], ids=["points listed", "roles only"])
@pytest.mark.parametrize("survey", ["plane", "levelling", "3d", "gnss"])
def test_a_simulated_site_gives_back_its_truth(deform, tmp_path, survey, listed):
    deform(
        "simulate", tmp_path, "--survey", survey, "--reference-steps", 1, "--epochs", 6
    )
    if not listed:
        edit(tmp_path / "points.csv", lambda table: table[["point", "role"]])
    deform.run(tmp_path)
    truth = pd.read_csv(tmp_path / "truth/displacements.csv").groupby("point").last()
    moved = (
        pd.DataFrame(deform.table(tmp_path, "points"))
        .query("verdict == 'moved'")
        .set_index("point")
        .sort_index()
    )
    assert moved.index.tolist() == truth.index.tolist()
    np.testing.assert_allclose(
        moved["d_height_mm"].astype(float).fillna(0), truth["d_height_mm"], atol=1.5
    )
    np.testing.assert_allclose(moved["d_mm"], 10, atol=1.5)


def test_epochs_given_as_coordinates_are_tested_with_a_known_variance(deform, tmp_path):
    (tmp_path / "inbox").mkdir()
    (tmp_path / "site.toml").write_text("")
    for number, rise in enumerate((0, 0.012)):
        rows = [
            f"coordinates,{n},{10 * n},{n * n},{5 + rise * (n == 3)},2,2,3,0.4"
            for n in range(5)
        ]
        (tmp_path / "inbox" / f"e{number}.csv").write_text(
            "\n".join(
                [
                    "type,point,east,north,height,sigma_east,sigma_north,sigma_height,corr_en",
                    *rows,
                    "",
                ]
            )
        )
    deform.run(tmp_path)
    (pair,), row = (
        deform.table(tmp_path, "pairs"),
        deform.table(tmp_path, "displacements", by="point")["3"],
    )
    assert pair["variance"] == 1
    assert pair["dof"] == 0
    assert pair["global_rank"] == 15
    assert (row["d_height_mm"], row["statistic"], row["critical"]) == pytest.approx(
        (12, 144 / 18 / 3, 7.8147 / 3), abs=1e-4
    )


def test_a_mixed_network_leaves_null_what_a_point_lacks(deform, site):
    levelled = (
        "from,to,dh\n" + "R1,R2,1.0\nR2,R3,{}\nR3,R1,-2.0003\nR3,BM,{}\nBM,R1,{}\n"
    )
    (site / "points.csv").write_text(
        (site / "points.csv").read_text() + "BM,,,,object\n"
    )
    for path, values in zip(
        sorted((site / "inbox").iterdir()), [(1.0, 0.5, -2.5), (1.0001, 0.52, -2.5202)]
    ):
        path.with_suffix(".txt").write_text(levelled.format(*values))
    deform.run(site)
    rows = deform.table(site, "displacements", by="point")
    assert [
        [rows[n][f"d_{axis}_mm"] is None for axis in ("east", "height")]
        for n in ("R1", "C1", "BM")
    ] == [
        [0, 0],
        [0, 1],
        [1, 0],
    ]
    assert rows["BM"]["d_height_mm"] == pytest.approx(20, abs=0.3)
    assert rows["BM"]["significant"] is True
    assert deform.table(site, "epochs")[0]["defect"] == 4


def test_curvature_refraction_and_the_distance_corrections_are_applied_once(
    deform, tmp_path
):
    (tmp_path / "sight.csv").write_text(
        "station,target,hz,v,sd,hi,ht\nA,B,0,100,1000,1.6,1.5\n"
    )

    def offset(*settings):
        options = [
            part
            for setting in ("input.angle_unit=gon", *settings)
            for part in ("--set", setting)
        ]
        tables = deform("adjust", tmp_path / "sight.csv", "--json", *options).json
        a, b = tables["coordinates"]
        return (
            b["height"] - a["height"],
            b["north"] - a["north"],
            [row["sigma"] for row in tables["observations"]],
        )

    assert offset()[:2] == pytest.approx((0.1, 1000))
    assert offset("corrections.curvature=true")[0] == pytest.approx(
        0.1 + 0.87 * 1000**2 / (2 * 6_371_000), abs=1e-6
    )
    assert offset("corrections.prism_constant_mm=-30", "corrections.scale_ppm=12")[
        1
    ] == pytest.approx(999.982, abs=1e-6)
    sigmas = offset(
        "precision.direction=1 mgon",
        "precision.zenith=1 mgon",
        "precision.distance=1 mm + 2 ppm",
        "precision.centring=10 mm",
    )[2]
    assert sigmas == pytest.approx(
        [np.hypot(1, np.sqrt(2) * 1e-5 * 2e5 / np.pi), 1, np.hypot(3, np.sqrt(2) * 10)]
    )
