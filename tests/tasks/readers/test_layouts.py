"""Other people's layouts, and the times in them."""

import datetime as dt
import re
import tomllib

import pytest

from deformtasks.dates import find_date
from deformtasks.errors import InputError
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings
from formats import workbook
from logs import Inbox


def read(content, **settings):
    data = content if isinstance(content, bytes) else content.encode()
    return read_survey(data, InputSettings(angle_unit="gon", **settings)).observations


def refusal(content, **settings):
    with pytest.raises(InputError) as error:
        read(content, **settings)
    return error.value.cause


def test_the_config_names_columns_and_its_names_win():
    table = read(
        "RTS,Prism,Name,Range [mm],sd\nS,A,north wall,50001,0.2\n",
        columns={"rts": "station", "Prism": "target", "Range": "sd", "Name": ""},
    )
    assert table[["from", "to", "value"]].values.tolist() == [
        ["S", "A", pytest.approx(50.001)]
    ]


def test_the_config_gives_a_header_only_to_a_file_that_has_none():
    header = ["point", "", "height [mm]"]
    assert read("Site 7\nA;x;1500,5\nB;y;2\n", header=header)["value"][0] == 1.5005
    assert read("point,height\nA,1.5\n", header=header)["value"][0] == 1.5
    assert "4 columns, but input.header names 3" in refusal("A;x;1;2\n", header=header)


def test_the_config_chooses_the_sheet():
    data = workbook(
        Raw=[["from", "to", "dh"], ["A", "B", 1]],
        Reduced=[["point", "height"], ["A", 7]],
    )
    assert "input.sheet" in refusal(data)
    assert read(data, sheet="raw")["value"].tolist() == [1]
    assert "'Raw', 'Reduced'" in refusal(data, sheet="Other")


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        ("Pkt;Höhe;Zeit\nA;1,5;2025-01-01 10:00\n", ["point", "height", "time"]),
        ("A;1,5;2025-01-01 10:00\n", ["point", "height"]),
    ],
)
def test_the_message_for_an_unknown_layout_is_the_setting_to_fill_in(text, answers):
    setting = re.search(r"write (.*), with one of", refusal(text))[1]
    for answer in answers:
        setting = setting.replace("?", answer, 1)
    table = read(text, **tomllib.loads(setting))
    assert table[["to", "value", "time"]].values.tolist() == [["A", 1.5, 1735725600]]


def test_a_misspelt_name_of_ours_is_a_fault_of_the_config(tmp_path, deform):
    Inbox(tmp_path, '[input.columns]\nRTS = "staton"')
    result = deform("check", tmp_path)
    assert result.status == 2
    assert "Did you mean station?" in result.err


ACROSS = [
    ["Settlement of block A"],
    [],
    ["Mark", "Remarks", "3.1.2025", "4.2.2025", "3.3.2025"],
    ["S1", "corner", "100.101", "100.099", "100.095"],
    ["S2", "", "100.202", "", "destroyed"],
    ["S3", "", "-", "100.303", "100.302"],
    ["Mean", "", "100.151", "100.201", "100.198"],
]
DOWN = [
    ["Levels of 3.3.2025, in m"],
    ["Date", "S1", "S2", "S3", "Temperature", "Remarks"],
    ["3.1.2025", "100.101", "100.202", "", "4.5", "rain"],
    ["4.2.2025", "100.099", "n/a", "100.303", "6.5"],
    ["3.3.2025", "100.095", "", "100.302", "9"],
]


def as_excel(cell):
    if re.fullmatch(r"\d\.\d\.2025", cell):
        return dt.datetime.combine(find_date(cell, "UTC").time.date(), dt.time())
    return float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None


@pytest.mark.parametrize("rows", [ACROSS, DOWN], ids=["across", "down"])
@pytest.mark.parametrize("form", ["csv", "decimal comma", "xlsx"])
def test_a_table_of_points_by_dates(rows, form):
    if form == "xlsx":
        data = workbook(Levels=[list(map(as_excel, row)) for row in rows])
    elif form == "csv":
        data = "\n".join(",".join(row) for row in rows)
    else:
        data = "\n".join(";".join(row) for row in rows).replace("100.", "100,")
    assert sorted(read(data)[["epoch", "to", "value"]].values.tolist()) == [
        ["2025-01-03", "S1", 100.101],
        ["2025-01-03", "S2", 100.202],
        ["2025-02-04", "S1", 100.099],
        ["2025-02-04", "S3", 100.303],
        ["2025-03-03", "S1", 100.095],
        ["2025-03-03", "S3", 100.302],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "date,A_E,A_N,A_H\n2025-01-01,1,2,3\n2025-02-01,4,5,6\n",
        "point,axis,2025-01-01,2025-02-01\nA,east,1,4\n,north,2,5\n,height,3,6\n",
        "point,2025-01-01,,,2025-02-01,,\n,E,N,H,E,N,H\nA,1,2,3,4,5,6\n",
        "date,A,,\n,dE,dN,dH\n2025-01-01,1,2,3\n2025-02-01,4,5,6\n",
    ],
)
def test_a_table_by_dates_may_have_three_axes(text):
    table = read(text)
    assert set(table["to"]) == {"A"}
    assert table["value"].tolist() == [1, 2, 3, 4, 5, 6]


def test_changes_need_their_unit_and_settlements_their_sign():
    table = "point,2025-01-01,2025-02-01\nA,0,{}\n"
    assert "unit" in refusal(table.format(-3))
    assert read("Settlement (mm)\n" + table.format(-3))["value"][1] == -0.003
    assert "up or down" in refusal("Settlement (mm)\n" + table.format(3))
    told = read(table.format(3), columns={"value": "settlement [mm]"})
    assert told["value"][1] == -0.003


@pytest.mark.parametrize(
    "header", ["time,temperature,pressure", "date,east,north", "time,lon,lat"]
)
def test_a_series_of_one_place_is_no_table_of_points(header):
    assert "no header row" in refusal(f"{header}\n2025-01-01,1,2\n2025-01-02,3,4\n")


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31T06:30-05:00",
        "2024-01-31 06:30:00-05",
        "2024-01-31T0630-05:00",
        "2024-01-31 06:30-0500",
        "2024-01-31 13:30 UTC+2",
        "2024-01-31 17:00:00 GMT+05:30",
        "2024-01-31_11-30-00",
    ],
)
def test_every_way_to_write_an_offset(text):
    stamp = find_date(text, "UTC")
    assert stamp.time.isoformat() == "2024-01-31T11:30:00+00:00"
    assert stamp.whole is True


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,Time", "31.1.2024,11:30:00"),
        ("Time,Datum", "11:30,2024-01-31"),
        ("timestamp", "1706700600"),
        ("timestamp", "1706700600000"),
        ("date", "45322.47916667"),
        ("Measured on", "2024-01-31 11:30:00"),
        ("epoch", "2024-01-31 11:30:00"),
    ],
)
def test_every_way_to_give_a_rows_time(header, cells):
    table = read(f"{header},point,height\n{cells},A,1\n", cycle="1h")
    assert table["time"].tolist() == [1706700600]


def test_times_with_no_date_cannot_part_a_log():
    rows = "".join(f"{hour}:00,A,1.{hour}\n" for hour in range(10, 15))
    assert "is not read" in refusal("time,point,height\n" + rows)
    assert len(read("time,point,height\n" + rows, cycle="none")) == 5


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("temperature,pressure,humidity", '20,"1,013.25",55'),
        ("Temp [°F],Baro [inHg],RH", "68,29.9213,55"),
        ("T_K,P_kPa,Hum %", "293.15,101.325,55"),
    ],
)
def test_the_weather_arrives_in_its_own_units(header, cells):
    table = read(f"station,target,sd,{header}\nS,A,50,{cells}\nS,B,60,,,\n")
    air = table[["temperature", "pressure", "humidity", "to_height"]].values.tolist()
    assert air == [pytest.approx([20, 1013.25, 55, 0], abs=0.01)] * 2


def test_a_day_of_real_coordinates_with_no_header(tmp_path, data):
    log = (data / "monitoring-day/monitoring.csv").read_bytes()
    header = 'header = ["point", "east", "north", "height", "time"]'
    for name, settings in (("plain", header), ("told", f'{header}\ncycle = "10min"')):
        inbox = Inbox(tmp_path / name, settings).put(log)
        assert inbox.sights == [15] * 46
        change = zip(inbox.distances(0, "0"), inbox.distances(-1, "0"))
        assert [1e3 * (last - first) for first, last in change] == pytest.approx(
            [25.5, 5.0, 10.5], abs=0.01
        )


def test_real_daily_gnss_in_a_file_for_each_station(tmp_path, data):
    columns = (
        'group = "point"\nlon = "east [mm]"\nlat = "north [mm]"\nver = "height [mm]"'
    )
    inbox = Inbox(tmp_path, f"[input.columns]\n{columns}")
    for station in ("G001", "J188"):
        lines = (data / f"gnss-japan/{station}neu9818.csv").read_text().splitlines()
        inbox.put("\n".join(lines[:31]) + "\n", f"{station}neu9818.csv")
    assert inbox.ids[:2] == ["2009-01-02", "2009-01-03"]
    assert inbox.sights == [2] * 30
    assert inbox.distances(1, "J188") == pytest.approx([0.00113, 0.00186, 0.00415])


@pytest.mark.parametrize(
    "text",
    [
        "Period,2025-01-01,2025-03-01,\nMark,2025-01-01,2025-02-01,2025-03-01 (wet)\n"
        "A,100.1,100.2,100.3\n",
        "Date,Days elapsed,A,T (°C),Rain (mm),Water level\n"
        "2025-01-01,0,100.1,3,0,7\n2025-02-01,31,100.2,4,12,8\n2025-03-01,59,100.3,9,1,8\n",
        "Point,2025-01-01,,2025-02-01,,2025-03-01,\n"
        + ",Level (m),Diff (mm)" * 3
        + "\n"
        "A,100.1,0,100.2,100,100.3,200\n",
        "Date,Time,A\n,,mm\n"
        "2025-01-01,8:00,100100\n2025-01-01,9:00,100200\n2025-01-01,10:00,100300\n",
        "Point,2025-01-01,2025-02-01,2025-02-15,2025-03-01\nA,100.1,100.2,0,100.3\n",
    ],
)
def test_what_else_a_table_by_dates_holds_is_not_taken_for_levels(text):
    table = read(text)
    assert set(table["to"]) == {"A"}
    assert table["epoch"].nunique() == 3
    assert table["value"].tolist() == pytest.approx([100.1, 100.2, 100.3])


@pytest.mark.parametrize(
    ("title", "values", "words"),
    [
        ("Settlement (mm)", "2,15", "up or down"),
        ("Horizontal displacement (mm)", "0,15", "no heights"),
        ("Change since previous survey (mm)", "0,-3", "totals"),
        ("Change (mm)", "100.2,-3", "levels, and the later ones changes"),
        ("Levels in m; settlement in mm", "100.2,100.1", '"height [m]"'),
    ],
)
def test_a_table_by_dates_that_could_be_misread_is_refused(title, values, words):
    assert words in refusal(f"{title}\npoint,2025-01-01,2025-02-01\nA,{values}\n")


def test_a_reflectors_height_is_not_taken_for_humidity():
    table = read("station,target,sd,rh [cm],temperature\nS,A,50,90,12\n")
    assert table["to_height"].tolist() == [0.9]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", "09:{:02}:00"),
        ("date,time", "01/05/2024,09:{:02}"),
        ("Uhr", "09.{:02}.15"),
    ],
)
def test_a_campaign_is_not_refused_for_times_that_it_does_not_need(header, cells):
    rows = [f"{cells.format(n + 1)},S,{'AB'[n % 2]},50\n" for n in range(12)]
    assert len(read(f"{header},station,target,sd\n" + "".join(rows))) == 12


def test_a_log_of_coordinates_loses_the_rows_of_a_missed_point():
    cells = ["500,300,20", "0,0,0", "500,,20", "-9999,-9999,-9999", *["500,300,20"] * 3]
    rows = [f"2025-01-01 0{n}:00,A,{each}\n" for n, each in enumerate(cells)]
    table = read("time,point,east,north,height\n" + "".join(rows), cycle="1h")
    assert table["value"].tolist() == [500, 300, 20] * 4
