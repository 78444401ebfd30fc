"""From a file or a DataFrame to the network that `deformcore.adjust` takes."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from deformcore import Network
from deformtasks.commands.adjust import refuse_several_epochs
from deformtasks.errors import InputError
from deformtasks.inputs.inbox import read_input
from deformtasks.readers.points import read_points
from deformtasks.readers.registry import read_survey
from deformtasks.site.loading import validated
from deformtasks.survey.assembly import assemble
from deformtasks.survey.geocentric import brought_into_site
from deformtasks.survey.setting import Setting

Table: TypeAlias = str | PathLike[str] | pd.DataFrame


def read_network(
    source: Table,
    points: Table | None = None,
    *,
    precision: Mapping[str, str] | None = None,
    **settings: Any,
) -> Network:
    """Read one epoch, and average its faces and sets as a run does.

    Parameters
    ----------
    source : path or DataFrame
        A file in any format that the inbox takes, or a table in the columns of the CSV
        format.
    points : path or DataFrame, optional
        The points file. Without it, all points are reference points, unless a `.gkf`
        says otherwise.
    precision : mapping of str to str, optional
        The config's `[precision]`, such as ``{"direction": "1 arcsec"}``.
    **settings
        The keys of the config's `[input]`, such as ``angle_unit="gon"``.

    Returns
    -------
    deformcore.Network
        Whatever was left out or assumed is given as a warning.

    Raises
    ------
    deformtasks.errors.DeformError
        If a setting is wrong, or the readings cannot be read or are of several epochs.
        A DataFrame's first row counts as line 2, under its header.
    """
    given = {"input": settings, "precision": dict(precision or {})}
    config = validated(given, (), "read_network")
    name = _name_of(source, "source")
    try:
        survey = read_survey(_bytes_of(source), config.input.for_file(name))
    except InputError as error:
        raise error.in_file(name) from None
    refuse_several_epochs([name], [survey], config)

    setting = Setting()
    if points is not None:
        try:
            setting = Setting(listed=read_points(_bytes_of(points), config.input))
        except InputError as error:
            raise error.in_file(_name_of(points, "points")) from None
    sources = brought_into_site(name, [(name, survey)], setting, config)
    assembly = assemble(name, sources, setting, config, own_datum=points is None)
    for note in assembly.notes:
        warnings.warn(note, stacklevel=2)
    return assembly.network


def _name_of(table: Table, argument: str) -> str:
    return argument if isinstance(table, pd.DataFrame) else Path(table).name


def _bytes_of(table: Table) -> bytes:
    """Read a file, or write a DataFrame as CSV so that it gets the same checks."""
    if isinstance(table, pd.DataFrame):
        return table.to_csv(index=any(table.index.names)).encode()
    return read_input(Path(table))
