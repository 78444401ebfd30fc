"""An epoch's solution in the store, as the later steps read it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from deformcore import Adjustment
from deformcore.adjustment.solution import Solution
from deformcore.datum import Motion
from deformtasks.store.arrays import load_arrays, save_arrays
from deformtasks.store.units import Store
from deformtasks.survey.setting import Place


class Adjusted(NamedTuple):
    """An adjusted epoch: its `id`, and the `unit` that holds its solution."""

    id: str
    unit: str


def save_solutions(
    store: Store, unit: str, adjustment: Adjustment, offsets: Mapping[str, Place]
) -> list[str]:
    """Write an epoch's solution, and its cautious solution if that differs.

    Parameters
    ----------
    store, unit
        Where they go.
    adjustment
        The epoch's adjustment.
    offsets
        New mark minus old, in metres, for each point that was re-established. It is
        taken off, so that comparisons follow the old mark.

    Returns
    -------
    list of str
        The parts of the unit that were written.
    """
    solutions = {"arrays": adjustment.solution}
    if adjustment.cautious_solution is not adjustment.solution:
        solutions["cautious.arrays"] = adjustment.cautious_solution
    names = adjustment.solution.names
    shift = np.array([offsets.get(name, (0.0, 0.0, 0.0)) for name in names])
    for part, solution in solutions.items():
        stored = [field.name for field in fields(solution) if field.init]
        arrays = {name: np.asarray(getattr(solution, name)) for name in stored}
        arrays["coordinates"] = solution.coordinates - shift
        save_arrays(store.path(unit, part), arrays)
    return list(solutions)


def load_solution(store: Store, unit: str, cautious: bool = False) -> Solution:
    """Read an epoch's solution.

    Parameters
    ----------
    store, unit
        Where it is.
    cautious
        Whether to take the one whose variance factors allow for their own uncertainty.

    Returns
    -------
    Solution
        With read-only arrays.
    """
    path = store.path(unit, "cautious.arrays")
    if not (cautious and path.exists()):
        path = store.path(unit, "arrays")
    arrays = load_arrays(path)
    values: dict[str, Any] = {
        name: array if array.ndim else array.item() for name, array in arrays.items()
    }
    values["names"] = tuple(arrays["names"].tolist())
    values["motions"] = tuple(map(Motion, arrays["motions"]))
    return Solution(**values)
