"""The records of SDR, RW5, M5 and JobXML that the simulated survey does not have."""

import math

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
    assert values(survey, Kind.DIRECTION) == [315] and values(survey, Kind.ZENITH) == [
        90
    ]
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
    assert air == pytest.approx([20, 999.9], abs=0.05) and survey.has_weather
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
    assert values(survey, Kind.ZENITH) == [95.5] and values(survey, Kind.DISTANCE) == [
        9
    ]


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
