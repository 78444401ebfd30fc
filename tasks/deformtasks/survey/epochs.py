"""Adjust one epoch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from deformcore import Adjustment, NetworkError, adjust
from deformtasks.errors import InputError, located
from deformtasks.readers.survey import Survey
from deformtasks.site.config import Config, Exclusion

from .assembly import Assembly, assemble
from .fixed_scale import scale_notes
from .geocentric import brought_into_site
from .quality import quality_notes
from .result_tables import (
    Row,
    component_rows,
    coordinates_table,
    observations_table,
    summary_row,
)
from .setting import Setting

_MOST_NOTES = 3
_AXES_BY_X_AXIS = {"north": "ne", "east": "en", None: None}


@dataclass(frozen=True, eq=False)
class EpochResult:
    """An adjusted epoch.

    Attributes
    ----------
    adjustment : Adjustment
        The core's result, in metres and radians.
    summary : dict
        The epoch's row of the table `epochs`, without its id and its time.
    notes : list of str
        The warnings that make up the summary's message.
    components : list of dict
        Its rows of the table `variance_components`.
    coordinates, observations : pyarrow.Table
        Its parts of the tables of those names.
    exclusions : list of Exclusion
        The config's exclusions that matched some reading.
    level : float or None
        The height that `corrections.curvature` reduces the sights to, if there is one.
    """

    adjustment: Adjustment
    summary: Row
    notes: list[str]
    components: list[Row]
    coordinates: pa.Table
    observations: pa.Table
    exclusions: list[Exclusion]
    level: float | None


def adjust_epoch(
    epoch: str,
    sources: Sequence[tuple[str, Survey]],
    setting: Setting,
    config: Config,
    own_datum: bool = False,
) -> EpochResult:
    """Assemble an epoch, adjust it, and make its tables.

    The arguments are as for `assemble`. Raises InputError if it cannot be adjusted.
    """
    sources = brought_into_site(epoch, sources, setting, config)
    assembly = assemble(epoch, sources, setting, config, own_datum)
    settings = config.adjustment
    try:
        adjustment = adjust(
            assembly.network,
            variance_components=settings.variance_components,
            reject=settings.outliers == "reject",
            alpha=settings.outlier_alpha,
            estimator=settings.estimator,
        )
    except NetworkError as error:
        # What a reader left out is often the cause, so that comes first.
        failure = explained(error, assembly)
        said = [located(text, line, f) for f, s in sources for line, text in s.notes]
        cause = failure.cause
        if said:
            cause = f"{' '.join(said[:_MOST_NOTES])} With the rest, {cause}"
        raise InputError(cause, failure.line, failure.file) from None

    notes = [*assembly.notes, *adjustment.notes, *quality_notes(assembly, adjustment)]
    notes += scale_notes(assembly.network, adjustment, config.crs)
    variance = 1.0
    if adjustment.dof and config.tests.variance == "aposteriori":
        variance = adjustment.solution.vtpv / adjustment.dof
    axes = _users_axes(sources, config)
    return EpochResult(
        adjustment=adjustment,
        summary=summary_row(assembly, adjustment, notes),
        notes=notes,
        components=component_rows(epoch, assembly, adjustment),
        coordinates=coordinates_table(epoch, adjustment, variance, axes),
        observations=observations_table(epoch, assembly, adjustment),
        exclusions=assembly.exclusions,
        level=assembly.level,
    )


def explained(error: NetworkError, assembly: Assembly) -> InputError:
    """Give an error of the core the file and line of the first observation it names.

    If it names none, all the epoch's files are given.
    """
    table = assembly.table
    if not error.rows:
        return InputError(str(error), file=", ".join(dict.fromkeys(table["file"])))
    row = table.row(assembly.rows[error.rows[0]])
    return InputError(str(error), int(row["line"]), row["file"])


def _users_axes(sources: Sequence[tuple[str, Survey]], config: Config) -> str | None:
    """Where x and y point, by the first file that says so, or else by the config."""
    for _, survey in sources:
        if survey.axes:
            return survey.axes
    return _AXES_BY_X_AXIS[config.input.x_axis]
