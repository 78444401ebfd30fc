"""The unit of work that adjusts one epoch, and the stored solution that comparisons read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.datum import Motion
from deformtasks.errors import InputError, contained
from deformtasks.readers.survey import Listed, Survey
from deformtasks.site.config import Config
from deformtasks.store.arrays import load_arrays, save_arrays
from deformtasks.store.units import Store
from deformtasks.survey.assembly import Place, Points
from deformtasks.survey.epochs import adjust_epoch
from deformtasks.tables import arrow

from .ingest import load_survey


def load_solution(store: Store, unit: str, cautious: bool = False) -> Solution:
    """The cautious solution is stored only where it differs."""
    path = store.path(unit, "cautious.arrays")
    arrays = load_arrays(
        path if cautious and path.exists() else store.path(unit, "arrays")
    )
    values: dict[str, Any] = {
        name: array if array.ndim else array.item() for name, array in arrays.items()
    }
    values["names"], values["motions"] = (
        tuple(arrays["names"].tolist()),
        tuple(map(Motion, arrays["motions"])),
    )
    return Solution(**values)


def rows_of(survey: Survey, label: str) -> Survey:
    """The part of a file that belongs to one epoch."""
    if not label:
        return survey
    frame = survey.observations[survey.observations["epoch"] == label]
    lines = {None, *frame["line"].tolist()}
    return replace(
        survey,
        observations=frame,
        notes=[note for note in survey.notes if note[0] in lines],
    )


def starting_coordinates(solution: Solution, points: Points) -> dict[str, Place]:
    """The coordinates that later epochs start from, where the points file gives none."""
    listed = np.array(
        [
            (points.listed or {}).get(name, Listed()).coordinates
            for name in solution.names
        ]
    )
    rows = np.flatnonzero(
        (np.isnan(listed) & solution.active).any(axis=1) & ~solution.auxiliary
    )
    return {
        solution.names[row]: tuple(solution.coordinates[row].round(5).tolist())
        for row in rows.tolist()
    }


def adjust_unit(
    store: Store,
    unit: str,
    epoch: str,
    sources: Sequence[tuple[str, str, str]],
    points: Points,
    offsets: Mapping[str, Place],
    config: Config,
) -> None:
    """`sources` are each a file's name, its ingest unit, and the label of this epoch's rows in it."""
    surveys = [
        (name, rows_of(load_survey(store, ingested), label))
        for name, ingested, label in sources
    ]
    try:
        with contained():
            result = adjust_epoch(epoch, surveys, points, config)
    except InputError as error:
        store.commit(
            unit,
            [],
            {
                "summary": {"status": "failed", "message": str(error)},
                "notes": [],
                "components": [],
            },
        )
        return
    solution = result.adjustment.solution
    record = {
        "summary": result.summary,
        "notes": result.notes,
        "components": result.components,
        "axes": np.flatnonzero(solution.active.any(axis=0)).tolist(),
        "frame": {} if points.baseline else starting_coordinates(solution, points),
    }
    shift = np.array([offsets.get(name, (0.0, 0.0, 0.0)) for name in solution.names])
    cautious = result.adjustment.cautious_solution
    solutions = {"arrays": solution} | (
        {} if cautious is solution else {"cautious.arrays": cautious}
    )
    for part, stored in solutions.items():
        arrays = {
            field.name: np.asarray(getattr(stored, field.name))
            for field in fields(stored)
            if field.init
        }
        save_arrays(
            store.path(unit, part), arrays | {"coordinates": stored.coordinates - shift}
        )
    arrow.write(store.path(unit, "coordinates.parquet"), result.coordinates)
    arrow.write(store.path(unit, "observations.parquet"), result.observations)
    store.commit(
        unit, [*solutions, "coordinates.parquet", "observations.parquet"], record
    )
