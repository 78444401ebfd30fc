"""Instrument files and .gkf, written here from the formats' descriptions."""

import contextlib
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deformcore import Kind
from deformtasks.errors import InputError
from deformtasks.readers.points import read_conditions, read_covariance, read_points
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings
from readings import prepared


def read(text):
    return read_survey(text.encode(), InputSettings())


def gsi(*blocks, width=8):
    def word(head, value):
        sign, digits = (
            ("-", -value) if isinstance(value, int) and value < 0 else ("+", value)
        )
        return f"{head}{sign}{digits:0>{width}} "

    return "".join(
        "*" * (width == 16) + "".join(word(*w) for w in block.items()) + "\r\n"
        for block in blocks
    )


@pytest.mark.parametrize("width", [8, 16])
@pytest.mark.parametrize(
    ("angle_code", "angle", "length_code", "length", "metres"),
    [
        ("2", 5050000, "0", 30480, 30.48),
        ("3", 4545000, "1", 100000, 30.48),
        ("4", 4527000, "6", 304800, 30.48),
        ("5", 8080000, "7", 1000000, 30.48),
        ("2", 5050000, "8", 3048001, 30.48001),
        ("2", 5050000, "0", "30.4800", 30.48),
        ("2", 5050000, "1", "100.000", 30.48),
    ],
)
def test_every_gsi_unit_code(width, angle_code, angle, length_code, length, metres):
    station = {
        "110001": "S1",
        "84..10": 1000,
        "85..10": 2000,
        "86..10": 0,
        "88..10": 1550,
    }
    sight = {
        "110002": "P7",
        f"21.32{angle_code}": angle,
        f"22.32{angle_code}": angle,
        f"31..0{length_code}": length,
        "87..10": 1300,
    }
    observations = read(gsi(station, sight, width=width)).observations
    np.testing.assert_allclose(
        observations["value"],
        [math.radians(45.45), math.radians(45.45), metres],
        rtol=1e-12,
    )
    assert observations.iloc[0][
        ["line", "from", "to", "from_height", "to_height"]
    ].tolist() == [2, "S1", "P7", 1.55, 1.3]


def test_repeated_sets_on_a_shifted_circle_become_one_mean_and_a_stray_one_is_named():
    blocks = [{"410001": 2, "42....": "S", "43....": 1500}]
    for number, zero in enumerate((0, 13_000_000, 39_000_000)):
        for target, hz in (
            ("A", 1_000_000),
            ("B", 9_000_000 + 30 * (number - 1)),
            ("C", 15_000_000),
            ("D", 25_000_000),
        ):
            length = 20_000 + 500 * ((number, target) == (2, "C"))
            blocks.append(
                {
                    "110002": target,
                    "21.322": (hz + zero + 100) % 40_000_000,
                    "22.322": 9_900_000,
                    "31..00": length,
                }
            )
            blocks.append(
                {
                    "110002": target,
                    "21.322": (hz + zero + 19_999_900) % 40_000_000,
                    "22.322": 30_100_000,
                    "31..00": length,
                }
            )
    survey = prepared(read(gsi(*blocks)))
    observations = pd.DataFrame(survey.table.arrays)
    directions = (
        observations[observations["kind"] == Kind.DIRECTION]["value"].to_numpy()
        * 200
        / math.pi
    )
    np.testing.assert_allclose(directions - directions[0], [0, 80, 140, 240], atol=1e-9)
    assert len(observations) == 13
    assert observations["set"].nunique() == 1
    assert [note[:33] for note in survey.notes] == ["f, line 22: slope_distance S to C"]


@pytest.mark.parametrize("shift", [0, 7_000_000])
@pytest.mark.parametrize("order", ["ABCDA", "ABCDAadcba", "ABCDdcba", "AaBbCcDd"])
def test_sets_that_close_on_their_first_target_are_told_apart(order, shift):
    blocks = [{"410001": 2, "42....": "S"}]
    for zero, target in ((n * shift, target) for n in range(3) for target in order):
        hz = (
            zero
            + 5_000_000 * "ABCD".index(target.upper())
            + 20_000_000 * target.islower()
        )
        blocks.append(
            {
                "110002": target.upper(),
                "21.322": hz % 40_000_000,
                "22.322": 10_000_000 + 20_000_000 * target.islower(),
            }
        )
    survey = prepared(read(gsi(*blocks)))
    directions = survey.table["value"][survey.table["kind"] == Kind.DIRECTION]
    assert np.cos(directions).tolist() == pytest.approx(
        np.cos(np.arange(4) * math.pi / 4)
    )
    assert survey.notes == []


def level_gsi(setups, start="BM1"):
    """Each set-up is its back point, its fore point and its rise in 0.1 mm.

    A set-up whose rise is None is lost from the file.
    """
    blocks, height = (
        [{"410001": "?......1"}, {"110002": start, "83..16": 1_000_000}],
        1_000_000,
    )
    for back, fore, rise in setups:
        height += rise or 5000
        if rise is not None:
            blocks += [
                {"110003": back, "32...6": 200_000, "331.06": 15_000},
                {"110004": fore, "32...6": 300_000, "332.06": 15_000 - rise},
            ]
            blocks.append(
                {
                    "110005": fore,
                    "573..6": -100_000,
                    "574..6": 500_000,
                    "83..06": height,
                }
            )
    return gsi(*blocks)


def m5(*records):
    def line(number, information, *values):
        blocks = [
            f"{v[0]:<2} {v[1]:>14} {v[2] if len(v) > 2 else 'm':<4}" if v else " " * 22
            for v in (*values, (), (), ())[:3]
        ]
        return f"For M5|Adr {number:>5}|{information:<31}|{'|'.join(blocks)}| \r\n"

    return "".join(line(number, *record) for number, record in enumerate(records, 1))


def mark(name, code=""):
    return f"KD1 {name:>8}{code:<5}{'1':>14}"


DINI = m5(
    ("TO  job.dat",),
    ("TO  Start-Line       BFFB     1",),
    (mark("BM1"), (), (), ("Z", "100.00000")),
    (mark("BM1"), ("Rb", "1.50010"), ("HD", "20.0")),
    (mark("1", "#####"), ("Rf", "1.90000"), ("HD", "30.0")),
    ("TO  Measurement repeated      1",),
    (mark("1"), ("Rf", "1.20000"), ("HD", "30.0")),
    (mark("1"), ("Rf", "1.20020"), ("HD", "30.0")),
    (mark("BM1"), ("Rb", "1.50010"), ("HD", "20.0")),
    (mark("1"), (), (), ("Z", "100.30000")),
    (mark("1"), ("Lr", "5.000", "ft"), ("E", "10.0")),
    ("TO  Intermediate sight.       1",),
    (mark("WALL0007", "CODE"), ("Rz", "1.02400"), ("HD", "5.0"), ("Z", "100.80000")),
    ("TO  End of interm. sight.     1",),
    (mark("BM2"), ("Lv", "1.62400"), ("E", "10.0")),
    (mark("BM2"), (), (), ("Z", "100.20000")),
    (mark("BM2"), ("Sh", "0.20000"), ("dz", "0.5"), ("Z", "100.70000")),
    (mark("BM2"), ("Db", "30.0"), ("Df", "40.0"), ("Z", "100.20000")),
    ("TO  End-Line                  1",),
)


def test_a_dini_line_with_a_repeated_reading_and_a_side_shot():
    survey = read(DINI)
    observations = survey.observations
    assert observations[["from", "to"]].to_numpy().tolist() == [
        ["BM1", "1"],
        ["1", "BM2"],
        ["1", "WALL0007"],
    ]
    np.testing.assert_allclose(
        observations[["value", "length"]], [[0.3, 50], [-0.1, 20], [0.5, 15]]
    )
    assert survey.notes == []
    assert (
        observations["to_turn"][0]
        == observations["from_turn"][1]
        == observations["from_turn"][2]
        > 0
    )


@pytest.mark.parametrize(("back", "fore"), [("Rb", "Rf"), ("Lr", "Lv")])
@pytest.mark.parametrize("order", [1, -1])
def test_a_dini_record_with_two_readings_ends_one_set_up_and_starts_the_next(
    back, fore, order
):
    both = [(fore, "1.20000"), (back, "1.70000")][::order]
    survey = read(
        m5(
            (mark("BM1"), (back, "1.50000")),
            (mark("1"), *both),
            (mark("BM2"), (fore, "1.10000")),
        )
    )
    observations = survey.observations
    ends = observations[["from", "to"]].to_numpy().tolist()
    assert ends == [["BM1", "1"], ["1", "BM2"]]
    np.testing.assert_allclose(observations["value"], [0.3, 0.6])
    assert survey.notes == []


def test_turning_points_may_share_names_and_need_no_points_file(deform, tmp_path):
    out = level_gsi([("BM1", "1", 1000), ("1", "2", 2000), ("2", "BM2", 3000)])
    back = level_gsi([("BM2", "1", -500), ("1", "2", -500), ("2", "BM1", -5006)], "BM2")
    (tmp_path / "loop.txt").write_text(out + back, newline="")
    rows = deform("adjust", tmp_path / "loop.txt", "--json").json["coordinates"]
    heights = {
        row["point"]: row["height"] for row in rows if row["role"] == "reference"
    }
    assert len(rows) == 6
    assert heights["BM2"] - heights["BM1"] == pytest.approx(0.6003)


@pytest.mark.parametrize(
    "names", [("1", "2"), ("1", "1")], ids=["numbered", "all of one name"]
)
def test_a_missing_set_up_breaks_the_line(deform, tmp_path, names):
    (tmp_path / "line.gsi").write_text(
        level_gsi(
            [
                ("BM1", "9", 100),
                ("9", names[0], 100),
                (*names, None),
                (names[1], "BM2", 100),
            ]
        )
    )
    result = deform("adjust", tmp_path / "line.gsi", "--json")
    assert "a set-up is missing" in result.err
    assert "line.gsi, line" in result.err
    assert not {"BM1", "BM2"} <= {row["point"] for row in result.json["coordinates"]}


def test_stale_instrument_coordinates_only_place_the_figure(deform, tmp_path):
    sights = [
        ("A", 0, 1000, 2100),
        ("B", 10_000_000, 1100, 2000),
        ("C", 20_000_000, 1000, 1900),
        ("D", 30_000_000, 555, 777),
    ]
    blocks = [{"110001": "S", "84..10": 1_000_000, "85..10": 2_000_000, "88..10": 0}]
    blocks += [
        {
            "110002": n,
            "21.322": hz,
            "32..00": 100_000,
            "81..00": 1000 * e,
            "82..00": 1000 * north,
        }
        for n, hz, e, north in sights
    ]
    (tmp_path / "job.gsi").write_text(gsi(*blocks))
    last = deform("adjust", tmp_path / "job.gsi", "--json").json["coordinates"][3]
    assert last["point"] == "D"
    assert last["east"] == pytest.approx(900, abs=0.01)
    assert last["north"] == pytest.approx(2000, abs=0.01)


GKF = """<?xml version="1.0"?>
<gama-local><network axes-xy="sw"><parameters sigma-apr="2"/>
<points-observations distance-stdev="1 2 2" angle-stdev="10">
<point id="A" x="10" y="20" z="1" fix="xyz"/>\
<point id="B" adj="xyZ"/><point id="C" adj="xy"/>
<obs from="A"><distance to="B" val="2000"/><angle to="B" rs="C" val="90-00-00"/>
<distance to="X" val="5"/></obs>
<height-differences><dh from="A" to="B" val="1" dist="4"/></height-differences>
<vectors><vec from="A" to="B" dx="1" dy="2" dz="3"/>\
<cov-mat dim="3" band="2">4 1 2 9 0 16</cov-mat></vectors>
</points-observations></network></gama-local>
"""


def test_a_gkf_with_defaults_older_attributes_and_other_axes():
    survey = read(GKF)
    observations = survey.observations
    np.testing.assert_allclose(
        observations["sigma"],
        [0.009, math.radians(10 / 3600), 0.004, 0.002, 0.003, 0.004],
    )
    np.testing.assert_allclose(observations["value"], [2000, math.pi / 2, 1, -1, -2, 3])
    assert observations["kind"].tolist()[3:] == [
        Kind.VECTOR_NORTH,
        Kind.VECTOR_EAST,
        Kind.VECTOR_HEIGHT,
    ]
    assert [rho for _, _, rho in survey.correlations] == pytest.approx([1 / 6, -1 / 4])
    assert survey.points["A"].coordinates == (-20, -10, 1)
    assert [p.role for p in survey.points.values()] == ["reference"] * 2 + ["object"]
    assert survey.notes == [
        (6, "observations to X are left out: neither fixed nor adjusted.")
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            GKF.replace("<gama-local>", '<!DOCTYPE g [<!ENTITY a "B">]><gama-local>'),
            "entities are not expanded",
        ),
        (GKF.replace("<network", "<a>" * 40 + "<network"), "nested deeper"),
        (GKF[:300], "cut off"),
        (GKF.replace("9 0 16", "9 0"), "5 entries"),
        (GKF.replace('val="2000"', 'val="2000" stddev="1"'), "no attribute 'stddev'"),
        (GKF.replace("<dh ", "<dz "), "<dz> does not belong"),
        (level_gsi([("A", "B", 10)])[:-8], "cut off"),
        (DINI[:-60], "cut off"),
        (gsi({"110001": "P", "81..00": 1, "82..00": 2}), "no observations"),
        (gsi({"110001": "P", "21.320": 1}), "unit code"),
        (
            gsi({"410001": 77, "42....": "S"}, {"110001": "P", "21.322": 1}),
            "station_codes",
        ),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_faulty_file_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


SAMPLES = [
    GKF,
    DINI,
    level_gsi([("BM1", "1", 1000), ("1", "BM2", 2000)]),
    gsi(
        {"410001": 2, "42....": "S", "43....": 1500},
        *[
            {"110002": "A", "21.324": 100, "22.322": z, "31..00": 900}
            for z in (9900000, 30100000)
        ]
        * 2,
    ),
    "type,from,back,to,value,sigma,epoch\nangle,A,C,B,10-20-30,1,2024-01-31\ndistance,A,,B,10.5,,2024-01-31\n",
    "station;target;hz;v;sd;hi;date\nS;A;10;99;50,1;1,5;31.1.2024\n;A;190;261;50,1;;31.1.2024\n",
    "from,to,de,dn,dh,sigma_e,sigma_n,sigma_h,cov_en\nA,B,1,2,3,1,1,2,0.5\n",
    "point,east,north,height,role\nA,1,2,3,reference\nB,,,4,object\n",
    "point,A,B\nA,1,0.5\nB,0.5,2\n",
    "time,level\n2024-01-31,10\n2024-02-29,12\n",
]
SCRAPS = st.binary(max_size=4) | st.sampled_from(
    [*'0-,;"\n.<|²A', "1e999", "nan", "99", "{a}"]
).map(str.encode)


@pytest.mark.parametrize("sample", SAMPLES, ids=range(len(SAMPLES)))
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 1, 3, 16, 9999]), SCRAPS),
        max_size=3,
    )
)
@pytest.mark.slow
def test_whatever_the_bytes_the_result_is_a_table_or_a_clear_error(sample, edits):
    content, settings = sample.encode(), InputSettings(angle_unit="deg")
    for share, lost, scrap in edits:
        at = int(share * len(content))
        content = content[:at] + scrap + content[at + lost :]
    for reader in (read_points, read_covariance, read_conditions):
        with contextlib.suppress(InputError):
            reader(content, settings)
    try:
        observations = read_survey(content, settings).observations
    except InputError as error:
        assert len(error.cause) > 15
    else:
        assert len(observations)
        assert np.isfinite(observations["value"]).all()
        assert not (observations["sigma"] <= 0).any()
