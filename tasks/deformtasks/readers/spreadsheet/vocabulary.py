"""The words that people use for columns, observation types, roles and units."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache


def _lookup(table: dict[str, str]) -> dict[str, str]:
    return {
        word: name
        for name, words in table.items()
        for word in (squeezed(name), *words.split())
    }


@lru_cache(maxsize=4096)
def squeezed(text: str) -> str:
    """Without case, accents, spaces and punctuation."""
    return "".join(
        c
        for c in unicodedata.normalize("NFKD", text.casefold().replace("δ", "d"))
        if c.isalnum()
    )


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
    _POSITION | {"role": "pointrole pointtype type class kind status"}
) | {"station": "point"}
CONDITION_COLUMNS = _lookup(_TIME)
OBSERVATION_COLUMNS = _lookup(
    _POSITION
    | _TIME
    | {
        "type": "kind obstype observationtype measurementtype",
        "from": "station stn frompoint fromstation fromid standpoint occupied at start",
        "to": "target tgt topoint tostation toid targetpoint foresight fs fore end",
        "back": "backsight bs backpoint",
        "value": "val observation obs reading measurement measured observedvalue measuredvalue",
        "sigma": "stdev stddev std standarddeviation precision accuracy uncertainty σ",
        "unit": "units",
        "group": "variancegroup",
        "set": "round setno setid setnumber series",
        "face": "",
        "from_height": "hi ih instrumentheight instheight heightofinstrument stationheight fromdh",
        "to_height": "ht th hr rh targetheight prismheight reflectorheight heightoftarget todh",
        "length": "linelength sectionlength len",
        "epoch": "campaign survey epochid",
        "direction": "hz ha hzangle horizontal horizontalangle horizontaldirection dir",
        "zenith": "v va vz za vangle vertical verticalangle zenithangle zenithdistance",
        "azimuth": "az bearing",
        "slope_distance": "sd slope sdist slopedist sdistance",
        "distance": "hd dist hdist horizontaldistance",
        "height_difference": "dh deltah heightdiff",
        "d_east": "de deltaeast",
        "d_north": "dn deltanorth",
        "d_height": "du dup deltaheight",
        "d_x": "deltax",
        "d_y": "deltay",
        "d_z": "deltaz",
    }
    | {
        f"sigma_{axis}": " ".join(
            word + short
            for word in ("sigma", "sigmad", "s", "sd", "std")
            for short in shorts
        )
        for axis, shorts in {
            "east": ("e", "east"),
            "north": ("n", "north"),
            "height": ("h", "u", "up", "height"),
            "x": "x",
            "y": "y",
            "z": "z",
        }.items()
    }
    | {
        f"{measure}_{a}_{b}": " ".join(
            word + pair
            for word in words
            for pair in (a + b, b + a, a[0] + b[0], b[0] + a[0], *extra)
        )
        for measure, words in (
            ("corr", ("corr", "rho", "correlation", "r")),
            ("cov", ("cov", "covariance")),
        )
        for a, b, *extra in (
            ("east", "north"),
            ("east", "height", "eu"),
            ("north", "height", "nu"),
            ("x", "y"),
            ("x", "z"),
            ("y", "z"),
        )
    }
)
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

# Within a title of several words.
_SHORT = {
    "ht": "height",
    "hgt": "height",
    "inst": "instrument",
    "instr": "instrument",
    "tgt": "target",
    "delta": "d",
}
_SHORT |= dict.fromkeys(("rod", "pole", "refl", "signal"), "target")
_SHORT |= dict.fromkeys(
    (
        "grid",
        "local",
        "ortho",
        "orthometric",
        "approx",
        "approximate",
        "coord",
        "coordinate",
    ),
    "",
)
_UNIT_LIKE = re.compile(
    r"(?<![a-z])(m|mm|cm|ft|feet|foot|in|inch|yd|rad|mrad|mils?|gon|deg)(?![a-z])",
    re.IGNORECASE,
)
# An unknown column of numbers with such a title probably matters.
DOUBTFUL = re.compile(
    r"height|east|north|dist|angle|zenith|sigma|std|(?<![a-z])(ht|hgt|min|sec)(?![a-z])",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(r"(.+?)(?: in)?[ _/]([^ _/]+)")


def unit_of(text: str) -> str | None:
    return UNIT_WORDS.get(text.strip()) or UNIT_WORDS.get(squeezed(text))


def _column(title: str, columns: dict[str, str]) -> str | None:
    words = [
        _SHORT.get(word, word) for word in map(squeezed, re.split(r"[ _.-]+", title))
    ]
    return columns.get(squeezed(title)) or columns.get("".join(words))


def heading(cell: str, columns: dict[str, str]) -> tuple[str | None, str | None]:
    """The column that a header cell means, and the unit that it names, as in `Sigma [mm]`."""
    cell = cell.strip()[:100]
    if (match := _BRACKETS.fullmatch(cell)) and (name := _column(match[1], columns)):
        # What looks like a unit but is not known is passed on, to be refused.
        return name, unit_of(match[2]) or (
            match[2] if _UNIT_LIKE.search(match[2]) else None
        )
    if name := _column(cell, columns):
        return name, None
    if (match := _SUFFIX.fullmatch(cell)) and (unit := unit_of(match[2])):
        return _column(match[1], columns), unit
    return None, None
