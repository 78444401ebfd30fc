"""Vectors and coordinates: up to three correlated observations in each row."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from deformcore.network import POSITIONS, VECTORS, Array
from deformtasks.readers.axes import local_axes

from .batches import Batch, Batches
from .values import Values

# The types that have three components, and the kinds of those components.
TRIPLE_KINDS = {"vector": VECTORS, "coordinates": POSITIONS}
# In the name of a column such as `corr_east_north`, the axes come in this order.
_AXIS_ORDER = ("x", "y", "z", "east", "north", "height")
_MM = 1e-3


@dataclass(frozen=True)
class _ValueColumns:
    """The three columns of values, and the axes by which their sigmas are named."""

    values: tuple[str, str, str]
    axes: tuple[str, str, str]
    geocentric: bool = False

    def pair(self, first: int, second: int) -> str:
        """Name two components as a `corr_` or `cov_` column does."""
        # The third axis is z beside x and y, and otherwise height, however the column
        # of its sigma is named.
        east, north, _ = self.axes
        axes = (east, north, "height" if east == "east" else "z")
        return "_".join(sorted((axes[first], axes[second]), key=_AXIS_ORDER.index))


@dataclass(frozen=True, eq=False)
class _Triples:
    """Values and sigmas of shape (rows, 3) in metres; correlations (rows, 3, 3)."""

    value: Array
    sigma: Array
    correlation: Array


def add_triples(batches: Batches, values: Values, name: str, rows: Array) -> None:
    """Read a vector or a position from each row, and add it to `batches`.

    `name` is `vector` or `coordinates`. The east, north and height components are added
    in metres, with their correlations. A row may lack its height, or both its plan
    components.
    """
    columns = _columns(values, name)
    value = _components(values, name, columns, rows)
    given = ~np.isnan(value)
    sigma = _sigmas(values, columns, rows, given)
    correlation = _correlations(values, columns, rows, given, sigma)
    triples = _Triples(value, sigma, correlation)
    if columns.geocentric:
        triples = _to_local(triples, values, rows)

    numbers = np.zeros(value.shape, int)
    for axis, kind in enumerate(TRIPLE_KINDS[name]):
        has = given[:, axis]
        batch = Batch(
            kind,
            rows[has],
            triples.value[has, axis],
            triples.sigma[has, axis],
            geocentric=columns.geocentric,
        )
        numbers[has, axis] = batches.add(batch)
    row, first, second = np.nonzero(np.abs(np.triu(triples.correlation, 1)) > 1e-12)
    batches.correlations += zip(
        numbers[row, first].tolist(),
        numbers[row, second].tolist(),
        triples.correlation[row, first, second].tolist(),
    )


def _columns(values: Values, name: str) -> _ValueColumns:
    sheet = values.sheet
    up = "z" if "sigma_z" in sheet else "height"
    if name == "coordinates":
        east, north = values.plan_axes()
        return _ValueColumns((east, north, "height"), (east, north, up))
    if "d_x" in sheet and "d_east" not in sheet:
        return _ValueColumns(("d_x", "d_y", "d_z"), ("x", "y", "z"), geocentric=True)
    # Beside de and dn, people also call the third component dz or dh.
    present = (column for column in ("d_height", "d_z") if column in sheet)
    third = next(present, "height_difference")
    return _ValueColumns(("d_east", "d_north", third), ("east", "north", up))


def _components(
    values: Values, name: str, columns: _ValueColumns, rows: Array
) -> Array:
    value = np.column_stack([values.lengths(each, rows) for each in columns.values])
    missing = np.isnan(value)
    incomplete = missing.all(axis=1) | (missing[:, 0] != missing[:, 1])
    if columns.geocentric:
        incomplete |= missing.any(axis=1)
    values.refuse(
        incomplete,
        rows,
        f"{name} needs values in the columns {', '.join(columns.values)}. Fill them in",
    )
    return value


def _sigmas(values: Values, columns: _ValueColumns, rows: Array, given: Array) -> Array:
    """Each component's own sigma, or else the one that its row gives for all three."""
    own = np.column_stack(
        [values.lengths(f"sigma_{axis}", rows, _MM) for axis in columns.axes]
    )
    shared = values.lengths("sigma", rows, _MM)
    sigma = np.where(np.isnan(own), shared[:, None], own)
    wrong = np.any((sigma <= 0) & given, axis=1)
    values.refuse(wrong, rows, "a sigma is zero or negative. Give the precision")
    return sigma


def _correlations(
    values: Values, columns: _ValueColumns, rows: Array, given: Array, sigma: Array
) -> Array:
    """Each row's correlations: from a covariance in mm², a coefficient, or else 0."""
    correlation = np.tile(np.eye(3), (len(rows), 1, 1))
    for i, j in combinations(range(3), 2):
        pair = columns.pair(i, j)
        covariance = values.numbers(f"cov_{pair}", rows) / 1e6
        rho = covariance / (sigma[:, i] * sigma[:, j])
        rho = np.where(np.isnan(rho), values.numbers(f"corr_{pair}", rows), rho)
        rho = np.where(given[:, i] & given[:, j], np.nan_to_num(rho), 0.0)
        correlation[:, i, j] = correlation[:, j, i] = rho
    values.refuse(
        np.linalg.eigvalsh(correlation)[:, 0] < 1e-9,
        rows,
        "these correlations are impossible. Each lies between -1 and 1",
    )
    return correlation


def _to_local(geocentric: _Triples, values: Values, rows: Array) -> _Triples:
    """Rotate geocentric vectors and their covariances into east, north and up."""
    latitude, longitude = values.settings.latitude, values.settings.longitude
    if latitude is None or longitude is None:
        raise values.error(
            "geocentric vectors need input.latitude and input.longitude. Set them",
            rows[0],
        )
    sigma = geocentric.sigma
    unknown = np.isnan(sigma).sum(axis=1)
    values.refuse(
        (unknown > 0) & (unknown < 3),
        rows,
        "a geocentric vector needs all three sigmas, or none",
    )
    rotation = local_axes(latitude, longitude)
    covariance = geocentric.correlation * sigma[:, :, None] * sigma[:, None, :]
    covariance = rotation @ covariance @ rotation.T
    sigma = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    correlation = np.nan_to_num(covariance / sigma[:, :, None] / sigma[:, None, :])
    return _Triples(geocentric.value @ rotation.T, sigma, correlation)
