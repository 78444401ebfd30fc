"""GNU Gama's input for local networks."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

import numpy as np

from deformcore.models import AXES
from deformcore.network import HORIZONTAL_ANGLES, Kind, listing

from ..config import Input
from ..dates import find_date
from ..errors import InputError, quoted
from ..quantities import ARCSECOND, DEGREE, GON
from .faces import reduce_faces
from .survey import Listed, Survey, refuse_impossible, table
from .text import MOST_NESTING, decode, refuse_long
from .values import sexagesimal

_SIGHTS = {
    "direction": (Kind.DIRECTION, "direction-stdev"),
    "angle": (Kind.ANGLE, "angle-stdev"),
    "azimuth": (Kind.AZIMUTH, "azimuth-stdev"),
    "z-angle": (Kind.ZENITH, "zenith-angle-stdev"),
    "distance": (Kind.DISTANCE, "distance-stdev"),
    "s-distance": (Kind.SLOPE_DISTANCE, "distance-stdev"),
    "dh": (Kind.HEIGHT_DIFFERENCE, ""),
}
_CLUSTERS = {"obs": _SIGHTS, "height-differences": ("dh",), "vectors": ("vec",), "coordinates": ("point",)}
_COMPASS = {"e": (0, 1), "w": (0, -1), "n": (1, 1), "s": (1, -1)}  # the axis, and its sign
_ATTRIBUTES = {"from", "to", "bs", "fs", "rs", "val", "stdev", "dist", "from_dh", "to_dh", "bs_dh", "fs_dh", "extern"}
_MOST_CORRELATED = 3000


@dataclass(slots=True)
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list[_Element] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def word(self, name: str, default: str = "") -> str:
        return self.attributes.get(name, default).strip()

    def number(self, name: str, default: float | None = None) -> float:
        text = self.attributes.get(name)
        if text is None or not text.strip():
            if default is None:
                raise InputError(f"<{self.tag}> lacks {name}. Add it", self.line)
            return default
        return self.parse(text, name)

    def parse(self, text: str, what: str) -> float:
        try:
            if abs(value := float(text)) < 1e15 and "_" not in text:
                return value
        except ValueError:
            pass
        raise InputError(f"{what} {quoted(text)} in <{self.tag}> is not a number. Correct it", self.line)

    def choice(self, name: str, options: tuple[str, ...]) -> str:
        """The attribute's value; the first option is the default."""
        if (value := self.word(name, options[0])) not in options:
            raise InputError(f"{name} is {quoted(value)}. Use one of {', '.join(options)}", self.line)
        return value

    def each(self, *allowed: str) -> Iterator[_Element]:
        for child in self.children:
            if child.tag not in allowed:
                raise InputError(f"<{child.tag}> does not belong in <{self.tag}>. Correct or remove it", child.line)
            yield child


def _parse(data: bytes) -> _Element:
    """The document. Expat is used bare since it alone gives line numbers; any entity is refused."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=['\"]((?:iso-8859|windows|cp)-?[0-9]+)", data[:200], re.IGNORECASE)
    if declared and b"\x00" not in data:
        try:
            data = data.decode(declared[1].decode().lower().replace("cp-", "cp")).encode()
        except (LookupError, UnicodeDecodeError):
            raise InputError("the text is not in the encoding that it declares. Save it as UTF-8", 1) from None
    text = decode(data)
    skipped = text[: len(text) - len(text.lstrip())].count("\n")
    parser = expat.ParserCreate("utf-8")
    stack, count = [_Element("", {}, 0)], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        element = _Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped)
        stack[-1].children.append(element)
        stack.append(element)
        refuse_long(count := count + 1)
        if len(stack) > MOST_NESTING:
            raise InputError(f"elements are nested deeper than the limit of {MOST_NESTING}", element.line)
        parser.CharacterDataHandler = element.text.append if element.tag == "cov-mat" else None

    def entity(*_: Any) -> None:
        raise InputError("XML entities are not expanded. Write the text in full", parser.CurrentLineNumber + skipped)

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(text.lstrip().encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        cause = f"the XML is broken or cut off ({expat.ErrorString(error.code)}). Correct it, or copy it again"
        raise InputError(cause, error.lineno + skipped) from None
    return stack[0].children[0]


class _Network:
    def __init__(self, network: _Element) -> None:
        self.axes = network.choice("axes-xy", ("ne", "sw", "es", "wn", "en", "nw", "se", "ws"))
        self.frame = [_COMPASS[self.axes[0]], _COMPASS[self.axes[1]], (2, 1)]
        self.clockwise = network.choice("angles", ("left-handed", "right-handed")) == "left-handed"
        sections = list(network.each("description", "parameters", "points-observations"))
        parameters = _Element("parameters", {}, network.line)
        for section in sections:
            if section.tag == "parameters":
                parameters = _Element(section.tag, parameters.attributes | section.attributes, section.line)
        self.unit_sigma = parameters.number("sigma-apr", 10.0)
        self.variance = parameters.choice("sigma-act", ("aposteriori", "apriori"))
        self.places: dict[str, list[float]] = {}
        self.letters: dict[str, dict[str, str]] = {}  # fix and adj, by point
        self.rows: list[dict[str, Any]] = []
        self.correlations: list[tuple[int, int, float]] = []
        for section in sections:
            for element in section.each("point", *_CLUSTERS) if section.tag == "points-observations" else ():
                if element.tag == "point":
                    self.point(element)
                else:
                    self.cluster(element, section)

    def point(self, element: _Element, observed: bool = False) -> str:
        if not (name := element.word("id")):
            raise InputError("<point> lacks its id. Add it", element.line)
        place = self.places.setdefault(name, [math.nan] * 3)
        if bool(element.word("x")) != bool(element.word("y")):
            raise InputError(f"point {name} has only one of x and y. Give both, or neither", element.line)
        for letter, (axis, sign) in zip("xyz", self.frame):
            if element.word(letter) and not (observed and not math.isnan(place[axis])):
                place[axis] = sign * element.number(letter)
        letters = self.letters.setdefault(name, {"fix": "", "adj": ""})
        for attribute in letters:
            if (word := element.word(attribute)).lower() not in ("", "xy", "z", "xyz"):
                raise InputError(f"{attribute} of point {name} is {quoted(word)}. Use xy, z or xyz", element.line)
            letters[attribute] += word
        return name

    def cluster(self, cluster: _Element, defaults: _Element) -> None:
        first = len(self.rows)
        scales: list[float] = []  # from the file's unit of sigma to ours, with the sign of any change of axis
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

    def sight(self, element: _Element, cluster: _Element, defaults: _Element, label: str) -> float:
        kind, default = _SIGHTS[element.tag]
        attributes = element.attributes
        if not attributes.keys() <= _ATTRIBUTES:
            unknown = min(attributes.keys() - _ATTRIBUTES)
            raise InputError(f"<{element.tag}> has no attribute {quoted(unknown)}. Correct it", element.line)
        row: dict[str, Any] = {
            "line": element.line,
            "kind": kind,
            "from": element.word("from") or cluster.word("from"),
            "set": label,
        }
        row["to"] = element.word("to")
        if kind == Kind.ANGLE:  # older files call the two targets to and rs
            row["back"], row["to"] = element.word("bs") or row["to"], element.word("fs") or element.word("rs")
        if kind in (Kind.ZENITH, Kind.SLOPE_DISTANCE):
            row["from_height"] = element.number("from_dh", cluster.number("from_dh", 0.0))
            row["to_height"] = element.number("to_dh", 0.0)
        sigma, scale, sign = element.number("stdev", math.nan), 1e-3, 1
        if kind in (*HORIZONTAL_ANGLES, Kind.ZENITH):
            try:
                degrees = sexagesimal(element.word("val")) if "-" in attributes.get("val", "") else None
            except ValueError:
                raise InputError("the angle has minutes or seconds over 60. Correct it", element.line) from None
            value = element.number("val") * GON if degrees is None else degrees * DEGREE
            row["unit"], scale = ("gon", GON / 1e4) if degrees is None else ("deg", ARCSECOND)
            if kind != Kind.ZENITH and not self.clockwise:
                value, sign = -value % math.tau, -1
            if math.isnan(sigma):
                sigma = defaults.number(default, math.nan)
        else:
            value = element.number("val")
            if kind == Kind.HEIGHT_DIFFERENCE:
                row["length"] = 1e3 * element.number("dist", math.nan)
                if math.isnan(sigma) and row["length"] >= 0:
                    sigma = self.unit_sigma * math.sqrt(row["length"] / 1e3)
            elif math.isnan(sigma) and (terms := [defaults.parse(t, default) for t in defaults.word(default).split()]):
                a, b, c = [*terms, *(0.0, 1.0)[len(terms) - 1 :]][:3]
                sigma = a + b * (min(abs(value), 1e9) / 1e3) ** min(max(c, 0.0), 9.0)
        row["value"], row["sigma"] = value, sigma * scale
        self.rows.append(row)
        return sign * scale

    def components(self, element: _Element) -> list[float]:
        vector = element.tag == "vec"
        ends = (element.word("from"), element.word("to")) if vector else (self.point(element, observed=True),) * 2
        scales = []
        for letter, (axis, sign) in zip("xyz", self.frame):
            if vector or element.word(letter):
                kind, value = (
                    (Kind.VECTOR_EAST if vector else Kind.EAST) + axis,
                    element.number("d" * vector + letter),
                )
                self.rows.append(
                    {"line": element.line, "kind": kind, "from": ends[0], "to": ends[1], "value": sign * value}
                    | {"from_height": element.number("from_dh", 0.0), "to_height": element.number("to_dh", 0.0)}
                )
                scales.append(sign * 1e-3)
        return scales

    def covariances(self, element: _Element, first: int, scales: list[float]) -> None:
        """An upper band, row by row."""
        size, band = len(scales), int(element.number("band"))
        if element.number("dim") != size or not 0 <= band < max(size, 1):
            raise InputError(f"<cov-mat> needs dim {size}, as its set has, and a smaller band", element.line)
        entries = np.array([element.parse(word, "the entry") for word in "".join(element.text).split()])
        widths = np.minimum(band + 1, size - np.arange(size))
        if len(entries) != widths.sum():
            raise InputError(f"<cov-mat> has {len(entries)} entries where its band needs {widths.sum()}", element.line)
        row = np.repeat(np.arange(size), widths)
        column = row + np.arange(len(row)) - np.repeat(np.cumsum(widths) - widths, widths)
        if (entries[row == column] <= 0).any():
            raise InputError("<cov-mat> has a variance that is zero or negative. Correct it", element.line)
        sigma = np.sqrt(entries[row == column])
        for number, value in enumerate((sigma * np.abs(scales)).tolist()):
            self.rows[first + number]["sigma"] = value
        sigma *= np.sign(scales)
        off = (row != column) & (entries != 0)
        reach = np.zeros(size, int)
        np.maximum.at(reach, row[off], column[off])
        ends = np.flatnonzero(np.maximum.accumulate(reach) <= np.arange(size))
        if np.diff(ends, prepend=-1).max(initial=0) > _MOST_CORRELATED:
            raise InputError(f"more than the limit of {_MOST_CORRELATED} observations are correlated", element.line)
        rho = entries[off] / sigma[row[off]] / sigma[column[off]]
        self.correlations += zip((first + row[off]).tolist(), (first + column[off]).tolist(), rho.tolist())

    def listed(self, name: str) -> Listed:
        fix, adj = self.letters[name]["fix"].lower(), self.letters[name]["adj"]
        held = ("x" in fix, "x" in fix, "z" in fix)
        datum = ("X" in adj, "X" in adj, "Z" in adj)
        east, north, height = self.places[name]
        return Listed((east, north, height), "reference" if any(held + datum) else "object", held, datum)


def read_gkf(data: bytes, settings: Input) -> Survey:
    root = _parse(data)
    if root.tag not in ("gama-local", "gama-xml") or len(root.children) != 1:
        raise InputError(f"<{root.tag}> is not GNU Gama's <gama-local> with one <network>", root.line)
    element = next(root.each("network"))
    network = _Network(element)
    frame = table(network.rows)
    refuse_impossible(frame)
    survey = Survey(frame, network.correlations, axes=network.axes, variance=network.variance)
    survey.points = {name: network.listed(name) for name in network.places}

    left_out, strangers = np.zeros(len(frame), bool), set()
    for axis, letter in ((0, "x"), (2, "z")):
        known = [
            "",
            *(name for name, letters in network.letters.items() if letter in "".join(letters.values()).lower()),
        ]
        for end in ("from", "to", "back"):
            strange = AXES[frame["kind"].to_numpy(), axis] & ~frame[end].isin(known).to_numpy()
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
    if re.fullmatch(r"(19|20)[0-9]{2}(\.[0-9]*)?", year) and (start := find_date(f"{year[:4]}-01-01", "UTC")):
        survey.times[""] = start.time + (start.time.replace(year=start.time.year + 1) - start.time) * (float(year) % 1)
    return survey
