"""The input and the output of the formulas for derived quantities."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

PLAN, HEIGHT, SPACE = (0, 1), (2,), (0, 1, 2)
LEAST_LENGTH = 0.01  # metres; a shorter length gives no slope or direction
_LEAST_WIDTH = 0.01  # of a figure's length, below which its points are in a line


@dataclass(frozen=True, eq=False)
class Figure:
    """Some points, and how they have moved.

    Attributes
    ----------
    place : array, shape (points, 3)
        Where they were, in metres from the centroid of the whole group. It is NaN for
        a coordinate that is neither measured nor listed.
    displacement : array, shape (points, 3)
        In mm. It is 0 along the axes that are not in use.
    axes : tuple of int
        The axes in use.
    covariance : array, shape (3 points, 3 points)
        The covariance of `displacement`, in mm².
    dof : int
        The degrees of freedom of that covariance, or 0 if it is known.
    present : array of bool, or None
        Which of the group's points these are, unless they are all of them.
    base : float
        The length over which a track's twist is taken, in metres.
    """

    place: Array
    displacement: Array
    axes: tuple[int, ...]
    covariance: Array
    dof: int = 0
    present: Array | None = None
    base: float = 0.0

    @property
    def has_plan(self) -> bool:
        """Whether every point's place in the plan is known."""
        return bool(np.isfinite(self.place[:, :2]).all())

    @property
    def has_area(self) -> bool:
        """Whether the points have places in the plan that are not in one line."""
        if not self.has_plan:
            return False
        plan = self.place[:, :2] - self.place[:, :2].mean(axis=0)
        length, width = np.linalg.svd(plan, compute_uv=False)
        return bool(width > _LEAST_WIDTH * max(length, LEAST_LENGTH))

    def along(self, axis: int, shares: Array) -> Array:
        """Return the gradient of a weighted sum of the displacements along one axis."""
        gradient = np.zeros(self.displacement.shape)
        gradient[:, axis] = shares
        return gradient

    def linear(self, gradient: Array) -> FormulaValue:
        """Evaluate the linear quantity with this gradient."""
        return FormulaValue(float((gradient * self.displacement).sum()), gradient)

    def plane(self) -> Array:
        """Return the points' weights in a fitted plane's level and slopes: (3, n)."""
        design = np.column_stack([np.ones(len(self.place)), self.place[:, :2]])
        return np.linalg.pinv(design, rcond=1e-9)


class FormulaValue(NamedTuple):
    """A quantity's value, and any gradient with respect to the displacements."""

    value: float
    gradient: Array | None


@dataclass(frozen=True)
class Formula:
    """Some quantities that need the same coordinates.

    Attributes
    ----------
    units : mapping of str to str
        The unit of each quantity, by its name.
    choices : tuple of tuple of int
        The sets of axes that it can use, the best first.
    read : callable
        Returns a figure's quantities by name, omitting those that it cannot compute.
    is_a_fit : bool
        Whether any three of the points are enough, when others are missing.
    """

    units: Mapping[str, str]
    choices: tuple[tuple[int, ...], ...]
    read: Callable[[Figure], dict[str, FormulaValue]]
    is_a_fit: bool = False
