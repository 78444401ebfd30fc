import codecs
import io
import math
import zipfile

import numpy as np
import pandas as pd
import pytest

from deformcore import Kind
from deformtasks import text as limits
from deformtasks.dates import find_date
from deformtasks.errors import InputError
from deformtasks.readers.points import read_points
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings
from formats import workbook
from readings import prepared

GON = InputSettings(angle_unit="gon")
CLEAN = (
    "type,from,to,value,sigma\n"
    "direction,007,Süd,12.3456,0.3\n"
    "distance,007,NA,1104.4095,1.5\n"
)


def read(content, settings=GON):
    return read_survey(
        content if isinstance(content, bytes) else content.encode(), settings
    ).observations


ROWS = [
    ["type", "from", "to", "value", "sigma"],
    ["direction", "007", "Süd", 12.3456, 0.3],
    ["distance", "007", "NA", 1104.4095, 1.5],
]


def test_values_arrive_in_metres_and_radians_and_names_stay_text():
    observations = read(CLEAN)
    assert observations[["line", "from", "to"]].to_numpy().tolist() == [
        [2, "007", "Süd"],
        [3, "007", "NA"],
    ]
    np.testing.assert_allclose(
        observations[["value", "sigma"]],
        [[12.3456 * math.pi / 200, 0.3 * math.pi / 2e5], [1104.4095, 0.0015]],
    )


@pytest.mark.parametrize(
    "variant",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1104", "1.104"),
        CLEAN.replace("1104.4095", '"1,104.4095"'),
        CLEAN.replace("1104.4095", "1\u00a0104.4095"),
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.rstrip(),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(
            "type,from,to,value,sigma", "Obs Type,STATION,Target,Reading,Std. dev."
        ).replace("direction", "Hz"),
        "Survey from the dam to the river, type B\n,,,,\n"
        + CLEAN.replace("\ndistance", "\n\n,,,,\n# rain\ndistance"),
        CLEAN.replace("\n", ",x\n").replace("sigma,x", "sigma,weather"),
        workbook(Notes=[["Notes"]], Survey=[["Spring survey"], [], *ROWS]),
    ],
    ids=lambda variant: repr(variant[:8]),
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(variant):
    pd.testing.assert_frame_equal(
        read(variant).drop(columns="line"), read(CLEAN).drop(columns="line")
    )


@pytest.mark.parametrize(
    "text",
    ["314-59-58.6", "314 59 58.6", "314°59'58.6\"", "314° 59′ 58,6″", "314:59:58.6"],
)
def test_each_spelling_of_degrees_minutes_and_seconds(text):
    observations = read(
        f"type;from;to;value;sigma\ndirection;A;B;{text};2\n",
        InputSettings(angle_unit="dms"),
    )
    assert (
        math.degrees(observations["value"][0]),
        math.degrees(observations["sigma"][0]),
    ) == pytest.approx((314 + 59 / 60 + 58.6 / 3600, 2 / 3600))


def test_units_in_the_header_are_obeyed():
    observations = read("from,to,dh [mm],length (km),sigma_m\nA,B,-1250.5,0.4,0.002\n")
    assert observations[["value", "length", "sigma"]].to_numpy().tolist() == [
        [-1.2505, 400.0, 0.002]
    ]
    assert read("station,target,hz (deg)\nA,B,90\n", InputSettings())["value"][
        0
    ] == pytest.approx(math.pi / 2)


def test_a_field_book_is_filled_down_and_its_faces_are_averaged():
    book = "station,target,hz,v,sd,hi,ht\nS,A,399.9990,99.0010,50.001,1.5,1.3\n"
    book += ",A,200.0030,301.0030,50.003,,1.3\n,B,20,100,,,0\n"
    observations = prepared(read_survey(book.encode(), GON)).table
    assert observations["kind"].tolist() == [
        Kind.DIRECTION,
        Kind.ZENITH,
        Kind.SLOPE_DISTANCE,
        Kind.DIRECTION,
        Kind.ZENITH,
    ]
    assert set(observations["from"]) == {"S"}
    assert set(observations["from_height"]) == {1.5}
    gon = observations["value"] * 200 / math.pi
    assert (gon[0] % 400, gon[1], observations["value"][2]) == pytest.approx(
        (0.001, 98.999, 50.002)
    )


def test_faces_that_disagree_are_kept_apart_and_named():
    book = b"station,target,hz,v\nS,A,10,99\nS,A,211,301\n"
    survey = prepared(read_survey(book, GON))
    assert (survey.table["kind"] == Kind.DIRECTION).sum() == 2
    assert survey.notes == [
        "f, line 3: direction S to A disagrees between its two faces, "
        "so it is not averaged. Check it."
    ]


def test_geocentric_vectors_are_turned_to_east_north_and_up_with_their_covariance():
    # On the equator at 90° east: east is -X, north is Z and up is Y.
    text = (
        "type,from,to,d_x,d_y,d_z,sigma_x,sigma_y,sigma_z,corr_xy\n"
        "vector,A,B,10,20,30,1,2,3,0.5\n"
    )
    survey = read_survey(text.encode(), InputSettings(latitude=0, longitude=90))
    np.testing.assert_allclose(
        survey.observations[["value", "sigma"]],
        [[-10, 0.001], [30, 0.003], [20, 0.002]],
    )
    assert survey.correlations == [(0, 2, pytest.approx(-0.5))]


@pytest.mark.parametrize(
    ("kind", "title", "sigma", "angle_unit", "expected"),
    [
        ("distance", "sigma", 2, "gon", 0.002),
        ("distance", "sigma [m]", 0.002, "gon", 0.002),
        ("distance", "sigma [mgon]", 2, "gon", 0.002),
        ("vector", "sigma [cm]", 0.2, None, 0.002),
        ("direction", "sigma", 2, "gon", math.pi / 1e5),
        ("direction", "sigma [m]", 2, "gon", math.pi / 1e5),
        ("direction", "sigma [cc]", 20, "deg", math.pi / 1e5),
        ("direction", "sigma [mgon]", 2, None, math.pi / 1e5),
    ],
)
def test_a_planned_sigma_is_in_the_unit_of_its_header(
    kind, title, sigma, angle_unit, expected
):
    text = f"type,from,to,{title}\n{kind},A,B,{sigma}\n"
    plan = read_survey(text.encode(), InputSettings(angle_unit=angle_unit), True)
    np.testing.assert_allclose(plan.observations["sigma"], expected)


@pytest.mark.parametrize("title", ["sigma", "sigma [mm]"])
def test_a_planned_angle_needs_a_unit_for_its_sigma(title):
    text = f"type,from,to,{title}\ndirection,A,B,2\n"
    with pytest.raises(InputError, match="this sigma has no unit"):
        read_survey(text.encode(), InputSettings(), planned=True)


@pytest.mark.parametrize("up", ["sigma_z", "sigma_height"])
@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("east,north,height,sigma_e,sigma_n,corr_en,corr_eh,corr_nh", "0.1,0.2,0.3"),
        ("east,north,height,sigma_e,sigma_n,cov_en,cov_eh,cov_nh", "0.2,0.8,2.4"),
        ("de,dn,dz,sigma_e,sigma_n,corr_en,corr_eh,corr_nh", "0.1,0.2,0.3"),
        ("x,y,z,sigma_x,sigma_y,corr_xy,corr_xz,corr_yz", "0.1,0.2,0.3"),
    ],
)
def test_correlations_count_whatever_the_heights_sigma_is_called(up, titles, cells):
    sight = "vector,A,B" if titles.startswith("de") else "coordinates,,B"
    text = f"type,from,to,{titles},{up}\n{sight},10,20,30,1,2,{cells},4\n"
    survey = read_survey(text.encode(), InputSettings(x_axis="east"))
    np.testing.assert_allclose(survey.observations["sigma"], [0.001, 0.002, 0.004])
    assert survey.correlations == [
        (0, 1, pytest.approx(0.1)),
        (0, 2, pytest.approx(0.2)),
        (1, 2, pytest.approx(0.3)),
    ]


HEAD = "type,from,to,value,sigma\n"


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (
            HEAD + "direction,A,B,412.3,1\n",
            2,
            "412.3 is over 400 gon. Is input.angle_unit right",
        ),
        (HEAD + "direction,A,B,12-30-00,1\n", 2, "d-m-s, not gon"),
        (HEAD + "distance,A,B,1,1\ndistance,A,C,1O.2,1\n", 3, "'1O.2' is not a number"),
        (HEAD + "distance,A,B,inf,1\n", 2, "out of all range"),
        (HEAD + "distance,A,B,,1\n", 2, "no value"),
        (HEAD + "distance,A,B,-5,1\n", 2, "zero or negative"),
        (
            HEAD + "distance,A,B,10,0\n",
            2,
            "sigma of distance A to B is zero or negative",
        ),
        (HEAD + "distance,A,B,10,-1\n", 2, "zero or negative"),
        (HEAD + "distance,A,A,10,1\n", 2, "from A to itself"),
        (HEAD + "angle,A,B,10,1\n", 2, "no back point"),
        (HEAD + "distanse,A,B,10,1\n", 2, "no observation type"),
        (HEAD + "distance,A,B,10,5,1\n", 2, "decimal comma"),
        (HEAD + 'distance,A,B,10.25,1\ndistance,A,C,"1,234",1\n', 3, "ambiguous"),
        (HEAD + "distance,A,B,10.25,1\ndistance,A,C,10", 3, "cut off"),
        (
            "type,from,to,value\ndistance,A,B,10.251\ndistance,A,C,11.307\ndistance,A,D,12.4",
            4,
            "cut off",
        ),
        (
            HEAD + 'distance,"A,B,10,1\ndistance,A,C,10,1\ndistance,A,D,10,1\n',
            2,
            "quotation mark",
        ),
        (
            "type,from,to,value,reading,obs\n".replace("value,", "")
            + "distance,A,B,1,2\n",
            1,
            "both mean value",
        ),
        ("epoch," + HEAD + "01/02/2024,distance,A,B,10,1\n", 2, "input.date_order"),
        ("point,x,y\nA,1,2\n", None, "input.x_axis"),
        ("from,to,dx,dy,dz\nA,B,1,2,3\n", 2, "input.latitude"),
        (HEAD, 1, "no row under it"),
        ("a,b\n1,2\n", 1, "no header row"),
        ("", None, "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", 2, "binary"),
        (workbook(Survey=ROWS)[:900], None, "cut off"),
        (workbook(Spring=ROWS, Autumn=ROWS), None, "each hold a table"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_input_is_refused_with_its_line_and_cause(content, line, words):
    with pytest.raises(InputError, match=words) as error:
        read(content)
    assert error.value.line == line


def test_angles_need_a_unit():
    with pytest.raises(InputError, match=r"Set input\.angle_unit"):
        read(CLEAN, InputSettings())


def test_input_past_a_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 50_000)
    monkeypatch.setattr(limits, "MOST_ROWS", 100)
    swollen = io.BytesIO()
    with zipfile.ZipFile(swollen, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 60_000)
    for content in (
        HEAD + " " * 60_000,
        HEAD + "distance,A,B,1,1\n" * 101,
        swollen.getvalue(),
        workbook(Survey=ROWS + ROWS[1:] * 50),
    ):
        with pytest.raises(InputError, match="limit"):
            read(content)


def test_the_points_file_takes_synonyms_and_refuses_a_name_twice():
    points = read_points(
        b"Name;X;Y;Z;Role\n007;10,5;20;;REF\n7;;;3;monitoring\n",
        InputSettings(x_axis="north"),
    )
    assert points["007"].coordinates[:2] == (20, 10.5)
    assert points["007"].role == "reference"
    assert points["7"].role == "object"
    with pytest.raises(InputError, match="also on line 2"):
        read_points(b"point,height\nA,1\nA,2\n", InputSettings())


@pytest.mark.parametrize(
    ("name", "epoch", "time"),
    [
        ("2024-01-31.csv", "2024-01-31", "2024-01-30T23:00"),
        ("dam_20240131_b.gsi", "2024-01-31", "2024-01-30T23:00"),
        ("31.1.2024.csv", "2024-01-31", "2024-01-30T23:00"),
        ("01-31-2024.csv", "2024-01-31", "2024-01-30T23:00"),
        ("31 Jan 2024.csv", "2024-01-31", "2024-01-30T23:00"),
        ("January 31, 2024.xlsx", "2024-01-31", "2024-01-30T23:00"),
        ("2024-07-01T0630.csv", "2024-07-01T0630", "2024-07-01T04:30"),
        ("2024-07-01T06:30:00Z.csv", "2024-07-01T06:30:00Z", "2024-07-01T06:30"),
        ("2024-01-31-2.csv", "2024-01-31", "2024-01-30T23:00"),
        ("2024-03.csv", "2024-03", "2024-02-29T23:00"),
    ],
)
def test_dates_in_file_names(name, epoch, time):
    stamp = find_date(name, "Europe/Prague")
    assert stamp.id == epoch
    assert stamp.time.isoformat()[:16] == time


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        (
            "station,target,hz,v,sd,hd,dh\nS,A,10,99,50,49.99,0.79\n",
            "station,target,hz,v,sd\nS,A,10,99,50\n",
        ),
        (
            "stn,tgt,hz,v,sd,dE,dN\nS,A,10,99,50,7,49\n",
            "station,target,hz,v,sd\nS,A,10,99,50\n",
        ),
        (
            "stn,tgt,v,Inst Ht,Rod Height\nS,A,99,1.5,1.3\n",
            "station,target,v,hi,ht\nS,A,99,1.5,1.3\n",
        ),
        (
            "station,backsight,target,horizontal angle\nS,B,A,10\n",
            "type,from,back,to,value\nangle,S,B,A,10\n",
        ),
        (
            "from,to,Δh,distance,sd\nA,B,0.5,90,0.2\n",
            "from,to,dh,length,sigma\nA,B,0.5,90,0.2\n",
        ),
        ("from,to,dh,unit\nA,B,500,mm\n", "from,to,dh\nA,B,0.5\n"),
        ("from,to,dH in mm\n#A,B,1\n# 4,B,500\n", "from,to,dh\n# 4,B,0.5\n"),
        ("from,to,dh\n,,[mm]\nA,B,500\n", "from,to,dh\nA,B,0.5\n"),
        ("from,to,hd (US ft)\nA,B,3937\n", "from,to,hd\nA,B,1200\n"),
        ("from,to,hz (ddd.mmss)\nA,B,10.30360\n", "from,to,hz (deg)\nA,B,10.51\n"),
        (
            "from,to,dE,dN,dZ\nA,B,1,2,3\n",
            "from,to,d_east,d_north,d_height\nA,B,1,2,3\n",
        ),
        (
            "point,Grid East,Grid North,Ortho Height,type\nA,1,2,3,prism\n",
            "point,east,north,height\nA,1,2,3\n",
        ),
    ],
)
def test_an_exports_habits_give_the_plain_reading(text, plain):
    pd.testing.assert_frame_equal(
        read(text).drop(columns="line"), read(plain).drop(columns="line")
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "station,target,v,sd,ht\nS,A,99,50,1.3\nS,B,99,50,\n",
            "target height is blank",
        ),
        ("station,target,hz,v,Distance\nS,A,10,99,50\n", "slope or horizontal"),
        ("station,target,hz,min,sec\nS,A,10,20,30\n", "split over three columns"),
        ("from,to,dh (0.1 mm)\nA,B,5\n", "which is not read"),
        ("from;to;dh;length\nA;B;0,5012;1.200\n", "ambiguous"),
        ("from,to,v,ht\nS,A,99,1.385\nS,B,99,1.412\nS,C,99,1.3", "cut off"),
        (
            "from,to,hz\n"
            + "".join(
                f"S,{t},{z + 9 * n}\n" for z in (0, 70) for n, t in enumerate("ABC")
            ),
            "shifted circle",
        ),
        (
            "from,to,hz (deg)\n"
            + "".join(f"S,P{n},{n}.{2 * n:02}{n + 7:02}\n" for n in range(25)),
            "DDD.MMSS",
        ),
        ("from,to,dh\nA,B,0.5\nB,C,#N/A\n", "no measurement"),
        ("from,to,v,Staff Height 2\nA,B,99,1.3\n", "'Staff Height 2' is ignored"),
        ("point,east,north,sigma\nA,1,2,0.001\n", "If it is in m"),
    ],
)
def test_what_could_be_misread_is_refused_or_named(text, words):
    try:
        said = " ".join(prepared(read_survey(text.encode(), GON)).notes)
    except InputError as error:
        said = error.cause
    assert words in said


def test_a_table_whose_title_looks_like_gsi_is_still_a_table():
    assert read("110001+00000001\n" + CLEAN)["to"].tolist() == ["Süd", "NA"]
