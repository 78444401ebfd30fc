"""SINEX files: GNSS station coordinates with their full covariance matrix.

The coordinates stay geocentric here. `survey/geocentric.py` converts them to the
site's coordinates.
"""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from deformcore.network import POSITIONS, Array
from deformtasks.errors import Faults, InputError, NoReadings

from . import correlated
from .checks import refuse_impossible
from .fields import number
from .remarks import Remarks
from .source import Source
from .survey import Observation, Survey, table_from_rows

MOST_STATIONS = 600
_MOST_INVERTED = 5000  # parameters
_AXES = ("STAX", "STAY", "STAZ")
_ESTIMATE = re.compile(
    r" *(?P<index>[0-9]{1,6}) +(?P<kind>\S+) +(?P<code>\S+) +(?P<point>\S+)"
    r" +(?P<solution>\S+)"
    r" +(?P<time>[0-9]{2,4}:[0-9]{3}:[0-9]{5}) +(?P<unit>\S+)"
    r" +\S +(?P<value>\S+) +(?P<sigma>\S+) *"
)
_ROUNDING = 1.1  # rounding can make two equal variances differ by this factor
_EARTH = (6.3e6, 6.4e6)  # the range of a station's geocentric radius, in metres

NumberedLines = list[tuple[int, str]]


@dataclass(frozen=True)
class _Coordinate:
    """One estimated coordinate. `index` is its row in the covariance matrix."""

    line: int
    index: int
    time: str
    value: float
    sigma: float


def recognise(source: Source) -> bool:
    """Return whether `source` starts as a SINEX file does."""
    return source.head.lstrip().startswith("%=SNX")


def read(source: Source) -> Survey:
    """Return the stations' positions in `source`, or raise InputError."""
    blocks, remarks = _blocks(source.text), Remarks()
    stations = _stations(blocks.get("SOLUTION/ESTIMATE", [])[1:], remarks)
    estimates = [estimate for triple in stations.values() for estimate in triple]
    matrix = blocks.get("SOLUTION/MATRIX_ESTIMATE")
    if matrix:
        covariance = _covariance(matrix, [estimate.index for estimate in estimates])
        covariance = _scaled_to_sigmas(covariance, estimates, remarks)
    else:
        covariance = np.diag([estimate.sigma**2 for estimate in estimates])
        cause = "the file has no covariance matrix, so only its sigmas are used"
        remarks.add(estimates[0].line, cause)
    correlated.refuse_indefinite(
        covariance, matrix[0][0] if matrix else estimates[0].line
    )
    sigmas, correlations = correlated.split(covariance)

    rows = [
        Observation(each.line, kind, name, name, value=each.value, geocentric=True)
        for name, triple in stations.items()
        for kind, each in zip(POSITIONS, triple)
    ]
    observations = table_from_rows(rows).assign(sigma=sigmas)
    refuse_impossible(observations)
    times = {"": _time(estimates[0])}
    return Survey(observations, correlations, times=times, notes=remarks.notes())


def _blocks(text: str) -> dict[str, NumberedLines]:
    """Each block's lines by its title, starting with the title line itself."""
    blocks: dict[str, NumberedLines] = {}
    title = ""
    lines = text.rstrip().split("\n")
    if not lines[-1].startswith("%ENDSNX"):
        raise InputError("the file does not end in %ENDSNX. Copy it again", len(lines))
    for line, content in enumerate(lines, 1):
        if content.startswith("+"):
            title = "".join(content[1:].split()[:1])
            if title in blocks and title.startswith("SOLUTION/"):
                raise InputError(
                    f"{title} comes twice. Give each solution a file of its own", line
                )
            blocks[title] = []
        elif content.startswith("-"):
            title = ""
        if title and content.strip() and not content.startswith("*"):
            blocks[title].append((line, content))
    return blocks


def _stations(lines: NumberedLines, remarks: Remarks) -> dict[str, list[_Coordinate]]:
    """Each station's X, Y and Z. Of several solutions, the last in the file counts."""
    solutions: dict[tuple[str, str, str], dict[str, _Coordinate]] = {}
    with Faults() as faults:
        for line, content in lines:
            with faults.noted():
                _add_estimate(solutions, content, line, remarks)
    if not solutions:
        raise NoReadings(
            "SOLUTION/ESTIMATE has no station's coordinates. Export the solution, not "
            "its normal equations"
        )
    marks = {(code, point) for code, point, _ in solutions}
    codes = [code for code, _ in marks]
    stations: dict[str, list[_Coordinate]] = {}
    for (code, point, _), found in solutions.items():
        name = code if point == "A" or codes.count(code) == 1 else f"{code} {point}"
        line = min(each.line for each in found.values())
        radius = np.linalg.norm([each.value for each in found.values()])
        if len(found) < 3 or not _EARTH[0] < radius < _EARTH[1]:
            raise InputError(
                f"{name} lacks a place on the earth. Correct its STAX, STAY and STAZ",
                line,
            )
        if name in stations:
            remarks.add(line, "only the last of several solutions is used", name)
        stations[name] = [found[axis] for axis in _AXES]
        if len(stations) > MOST_STATIONS:
            raise InputError(
                f"there are more than the limit of {MOST_STATIONS} stations. Export "
                "those of the site",
                line,
            )
    return stations


def _add_estimate(
    solutions: dict[tuple[str, str, str], dict[str, _Coordinate]],
    content: str,
    line: int,
    remarks: Remarks,
) -> None:
    kind = "".join(content.split()[1:2])
    if kind == "VELX":
        remarks.add(
            line, "velocities are not read, so the places are those of its epoch"
        )
    if kind not in _AXES:
        return
    found = _ESTIMATE.fullmatch(content)
    if not found or found["unit"] != "m":
        raise InputError(
            "this is no whole estimate in metres. Copy the file again", line
        )
    value, sigma = (_number(found[key], line) for key in ("value", "sigma"))
    triple = solutions.setdefault(
        (found["code"], found["point"], found["solution"]), {}
    )
    if kind in triple:
        raise InputError(f"{found['code']} has a second {kind}. Keep one", line)
    triple[kind] = _Coordinate(line, int(found["index"]), found["time"], value, sigma)


def _number(text: str, line: int) -> float:
    """Parse a number. Fortran may write D for the exponent."""
    return number(text.replace("D", "E"), "the value", line, largest=1e30)


def _covariance(lines: NumberedLines, indices: list[int]) -> Array:
    """Read the covariance of these parameters. The title gives the matrix's form."""
    (title_line, title), *rows = lines
    form = title.split()[-1]
    if form not in ("COVA", "CORR", "INFO"):
        raise InputError(
            "the matrix is none of COVA, CORR and INFO. Correct it", title_line
        )
    entries = []
    with Faults() as faults:
        for line, content in rows:
            with faults.noted():
                entries += _entries(content, line)
    order = indices
    if form == "INFO":  # the inverse depends on all the parameters
        others = {row for row, _, _ in entries} - set(indices)
        order = [*indices, *sorted(others)]
        if len(order) > _MOST_INVERTED:
            raise InputError(
                f"an INFO matrix may have {_MOST_INVERTED:,} parameters. Export COVA",
                title_line,
            )
    place = {index: position for position, index in enumerate(order)}
    matrix = np.zeros((len(order), len(order)))
    for row, column, value in entries:
        if row in place and column in place:
            matrix[place[row], place[column]] = matrix[place[column], place[row]] = (
                value
            )
    if form == "CORR":  # its diagonal holds the sigmas
        sigmas = matrix.diagonal().copy()
        np.fill_diagonal(matrix, 1.0)
        return matrix * sigmas * sigmas[:, None]
    if form == "INFO":
        correlated.refuse_indefinite(matrix, title_line)
        return np.linalg.inv(matrix)[: len(indices), : len(indices)]
    return matrix


def _scaled_to_sigmas(
    covariance: Array, estimates: list[_Coordinate], remarks: Remarks
) -> Array:
    """Scale the matrix up if the listed sigmas are larger than its own.

    Some programs apply their variance factor to the sigmas, but not to the matrix.
    """
    variances = covariance.diagonal()
    if (variances <= 0).any():
        return covariance
    factor = np.median([estimate.sigma**2 for estimate in estimates] / variances)
    if factor > _ROUNDING:
        cause = (
            f"its sigmas are {np.sqrt(factor):.3g} times those of its matrix, which is "
            "scaled up to them"
        )
        remarks.add(estimates[0].line, cause)
        return factor * covariance
    if 0 < factor < 1 / _ROUNDING:
        cause = "its sigmas are smaller than those of its matrix, which is used"
        remarks.add(estimates[0].line, cause)
    return covariance


def _entries(content: str, line: int) -> list[tuple[int, int, float]]:
    """Parse a matrix line: a row, a column, and up to three values from there on."""
    words = content.split()
    if not 3 <= len(words) <= 5 or not re.fullmatch("[0-9]{2,12}", "".join(words[:2])):
        raise InputError(
            "this line of the matrix is damaged. Copy the file again", line
        )
    row, column = map(int, words[:2])
    return [(row, column + step, _number(w, line)) for step, w in enumerate(words[2:])]


def _time(estimate: _Coordinate) -> dt.datetime:
    """Parse an epoch, which is written as year:day of year:second of day."""
    year, day, second = map(int, estimate.time.split(":"))
    if year < 100:
        year += 2000 if year <= 50 else 1900
    if not (1970 < year < 2200 and 1 <= day <= 366 and second <= 86400):
        raise InputError(
            f"the epoch {estimate.time} is no time. Correct it", estimate.line
        )
    start = dt.datetime(year, 1, 1, tzinfo=dt.UTC)
    return start + dt.timedelta(days=day - 1, seconds=second)
