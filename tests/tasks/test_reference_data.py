"""The papers' examples, two real sites and GNU Gama's networks.

Each is checked against independently computed values.
"""

import json

import numpy as np
import pytest

from deformcore.adjustment.equations import Equations
from deformcore.adjustment.variance_components import Groups
from deformtasks.commands.adjust import read_file
from deformtasks.inputs.inbox import LocalFile
from deformtasks.inputs.site_files import read_site_files
from deformtasks.site.loading import load_site
from deformtasks.survey.assembly import assemble


@pytest.fixture
def published(deform, data, tmp_path):
    def run(site, *settings):
        arguments = [
            "--output",
            tmp_path / "output",
            *(part for setting in settings for part in ("--set", setting)),
        ]
        result = deform.run(data / site, *arguments)
        return deform.tables(data / site, *arguments) | {"out": result.out}

    return run


def column(rows, name):
    return [row[name] for row in rows]


def near(values, digits):
    """Equal to figures that are printed to so many decimals."""
    return pytest.approx(values, abs=0.6 * 10**-digits)


def plan(tables, *points):
    rows = {row["point"]: row for row in tables["displacements"]}
    return [
        rows[point][axis] for point in points for axis in ("d_east_mm", "d_north_mm")
    ]


def steps(tables):
    return {
        "".join(row["points"]): (row["statistic"], row["critical"], row["accepted"])
        for row in tables["localization"]
    }


@pytest.mark.parametrize("search", ["largest", "stepwise"])
def test_on_the_gorica_dam_pillars_4_and_5_moved(published, search):
    tables = published("gorica-dam", f"tests.search={search}")
    epochs, (pair,) = tables["epochs"], tables["pairs"]
    assert [column(epochs, name) for name in ("dof", "defect", "rejected")] == [
        [28, 25],
        [4, 4],
        [0, 0],
    ]
    assert column(epochs, "vtpv") == near([0.28866, 2.87487], 5)
    assert column(epochs, "variance_factor") == near([0.010309, 0.114995], 6)
    assert (pair["variance_ratio"], pair["global_statistic"]) == near((11.15, 91.06), 2)
    assert pair["global_critical"] == near(1.689, 3)
    assert pair["global_rank"] == 28
    assert pair["dof"] == 53
    assert pair["datum_points"] == ["1", "2", "3"]
    assert pair["datum_status"] == "verified"
    assert pair["homogeneous"] is False
    assert steps(tables)["12345"][0] == near(170.98, 2)
    assert steps(tables)["123"] == (near(2.932, 3), near(3.172, 3), True)
    if search == "stepwise":
        assert steps(tables)["1234"] == (near(7.53, 2), near(2.546, 3), False)
    assert plan(tables, "4", "5", "6", "12") == near(
        [-0.141, -2.605, 11.209, -2.396, 0.248, 2.974, -1.956, -2.589], 3
    )
    assert [
        row["point"] for row in tables["displacements"] if not row["significant"]
    ] == ["1", "2", "3", "8", "9"]
    assert "that held: 1, 2, 3\nReference points that moved: 4, 5" in tables["out"]


def test_savseks_network_with_all_points_in_the_datum(published):
    tables = published("papers/savsek", "tests.datum=reference")
    rows, (pair,) = tables["displacements"], tables["pairs"]
    assert column(tables["epochs"], "dof") == [28, 28]
    assert column(tables["epochs"], "vtpv") == near([28.0085, 32.1876], 4)
    assert pair["variance"] == near(1.07493, 5)
    assert pair["global_rank"] == 11
    assert pair["datum_status"] == "untested"
    assert (pair["global_statistic"], pair["global_critical"]) == near(
        (72.863, 1.964), 3
    )
    assert column(rows, "d_mm") == near(
        [42.494, 13.427, 3.793, 1.102, 5.119, 2.897, 48.585], 3
    )
    assert [row["d_mm"] / row["ratio"] for row in rows] == near(
        [2.957, 2.890, 2.601, 2.678, 2.873, 2.786, 1.980], 3
    )
    assert column(rows, "ratio") == near(
        [14.37, 4.646, 1.458, 0.412, 1.782, 1.040, 24.54], 2
    )
    assert column(rows, "statistic") == near(
        [103.77, 10.86, 1.064, 0.085, 1.633, 0.546, 304.64], 2
    )
    assert rows[0]["critical"] == near(3.162, 3)
    assert column(rows, "zone") == [3, 3, 1, 1, 1, 1, 3]
    known = published(
        "papers/savsek", "tests.datum=reference", "tests.variance=apriori"
    )
    assert all(
        2.425 < value < 2.448
        for value in column(known["displacements"], "ratio_critical")
    )


@pytest.mark.parametrize("search", ["largest", "stepwise", "iwst"])
def test_savseks_stable_set(published, search):
    tables = published("papers/savsek", f"tests.search={search}")
    assert tables["pairs"][0]["datum_points"] == list("3456")
    assert tables["pairs"][0]["datum_status"] == "verified"
    assert steps(tables)["3456"] == (near(0.698, 3), near(2.38, 2), True)
    if search == "stepwise":
        assert steps(tables)["23456"] == (near(2.876, 3), near(2.178, 3), False)
    assert plan(tables, "1", "2", "7") == near(
        [-19.587, -35.583, -12.533, 9.708, 25.725, 43.147], 3
    )


def test_savseks_variance_components(published):
    rows = published("papers/savsek", "adjustment.variance_components=true")[
        "variance_components"
    ]
    assert column(rows, "group")[:2] == ["direction", "distance"]
    assert column(rows, "factor") == near([1.403, 0.701, 0.778, 1.401], 3)


@pytest.mark.parametrize(
    ("threshold", "limit"),
    [("classic", 5.99), ("midway", 7.81), ("detectability", 9.63)],
)
def test_the_modified_thresholds_decide_significance(published, threshold, limit):
    rows = published(
        "papers/savsek", "tests.variance=apriori", f"tests.threshold={threshold}"
    )["displacements"]
    assert 2 * rows[0]["critical"] == near(limit, 2)
    assert all(
        row["significant"] == (row["statistic"] > row["critical"]) for row in rows
    )


STARTS = {
    (10, 10): ([0.9368, 0.9713], [2.242, 0.2328, 2.2398, 0.2871], (10.2, 8.0, 15.54)),
    (20, 5): ([0.8523, 0.9799], [0.234, 1.4932, 0.1701, 1.8194], (16.3, 14.3, 47.07)),
}


def ellipse_with_three_dof(row):
    """The paper takes 3 degrees of freedom, where pooling gives 6."""
    widen = np.sqrt(9.552 / row["critical"])
    return (
        widen * row["ellipse_a_mm"],
        widen * row["ellipse_b_mm"],
        row["ellipse_azimuth_deg"] / 0.9 % 100,
    )


@pytest.mark.parametrize("estimator", ["foerstner", "henderson"])
@pytest.mark.parametrize("start", STARTS, ids=str)
def test_nowels_example_ends_at_the_same_precisions_from_both_starts(
    published, start, estimator
):
    settings = [
        f"precision.angle={start[0]} cc",
        f"precision.distance={start[1]} mm",
        f"adjustment.estimator={estimator}",
    ]
    tables = published("papers/nowel", *settings)
    assert column(tables["epochs"], "variance_factor") == near(STARTS[start][0], 4)
    final = np.sqrt(column(tables["variance_components"], "factor")) * (start * 2)
    assert final[::2] == near([13.79, 13.89], 2)
    assert final[1::2] == near([5.4, 5.9], 1)
    held, _, moved = tables["displacements"]
    assert held["d_mm"] == 0
    assert held["statistic"] is None
    assert held["in_datum"] is True
    assert tables["localization"] == []
    assert plan(tables, "i") == near([9.9, 9.9], 1)
    assert moved["statistic"] == near(11.476, 3)
    assert moved["critical"] == near(5.143, 3)
    assert ellipse_with_three_dof(moved) == near((13.3, 11.1, 23.55), 1)
    plain = published(
        "papers/nowel", *settings, "adjustment.variance_components=false"
    )["displacements"][2]
    assert ellipse_with_three_dof(plain) == near(STARTS[start][2], 1)
    assert start == (10, 10) or plain["statistic"] == near(7.22, 2)


@pytest.mark.parametrize("start", STARTS, ids=str)
def test_hendersons_first_step(data, start):
    site = load_site(
        data / "papers/nowel",
        None,
        [f"precision.angle={start[0]} cc", f"precision.distance={start[1]} mm"],
    )
    factors = []
    for path in sorted(site.inbox.iterdir()):
        network = assemble(
            "",
            [(path.name, read_file(LocalFile(path), site.config))],
            read_site_files(site).setting,
            site.config,
        ).network
        fit = Equations(network).converge(network.observations.sigma, np.ones(5, bool))
        groups = Groups(fit)
        factors += np.linalg.solve(
            groups.henderson_matrix(fit), groups.forms(fit)
        ).tolist()
    assert factors == near(STARTS[start][1], 4)


def test_czajas_random_parameters(published):
    rows = published("papers/czaja")["prior_displacements"]
    assert column(rows, "d_height_mm") == near([-0.5744, 1.9094, -1.8856, 1.1656], 4)
    assert column(rows, "sigma_height_mm") == near([0.5395, 0.6884, 0.5395, 0.6884], 4)
    assert rows[0]["variance"] == near(1.3785, 4)
    assert rows[0]["dof"] == 2
    assert column(rows, "exceeds") == [False, False, True, False]
    assert rows[0]["limit_height_mm"] / rows[0]["sigma_height_mm"] == near(3.081, 3)


def test_czajas_classical_solution(deform, data, tmp_path):
    (tmp_path / "points.csv").write_text(
        "point,height,role\n1,,object\n2,,object\n3,,object\n4,3.3980,reference\n"
    )
    (tmp_path / "site.toml").write_text(
        '[adjustment]\ndatum = "fixed"\n[precision]\nheight_difference = "1 mm"'
    )
    tables = deform(
        "adjust",
        data / "papers/czaja/inbox/epoch-2.csv",
        "--config",
        tmp_path,
        "--json",
    ).json
    rows = tables["coordinates"][:3]
    assert 1e3 * (np.array(column(rows, "height")) - [2.4002, 3.4004, 2.4]) == near(
        [-1.9125, 0.85, -3.3875], 4
    )
    assert tables["epochs"][0]["variance_factor"] == near(1.1569, 4)
    assert column(rows, "sigma_height_mm") == near([0.85, 1.076, 0.85], 3)


def test_the_metro_tunnel_in_three_dimensions(published):
    tables = published("metro-tunnel")
    rows, (pair,) = (
        {row["point"]: row for row in tables["displacements"]},
        tables["pairs"],
    )
    assert column(tables["epochs"], "dof") == [47, 50]
    assert column(tables["epochs"], "vtpv") == near([48.2551, 52.8012], 4)
    assert (
        pair["global_statistic"],
        pair["global_critical"],
        pair["global_rank"],
    ) == near((2.2109, 1.4811, 50), 4)
    assert list(steps(tables).values()) == [(near(1.380, 3), near(1.680, 3), True)]
    assert [*plan(tables, "32"), rows["32"]["d_height_mm"]] == near(
        [0.231, 1.123, -0.237], 3
    )
    assert not any(
        row["significant"] for row in rows.values() if row["role"] == "object"
    )


def test_every_gama_network_matches(deform, data):
    expected, faults = json.loads((data / "gama/expected.json").read_text()), []
    for name, right in expected.items():
        tables = deform("adjust", data / "gama" / name, "--json").json
        epoch, ours = (
            tables["epochs"][0],
            {row["point"]: row for row in tables["coordinates"]},
        )
        if (epoch["dof"], epoch["defect"], epoch["vtpv"]) != (
            right["dof"],
            right["defect"],
            pytest.approx(right["vtpv"], 1e-3, 1e-4),
        ):
            faults.append((name, epoch))
        for point, values in right["points"].items():
            for key, value in values.items():
                if ours[point][key] != (
                    pytest.approx(value, 0.01, 1e-4)
                    if "sigma" in key
                    else pytest.approx(value, 0, 1e-5)
                ):
                    faults.append((name, point, key, ours[point][key], value))
    assert len(expected) == 56
    assert faults == []


def test_a_total_stations_sets_adjust_without_any_coordinates(deform, data):
    result = deform("adjust", data / "gsi/network.gsi", "--json")
    (epoch,) = result.json["epochs"]
    assert epoch["points"] == 22
    assert epoch["defect"] == 4
    assert (
        max(
            abs(row["residual"])
            for row in result.json["observations"]
            if row["type"] == "slope_distance"
        )
        < 5
    )
    assert 'direction, so "3 arcsec" is used' in result.err


def test_the_missing_set_up_of_the_levelling_is_named_and_gives_no_height(deform, data):
    result = deform("adjust", data / "gsi/levelling.gsi", "--json")
    roles = {row["point"]: row["role"] for row in result.json["coordinates"]}
    assert "line 534" in result.err
    assert "0.664 m" in result.err
    assert "M" not in roles
    assert roles["G"] == roles["ISZK4"] == "reference"
    # The line from I to N and its return differ by 73 mm: a second fault, which the
    # outlier test finds.
    assert "blunder between I, N" in result.err
    assert "P, R, S" in result.err
    rejecting = deform(
        "adjust",
        data / "gsi/levelling.gsi",
        "--json",
        "--set",
        "adjustment.outliers=reject",
    ).json
    assert rejecting["epochs"][0]["variance_factor"] < 4
