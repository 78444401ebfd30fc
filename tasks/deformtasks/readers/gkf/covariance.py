"""The `<cov-mat>` of a .gkf: the upper band of a cluster's covariances, row by row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformtasks.errors import InputError
from deformtasks.readers.elements import Element
from deformtasks.readers.survey import Correlation

_MOST_CORRELATED = 3000


@dataclass(frozen=True)
class Covariance:
    """A cluster's sigmas, in metres or radians, and its nonzero correlations."""

    sigmas: list[float]
    correlations: list[Correlation]


@dataclass(frozen=True, eq=False)
class _Band:
    """Each entry of the matrix, with its row and its column."""

    entries: Array
    row: Array
    column: Array


def read_covariance(element: Element, scales: list[float], first: int) -> Covariance:
    """Read a `<cov-mat>`.

    `scales` holds the `Converted.scale` of each observation in the cluster. `first` is
    the index of the cluster's first observation in the whole file.
    """
    band = _read_band(element, len(scales))
    variances = band.entries[band.row == band.column]
    if (variances <= 0).any():
        raise InputError(
            "<cov-mat> has a variance that is zero or negative. Correct it",
            element.line,
        )
    correlated = (band.row != band.column) & (band.entries != 0)
    row, column = band.row[correlated], band.column[correlated]
    if _largest_block(row, column, len(scales)) > _MOST_CORRELATED:
        raise InputError(
            f"more than the limit of {_MOST_CORRELATED} observations are correlated",
            element.line,
        )
    sigma = np.sqrt(variances)
    # Where an observation has changed its sign, so do its correlations.
    signed = sigma * np.sign(scales)
    rho = band.entries[correlated] / signed[row] / signed[column]
    correlations = zip((first + row).tolist(), (first + column).tolist(), rho.tolist())
    return Covariance((sigma * np.abs(scales)).tolist(), list(correlations))


def _read_band(element: Element, size: int) -> _Band:
    bandwidth = int(element.number("band"))
    if element.number("dim") != size or not 0 <= bandwidth < max(size, 1):
        raise InputError(
            f"<cov-mat> needs dim {size}, as its set has, and a smaller band",
            element.line,
        )
    words = element.text.split()
    entries = np.array([element.parse(word, "the entry") for word in words])
    widths = np.minimum(bandwidth + 1, size - np.arange(size))
    if len(entries) != widths.sum():
        raise InputError(
            f"<cov-mat> has {len(entries)} entries where its band needs {widths.sum()}",
            element.line,
        )
    row = np.repeat(np.arange(size), widths)
    start_of_row = np.cumsum(widths) - widths
    column = row + np.arange(len(entries)) - start_of_row[row]
    return _Band(entries, row, column)


def _largest_block(row: Array, column: Array, size: int) -> int:
    """The longest run of observations that correlations tie together."""
    reach = np.zeros(size, int)
    np.maximum.at(reach, row, column)
    # A block ends where no observation so far is correlated with a later one.
    ends = np.flatnonzero(np.maximum.accumulate(reach) <= np.arange(size))
    return np.diff(ends, prepend=-1).max(initial=0)
