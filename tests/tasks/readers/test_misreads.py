"""Ordinary files that could be misread without a word. All are simulated."""

import io
import math
import zipfile
from pathlib import Path

import pytest

import formats
from deformtasks.errors import InputError
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings
from deformtasks.text import MOST_BYTES, refuse_large
from formats import workbook

FAULTS = Path(__file__).parents[2] / "faults"
LEVELS = "type,from,to,value,sigma\ndh,A,B,0.5,1\ndh,B,C,0.25,1\ndh,C,A,-0.75,1\n"


@pytest.fixture
def adjust(deform, tmp_path):
    """Adjusts one of the files, with some of its text replaced, or some other text."""

    def adjusted(name, *changes):
        content = name.encode() if "\n" in name else (FAULTS / name).read_bytes()
        for old, new in changes:
            assert old.encode() in content
            content = content.replace(old.encode(), new.encode())
        (tmp_path / "file").write_bytes(content)
        result = deform("adjust", tmp_path / "file", "--json")
        if result.status == 0:
            result.points = {row["point"]: row for row in result.json["coordinates"]}
        return result

    return adjusted


def read(content):
    return read_survey(
        content.encode() if isinstance(content, str) else content, InputSettings()
    )


def rise(result, start, end):
    return result.points[end]["height"] - result.points[start]["height"]


def with_formulas_as_zero(data):
    content, changed = io.BytesIO(data), io.BytesIO()
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v></v>", b"<v />")
            new.writestr(name, part.replace(b"<v />", b"<v>0</v>"))
    return changed.getvalue()


def test_a_formula_with_no_saved_value_is_refused_where_it_matters(adjust):
    result = adjust("formula.xlsx")
    assert result.status == 1
    assert "in G2 has no saved" in result.err
    assert "E3" in result.err
    header = ("from", "to", "dh", "check")
    assert len(read(workbook([header, ("A", "B", 1, "=C2*2")])).observations) == 1
    with pytest.raises(InputError, match="C2 has no saved value"):
        read(with_formulas_as_zero(workbook([header, ("A", "B", "=1+1")])))
    with pytest.raises(InputError, match="C2 has no saved value"):
        read(
            workbook(
                [
                    ("Mark", "2025-01-03", "2025-02-04"),
                    ("S1", 100.1, "=B2"),
                    ("S2", 9, 9),
                ]
            )
        )


def test_a_merged_cell_holds_for_all_its_rows(adjust):
    result = adjust("merged.xlsx")
    assert [rise(result, "A", name) for name in "BC"] == pytest.approx([1.5, 1.5])
    rows = [("from", "to", "dh"), (None, None, "mm"), ("A", "B", 500), (None, "C", 250)]
    table = read(workbook(rows, ["A1:A2", "B1:B2", "A3:A4"])).observations
    assert table[["from", "value"]].to_numpy().tolist() == [["A", 0.5], ["A", 0.25]]


def test_gsi_target_heights_in_codes_count_unless_the_sights_have_their_own(adjust):
    result = adjust("code44.gsi")
    assert [rise(result, "S1", name) for name in ("A1", "A2")] == pytest.approx(
        [0.2, -0.5]
    )
    assert "1.300 m, 2.000 m" in result.err
    own = ("21.322+00000000", "87..10+00001000 21.322+00000000")
    assert rise(adjust("code44.gsi", own), "S1", "A2") == pytest.approx(0.5)


def test_a_gsi_set_up_that_is_not_marked_is_found_or_refused(adjust):
    first, second = (
        p for name, p in adjust("new-setup.gsi").points.items() if "@" in name
    )
    gap = math.dist(*([point["east"], point["north"]] for point in (first, second)))
    assert gap == pytest.approx(22.361, abs=0.001)
    result = adjust("new-setup.gsi", ("00001600", "00001500"))
    assert result.status == 1
    assert "line 5: from here on, A, B, C" in result.err


def test_lone_staff_readings_are_levelling(adjust):
    assert rise(adjust("only330.gsi"), "BM1", "S2") == pytest.approx(0.20906)
    text = (FAULTS / "only330.gsi").read_text()
    moved = "110004+000000S2 330.08+00150000 \n110005+000000S3 330.08+00140000 \n"
    assert rise(adjust(text + moved), "BM1", "S3") == pytest.approx(0.30906)


def test_gsi_words_560_to_562_give_the_time(adjust):
    assert adjust("date56x.gsi").json["epochs"][0]["time"] == "2025-02-08T10:50:18Z"


def test_unnamed_turning_points_join_a_line(adjust):
    assert rise(adjust("blank_tp.dat"), "BM1", "BM2") == pytest.approx(0.9)
    assert rise(adjust("blank_tp.dat", ("1|R", "1 |R")), "BM1", "BM2") == pytest.approx(
        0.9
    )
    lines = (FAULTS / "blank_tp.dat").read_text().splitlines(keepends=True)
    without_heights = "".join(line for line in lines if "|Z " not in line)
    assert rise(adjust(without_heights), "BM1", "BM2") == pytest.approx(0.9)


def test_a_flagged_m5_record_is_left_out_and_named(adjust):
    result = adjust("err_flag.dat")
    assert "line 4: the instrument flagged" in result.err
    assert "BM1" not in result.points
    result = adjust(
        "polar.m5",
        ("110.0000 gon |V1       100.0000 gon | ", "110.0 gon |V1 100.0 gon |E"),
    )
    assert "flagged this record as faulty, so it is left out: 12" in result.err


def test_a_turning_point_that_starts_another_line_is_to_be_listed(adjust):
    first = (FAULTS / "err_flag.dat").read_text().replace("|E", "| ")
    second = first.replace("        1      09", "        2      09").replace(
        "BM1", "  1"
    )
    result = adjust(first + second.replace("BM2", "BM3"))
    assert "elsewhere: 1. If it is the same mark, list it" in result.err


def test_gkf_points_are_declared_as_gama_takes_them(adjust):
    station = adjust("plan-control.gkf").points["S"]
    assert [station[axis] for axis in "xyz"] == pytest.approx(
        [1020, 1998, 52], abs=0.001
    )
    result = adjust("plan-control.gkf", ('<point id="K2"', '<point id="K3"'))
    assert "observations to K2 are left out" in result.err
    result = adjust(
        '<gama-local><network><points-observations direction-stdev="9">\n'
        '<point id="A" x="0" y="0" fix="xy"/><point id="P" adj="xy"/><obs from="A">\n'
        '<direction to="P" val="0"/><distance to="p" val="9" stdev="1"/>\n'
        "</obs></points-observations></network></gama-local>\n"
    )
    assert result.status == 1
    assert "line 3: observations to p are left out" in result.err
    assert adjust("redefine.gkf").json["epochs"][0]["dof"] == 29
    assert "the ellipsoid are not used" in adjust("ellipsoid.gkf").err


def test_heights_beside_a_height_difference_are_named(adjust):
    assert (
        "line 2: the heights of instrument and target are not"
        in adjust("dh-with-heights.csv").err
    )


@pytest.mark.parametrize(
    ("columns", "cells", "time"),
    [
        ("date", "45292", "2024-01-01T00:00:00Z"),
        ("date", "45292.25", "2024-01-01T06:00:00Z"),
        ("time,date", "06:30,45292", "2024-01-01T06:30:00Z"),
    ],
)
def test_excels_serial_number_is_a_date(adjust, columns, cells, time):
    assert (
        adjust(f"from,to,dh,{columns}\nA,B,1,{cells}\n").json["epochs"][0]["time"]
        == time
    )


def test_a_sigma_of_nan_is_refused_and_a_total_is_left_out(adjust):
    assert "line 3: sigma is 'nan'" in adjust(LEVELS, ("0.25,1", "0.25,nan")).err
    result = adjust(LEVELS + "Total,,,0.0,\n")
    assert "line 5: this row is a total" in result.err
    assert set(result.points) == set("ABC")
    assert "Sum" in adjust("from,to,dh\nA,B,1\nSum,A,2\n").points


def test_a_misnamed_header_and_several_bad_lines_are_named(adjust):
    result = adjust(LEVELS, ("value", "valeu"))
    assert (
        "line 1: the header has no column value. If it is one of 'valeu'" in result.err
    )
    result = adjust(LEVELS, ("0.5", "x"), ("dh,C", "hd?!x,C"))
    assert "line 2: " in result.err
    assert "Line 4: 'hd?!x' is no observation type" in result.err
    result = adjust("from,to,dh\n" + "A,B,x\n" * 50)
    assert "So too on line 3, 4, 5, 6. There may be more" in result.err


def test_names_have_a_limit_and_cannot_steer_the_text(adjust):
    result = adjust(LEVELS, ("dh,B,C", "dh,B," + "C" * 100_000))
    assert "line 3" in result.err
    assert "limit of 200" in result.err
    assert len(result.err) < 400
    result = adjust(LEVELS, ("dh,A,B", 'dh,A,"B\u202e"'), ("C", '"C\n1"'))
    assert set(result.points) == {"A", "B", "C 1"}


def test_the_limits_are_what_they_say():
    def nested(depth):
        inner = "<a>" * (depth - 2) + "</a>" * (depth - 2)
        return formats.as_jobxml(formats.simulated()).replace(
            b"</FieldBook>", inner.encode() + b"</FieldBook>"
        )

    assert len(read(nested(16)).observations)
    with pytest.raises(InputError, match="nested deeper"):
        read(nested(17))
    refuse_large(MOST_BYTES)
    with pytest.raises(InputError, match=r"209,715,201 bytes .* 209,715,200 bytes"):
        refuse_large(MOST_BYTES + 1)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("CO,Nikon RAW data format V2.00\nST,1,,2,,1.5,0.0,0.0\n", "Nikon RAW"),
        ("JOB     Dam,\nUNITS   M,D\nSTN     1,1.500,\n", "Topcon GTS-7"),
        ("\x02_'1_(_)1.540_+2_ ?+00040000m0900000+1000000d\x03\n", "Topcon GTS-6"),
        ("HEADER\n\tVERSION 1.31\n\tUNITS\n", "Leica IDEX"),
        (
            "# Dam\nC 1 100 200 ! !\nDB 1\nDM 2 10-00-00 50.0 90-00-00\nDE\n",
            r"STAR\*NET",
        ),
        (f"   0001 {'BM1':>27} Rb     1.50000 HD      20.000\n", "REC 500"),
        ("For R5|Adr 0001|TR POLAR  |\n", "R5"),
        ("00NMSC V10-70       000001-Jan-26 08:00 113111\n", "Trimble DC"),
        ('<?xml version="1.0"?>\n<LandXML></LandXML>\n', "LandXML"),
        (f"{'3.04':>9}{'':51}RINEX VERSION / TYPE\n", "RINEX"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_what_to_export(content, name):
    with pytest.raises(InputError, match=f"{name}.*not read. Export"):
        read(content)


def test_a_record_of_two_rows_is_one_reading_and_a_numbered_band_is_none():
    rows = [
        ("from", "to", "dh", "remark"),
        ("A", "B", 1, "staff 1"),
        (*[None] * 3, "sun"),
    ]
    assert len(read(workbook(rows, ["A2:A3", "B2:B3", "C2:C3"])).observations) == 1
    rows = [("station", "target", "hz (deg)", "sd"), ("S", "A", 1, 9), (2,)]
    table = read(workbook(rows, ["A3:D3"])).observations
    assert set(table["to"]) == {"A"}


def test_heights_may_share_a_cell():
    rows = [("station", "target", "hz (deg)", "sd", "hi", "ht"), ("S", "A", 1, 9, 1.5)]
    assert set(read(workbook(rows, ["E2:F2"])).observations["to_height"]) == {1.5}


def gsi_sight(name, metres, more=""):
    return f"110001+{name:0>8} 22.322+10000000 31..00+{metres * 1000:08} {more}\n"


GSI_STATION = "410001+00000002 42....+000000S1 43....+00001500 "


def test_a_gsi_code_that_may_be_a_features_is_no_height():
    code = "410002+00000003 42....+00000250 \n"
    alone = read(f"{GSI_STATION}\n{code}{gsi_sight('A', 50)}")
    assert set(alone.observations["to_height"]) == {0}
    assert "is not taken for it: 0.250 m" in alone.notes[0][1]
    station = f"{GSI_STATION}44....+00001300 45....+00000007 \n"
    both = read(f"{station}{gsi_sight('A', 50)}{code}{gsi_sight('B', 50)}")
    assert both.observations["to_height"].unique().tolist() == [1.3, 0.25]


@pytest.mark.parametrize("start", ["", f"{GSI_STATION}\n"])
@pytest.mark.parametrize(
    ("target", "metres", "stations"), [("C", 70, 1), ("A", 50, 1), ("A", 70, 2)]
)
def test_a_new_gsi_instrument_height_is_a_new_station_if_the_distances_say_so(
    start, target, metres, stations
):
    low, high = "88..10+00001500 ", "88..10+00001600 "
    sights = gsi_sight("A", 50, low), gsi_sight("B", 60, low)
    later = (
        gsi_sight("D", 9, high),
        "410009+0000WALL \n",
        gsi_sight(target, metres, high),
    )
    survey = read("".join([start, *sights, *later]))
    assert survey.observations["from_turn"].nunique() == stations
    said = any("its station is taken to stay" in text for _, text in survey.notes)
    assert said == (stations == 1)


def test_a_job_that_was_never_cleared_is_not_averaged_into_the_next_survey(
    deform, tmp_path
):
    first, second = formats.simulated(1), formats.simulated(2, moved=(0.02, 0, 0))
    (tmp_path / "inbox").mkdir()
    (tmp_path / "site.toml").write_text("")
    (tmp_path / "inbox/2025-04-01.m5").write_bytes(formats.as_m5(first + second[:1]))
    deform.run(tmp_path)
    (tmp_path / "inbox/2025-03-01.m5").write_bytes(formats.as_m5(first))
    (tmp_path / "inbox/2025-05-01.m5").write_bytes(formats.as_m5(second))
    deform("run", tmp_path, "--direct")
    files = sorted(deform.table(tmp_path, "files"), key=lambda row: row["file"])
    assert [row["status"] for row in files] == ["ingested", "rejected", "ingested"]
    assert "all the readings of 2025-03-01.m5 again" in files[1]["message"]
    notes = read(formats.as_m5(first + second)).notes
    assert any("set up again for the same targets" in text for _, text in notes)
    assert read(formats.as_m5(first)).notes == []


def test_a_gkf_that_cannot_be_adjusted_says_first_what_was_left_out(deform, tmp_path):
    pillars = [f"K{n}" for n in range(12)]
    points = "".join(
        f'<point id="{name}" x="{n}" y="{n * n}" z="1" adj="xy"/>'
        for n, name in enumerate(pillars)
    )
    sights = "".join(
        f'<direction to="{name}" val="{n}" stdev="5"/>'
        f'<s-distance to="{name}" val="{10 + n}" stdev="1"/>'
        for n, name in enumerate([*pillars[1:], "Z9"])
    )
    (tmp_path / "net.gkf").write_text(
        f"<gama-local><network><points-observations>{points}"
        f'<obs from="K0">{sights}</obs></points-observations></network></gama-local>'
    )
    said = deform("adjust", tmp_path / "net.gkf").err
    assert said.index("Z9") < said.index("no z in their fix or adj") < said.index("Add")


def test_adjust_rejects_a_misnamed_sight_as_a_run_does(deform, dam):
    survey = dam / "inbox/2021-04-15.csv"
    lines = survey.read_text().splitlines(keepends=True)
    row = next(n for n, line in enumerate(lines) if ",R1,C2," in line)
    lines[row] = lines[row].replace(",R1,C2,", ",R1,C8,")
    survey.write_text("".join(lines))
    result = deform("adjust", survey, "--json", "--set", "input.angle_unit=gon")
    assert result.json["epochs"][0]["rejected"] >= 1
