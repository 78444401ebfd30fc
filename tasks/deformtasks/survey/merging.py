"""Join the files of one epoch into one table of observations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from deformcore.network import Array
from deformtasks.readers.survey import Listed, Survey

from .columns import Columns


@dataclass(frozen=True, eq=False)
class Merged:
    """The observations of all the files of an epoch.

    Attributes
    ----------
    table : Columns
        The columns of a survey. Each visit to a turning point has its own name,
        `name@file:line`. The added columns are `file`; `place`, the row's number;
        `book`, an index in `books`; `correlated`; `excluded`, still false; and
        `correction`, the amount added to the value, still zero.
    books : list of Survey
        The first survey of each field book. The readings of one book may be averaged,
        and may share an orientation. A file is a book, and so is a cycle that is
        spread over several files.
    correlation : sparse array or None
        The correlation matrix of the rows, or None if no file gives correlations.
    """

    table: Columns
    books: list[Survey]
    correlation: sparse.csr_array | None


def merge(
    sources: Sequence[tuple[str, Survey]], listed: Mapping[str, Listed]
) -> Merged:
    """Concatenate the observations of the named files.

    An instrument's point names are matched to those of the points file, `listed`.
    """
    tables = []
    entries = []
    books: dict[tuple[str, str], Survey] = {}
    size = 0
    for file, survey in sources:
        table = Columns.of(survey.observations)
        if survey.has_raw_names:
            table = _with_resolved_names(table, file, listed)
        key = ("" if survey.is_cycle else file, survey.averaging)
        books.setdefault(key, survey)
        tables.append(table.assign(file=file, book=list(books).index(key)))
        if survey.correlations:
            entries.append(_correlation_entries(survey, first_row=size))
        size += len(table)
    correlation = None
    correlated = np.zeros(size, bool)
    if entries:
        correlation = _correlation_matrix(np.hstack(entries), size)
        correlated[np.hstack(entries)[:2].astype(int)] = True
    table = Columns.joined(tables).assign(
        place=np.arange(size), correlated=correlated, excluded=False, correction=0.0
    )
    return Merged(table, list(books.values()), correlation)


def _correlation_entries(survey: Survey, first_row: int) -> Array:
    """Rows, columns and coefficients, for the pairs that the survey still has."""
    first, second, rho = np.array(survey.correlations).T
    index = survey.observations.index
    row = index.get_indexer(first.astype(int))
    column = index.get_indexer(second.astype(int))
    present = (row >= 0) & (column >= 0)
    return np.array([row + first_row, column + first_row, rho])[:, present]


def _correlation_matrix(entries: Array, size: int) -> sparse.csr_array:
    row, column, rho = entries
    places = (row.astype(int), column.astype(int))
    half = sparse.csr_array((rho, places), shape=(size, size))
    return (half + half.T + sparse.eye_array(size)).tocsr()


def _with_resolved_names(
    table: Columns, file: str, listed: Mapping[str, Listed]
) -> Columns:
    """Spell names as the points file does, and tell the turning points apart."""
    # An instrument pads names with zeros, so it cannot tell 007 from 7.
    spelling = {name.lstrip("0"): name for name in listed}
    spelling |= {name: name for name in listed}
    marks = {name for name, point in listed.items() if point.role != "auxiliary"}
    columns = {}
    for end in ("from", "to"):
        names = [spelling.get(text, text) for text in table[end]]
        turn = table[f"{end}_turn"]
        # What looked like a turning point is a real mark if the points file lists it.
        turn = np.where((turn > 0) & [name in marks for name in names], 0, turn)
        visits = [
            f"{name}@{file}:{abs(line)}" if line else name
            for name, line in zip(names, turn.tolist())
        ]
        columns[end] = np.array(visits, object)
        columns[f"{end}_turn"] = turn
    return table.assign(**columns)
