"""The list of sensors, and their readings as loggers and people save them."""

import io

import pandas as pd
import pytest

from deformtasks.errors import InputError
from deformtasks.readers.sensors.listed import read_sensors
from deformtasks.readers.sensors.log import read_sensor_log
from deformtasks.site.config import InputSettings

UNITS = {"JM1": "mm", "PZ 1": "m"}
WIDE = "time,JM1,PZ 1\n2024-03-13 10:00,1.5,230.25\n2024-03-13 11:00,-1.25,\n"
HOUR = 1710324000  # 2024-03-13 10:00 UTC
READINGS = [(HOUR, 0, 1.5), (HOUR, 1, 230.25), (HOUR + 3600, 0, -1.25)]
TOA5 = """\
"TOA5","Dam","CR1000"
"TIMESTAMP","RECORD","JM1","PZ 1"
"TS","RN","mm","m"
"","","Smp","Smp"
"2024-03-13 10:00:00",1,1.5,230.25
"2024-03-13 11:00:00",2,-1.25,"NAN"
"""


def log_of(text, **settings):
    data = text if isinstance(text, bytes) else text.encode()
    return read_sensor_log(data, InputSettings(**settings), UNITS)


def readings(log):
    return sorted(
        log.table[["time", "sensor", "value"]].itertuples(index=False, name=None)
    )


def as_workbook(text):
    sink = io.BytesIO()
    pd.read_csv(io.StringIO(text), parse_dates=["time"]).to_excel(sink, index=False)
    return sink.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace("\n", "\r\n").encode("utf-16"),
        WIDE.replace(",", ";").replace(".", ",").replace("2024-03-13", "13.03.2024"),
        WIDE.replace("JM1,PZ 1", "JM1 [mm],PZ 1 (metres)"),
        WIDE.replace("time,", "Date,Time,").replace("13 1", "13,1"),
        WIDE.replace("-1.25,", "-1.25,-9999"),
        WIDE.replace("-1.25,", "-1.25,ERR"),
        WIDE.replace("JM1,PZ 1", "jm1,pz 1"),
        WIDE.replace("PZ 1\n", "PZ 1\n,mm,m\n"),
        WIDE + "2024-03-13 12:00,1.",
        "time,JM1,PZ 1\n2024-03-13 11:00,-1.25,\n2024-03-13 10:00,1.5,230.25\n",
        "Sensor,Timestamp,Value,Unit\nJM1,2024-03-13T10:00Z,1.5,mm\n"
        "JM1,2024-03-13T12:00+01:00,-1.25,mm\nPZ 1,2024-03-13T10:00Z,230.25,m\n",
        TOA5,
        as_workbook(WIDE),
    ],
    ids=range(14),
)
def test_every_form_gives_the_same_readings(text):
    log = log_of(text)
    assert readings(log) == READINGS
    assert log.refusals == []


@pytest.mark.parametrize(
    "text",
    [
        "from,to,dh,time\nA,B,1.0,2024-01-01\n",
        "point,height,time,JM1\nA,1,2024-01-01,2\n",
    ],
)
def test_a_survey_is_left_to_its_own_reader(text):
    assert log_of(text) is None


def test_a_sensor_that_is_not_listed_is_named_and_the_rest_are_read():
    log = log_of(
        "time,sensor,value\n2024-03-13 10:00,JM1,1.5\n2024-03-13 10:00,JM2,1\n"
    )
    assert readings(log) == READINGS[:1]
    assert [(line, "'JM2'" in cause) for line, cause in log.refusals] == [(3, True)]


def test_another_unit_is_refused():
    with pytest.raises(InputError, match="PZ 1 is in 'kPa' here, and in 'm'"):
        log_of(WIDE.replace("PZ 1", "PZ 1 [kPa]"))


def test_readings_under_a_clock_that_was_reset_are_set_aside():
    times = [f"2024-03-13 {hour:02}:00" for hour in range(12)]
    times[6:8] = "2000-01-01 00:00", "2000-01-01 01:00"
    log = log_of(
        "time,JM1\n" + "".join(f"{time},{n}.0\n" for n, time in enumerate(times))
    )
    assert log.table["value"].tolist() == [0, 1, 2, 3, 4, 5, 8, 9, 10, 11]
    assert [line for line, _ in log.refusals] == [8]


def test_the_repeated_hour_of_autumn_gives_two_readings():
    hours = ["00", "01", "02", "02", "03", "04"]
    rows = [f"2024-10-27 {h}:00,{name},1.0\n" for name in UNITS for h in hours]
    log = log_of("time,sensor,value\n" + "".join(rows), timezone="Europe/Prague")
    assert set(log.table.groupby("sensor")["time"].diff().dropna()) == {3600}
    assert len(log.table) == 12


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("A,x,mm,0", "line 3: sensor A is listed twice"),
        ("B,x,mm,", "line 3: sensor B needs a sigma"),
        ("B,x,,1", "line 3: sensor B has no unit"),
        (",x,mm,1", "line 3: the sensor has no name"),
    ],
)
def test_a_fault_in_the_list_is_named(row, words):
    with pytest.raises(InputError, match=words):
        read_sensors(
            f"sensor,kind,unit,sigma\nA,x,mm,1\n{row}\n".encode(), InputSettings()
        )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2024-03-13 11:00,7.5,", "another value at the same time"),
        ("2024-03-13 12:00,,>235", "'>235' is not a number"),
        ('2024-03-13 12:00,"1,020",', "1,020 is ambiguous"),
    ],
)
def test_a_reading_that_may_be_real_is_never_dropped_quietly(line, cause):
    log = log_of(f"{WIDE}{line}\n")
    assert [cause in text for _, text in log.refusals] == [True]
    assert len(log.table) == 3


@pytest.mark.parametrize("units", [",mm,kPa", ",mm,mm"])
def test_a_row_of_other_units_is_refused(units):
    with pytest.raises(InputError, match="PZ 1 is in"):
        log_of(WIDE.replace("PZ 1\n", f"PZ 1\n{units}\n"))
