"""Read one element of a .gkf into observations.

Gama gives lengths in metres with sigmas in mm. It gives angles in gon with sigmas in
cc, or in d-m-s with sigmas in seconds of arc.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from deformcore.network import ANGLES, POSITIONS, VECTORS, Kind
from deformtasks.errors import InputError, quoted
from deformtasks.readers.axes import Heading
from deformtasks.readers.elements import Element
from deformtasks.readers.sexagesimal import sexagesimal
from deformtasks.readers.survey import Observation
from deformtasks.units import ARCSECOND, DEGREE, GON

# The elements that hold a single observation.
SIGHT_KINDS = {
    "direction": Kind.DIRECTION,
    "angle": Kind.ANGLE,
    "azimuth": Kind.AZIMUTH,
    "z-angle": Kind.ZENITH,
    "distance": Kind.DISTANCE,
    "s-distance": Kind.SLOPE_DISTANCE,
    "dh": Kind.HEIGHT_DIFFERENCE,
}
# The attributes of <points-observations> that hold their default sigmas.
_DEFAULT_ATTRIBUTES = {
    Kind.DIRECTION: "direction-stdev",
    Kind.ANGLE: "angle-stdev",
    Kind.AZIMUTH: "azimuth-stdev",
    Kind.ZENITH: "zenith-angle-stdev",
    Kind.DISTANCE: "distance-stdev",
    Kind.SLOPE_DISTANCE: "distance-stdev",
}
_SIGHT_ATTRIBUTES = {
    "from",
    "to",
    "bs",
    "fs",
    "rs",
    "val",
    "stdev",
    "dist",
    "from_dh",
    "to_dh",
    "bs_dh",
    "fs_dh",
    "extern",
}
_WITH_HEIGHTS = (Kind.ZENITH, Kind.SLOPE_DISTANCE)
_MM = 1e-3


@dataclass(frozen=True)
class DefaultSigma:
    """A default sigma, `constant + factor * km ** exponent`, in the file's unit.

    An angle has only the constant, which is NaN if the file gives no default.
    """

    constant: float = math.nan
    factor: float = 0.0
    exponent: float = 1.0


@dataclass(frozen=True)
class Conventions:
    """What a file states once for many observations.

    Attributes
    ----------
    headings : dict of str to Heading
        Where its x, y and z point.
    clockwise : bool
        Whether its horizontal angles count clockwise.
    unit_sigma : float
        Its `sigma-apr`, which is also the sigma of 1 km of levelling in mm.
    default_sigmas : dict of Kind to DefaultSigma
        The defaults of the current `<points-observations>`.
    """

    headings: dict[str, Heading]
    clockwise: bool
    unit_sigma: float
    default_sigmas: dict[Kind, DefaultSigma]


@dataclass(slots=True)
class Converted:
    """An observation in metres or radians, with the scale for its covariances.

    `scale` is the file's unit for the sigma, in metres or radians. It is negative if
    the conversion changed the sign of the value.
    """

    observation: Observation
    scale: float


def read_default_sigmas(section: Element) -> dict[Kind, DefaultSigma]:
    """Read a section's default sigma for every kind of angle and distance."""
    defaults = {}
    for kind, name in _DEFAULT_ATTRIBUTES.items():
        terms = [section.parse(term, name) for term in section.word(name).split()]
        defaults[kind] = DefaultSigma(*terms[:3])
        if not 0 <= defaults[kind].exponent < 10:
            raise InputError(
                f"the exponent in {name} is out of all range. Correct it", section.line
            )
    return defaults


def read_sight(
    element: Element, cluster: Element, label: str, conventions: Conventions
) -> Converted:
    """Read an angle, a distance or a height difference.

    The enclosing `cluster` may give the station and the instrument's height. Its
    directions form one set, which `label` names.
    """
    if not element.attributes.keys() <= _SIGHT_ATTRIBUTES:
        unknown = min(element.attributes.keys() - _SIGHT_ATTRIBUTES)
        raise InputError(
            f"<{element.tag}> has no attribute {quoted(unknown)}. Correct it",
            element.line,
        )
    kind = SIGHT_KINDS[element.tag]
    row = Observation(
        line=element.line,
        kind=kind,
        station=element.word("from") or cluster.word("from"),
        target=element.word("to"),
        set=label,
    )
    if element.tag == "angle":
        # Older files call the two targets `to` and `rs`.
        row.back = element.word("bs") or element.word("to")
        row.target = element.word("fs") or element.word("rs")
    if kind in _WITH_HEIGHTS:
        row.from_height = element.number("from_dh", cluster.number("from_dh", 0.0))
        row.to_height = element.number("to_dh", 0.0)

    sigma = element.number("stdev", math.nan)
    if kind in ANGLES:
        scale = _fill_angle(row, element, conventions.clockwise)
    else:
        scale = _fill_length(row, element)
    if math.isnan(sigma):
        sigma = _default_sigma(kind, row, conventions)
    row.sigma = sigma * abs(scale)
    return Converted(row, scale)


def _fill_angle(row: Observation, element: Element, clockwise: bool) -> float:
    """Fill in the row's value and unit, and return the `scale` of its sigma."""
    degrees = _sexagesimal_value(element)
    if degrees is None:
        row.value = element.number("val") * GON
        row.unit = "gon"
        scale = GON / 1e4
    else:
        row.value = degrees * DEGREE
        row.unit = "deg"
        scale = ARCSECOND
    if clockwise or row.kind == Kind.ZENITH:
        return scale
    row.value = -row.value % math.tau
    return -scale


def _fill_length(row: Observation, element: Element) -> float:
    """Fill in the row's value and length, and return the `scale` of its sigma."""
    row.value = element.number("val")
    if element.tag == "dh":
        row.length = 1e3 * element.number("dist", math.nan)
    return _MM


def _sexagesimal_value(element: Element) -> float | None:
    text = element.word("val")
    if "-" not in text:
        return None
    try:
        return sexagesimal(text)
    except ValueError:
        raise InputError(
            "the angle has minutes or seconds over 60. Correct it", element.line
        ) from None


def _default_sigma(kind: Kind, row: Observation, conventions: Conventions) -> float:
    """The default sigma of a row in the file's unit, or NaN if the file gives none."""
    if kind == Kind.HEIGHT_DIFFERENCE:
        if row.length >= 0:
            return conventions.unit_sigma * math.sqrt(row.length / 1e3)
        return math.nan
    default = conventions.default_sigmas[kind]
    if kind in ANGLES:
        return default.constant
    kilometres = abs(row.value) / 1e3
    return default.constant + default.factor * kilometres**default.exponent


def read_components(
    element: Element, station: str, target: str, headings: dict[str, Heading]
) -> list[Converted]:
    """Read a `<vec>`, or a `<point>` inside `<coordinates>`.

    Returns an observation for each of x, y and z, in that order. A point may lack some,
    and its name is both `station` and `target`.
    """
    if element.tag == "vec":
        kinds = VECTORS
        attributes = {"d" + letter: letter for letter in "xyz"}
    else:
        kinds = POSITIONS
        attributes = {letter: letter for letter in "xyz" if element.word(letter)}
    components = []
    for attribute, letter in attributes.items():
        heading = headings[letter]
        row = Observation(
            line=element.line,
            kind=kinds[heading.axis],
            station=station,
            target=target,
            value=heading.sign * element.number(attribute),
            from_height=element.number("from_dh", 0.0),
            to_height=element.number("to_dh", 0.0),
        )
        components.append(Converted(row, heading.sign * _MM))
    return components
