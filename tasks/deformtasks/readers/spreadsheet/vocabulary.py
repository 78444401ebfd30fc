"""The words that people use for columns, observation types, roles and units.

Each table below gives a name, and then its synonyms with spaces between them. The
synonyms are written as `squeezed` returns them.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


@lru_cache(maxsize=4096)
def squeezed(text: str) -> str:
    """Remove case, accents, spaces and punctuation, so that a word can be looked up.

    `Slope Dist.` becomes `slopedist`, and `ΔH` becomes `dh`.
    """
    decomposed = unicodedata.normalize("NFKD", text.casefold().replace("δ", "d"))
    return "".join(character for character in decomposed if character.isalnum())


def _lookup(synonyms: dict[str, str]) -> dict[str, str]:
    """Invert a table of synonyms, so that it gives the name for each word."""
    return {
        word: name
        for name, words in synonyms.items()
        for word in (squeezed(name), *words.split())
    }


def _sigma_synonyms() -> dict[str, str]:
    """Words such as `sigmae` and `sdn` for the sigma of one component."""
    spellings = {
        "east": ("e", "east"),
        "north": ("n", "north"),
        "height": ("h", "u", "up", "height"),
        "x": ("x",),
        "y": ("y",),
        "z": ("z",),
    }
    starts = ("sigma", "sigmad", "s", "sd", "std")
    return {
        f"sigma_{axis}": " ".join(start + end for start in starts for end in ends)
        for axis, ends in spellings.items()
    }


def _pair_synonyms(measure: str, starts: tuple[str, ...]) -> dict[str, str]:
    """Words such as `corren` and `covxy` for a measure of two components."""
    spellings = {
        "east_north": ("eastnorth", "northeast", "en", "ne"),
        "east_height": ("eastheight", "heighteast", "eh", "he", "eu"),
        "north_height": ("northheight", "heightnorth", "nh", "hn", "nu"),
        "x_y": ("xy", "yx"),
        "x_z": ("xz", "zx"),
        "y_z": ("yz", "zy"),
    }
    return {
        f"{measure}_{pair}": " ".join(start + end for start in starts for end in ends)
        for pair, ends in spellings.items()
    }


_POSITION = {
    "point": "name id pointid pointname pointno pointnumber pt ptid pnt mark benchmark",
    "east": "e easting eastings",
    "north": "n northing northings",
    "height": "h z elevation elev level rl up",
    "x": "",
    "y": "",
}
_TIME = {"time": "date datetime timestamp observed"}
POINT_COLUMNS = _lookup(
    _POSITION
    | {
        "role": "pointrole pointtype type class kind status",
        "prism_mm": "prismconstantmm",
        "axis_deg": "axisdeg axisazimuth",
    }
) | {"station": "point"}
CONDITION_COLUMNS = _lookup(_TIME)
_SENSOR = {"sensor": "sensorid sensorname instrument gauge channel tag name id"}
SENSOR_COLUMNS = _lookup(
    _POSITION | _SENSOR | {"kind": "type", "unit": "units", "sigma": "precision"}
)
READING_COLUMNS = _lookup(_TIME | _SENSOR | {"value": "reading", "unit": "units"})
WEATHER_WORDS = _lookup(
    {
        "temperature": "t temp avtemp airtemp airtemperature drytemp drytemperature",
        "pressure": "p pres press airpressure atmosphericpressure baro barometer",
        "humidity": "rh hum humid relhum relhumidity relativehumidity",
    }
)
OBSERVATION_COLUMNS = _lookup(
    _POSITION
    | _TIME
    | {
        "type": "kind obstype observationtype measurementtype",
        "from": "station stn frompoint fromstation fromid standpoint occupied at start",
        "to": "target tgt topoint tostation toid targetpoint foresight fs fore end",
        "back": "backsight bs backpoint",
        "value": (
            "val observation obs reading measurement measured observedvalue "
            "measuredvalue"
        ),
        "sigma": "stdev stddev std standarddeviation precision accuracy uncertainty σ",
        "unit": "units",
        "group": "variancegroup",
        "set": "round setno setid setnumber series",
        "face": "",
        "from_height": (
            "hi ih instrumentheight instheight heightofinstrument stationheight fromdh"
        ),
        "to_height": (
            "ht th hr rh targetheight prismheight reflectorheight heightoftarget todh"
        ),
        "station_east": "stationeasting",
        "station_north": "stationnorthing",
        "settlement": "subsidence totalsettlement cumulativesettlement",
        "length": "linelength sectionlength len",
        "epoch": "campaign survey epochid",
        "direction": "hz ha hzangle horizontal horizontalangle horizontaldirection dir",
        "zenith": "v va vz za vangle vertical verticalangle zenithangle zenithdistance",
        "azimuth": "az bearing",
        "slope_distance": "sd slope sdist slopedist sdistance",
        "distance": "hd dist hdist horizontaldistance horzdistance",
        "height_difference": "dh deltah heightdiff",
        "d_east": "de deltaeast",
        "d_north": "dn deltanorth",
        "d_height": "du dup deltaheight",
        "d_x": "deltax",
        "d_y": "deltay",
        "d_z": "deltaz",
    }
    | _sigma_synonyms()
    | _pair_synonyms("corr", ("corr", "rho", "correlation", "r"))
    | _pair_synonyms("cov", ("cov", "covariance"))
) | {"targeteasting": "east", "targetnorthing": "north", "targetelevation": "height"}
# The columns of a field book that each hold one type, in the order they are read.
MEASURED_COLUMNS = (
    "direction",
    "angle",
    "zenith",
    "slope_distance",
    "distance",
    "azimuth",
    "height_difference",
)
# The columns whose numbers show which decimal mark a file uses.
NUMERIC_COLUMNS = (
    "value",
    *MEASURED_COLUMNS,
    "east",
    "north",
    "height",
    "x",
    "y",
    "d_east",
    "d_north",
    "d_height",
    "d_x",
    "d_y",
    "d_z",
    "from_height",
    "to_height",
    "length",
    "settlement",
)
SECOND_FACE_WORDS = ("2", "II", "ii", "F2", "R")
TYPE_WORDS = _lookup(
    {
        "height_difference": "dh deltah heightdiff hdiff levelling leveling level",
        "distance": "dist hd hdist horizontaldistance",
        "slope_distance": "sd slope sdist slopedist sdistance",
        "direction": "dir hz horizontaldirection",
        "angle": "ang horizontalangle",
        "azimuth": "az azi bearing",
        "zenith": "v va za zen zangle zenithangle zenithdistance",
        "vector": "vec gnss gps baseline",
        "coordinates": "coordinate coords position",
    }
)
ROLE_WORDS = _lookup(
    {
        "reference": "ref control datum fixed pillar",
        "object": "obj monitoring monitored monitor target",
        "auxiliary": "aux turning temporary setup",
    }
)
UNIT_WORDS = _lookup(
    {
        "m": "metre metres meter meters",
        "mm": "millimetre millimetres millimeter millimeters",
        "cm": "",
        "km": "",
        "ft": "feet foot",
        "usft": "ftus ussurveyfeet ussurveyfoot sft",
        "gon": "gons grad grads",
        "deg": "degree degrees",
        "dms": "",
        "dmmss": "dddmmss ddmmss",
        "mgon": "",
        "cc": "",
        "arcsec": "sec arcseconds",
    }
) | {"°": "deg", '"': "arcsec", "″": "arcsec"}

# In a title of several words, each of these words is replaced or dropped.
_TITLE_WORDS = {
    "ht": "height",
    "hgt": "height",
    "inst": "instrument",
    "instr": "instrument",
    "tgt": "target",
    "rod": "target",
    "pole": "target",
    "refl": "target",
    "signal": "target",
    "delta": "d",
    "grid": "",
    "local": "",
    "ortho": "",
    "orthometric": "",
    "approx": "",
    "approximate": "",
    "coord": "",
    "coordinate": "",
}
_UNIT_LIKE = re.compile(
    r"(?<![a-z])(m|mm|cm|ft|feet|foot|in|inch|yd|rad|mrad|mils?|gon|deg)(?![a-z])",
    re.IGNORECASE,
)
# An unknown column of numbers with such a title probably matters.
DOUBTFUL = re.compile(
    r"height|east|north|dist|angle|zenith|sigma|std|(?<![a-z])(ht|hgt|min|sec)(?![a-z])",
    re.IGNORECASE,
)
_UNIT_IN_BRACKETS = re.compile(r"(?P<title>.*?)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]")
_UNIT_AS_LAST_WORD = re.compile(r"(?P<title>.+?)(?: in)?[ _/](?P<unit>[^ _/]+)")


@dataclass(frozen=True)
class Meaning:
    """What a cell of the header means.

    Attributes
    ----------
    name : str or None
        The name of the column, or None if it is not known.
    unit : str or None
        The unit that the cell names, if any. What looks like a unit but is not known
        stays as it is written, so that reading the column can refuse it.
    """

    name: str | None
    unit: str | None = None


def unit_of(text: str) -> str | None:
    """Return a unit's standard name, such as `m` for `Metres`, or None if unknown."""
    return UNIT_WORDS.get(text.strip()) or UNIT_WORDS.get(squeezed(text))


def meaning_of(cell: str, columns: dict[str, str]) -> Meaning:
    """Interpret a header cell such as `Station`, `Sigma [mm]` or `dh in mm`.

    `columns` is the vocabulary of this kind of table, such as POINT_COLUMNS.
    """
    cell = cell.strip()[:100]
    bracketed = _UNIT_IN_BRACKETS.fullmatch(cell)
    if bracketed:
        name = _column(bracketed["title"], columns)
        if name:
            return Meaning(name, _bracketed_unit(bracketed["unit"]))
    name = _column(cell, columns)
    if name:
        return Meaning(name)
    suffixed = _UNIT_AS_LAST_WORD.fullmatch(cell)
    if suffixed and unit_of(suffixed["unit"]):
        return Meaning(_column(suffixed["title"], columns), unit_of(suffixed["unit"]))
    return Meaning(None)


def title_and_unit(cell: str) -> tuple[str, str]:
    """Split a header cell such as `Temp [°F]` or `ver_mm` into title and unit.

    The unit is the text in brackets, or a last word that is a unit, or else empty.
    """
    match = _UNIT_IN_BRACKETS.fullmatch(cell)
    if match is None:
        match = _UNIT_AS_LAST_WORD.fullmatch(cell)
        if match is None or not unit_of(match["unit"]):
            return cell, ""
    return match["title"], match["unit"].strip()


def _column(title: str, columns: dict[str, str]) -> str | None:
    words = map(squeezed, re.split(r"[ _.-]+", title))
    in_full = "".join(_TITLE_WORDS.get(word, word) for word in words)
    return columns.get(squeezed(title)) or columns.get(in_full)


def _bracketed_unit(text: str) -> str | None:
    """The unit in brackets, or None if they hold only a remark."""
    unit = unit_of(text)
    if unit is None and _UNIT_LIKE.search(text):
        return text
    return unit
