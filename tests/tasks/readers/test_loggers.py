"""The files of loggers and monitoring programs, read as they are."""

import csv
import io
import math

import pytest

from deformtasks.errors import InputError
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings
from formats import workbook
from station import PLACE, PRISMS, Station, lines, sights

# P1 drops 30 mm in the fifth of six cycles.
CYCLES = [sights(hour, 30 * (hour > 3)) for hour in range(6)]
ROWS = [row for cycle in CYCLES for row in cycle]


def dms(gon):
    minutes, seconds = divmod(round(gon * 0.9 * 3600, 2), 60)
    return f'''" {minutes // 60:.0f}° {minutes % 60:02.0f}' {seconds:05.2f}"""'''


def geomos(rows=ROWS, station=PLACE):
    """Its circle is not oriented, as in the real export."""
    header = (
        "Point ID;Time;Hz [dms];V [dms];D [m];PPM Type;PPM;Target Easting [m];"
        "Target Northing [m];Target Elevation [m];Station Easting [m];"
        "Station Northing [m];Station Height [m];Null Measurement [m];Horz Distance [m]"
    )
    body = [
        [
            *(row["target"], f"{row['time']:%d/%m/%Y %H:%M}"),
            *(dms((row["hz"] + 33) % 400), dms(row["v"]), row["sd"], "Atmos PPM", 0),
            *(*row["place"].round(3), *station, 1, 1),
        ]
        for row in rows
    ]
    return header + "\n" + "".join(";".join(map(str, row)) + "\n" for row in body)


def gsi(year="18....+25000000 "):
    return "".join(
        f"110001+{row['target']:0>8} 21.322+{1e5 * row['hz']:08.0f} "
        f"22.322+{1e5 * row['v']:08.0f} 31..06+{1e4 * row['sd']:08.0f} "
        f"{year}19....+{row['time']:%m%d%H%M} \n"
        for row in ROWS
    )


def gsi_with_errors():
    blocks = gsi().splitlines(keepends=True)
    blocks[11] = "410012+000000P2 42....+ERR_8710 \n"
    blocks[17] = blocks[17][:40] + "\n"
    return "".join(blocks)


def toa5(quantities, unit, values_of):
    names = [f"{name}_{quantity}" for name in PRISMS for quantity in quantities]
    rows = [
        ["TOA5", "Site", "CR6", "1", "CR6.Std.10", "CPU:site.CR6", "1", "Results"],
        ["TIMESTAMP", "RECORD", "BattV", *names],
        ["TS", "RN", "Volts", *unit * len(PRISMS)],
        ["", "", "Min", *["Smp"] * len(names)],
    ]
    for number, cycle in enumerate(CYCLES):
        values = [float(value) for row in cycle for value in values_of(row)]
        if number == 2:
            values[-3:] = ["NAN"] * 3
        rows.append([str(cycle[0]["time"]), number, 12.6, *values])
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue()


def positions(header, more):
    return f"Point,Easting,Northing,Height,{header}\n" + "".join(
        "{},{:.4f},{:.4f},{:.4f},{}\n".format(row["target"], *row["place"], more(row))
        for row in ROWS
    )


def settlements(sign=1):
    return "point,date,settlement [mm]\n" + "".join(
        f"{row['target']},{row['time']},"
        f"{sign * 1e3 * (PRISMS[row['target']][2] - row['place'][2]):.1f}\n"
        for row in ROWS
    )


SWAPPED = ("time", "station", "target", "v", "hz", "sd")
TABLES = {
    "GeoMoS": geomos(),
    "TOA5 of coordinates": toa5(
        ("East", "North", "Height"), ["m"] * 3, lambda row: row["place"].round(4)
    ),
    "TOA5 of sights": toa5(
        ("Hz", "V", "SD"), ["gon", "gon", "m"], lambda r: (r["hz"], r["v"], r["sd"])
    ),
    "no station": "time,target,hz,v,sd\n"
    + lines(ROWS, ("time", "target", "hz", "v", "sd")),
    "time in parts": positions(
        "Day,Month,Year,Hour,Min", lambda row: f"{row['time']:%d,%m,%Y,%H,%M}"
    ),
    "with displacements": positions(
        "Date,dE,dN,dH", lambda row: f"{row['time']},0.1,0.2,0.3"
    ),
    "settlements": settlements(),
}
FILES = TABLES | {
    "GSI with errors": gsi_with_errors(),
    "GSI with no year": gsi(year=""),
    "another header": "time,station,target,hz,v,sd\n"
    + lines(ROWS[:18])
    + ",".join(SWAPPED)
    + "\n"
    + lines(ROWS[18:], SWAPPED),
}


def read(text, encoding="utf-8", **settings):
    data = text if isinstance(text, bytes) else text.encode(encoding)
    return read_survey(data, InputSettings(angle_unit="gon", **settings))


@pytest.mark.parametrize("name", FILES)
def test_the_drop_is_found_with_no_mapping(tmp_path, deform, name):
    station = Station(tmp_path, deform)
    (station.inbox / "2025-03-13.txt").write_bytes(FILES[name].encode("cp1252"))
    point = station.run().table("points", by="point")["P1"]
    assert station.result.status == 0
    assert station.epochs == [f"2025-03-13T0{hour}00" for hour in range(6)]
    assert point["d_height_mm"] == pytest.approx(-30, abs=1.5)
    assert [alarm["epoch"] for alarm in station.open_alarms] == ["2025-03-13T0400"]
    assert "is ignored" not in station.result.err


def cells_of(text):
    return list(csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ","))


def as_number(cell):
    try:
        return float(cell) if math.isfinite(float(cell)) else cell
    except ValueError:
        return cell


def saved_as_workbook(text):
    return workbook([as_number(cell) for cell in row] for row in cells_of(text))


def saved_in_europe(text):
    rows, saved = cells_of(text), io.StringIO()
    width = max(map(len, rows))
    for row in rows:
        row = [c if as_number(c) == c else c.replace(".", ",") for c in row]
        csv.writer(saved, delimiter=";").writerow(row + [""] * (width - len(row)))
    return saved.getvalue().encode("utf-8-sig")


@pytest.mark.parametrize("save", [saved_as_workbook, saved_in_europe])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_that_excel_saved_again_reads_the_same(name, save):
    right, saved = (
        read(data, cycle="1h").observations
        for data in (TABLES[name], save(TABLES[name]))
    )
    for column in ("kind", "from", "to", "time", "from_height"):
        assert saved[column].tolist() == right[column].tolist()
    assert saved["value"].to_numpy() == pytest.approx(right["value"].to_numpy())


def test_geomos_gives_the_site_its_coordinates(tmp_path, deform):
    station = Station(tmp_path, deform)
    (station.inbox / "export.csv").write_text(geomos(), "cp1252")
    point = station.run().table("points", by="point")["P2"]
    place = [point[axis] for axis in ("east", "north", "height")]
    assert place == pytest.approx(PRISMS["P2"], abs=0.005)


def test_geomos_is_read_with_spaces_in_its_header():
    spaced = geomos().replace(";", "; ", 14)
    assert read(spaced).observations.equals(read(geomos()).observations)


def test_a_stations_elevation_is_no_instrument_height():
    assert set(read(geomos()).observations["from_height"]) == {0}


def test_geomos_stations_are_told_apart_by_their_coordinates():
    other = geomos(ROWS[:6], station=(1500, 2300, 90)).split("\n", 1)[1]
    names = read(geomos() + other).observations["from"].unique().tolist()
    assert names == ["station at 1000 2000", "station at 1500 2300"]


@pytest.mark.parametrize("name", ["GeoMoS", "no station", "GSI with errors"])
def test_the_config_names_a_station_that_the_file_does_not(name):
    survey = read(FILES[name], station="TS1", cycle="1h")
    assert set(survey.observations["from"]) == {"TS1"}


def test_the_real_geomos_export_agrees_with_its_own_coordinates(deform, data):
    path = data / "formats/geomos-excerpt.csv"
    options = "--json", "--set", "input.date_order=dmy"
    options += "--set", "corrections.curvature=true"
    rows = deform("adjust", path, *options).json["coordinates"]
    ours = {row["point"]: [row["east"], row["north"], row["height"]] for row in rows}
    for row in cells_of(path.read_text("cp1252"))[1:]:
        assert ours[row[0]] == pytest.approx(list(map(float, row[9:12])), abs=0.03)


@pytest.mark.parametrize(
    "text", [gsi(year=""), positions("Remark", lambda _: "")], ids=["GSI", "CSV"]
)
def test_a_log_with_no_times_is_refused(tmp_path, deform, text):
    station = Station(tmp_path, deform)
    (station.inbox / "log.txt").write_text(text)
    assert "has no times to cut it into cycles" in station.run().result.err
    one_round = text.splitlines(keepends=True)[:7]
    (station.inbox / "log.txt").write_text("".join(one_round))
    assert station.run().epochs == ["log"]


def test_times_with_no_year_go_on_into_the_next():
    text = gsi(year="").replace("+031300", "+123123").replace("+0313", "+0101")
    times = read(text, year=2005).observations["time"]
    assert times.is_monotonic_increasing
    assert times.max() - times.min() == pytest.approx(6 * 3600, abs=600)


def test_a_slide_of_a_metre_is_no_reason_to_refuse():
    def blocks(names, farther):
        return "".join(
            f"110001+{name:0>8} 21.322+0{place}000000 22.322+10000000 "
            f"31..00+{100_000 + farther * (name[0] == 'P'):08} \n"
            for place, name in enumerate(names)
        )

    names = ["R1", "R2", "P1", "P2", "P3"]
    assert len(read(blocks(names, 0) + blocks(names, 1000)).observations) == 30
    with pytest.raises(InputError, match="If the instrument has moved"):
        read(blocks(names[2:], 0) + blocks(names[2:], 1000))


def test_negative_settlements_are_refused_until_the_config_says_which_way():
    with pytest.raises(InputError, match="do they count up or down"):
        read(settlements(sign=-1))
    survey = read(settlements(sign=-1), columns={"settlement [mm]": "height"})
    assert survey.observations["value"].min() == pytest.approx(-0.03, abs=0.001)


@pytest.mark.parametrize(
    "text",
    [
        "Point,45660,45692\nS1,10.001,10.003\nS2,11.001,11.002\n",
        "Date,S1,S2\n45660,10.001,11.001\n45692,10.003,11.002\n",
    ],
)
def test_excels_serial_numbers_are_dates(text):
    assert list(read(text).times) == ["2025-01-03", "2025-02-04"]


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8", "utf-16", "utf-16-be"])
def test_a_name_keeps_its_letters_in_the_sites_code_page_and_in_unicode(encoding):
    text = "from,to,dh\nPilíř,Věž,1.2345\nVěž,Pilíř,-1.2346\n"
    survey = read_survey(text.encode(encoding), InputSettings(encoding="Windows-1250"))
    assert survey.observations["from"].tolist() == ["Pilíř", "Věž"]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("SDL30,0100,012345,JOB01,0,2,,,\n0001,0001,0,1,1,20.1,1.5,10.0,\n", "SDL"),
        ("[General]\nSource=Office\n[Stations]\nStation=2:?:A:1:2:3\n", "TDEF"),
        ('UNITS METER DMS\nSTN 1 1.5\nBS 2\nAD VA 3 12.3045 50.1 90.0010 "P"\n', "FBK"),
    ],
)
def test_a_format_that_is_not_read_is_named(text, name):
    with pytest.raises(InputError, match=f"{name}.*Export"):
        read(text)


def test_a_second_toa5_header_holds_for_its_rows():
    first = TABLES["TOA5 of coordinates"]
    table = read(first + first.replace("P1_", "P9_"), cycle="none").observations
    assert (table["to"] == "P9").sum() == (table["to"] == "P1").sum() == 18


def test_a_short_file_in_the_code_page_is_not_taken_for_utf_16():
    table = read("point,h\nØ,0.5\nØ,1.5\n", "cp1252").observations
    assert set(table["to"]) == {"Ø"}


@pytest.mark.parametrize("name", ["°", "é", "Süd", "Nº1"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le", "utf-16-be"])
def test_one_sign_in_a_short_file_is_read_in_any_encoding(name, encoding):
    table = read(f"point,h\n{name},0.5\n{name},1.5\n", encoding).observations
    assert set(table["to"]) == {name}
