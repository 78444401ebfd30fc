"""Leave out the observations that the config excludes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.readers.survey import TYPE_OF_KIND
from deformtasks.site.config import Exclusion
from deformtasks.site.patterns import matches


@dataclass(frozen=True, eq=False)
class Kept:
    """What is left after the exclusions.

    Attributes
    ----------
    rows : array of int
        The positions of the observations that stay.
    notes : list of str
        The count and the reason of each exclusion that applies.
    """

    rows: Array
    notes: list[str]


def apply_exclusions(
    table: pd.DataFrame, epoch: str, exclusions: Sequence[Exclusion]
) -> Kept:
    """Apply the exclusions of single observations to an epoch.

    Parameters
    ----------
    table : pandas.DataFrame
        The epoch's observations, with their `file`.
    epoch : str
        The id of the epoch.
    exclusions : sequence of Exclusion
        All those of the config. Those of whole files and epochs are passed over.

    Returns
    -------
    Kept
        The rows that stay. An exclusion that names this epoch gets a note even if it
        matches nothing.
    """
    keep = np.ones(len(table), bool)
    notes = []
    for exclusion in exclusions:
        if not exclusion.of_observations or exclusion.epoch not in (None, epoch):
            continue
        excluded = _matching(table, exclusion)
        keep &= ~excluded
        if excluded.any() or exclusion.epoch:
            notes.append(
                f"The config excludes {excluded.sum()} of the observations: "
                f"{exclusion.reason}"
            )
    return Kept(np.flatnonzero(keep), notes)


def _matching(table: pd.DataFrame, exclusion: Exclusion) -> Array:
    """The rows that fit everything that the exclusion names."""
    fits = np.ones(len(table), bool)
    if exclusion.file:
        files = [
            file for file in table["file"].unique() if matches(file, exclusion.file)
        ]
        fits &= table["file"].isin(files).to_numpy()
    if exclusion.line is not None:
        fits &= np.asarray(table["line"] == exclusion.line)
    if exclusion.station is not None:
        fits &= np.asarray(table["from"] == exclusion.station)
    if exclusion.to is not None:
        fits &= np.asarray(table["to"] == exclusion.to)
    if exclusion.type is not None:
        fits &= TYPE_OF_KIND[table["kind"]] == exclusion.type
    return fits
