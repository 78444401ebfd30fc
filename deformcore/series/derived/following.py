"""Follow derived quantities through a series.

Each is a change from its zero: the first epoch that has all of its points.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.series.result import Result
from deformcore.series.rules import MM

from .covariance import JointCovariance
from .figure import Figure, Formula, FormulaValue
from .kinds import KINDS

_FEWEST_IN_A_FIT = 3
_UNMOVED = 1e-3  # the share of a gradient that may lie along the free motions


@dataclass(frozen=True)
class Group:
    """A named group of points, for which the quantities of one kind are computed.

    `listed` has each point's coordinates in metres from the points file, or NaN. They
    replace those that are not measured, such as a benchmark's plan position. `base` is
    that of a track's twist, in metres.
    """

    name: str
    kind: str
    points: tuple[str, ...]
    listed: tuple[tuple[float, float, float], ...]
    base: float = 0.0


@dataclass(frozen=True, eq=False)
class DerivedValue:
    """One quantity in one epoch.

    Attributes
    ----------
    name, quantity, unit : str
        The group's name, the quantity's name, and its unit.
    value, sigma : float
        Its change from its zero, and the sigma of that, or NaN if it has none.
    missing : tuple of str
        The group's points that it was fitted without.
    rows : array of int
        The monitor's rows of the points that were used.
    gradient : array, shape (rows, 3), or None
        Its derivatives with respect to their displacements in mm.
    """

    name: str
    quantity: str
    unit: str
    value: float
    sigma: float
    missing: tuple[str, ...]
    rows: Array
    gradient: Array | None


@dataclass(frozen=True, eq=False)
class _Zero:
    """A formula's first `epoch`, the `axes` it uses, and its cofactors there."""

    epoch: int
    axes: tuple[int, ...]
    cofactors: Array


class DerivedSeries:
    """The derived quantities of a site. Pass `arrays` from `to_arrays` to resume."""

    def __init__(
        self, groups: Sequence[Group], arrays: Mapping[str, Array] | None = None
    ) -> None:
        self._formulas = [(g, formula) for g in groups for formula in KINDS[g.kind]]
        self._zeros: dict[int, _Zero] = {}
        for number in range(len(self._formulas)):
            if arrays and f"{number}.epoch" in arrays:
                self._zeros[number] = _Zero(
                    epoch=int(arrays[f"{number}.epoch"]),
                    axes=tuple(arrays[f"{number}.axes"].tolist()),
                    cofactors=arrays[f"{number}.cofactors"],
                )

    def to_arrays(self) -> dict[str, Array]:
        """Return the state as arrays to store."""
        return {
            f"{number}.{field}": np.asarray(value)
            for number, zero in sorted(self._zeros.items())
            for field, value in vars(zero).items()
        }

    def advance(self, result: Result) -> list[DerivedValue]:
        """Return the quantities that the latest epoch determines."""
        if not self._formulas:
            return []
        row_of = {name: row for row, name in enumerate(result.names)}
        joint = JointCovariance(result)
        found: list[DerivedValue] = []
        for number, (group, formula) in enumerate(self._formulas):
            if not row_of.keys() >= set(group.points):
                continue
            rows = np.array([row_of[name] for name in group.points])
            if number not in self._zeros and not result.is_untied:
                self._find_zero(number, rows, result.measured[rows], result, joint)
            if zero := self._zeros.get(number):
                found += _read(group, formula, rows, zero, result, joint)
        return found

    def started(self, result: Result) -> set[tuple[str, str]]:
        """Return (group name, quantity) for each quantity that has its zero epoch."""
        row_of = {name: row for row, name in enumerate(result.names)}
        found: set[tuple[str, str]] = set()
        for number, zero in self._zeros.items():
            group, formula = self._formulas[number]
            place = result.origin[[row_of[name] for name in group.points]]
            found |= _quantities(group, formula, zero.axes, place)
        return found

    def _find_zero(
        self,
        number: int,
        rows: Array,
        measured: Array,
        result: Result,
        joint: JointCovariance,
    ) -> None:
        for axes in self._formulas[number][1].choices:
            if measured[:, list(axes)].all():
                cofactors = joint.of_latest(rows) / result.fit.history.factor[-1]
                self._zeros[number] = _Zero(result.number, axes, cofactors)
                result.fit.ends.keep(result.number)
                return


def derivable(group: Group, place: Array) -> set[tuple[str, str]]:
    """Return what `started` would, if an epoch measured the group at `place`."""
    found: set[tuple[str, str]] = set()
    for formula in KINDS[group.kind]:
        usable = [a for a in formula.choices if np.isfinite(place[:, list(a)]).all()]
        if usable:
            found |= _quantities(group, formula, usable[0], place)
    return found


def _quantities(
    group: Group, formula: Formula, axes: tuple[int, ...], place: Array
) -> set[tuple[str, str]]:
    """Evaluate a formula on a dummy displacement, to see which quantities it gives."""
    displacement = np.sqrt(np.arange(place.size)).reshape(place.shape)
    displacement *= np.isin([0, 1, 2], axes)
    figure = Figure(
        _centred(place, group), displacement, axes, np.eye(place.size), base=group.base
    )
    return {(group.name, quantity) for quantity in formula.read(figure)}


def _centred(measured: Array, group: Group) -> Array:
    """The coordinates from the centroid, with listed ones where none are measured.

    A free adjustment may be in another frame than the points file. So if one point
    lacks its plan position or its height, the listed one is used for all points.
    """
    place = measured.copy()
    for axes in ([0, 1], [2]):
        if np.isnan(place[:, axes]).any():
            place[:, axes] = np.array(group.listed)[:, axes]
    return place - place.mean(axis=0)


def _read(
    group: Group,
    formula: Formula,
    rows: Array,
    zero: _Zero,
    result: Result,
    joint: JointCovariance,
) -> Iterator[DerivedValue]:
    present = result.measured[rows][:, list(zero.axes)].all(axis=1)
    if present.sum() < (_FEWEST_IN_A_FIT if formula.is_a_fit else len(rows)):
        return
    figure = _figure(group, rows, present, zero, result, joint)
    missing = tuple(name for name, there in zip(group.points, present) if not there)
    readings = formula.read(figure)
    for quantity, unit in formula.units.items():
        reading = readings.get(quantity)
        if reading is None:
            continue
        if result.is_untied and _needs_datum(reading, rows[present], result):
            continue
        sigma = np.nan
        if reading.gradient is not None:
            flat = reading.gradient.ravel()
            sigma = np.sqrt(max(flat @ figure.covariance @ flat, 0.0))
        yield DerivedValue(
            name=group.name,
            quantity=quantity,
            unit=unit,
            value=reading.value + 0.0,  # so that no zero is negative
            sigma=float(sigma),
            missing=missing,
            rows=rows[present],
            gradient=reading.gradient,
        )


def _figure(
    group: Group,
    rows: Array,
    present: Array,
    zero: _Zero,
    result: Result,
    joint: JointCovariance,
) -> Figure:
    ends, followed = result.fit.ends, list(result.rules.axes)
    then = np.full((len(rows), 3), np.nan)
    then[:, followed] = ends.kept_at(zero.epoch)[rows]
    now = np.full((len(rows), 3), np.nan)
    now[:, followed] = ends.latest[rows]
    place = _centred(result.origin[rows] + np.nan_to_num(then) / MM, group)

    in_use = present[:, None] & np.isin([0, 1, 2], zero.axes)
    covariance = np.zeros((in_use.size, in_use.size))
    if result.number > zero.epoch:
        known = np.tile(np.isin([0, 1, 2], followed), len(rows))
        change = joint.of_change(rows, zero.epoch, zero.cofactors)
        covariance[np.ix_(known, known)] = change
    kept = np.repeat(present, 3)
    return Figure(
        place=place[present],
        displacement=np.where(in_use, now - then, 0.0)[present],
        axes=zero.axes,
        covariance=covariance[np.ix_(kept, kept)],
        dof=result.fit.geometry.dof,
        present=present,
        base=group.base,
    )


def _needs_datum(reading: FormulaValue, rows: Array, result: Result) -> bool:
    """Whether a free motion of the whole epoch would change this value."""
    if reading.gradient is None:
        return False
    gradient = reading.gradient[:, list(result.rules.axes)].ravel()
    motions = result.fit.geometry.basis[rows].reshape(len(gradient), -1)
    along = motions @ np.linalg.lstsq(motions, gradient, rcond=1e-9)[0]
    return bool(np.linalg.norm(along) > _UNMOVED * np.linalg.norm(gradient))
