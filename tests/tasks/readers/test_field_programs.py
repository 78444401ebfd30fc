"""The records of SDR, RW5, M5 and JobXML that the simulated survey does not have."""

import math

import pandas as pd
import pytest

import formats
from deformcore import Kind
from deformtasks.errors import InputError
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings
from formats import element, job_xml

MODE = "MO,AD0,UN1,SF1.0,EC0,EO0.0,AU0"


def read(*lines):
    content = lines[0] if isinstance(lines[0], bytes) else formats.text(lines)
    return read_survey(content, InputSettings())


def values(survey, kind):
    """In metres or degrees."""
    rows = survey.observations[survey.observations["kind"] == kind]
    size = 1 if kind not in (Kind.DIRECTION, Kind.ZENITH) else math.pi / 180
    return pytest.approx((rows["value"] / size).tolist())


def notes(survey):
    return " ".join(f"{line}: {text}" for line, text in survey.notes)


def sdr(head, *fields):
    return head + "".join(str(field).ljust(16) for field in fields)


def sdr_job(*records, options="113111"):
    header = f"00NMSDR33 V04-04.02     14-Mar-25 16:00 {options}"
    return read(header, sdr("02TP", "S", 100, 200, 10, 1.5), *records)


def test_sdr_units_options_and_collimation():
    survey = sdr_job(sdr("09F1", "S", "A", 100, 1600, 800), options="333112")
    assert values(survey, Kind.DIRECTION) == [315]
    assert values(survey, Kind.ZENITH) == [90]
    assert values(survey, Kind.SLOPE_DISTANCE) == [100 * formats.US_FOOT]
    survey = sdr_job(
        f"01NM:{'':44}32{'':32}0.000",
        sdr("04CL", 0.001, 0.002),
        sdr("09F1", "S", "A", 100, 10, 20),
        sdr("09F2", "S", "A", 100, 170, 200),
    )
    assert values(survey, Kind.ZENITH) == [80.001, 279.999]
    assert values(survey, Kind.DIRECTION) == [20.002, 199.998]


def test_sdr_names_all_that_it_leaves_out():
    survey = sdr_job(
        sdr("06NM", 0.9996),
        "DD" + sdr("09F1", "S", "A", 10, 90, 0),
        sdr("12SC", "S") + "1  1  2",
        sdr("09F1", "S", "B", 10, 90, 0),
        sdr("09F1", "S", "C", 10, 90, 0),
        sdr("09MC", "S", "C", 10, 90, 0),
        sdr("11TP", "S", "D", 0, 10, 0),
        "57GP",
    )
    assert set(survey.observations["to"]) == {"C"}
    for words in (
        "3: the job's scale factor of 0.9996",
        "4: a record that was deleted",
    ):
        assert words in notes(survey)
    for words in ("6: a set that is marked bad", "left out: D.", "not read: 57"):
        assert words in notes(survey)


def test_sdr_weather_is_raw_unless_the_job_corrects_for_it():
    records = sdr("05NM", 750, 68), sdr("09F1", "S", "A", 100, 90, 0)
    survey = sdr_job(*records, options="111211")
    air = survey.observations[["temperature", "pressure"]].iloc[0].tolist()
    assert air == pytest.approx([20, 999.9], abs=0.05)
    assert survey.has_weather
    assert not sdr_job(sdr("10NM", "JOB") + "122111", *records).has_weather


def test_a_backsight_that_is_only_set_ties_the_directions():
    shots = [
        "OC,OP1",
        "BK,OP1,BP2,BS45.0000,BC10.0000",
        "SS,OP1,FP3,AR50.3000,ZE90.0,SD10.0",
    ]
    assert values(read(MODE, *shots), Kind.DIRECTION) == [10, 50.5]
    sighted = read(MODE, *shots, "BD,OP1,FP2,AR10.0036,ZE90.0,SD10.0")
    assert values(sighted, Kind.DIRECTION) == [50.5, 10.01]
    again = read(
        MODE, *shots, "BK,OP1,BP4,BS,BC0.0000", "SS,OP1,FP5,AR1.0,ZE90.0,SD10.0"
    )
    assert len({label.split("/")[0] for label in again.observations["set"]}) == 2


@pytest.mark.parametrize(
    ("field", "direction"),
    [
        ("AL10.3000", 349.5),
        ("DR10", 190),
        ("DL10", 170),
        ("AZ100", 65),
        ("BRS10.0000W", 155),
    ],
)
def test_rw5_has_many_horizontal_angles(field, direction):
    survey = read(
        MODE, "OC,OP1", "BK,OP1,BP0,BS45,BC10", f"TR,OP1,FP2,{field},VA-5.3,HD9"
    )
    assert values(survey, Kind.DIRECTION) == [direction]
    assert values(survey, Kind.ZENITH) == [95.5]
    assert values(survey, Kind.DISTANCE) == [9]


def test_rw5_needs_its_units_and_places_a_resection():
    with pytest.raises(InputError, match="line 2: no MO record"):
        read("JB,NMDam", "SS,OP1,FP2,AR0,ZE90,SD10")
    survey = read(MODE.replace("AU0", "AU1"), "RS,PN7,CR50,ZE100,SD10", "OC,OP9")
    assert set(survey.observations["from"]) == {"9"}
    assert values(survey, Kind.DIRECTION) == [45]


def test_an_rw5_job_of_gnss_points_is_an_epoch_of_coordinates():
    survey = read(
        MODE, "GPS,PN1,LA45.04,LN-67.02,EL4.6", "--GS,PN1,N 700.5,E 200.5,EL2.5"
    )
    assert survey.observations["value"].tolist() == [200.5, 700.5, 2.5]


def test_several_bad_records_are_named_at_once():
    with pytest.raises(
        InputError, match=r"line 2: SD 'x'.*Line 4: AR '1.99' has minutes"
    ):
        read(MODE, "SS,OP1,FP2,AR0,SDx", "SS,OP1,FP3,AR0,SD1", "SS,OP1,FP4,AR1.99,SD1")


def test_jobxml_names_deleted_and_offset_points():
    def point(name, **more):
        circle = "<HorizontalCircle>1</HorizontalCircle><EDMDistance>9</EDMDistance>"
        return element("PointRecord", name, Name=name, Circle=circle, **more)

    station = element("StationRecord", "s", StationName="S", ScaleFactor=1.0002)
    records = [
        station,
        point("A"),
        point("B", Deleted="true"),
        point("C", Method="DistanceOffset"),
    ]
    survey = read(job_xml(records))
    assert set(survey.observations["to"]) == {"A"}
    for words in (
        "deleted is left out: B",
        "offset is left out: C",
        "factor of 1.0002",
    ):
        assert words in notes(survey)
    with pytest.raises(InputError, match="<TargetID> 'lost' names no <TargetRecord>"):
        read(job_xml([station, point("A", TargetID="lost")]))


def days(survey):
    return [
        f"{day:%d %H}" for day in pd.to_datetime(survey.observations["time"], unit="s")
    ]


def stamp(day, hour):
    return f"--DT03-{day:02}-2025", f"--TM{hour:02}:00:00"


def test_an_rw5_time_belongs_to_its_shot_whether_it_stands_before_or_after_it():
    head = "JB,NMDam,DT01-01-2020,TM08:00:00", MODE, "OC,OP1"
    first, second = "SS,OP1,FP2,AR0", "SS,OP1,FP3,AR9"
    before = read(*head, *stamp(4, 10), first, *stamp(11, 9), second)
    after = read(*head, first, *stamp(4, 10), second, *stamp(11, 9))
    assert days(before) == days(after) == ["04 10", "11 09"]
    assert after.times[""].year == 2025


def test_a_survce_shot_with_no_time_stays_with_its_set_up():
    survey = read(
        MODE, "--SurvCE Version 6.05", "OC,OP1", "SS,OP1,FP2,AR0", *stamp(4, 10),
        "SS,OP1,FP3,AR9", "OC,OP1", "SS,OP1,FP2,AR0", *stamp(11, 9), "SS,OP1,FP3,AR9",
    )  # fmt: skip
    assert days(survey) == ["04 10", "04 10", "11 09", "11 09"]
    unread = read(MODE, "SS,OP1,FP2,AR0", "--DT31-03-2025", "--TM10:00:00")
    assert "4: a time is not read" in notes(unread)


def test_an_rw5_gnss_point_has_its_own_precision_and_only_its_last_shot():
    survey = read(
        MODE.replace("SF1.0", "SF0.9996"),
        "--GS,PN1,N 7,E 2,EL9",
        "--HRMS:0.011, VRMS:0.024, STATUS:FIXED, SATS:15",
        "--GS,PN1,N 8,E 3,EL9",
        "--HSDV:0.900, VSDV:1.500, STATUS:FLOAT, SATS:5",
    )
    assert survey.observations["value"].tolist() == [3, 8, 9]
    sigmas = [0.9 / math.sqrt(2), 0.9 / math.sqrt(2), 1.5]
    assert survey.observations["sigma"].tolist() == pytest.approx(sigmas)
    assert "were not fixed" in notes(survey)
    assert "only the last" in notes(survey)
    assert "scale" not in notes(survey)


def test_a_height_in_an_rw5_sight_holds_for_that_sight_alone():
    survey = read(MODE, "LS,HI1.6,HR1.5", "RF,OP1,FP2,AR0,HR0.1", "SS,OP1,FP3,AR9")
    assert survey.observations["to_height"].tolist() == [0.1, 1.5]


def test_a_blank_height_is_zero_and_not_the_one_before():
    def sight(name):
        return sdr("09F1", "S", name, "", "", 10)

    survey = sdr_job(sdr("03NM", 1.5), sight("A"), sdr("03NM", ""), sight("B"))
    assert survey.observations["to_height"].tolist() == [1.5, 0]
    assert "5: a height of instrument or target is blank" in notes(survey)


def m5(*records):
    """Each is a text, or a code and a name; and then values in metres or gon."""
    lines = []
    for number, (what, values) in enumerate(records, 1):
        text = (
            f"TI  {what}" if isinstance(what, str) else "PI1 {:>11}{:>16}".format(*what)
        )
        blocks = [
            f"{label:<2} {value:>14} {'gon' if label in ('Hz', 'V1') else 'm':<4}"
            for label, value in values.items()
        ]
        blocks += [" " * 22] * (3 - len(blocks))
        lines.append(f"For M5|Adr {number:05}|{text:<31}|{'|'.join(blocks)}| ")
    return read(*lines)


M5_SIGHT, M5_PLACE = {"SD": 50, "Hz": 10, "V1": 99}, {"Y": 1, "X": 2, "Z": 3}


@pytest.mark.parametrize("height_comes_late", [False, True])
def test_the_sights_of_an_m5_stationing_keep_their_own_heights(height_comes_late):
    height = [("INPUT", {"ih": 1.6})]
    survey = m5(
        ("UN STAT", {}),
        *height * (not height_comes_late),
        ("INPUT", {"th": 1.3}),
        (("A", "R1"), M5_SIGHT),
        ("INPUT", {"th": 0.1}),
        (("B", "R2"), M5_SIGHT),
        (("S", "S1"), M5_PLACE),
        ("POLAR", {}),
        *height * height_comes_late,
        ("INPUT", {"th": 2.0}),
        (("", "P1"), M5_SIGHT),
    )
    rows = survey.observations.drop_duplicates("to")
    assert rows[["from", "to", "from_height", "to_height"]].to_numpy().tolist() == [
        ["S1", "R1", 1.6, 1.3],
        ["S1", "R2", 1.6, 0.1],
        ["S1", "P1", 1.6, 2.0],
    ]


def test_an_m5_target_may_have_the_code_of_a_station():
    survey = m5(
        (("S", "S1"), M5_PLACE),
        (("S", "P1"), M5_SIGHT),
        (("S", "P1"), M5_PLACE),
        (("", "P2"), M5_SIGHT),
    )
    assert set(survey.observations["from"]) == {"S1"}


def test_an_m5_traverse_moves_to_its_last_target():
    survey = m5(
        (("S", "S1"), M5_PLACE),
        (("", "S2"), M5_SIGHT),
        (("S", "S2"), M5_PLACE),
        (("S", "S3"), M5_SIGHT),
        ("KN STAT", {}),
        (("S", "S3"), M5_PLACE),
        (("", "P"), M5_SIGHT),
    )
    assert survey.observations["from"].unique().tolist() == ["S1", "S2", "S3"]


RW5_SET_UP = "OC,OP1", *(f"SS,OP1,FP{n},AR{n}" for n in range(2, 7))


@pytest.mark.parametrize(
    "lines",
    [
        ("--SurvCE Version 6", *stamp(4, 10), *RW5_SET_UP, *stamp(11, 9), *RW5_SET_UP),
        (*stamp(4, 10), *RW5_SET_UP, *stamp(11, 9), *RW5_SET_UP, *stamp(20, 8)),
        (
            *("JB,NMa,DT03-04-2025,TM10:00:00", *RW5_SET_UP),
            *("JB,NMb,DT03-11-2025,TM09:00:00", *RW5_SET_UP),
        ),
    ],
    ids=["notes before the set-ups", "opened again at the end", "two jobs"],
)
def test_each_rw5_set_up_keeps_its_own_day(lines):
    assert days(read(MODE, *lines)) == ["04 10"] * 5 + ["11 09"] * 5


def test_a_gnss_point_of_another_day_replaces_none():
    shot = "--GS,PN1,N 7,E 2,EL9"
    survey = read(MODE, shot, *stamp(4, 10), shot, *stamp(4, 11), shot, *stamp(11, 9))
    assert days(survey) == ["04 11"] * 3 + ["11 09"] * 3


def test_an_sdr_time_that_follows_its_sight_counts_for_that_sight():
    records = []
    for month in (3, 4):
        for minute, target in enumerate("AB"):
            records.append(sdr("09F1", "S", target, 100, 90, 10 * minute))
            records.append(f"13TSTime Date 0{month}/01/2025 Time 09:0{minute}:00")
    times = pd.to_datetime(sdr_job(*records).observations["time"][::3], unit="s")
    assert times.dt.strftime("%m %M").tolist() == ["03 00", "03 01", "04 00", "04 01"]


@pytest.mark.parametrize("change", [f"10NM{'B':16}121111", f"01NM:{'SET5':44}31"])
def test_an_sdr_collimation_ends_with_its_job_or_its_instrument(change):
    survey = sdr_job(
        f"01NM:{'SET2':44}31",
        sdr("04CL", 0.005, 0.005),
        sdr("09F1", "S", "A", 100, 90, 10),
        change,
        sdr("09F1", "S", "B", 100, 90, 10),
    )
    assert values(survey, Kind.DIRECTION) == [10.005, 10]


def test_an_averaged_rw5_position_has_its_sigmas_and_is_named_unless_fixed():
    survey = read(
        MODE,
        "--GS,PNB,N 150.0,E 200.0,EL10.0,--",
        "--Fixed Readings: 0 of 10",
        "--HRMS Avg: 0.2500 SD: 0.0001",
        "--VRMS Avg: 0.4000 SD: 0.0002",
    )
    plan = 0.25 / math.sqrt(2)
    assert survey.observations["sigma"].tolist() == pytest.approx([plan, plan, 0.4])
    assert "were not fixed, and may be decimetres out: B" in notes(survey)


def test_a_jobxml_station_has_the_atmosphere_that_it_names():
    airs = "".join(
        f'<AtmosphereRecord ID="{ppm}"><PPM>{ppm}</PPM></AtmosphereRecord>'
        for ppm in (3, 25)
    )
    survey = read(
        f"<JOBFile><FieldBook>{airs}<StationRecord><StationName>S</StationName>",
        "<AtmosphereID>3</AtmosphereID></StationRecord><PointRecord><Name>A</Name>",
        "<Circle><HorizontalCircle>10</HorizontalCircle><EDMDistance>500</EDMDistance>",
        "</Circle></PointRecord></FieldBook></JOBFile>",
    )
    assert set(survey.observations["ppm"]) == {3}
