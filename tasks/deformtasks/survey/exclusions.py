"""Leave out the observations that the config excludes, or the journal vetoes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from deformcore.network import Array
from deformtasks.readers.survey import TYPE_OF_KIND
from deformtasks.site.config import Exclusion
from deformtasks.site.entries import Veto
from deformtasks.site.patterns import matches

from .columns import Columns


def excluded_readings(
    table: Columns, epoch: str, exclusions: Sequence[Exclusion]
) -> tuple[Array, dict[int, int]]:
    """Apply the exclusions of single observations to an epoch's raw readings.

    Returns a mask of the excluded readings, and the number of matches by index in
    `exclusions`. An exclusion with no match is counted only if it names this epoch.
    """
    excluded = np.zeros(len(table), bool)
    counts = {}
    for place, exclusion in enumerate(exclusions):
        if not exclusion.of_observations or exclusion.epoch not in (None, epoch):
            continue
        matching = _matching(table, exclusion)
        excluded |= matching
        if matching.any() or exclusion.epoch:
            counts[place] = int(matching.sum())
    return excluded, counts


def exclusions_in(
    epoch: str, files: Sequence[str], exclusions: Sequence[Exclusion]
) -> list[Exclusion]:
    """Return the exclusions of single readings that may apply to an epoch's files."""
    return [
        exclusion
        for exclusion in exclusions
        if exclusion.of_observations
        and exclusion.epoch in (None, epoch)
        and (not exclusion.file or any(matches(f, exclusion.file) for f in files))
    ]


def _matching(table: Columns, exclusion: Exclusion) -> Array:
    """A mask of the rows that match all the keys of the exclusion."""
    fits = np.ones(len(table), bool)
    if exclusion.file:
        files = [file for file in set(table["file"]) if matches(file, exclusion.file)]
        fits &= np.isin(table["file"], files)
    if exclusion.line is not None:
        fits &= table["line"] == exclusion.line
    if exclusion.station is not None:
        fits &= table["from"] == exclusion.station
    if exclusion.to is not None:
        fits &= table["to"] == exclusion.to
    if isinstance(exclusion, Veto):
        ends = (table[end] == exclusion.point for end in ("from", "to", "back"))
        fits &= np.logical_or.reduce(list(ends))
    if exclusion.type is not None:
        fits &= TYPE_OF_KIND[table["kind"]] == exclusion.type
    return fits
