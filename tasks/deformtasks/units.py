"""Observation types, units and stated precisions, as users write them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

GON, DEGREE = math.pi / 200, math.pi / 180
ARCSECOND = DEGREE / 3600
FOOT = 0.3048
LENGTH_UNITS = {
    "m": 1.0,
    "mm": 1e-3,
    "cm": 1e-2,
    "km": 1e3,
    "ft": FOOT,
    "usft": 1200 / 3937,
}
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
# The unit of a sigma or a residual, by the unit of the value.
SMALL_UNIT = {"m": "mm", "gon": "mgon", "deg": "arcsec"}

ANGLE_TYPES = ("direction", "angle", "azimuth", "zenith")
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
    r"(\d+(?:[.,]\d*)?(?:e-\d+)?|\.\d+)(arcsec|\"|″|mgon|cc|ppm|mm/(?:sqrt\(km\)|√km)|mm)"
)


@dataclass(frozen=True)
class Precision:
    """A sigma of `constant` + `per_metre` * length + `per_root_km` * sqrt(length in km), in m or rad."""

    angular: bool
    constant: float
    per_metre: float
    per_root_km: float


def parse_precision(text: str) -> Precision:
    """Read `1 arcsec`, `1 mm + 1 ppm` or `0.3 mm/sqrt(km)`. Raises ValueError."""
    terms: dict[str, float] = {}
    for part in "".join(text.lower().split()).split("+"):
        if not (match := _TERM.fullmatch(part)):
            raise ValueError(
                f'{text!r} is no precision. Write it like "1 arcsec", "0.3 mgon", "3 cc", "1 mm + 1 ppm" '
                'or "0.3 mm/sqrt(km)"'
            )
        unit = {'"': "arcsec", "″": "arcsec"}.get(
            match[2], "root" if "/" in match[2] else match[2]
        )
        terms[unit] = terms.get(unit, 0.0) + float(match[1].replace(",", "."))
    angular = [unit for unit in terms if unit in ANGLE_UNITS]
    if angular and len(terms) > 1:
        raise ValueError(
            f"{text!r} adds an angle to something else. Use precision.centring for a centring error"
        )
    constant = (
        terms[angular[0]] * ANGLE_UNITS[angular[0]]
        if angular
        else terms.get("mm", 0.0) / 1e3
    )
    return Precision(
        bool(angular),
        constant,
        terms.get("ppm", 0.0) / 1e6,
        terms.get("root", 0.0) / 1e3,
    )
