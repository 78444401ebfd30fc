"""Observation types, units and stated precisions, as users write them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

# The size of each unit is in radians or in metres.
GON = math.pi / 200
DEGREE = math.pi / 180
ARCSECOND = DEGREE / 3600
MIL = math.tau / 6400
FOOT = 0.3048
US_FOOT = 1200 / 3937
HECTOPASCALS = {"hPa": 1.0, "mbar": 1.0, "mmHg": 1.333224, "inHg": 33.86389}
LENGTH_UNITS = {
    "m": 1.0,
    "mm": 1e-3,
    "cm": 1e-2,
    "km": 1e3,
    "ft": FOOT,
    "usft": US_FOOT,
}
# The units in which a whole angle may be written. The others are for sigmas.
FULL_ANGLE_UNITS = ("gon", "deg", "dms", "dmmss")
ANGLE_UNITS = {
    "gon": GON,
    "deg": DEGREE,
    "dms": DEGREE,
    "dmmss": DEGREE,
    "mgon": GON / 1e3,
    "cc": GON / 1e4,
    "arcsec": ARCSECOND,
}
UNIT_SIZES = ANGLE_UNITS | LENGTH_UNITS
# The unit of a sigma or a residual, by the unit of the value.
SMALL_UNIT = {"m": "mm", "gon": "mgon", "deg": "arcsec"}

# Times are in seconds.
MINUTE = 60
HOUR = 60 * MINUTE
# The largest error from reading a local time in the wrong zone.
TIME_ZONES = 15 * HOUR
DAY = 24 * HOUR

ANGLE_TYPES = ("direction", "angle", "azimuth", "zenith")
# Every observation type, with the precision that it gets if none is stated.
FALLBACKS = {
    "height_difference": "1 mm/sqrt(km)",
    "distance": "2 mm + 2 ppm",
    "slope_distance": "2 mm + 2 ppm",
    "direction": "3 arcsec",
    "angle": "4 arcsec",
    "azimuth": "10 arcsec",
    "zenith": "3 arcsec",
    "vector": "5 mm + 1 ppm",
    "coordinates": "5 mm",
}
UNMEASURED_LINE = "1 mm"  # the fall-back for a height difference with no length
TYPES = tuple(FALLBACKS)
AXES = ("east", "north", "height")

_TERM = re.compile(
    r"(?P<number>\d+(?:[.,]\d*)?(?:e-\d+)?|\.\d+)"
    r"(?P<unit>arcsec|\"|″|mgon|cc|ppm|mm/(?:sqrt\(km\)|√km)|mm)"
)
_DURATION = re.compile(r"(?P<number>\d{1,9}(?:\.\d+)?) ?(?P<unit>[a-z]+)")
_SECONDS_IN = {
    word: seconds
    for words, seconds in (
        ("s sec second seconds", 1),
        ("m min minute minutes", MINUTE),
        ("h hr hour hours", HOUR),
        ("d day days", DAY),
        ("w week weeks", 7 * DAY),
    )
    for word in words.split()
}
_OTHER_SPELLINGS = {'"': "arcsec", "″": "arcsec", "mm/√km": "mm/sqrt(km)"}


@dataclass(frozen=True)
class Precision:
    """A sigma of `constant + per_metre * metres + per_root_km * sqrt(kilometres)`.

    Attributes
    ----------
    angular : bool
        Whether it is the precision of an angle, which has only a constant.
    constant : float
        In radians for an angle, and otherwise in metres.
    per_metre : float
        In metres for each metre of the sight.
    per_root_km : float
        In metres for a line of one kilometre.
    """

    angular: bool
    constant: float
    per_metre: float
    per_root_km: float


def parse_precision(text: str) -> Precision:
    """Parse a sum of terms, such as `1 mm + 1 ppm`, `1 arcsec` or `0.3 mm/sqrt(km)`.

    Raises ValueError if a term is not understood, or an angle is added to something
    else.
    """
    terms = _terms(text)
    angle_units = [unit for unit in terms if unit in ANGLE_UNITS]
    if not angle_units:
        return Precision(
            angular=False,
            constant=terms.get("mm", 0.0) / 1e3,
            per_metre=terms.get("ppm", 0.0) / 1e6,
            per_root_km=terms.get("mm/sqrt(km)", 0.0) / 1e3,
        )
    if len(terms) > 1:
        raise ValueError(
            f"{text!r} adds an angle to something else. "
            "Use precision.centring for a centring error"
        )
    unit = angle_units[0]
    constant = terms[unit] * ANGLE_UNITS[unit]
    return Precision(angular=True, constant=constant, per_metre=0.0, per_root_km=0.0)


def parse_duration(text: str) -> float:
    """Return the seconds in a text such as `30min`, `4h` or `1d`.

    Raises ValueError if it is not understood, or is under a second.
    """
    match = _DURATION.fullmatch(text.strip().lower())
    seconds = float(match["number"]) * _SECONDS_IN.get(match["unit"], 0) if match else 0
    if seconds < 1:
        raise ValueError(
            f'{text!r} is no length of time. Write it like "30min", "4h" or "1d"'
        )
    return seconds


def _terms(text: str) -> dict[str, float]:
    """The sum of the terms in each unit."""
    terms: dict[str, float] = {}
    for part in "".join(text.lower().split()).split("+"):
        match = _TERM.fullmatch(part)
        if not match:
            raise ValueError(
                f'{text!r} is no precision. Write it like "1 arcsec", "0.3 mgon", '
                '"3 cc", "1 mm + 1 ppm" or "0.3 mm/sqrt(km)"'
            )
        unit = _OTHER_SPELLINGS.get(match["unit"], match["unit"])
        terms[unit] = terms.get(unit, 0.0) + float(match["number"].replace(",", "."))
    return terms
