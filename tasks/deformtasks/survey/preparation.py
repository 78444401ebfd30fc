"""From an epoch's raw readings to its observations: exclude, correct, reduce."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from deformtasks.errors import located
from deformtasks.readers.survey import Survey
from deformtasks.site.config import Config, Exclusion
from deformtasks.site.entries import Veto

from .columns import Columns
from .corrections.distances import corrected_distances
from .exclusions import excluded_readings
from .merging import merge
from .reduction.faces import reduce_faces
from .reduction.repeats import Reduced
from .reduction.sets import reduce_sets
from .setting import Setting


@dataclass(frozen=True, eq=False)
class Prepared:
    """The observations of an epoch.

    Attributes
    ----------
    table : Columns
        The columns that `merging.Merged` describes, with a row for each mean of faces
        and sets. `value` does not include `correction`.
    correlation : sparse array or None
        The correlation matrix of the rows, or None if no file gives correlations.
    exclusions : list of Exclusion
        The config's exclusions that matched some reading.
    notes : list of str
        Warnings for the user.
    """

    table: Columns
    correlation: sparse.csr_array | None
    exclusions: list[Exclusion]
    notes: list[str]


def prepare(
    epoch: str, sources: Sequence[tuple[str, Survey]], setting: Setting, config: Config
) -> Prepared:
    """Apply all the steps that need no coordinates to an epoch's readings.

    Excluded readings stay in the table, but are not averaged with those in use. Raises
    InputError if the weather is unknown, or two sets cannot be told apart.
    """
    merged = merge(sources, setting.listed or {})
    notes = [
        located(cause, line, file)
        for file, survey in sources
        for line, cause in survey.notes
    ]

    excluded, counts = excluded_readings(merged.table, epoch, config.exclude)
    table = merged.table.assign(excluded=excluded)
    notes += [_note(config.exclude[place], count) for place, count in counts.items()]

    value, remarks = corrected_distances(
        table, merged.books, setting, config.corrections
    )
    table = table.assign(value=value, correction=value - table["value"])
    notes += remarks

    books = [
        _reduced(table.take(table["book"] == number), survey)
        for number, survey in enumerate(merged.books)
    ]
    table = Columns.joined([book.table for book in books])
    table = table.take(np.argsort(table["place"]))
    notes += [note for book in books for note in book.notes]

    correlation = merged.correlation
    if correlation is not None:
        rows = table["place"]
        correlation = correlation[rows][:, rows]
    table = table.assign(value=table["value"] - table["correction"])
    return Prepared(
        table,
        correlation,
        exclusions=[config.exclude[place] for place, count in counts.items() if count],
        notes=notes,
    )


def _note(exclusion: Exclusion, count: int) -> str:
    source = "The config"
    if isinstance(exclusion, Veto):
        source = f"The veto of {exclusion.point}"
    return f"{source} excludes {count} of the readings: {exclusion.reason.rstrip('.')}."


def _reduced(readings: Columns, book: Survey) -> Reduced:
    """Average the faces and sets of one field book."""
    if book.averaging == "none":
        return Reduced(readings, [])
    faces = reduce_faces(readings, book.is_cycle)
    sets = faces.table["set"]
    if book.averaging == "sets" and book.is_cycle:
        set_up = np.full(len(sets), "", object)  # one set-up for the whole cycle
    elif book.averaging == "sets":
        set_up = np.array([label.split("/")[0] for label in sets], object)
    elif book.is_cycle:
        set_up = sets  # only the sights that a set repeats are averaged
    else:
        return faces
    means = reduce_sets(faces.table, set_up, book.is_cycle)
    return Reduced(means.table, faces.notes + means.notes)
