"""GNU Gama's input for local networks."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from deformcore.network import ANGLES, Kind, listing
from deformcore.observation_models import AXES
from deformtasks.dates import find_date
from deformtasks.errors import InputError, quoted
from deformtasks.site.config import InputSettings
from deformtasks.units import ARCSECOND, DEGREE, GON

from .elements import Element, parse_xml
from ..reduction.faces import reduce_faces
from ..spreadsheet.values import sexagesimal
from ..survey import Listed, Survey, refuse_impossible, table

_SIGHTS = {
    "direction": (Kind.DIRECTION, "direction-stdev"),
    "angle": (Kind.ANGLE, "angle-stdev"),
    "azimuth": (Kind.AZIMUTH, "azimuth-stdev"),
    "z-angle": (Kind.ZENITH, "zenith-angle-stdev"),
    "distance": (Kind.DISTANCE, "distance-stdev"),
    "s-distance": (Kind.SLOPE_DISTANCE, "distance-stdev"),
    "dh": (Kind.HEIGHT_DIFFERENCE, ""),
}
_CLUSTERS = {
    "obs": _SIGHTS,
    "height-differences": ("dh",),
    "vectors": ("vec",),
    "coordinates": ("point",),
}
_COMPASS = {
    "e": (0, 1),
    "w": (0, -1),
    "n": (1, 1),
    "s": (1, -1),
}  # the axis, and its sign
_ATTRIBUTES = {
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
_MOST_CORRELATED = 3000
_ANGULAR, _WITH_HEIGHTS = (
    frozenset(ANGLES),
    frozenset({Kind.ZENITH, Kind.SLOPE_DISTANCE}),
)
Defaults = dict[str, tuple[float, float, float]]


def _defaults(section: Element) -> Defaults:
    """Each default sigma as a, b and c of a + b * km ** c."""
    defaults = {}
    for _, name in _SIGHTS.values():
        terms = [section.parse(term, name) for term in section.word(name).split()]
        a, b, c = [*terms, *(math.nan, 0.0, 1.0)[len(terms) :]][:3]
        if not 0 <= c < 10:
            raise InputError(
                f"the exponent in {name} is out of all range. Correct it", section.line
            )
        defaults[name] = a, b, c
    return defaults


class _Network:
    def __init__(self, network: Element) -> None:
        self.axes = network.choice(
            "axes-xy", ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")
        )
        self.frame = [_COMPASS[self.axes[0]], _COMPASS[self.axes[1]], (2, 1)]
        self.clockwise = (
            network.choice("angles", ("left-handed", "right-handed")) == "left-handed"
        )
        sections = list(
            network.each("description", "parameters", "points-observations")
        )
        parameters = Element("parameters", {}, network.line)
        for section in sections:
            if section.tag == "parameters":
                parameters = Element(
                    section.tag,
                    parameters.attributes | section.attributes,
                    section.line,
                )
        self.unit_sigma = parameters.number("sigma-apr", 10.0)
        self.variance = parameters.choice("sigma-act", ("aposteriori", "apriori"))
        self.places: dict[str, list[float]] = {}
        self.letters: dict[str, dict[str, str]] = {}  # fix and adj, by point
        self.rows: list[dict[str, Any]] = []
        self.correlations: list[tuple[int, int, float]] = []
        for section in sections:
            defaults = _defaults(section)
            for element in (
                section.each("point", *_CLUSTERS)
                if section.tag == "points-observations"
                else ()
            ):
                if element.tag == "point":
                    self.point(element)
                else:
                    self.cluster(element, defaults)

    def point(self, element: Element, observed: bool = False) -> str:
        if not (name := element.word("id")):
            raise InputError("<point> lacks its id. Add it", element.line)
        place = self.places.setdefault(name, [math.nan] * 3)
        if bool(element.word("x")) != bool(element.word("y")):
            raise InputError(
                f"point {name} has only one of x and y. Give both, or neither",
                element.line,
            )
        for letter, (axis, sign) in zip("xyz", self.frame):
            if element.word(letter) and not (observed and not math.isnan(place[axis])):
                place[axis] = sign * element.number(letter)
        letters = self.letters.setdefault(name, {"fix": "", "adj": ""})
        for attribute in letters:
            if (word := element.word(attribute)).lower() not in ("", "xy", "z", "xyz"):
                raise InputError(
                    f"{attribute} of point {name} is {quoted(word)}. Use xy, z or xyz",
                    element.line,
                )
            letters[attribute] += word
        return name

    def cluster(self, cluster: Element, defaults: Defaults) -> None:
        first = len(self.rows)
        scales: list[
            float
        ] = []  # from the file's unit of sigma to ours, with the sign of any change of axis
        matrix = None
        for element in cluster.each(*_CLUSTERS[cluster.tag], "cov-mat"):
            if element.tag == "cov-mat":
                matrix = element
            elif element.tag in _SIGHTS:
                scales.append(self.sight(element, cluster, defaults, str(first)))
            else:
                scales += self.components(element)
        if matrix is not None:
            self.covariances(matrix, first, scales)

    def sight(
        self, element: Element, cluster: Element, defaults: Defaults, label: str
    ) -> float:
        kind, default = _SIGHTS[element.tag]
        attributes = element.attributes
        if not attributes.keys() <= _ATTRIBUTES:
            unknown = min(attributes.keys() - _ATTRIBUTES)
            raise InputError(
                f"<{element.tag}> has no attribute {quoted(unknown)}. Correct it",
                element.line,
            )
        row: dict[str, Any] = {
            "line": element.line,
            "kind": kind,
            "from": element.word("from") or cluster.word("from"),
            "set": label,
        }
        row["to"] = element.word("to")
        if element.tag == "angle":  # older files call the two targets to and rs
            row["back"], row["to"] = (
                element.word("bs") or row["to"],
                element.word("fs") or element.word("rs"),
            )
        if kind in _WITH_HEIGHTS:
            row["from_height"] = element.number(
                "from_dh", cluster.number("from_dh", 0.0)
            )
            row["to_height"] = element.number("to_dh", 0.0)
        sigma, scale, sign = element.number("stdev", math.nan), 1e-3, 1
        if kind in _ANGULAR:
            try:
                degrees = (
                    sexagesimal(element.word("val"))
                    if "-" in attributes.get("val", "")
                    else None
                )
            except ValueError:
                raise InputError(
                    "the angle has minutes or seconds over 60. Correct it", element.line
                ) from None
            value = element.number("val") * GON if degrees is None else degrees * DEGREE
            row["unit"], scale = (
                ("gon", GON / 1e4) if degrees is None else ("deg", ARCSECOND)
            )
            if not self.clockwise and kind != Kind.ZENITH:
                value, sign = -value % math.tau, -1
            if math.isnan(sigma):
                sigma = defaults[default][0]
        else:
            value = element.number("val")
            if element.tag == "dh":
                row["length"] = 1e3 * element.number("dist", math.nan)
                if math.isnan(sigma) and row["length"] >= 0:
                    sigma = self.unit_sigma * math.sqrt(row["length"] / 1e3)
            elif math.isnan(sigma):
                a, b, c = defaults[default]
                sigma = a + b * (abs(value) / 1e3) ** c
        row["value"], row["sigma"] = value, sigma * scale
        self.rows.append(row)
        return sign * scale

    def components(self, element: Element) -> list[float]:
        vector = element.tag == "vec"
        ends = (
            (element.word("from"), element.word("to"))
            if vector
            else (self.point(element, observed=True),) * 2
        )
        scales = []
        for letter, (axis, sign) in zip("xyz", self.frame):
            if vector or element.word(letter):
                kind, value = (
                    (Kind.VECTOR_EAST if vector else Kind.EAST) + axis,
                    element.number("d" * vector + letter),
                )
                self.rows.append(
                    {
                        "line": element.line,
                        "kind": kind,
                        "from": ends[0],
                        "to": ends[1],
                        "value": sign * value,
                    }
                    | {
                        "from_height": element.number("from_dh", 0.0),
                        "to_height": element.number("to_dh", 0.0),
                    }
                )
                scales.append(sign * 1e-3)
        return scales

    def covariances(self, element: Element, first: int, scales: list[float]) -> None:
        """An upper band, row by row."""
        size, band = len(scales), int(element.number("band"))
        if element.number("dim") != size or not 0 <= band < max(size, 1):
            raise InputError(
                f"<cov-mat> needs dim {size}, as its set has, and a smaller band",
                element.line,
            )
        entries = np.array(
            [element.parse(word, "the entry") for word in element.text.split()]
        )
        widths = np.minimum(band + 1, size - np.arange(size))
        if len(entries) != widths.sum():
            raise InputError(
                f"<cov-mat> has {len(entries)} entries where its band needs {widths.sum()}",
                element.line,
            )
        row = np.repeat(np.arange(size), widths)
        column = (
            row + np.arange(len(row)) - np.repeat(np.cumsum(widths) - widths, widths)
        )
        if (entries[row == column] <= 0).any():
            raise InputError(
                "<cov-mat> has a variance that is zero or negative. Correct it",
                element.line,
            )
        sigma = np.sqrt(entries[row == column])
        for number, value in enumerate((sigma * np.abs(scales)).tolist()):
            self.rows[first + number]["sigma"] = value
        sigma *= np.sign(scales)
        off = (row != column) & (entries != 0)
        reach = np.zeros(size, int)
        np.maximum.at(reach, row[off], column[off])
        ends = np.flatnonzero(np.maximum.accumulate(reach) <= np.arange(size))
        if np.diff(ends, prepend=-1).max(initial=0) > _MOST_CORRELATED:
            raise InputError(
                f"more than the limit of {_MOST_CORRELATED} observations are correlated",
                element.line,
            )
        rho = entries[off] / sigma[row[off]] / sigma[column[off]]
        self.correlations += zip(
            (first + row[off]).tolist(), (first + column[off]).tolist(), rho.tolist()
        )

    def listed(self, name: str) -> Listed:
        fix, adj = self.letters[name]["fix"].lower(), self.letters[name]["adj"]
        held = ("x" in fix, "x" in fix, "z" in fix)
        datum = ("X" in adj, "X" in adj, "Z" in adj)
        east, north, height = self.places[name]
        return Listed(
            (east, north, height),
            "reference" if any(held + datum) else "object",
            held,
            datum,
        )


def read_gkf(data: bytes, settings: InputSettings) -> Survey:
    root = parse_xml(data)
    if root.tag not in ("gama-local", "gama-xml") or len(root.children) != 1:
        raise InputError(
            f"<{root.tag}> is not GNU Gama's <gama-local> with one <network>", root.line
        )
    element = next(root.each("network"))
    network = _Network(element)
    frame = table(network.rows)
    refuse_impossible(frame)
    survey = Survey(
        frame, network.correlations, axes=network.axes, variance=network.variance
    )
    survey.points = {name: network.listed(name) for name in network.places}

    left_out, strangers = np.zeros(len(frame), bool), set()
    for axis, letter in ((0, "x"), (2, "z")):
        known = [
            "",
            *(
                name
                for name, letters in network.letters.items()
                if letter in "".join(letters.values()).lower()
            ),
        ]
        for end in ("from", "to", "back"):
            strange = (
                AXES[frame["kind"].to_numpy(), axis]
                & ~frame[end].isin(known).to_numpy()
            )
            left_out |= strange
            strangers.update(frame[end][strange])
    if left_out.any():
        names = listing(sorted(strangers))
        cause = f"observations to {names} are left out ({left_out.sum()}): neither fixed nor adjusted."
        if left_out.all():
            raise InputError(cause + " List the points", int(frame["line"].iloc[0]))
        survey.notes.append((int(frame["line"][left_out].iloc[0]), cause))
        survey.observations = frame[~left_out]
    if ((frame["kind"] == Kind.ZENITH) & (frame["value"] > math.pi)).any():
        reduce_faces(survey)

    year = element.word("epoch")
    if re.fullmatch(r"(19|20)[0-9]{2}(\.[0-9]*)?", year) and (
        start := find_date(f"{year[:4]}-01-01", "UTC")
    ):
        survey.times[""] = start.time + (
            start.time.replace(year=start.time.year + 1) - start.time
        ) * (float(year) % 1)
    return survey
