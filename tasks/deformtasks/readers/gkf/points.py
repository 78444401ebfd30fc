"""The `<point>` elements of a .gkf: coordinates, and what is fixed or adjusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from deformtasks.errors import InputError, quoted
from deformtasks.readers.axes import Heading
from deformtasks.readers.elements import Element
from deformtasks.readers.survey import Listed
from deformtasks.text import plain_name


@dataclass
class _Point:
    """A point. `fix` and `adj` collect those attributes' letters, such as `xyZ`."""

    coordinates: list[float] = field(default_factory=lambda: [math.nan] * 3)
    fix: str = ""
    adj: str = ""


class PointList:
    """The points of a file. Several elements may describe the same point."""

    def __init__(self, headings: dict[str, Heading]) -> None:
        self._headings = headings
        self._points: dict[str, _Point] = {}

    def add(self, element: Element, observed: bool = False) -> str:
        """Enter a `<point>`, and return its name.

        `observed` means that it is inside `<coordinates>`. Its values are then
        observations, and do not replace coordinates that the point already has.
        """
        name = plain_name(element.word("id"), element.line)
        if not name:
            raise InputError("<point> lacks its id. Add it", element.line)
        if bool(element.word("x")) != bool(element.word("y")):
            raise InputError(
                f"point {name} has only one of x and y. Give both, or neither",
                element.line,
            )
        point = self._points.setdefault(name, _Point())
        for letter, heading in self._headings.items():
            keep_earlier = observed and not math.isnan(point.coordinates[heading.axis])
            if element.word(letter) and not keep_earlier:
                point.coordinates[heading.axis] = heading.sign * element.number(letter)
        fix, adj = (_letters(element, key, name) for key in ("fix", "adj"))
        # As in Gama, a coordinate's latest `fix` or `adj` replaces any earlier one.
        restated = (fix + adj).lower()
        point.fix = "".join(c for c in point.fix if c.lower() not in restated) + fix
        point.adj = "".join(c for c in point.adj if c.lower() not in restated) + adj
        return name

    def fixed_or_adjusted(self, letter: str) -> list[str]:
        """Name the points that are fixed or adjusted in plan (`x`) or height (`z`)."""
        return [
            name
            for name, point in self._points.items()
            if letter in (point.fix + point.adj).lower()
        ]

    def listed(self) -> dict[str, Listed]:
        """Give every point by name. Fixed and constrained ones are reference points."""
        return {name: _listed(point) for name, point in self._points.items()}


def _letters(element: Element, attribute: str, name: str) -> str:
    letters = element.word(attribute)
    if letters.lower() not in ("", "xy", "z", "xyz"):
        raise InputError(
            f"{attribute} of point {name} is {quoted(letters)}. Use xy, z or xyz",
            element.line,
        )
    return letters


def _listed(point: _Point) -> Listed:
    fix = point.fix.lower()
    held = ("x" in fix, "x" in fix, "z" in fix)
    # A capital in `adj` marks what Gama calls a constrained coordinate.
    datum = ("X" in point.adj, "X" in point.adj, "Z" in point.adj)
    role = "reference" if any(held) or any(datum) else "object"
    east, north, height = point.coordinates
    return Listed((east, north, height), role, held, datum)
