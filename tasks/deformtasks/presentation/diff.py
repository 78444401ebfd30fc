"""The kept runs, and what changed between two of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.tables import arrow
from deformtasks.tables.export import aligned
from deformtasks.tables.publication import Publication, epoch_column
from deformtasks.tables.schemas import TABLES
from deformtasks.text import counted
from deformtasks.units import AXES


@dataclass(frozen=True)
class _ColumnRoles:
    """The columns that identify a row, and those that hold verdicts, not numbers."""

    keys: list[str]
    verdicts: list[str]


_COMPARED = {
    "points": _ColumnRoles(["point"], ["verdict", "onset_epoch", "movement", "level"]),
    "alarms": _ColumnRoles(["epoch", "kind", "point", "id"], ["state"]),
    "epochs": _ColumnRoles(["epoch"], ["status", "rejected", "model_test_passed"]),
    "variance_components": _ColumnRoles(["epoch", "group"], ["status"]),
    "coordinates": _ColumnRoles(["epoch", "point"], ["role"]),
    "pairs": _ColumnRoles(
        ["epoch_a", "epoch_b"], ["congruent", "datum_status", "datum_points"]
    ),
    "displacements": _ColumnRoles(["epoch_a", "epoch_b", "point"], ["significant"]),
    "prior_displacements": _ColumnRoles(["epoch", "point"], ["exceeds"]),
    "series": _ColumnRoles(["epoch", "point"], ["verdict"]),
    "derived": _ColumnRoles(["epoch", "name", "quantity"], []),
    "sensors": _ColumnRoles(["sensor"], ["verdict", "level", "current"]),
    "terms": _ColumnRoles(["point", "term", "axis"], []),
}
_COORDINATES = (*AXES, "x", "y", "z")
_MOST_VERDICTS = 15
_MOST_NUMBERS = 8


def runs_table(manifests: list[Manifest]) -> list[Row]:
    """Return the rows that `deform runs` prints."""
    return [
        {
            "run": manifest.run,
            "command": manifest.command,
            "software": manifest.software,
            "created": manifest.created[:19] + "Z",  # to the second
            "files": len(manifest.inputs),
            "epochs": manifest.tally.epochs if manifest.tally else len(manifest.epochs),
            "adjusted": manifest.computed.epochs,
            "compared": manifest.computed.pairs,
            "set_aside": len(manifest.set_aside),
        }
        for manifest in manifests
    ]


def difference(old: Publication, new: Publication) -> str:
    """Describe the inputs, settings and tables that differ between two runs."""
    causes = _causes(old.manifest, new.manifest) or ["  unchanged"]
    results = [line for name in _COMPARED for line in _table_changes(old, new, name)]
    lines = [
        f"From run {old.manifest.run} to run {new.manifest.run}",
        "",
        "Inputs and settings:",
        *causes,
        "",
        *(results or ["No result changed."]),
    ]
    return "\n".join(lines).rstrip()


def _causes(old: Manifest, new: Manifest) -> list[str]:
    before = _origins(old)
    after = _origins(new)
    return [
        f"  {key}: {before.get(key, '(none)')} -> {after.get(key, '(none)')}"
        for key in after | before
        if before.get(key) != after.get(key)
    ]


def _origins(manifest: Manifest) -> dict[str, object]:
    """Label each file, setting and program version that a run was made from."""
    origins: dict[str, object] = {}
    for version in manifest.inputs:
        origins[f"file {version.file}"] = f"sha256 {version.sha256[:12]}"
    for setting, sha256 in manifest.side_inputs.items():
        origins[f"the file of {setting}"] = f"sha256 {sha256[:12]}"
    origins |= _by_dotted_key(manifest.settings)
    for entry in manifest.decisions:
        origins[f"journal entry {entry.entry}"] = entry.subject
    origins["software"] = manifest.software
    return origins


def _by_dotted_key(settings: Mapping[str, Any], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= _by_dotted_key(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _table_changes(old: Publication, new: Publication, name: str) -> list[str]:
    changes = _TableChanges(name)
    for before, after in _parts(old, new, name):
        changes.add(before, after)
    return changes.lines()


def _parts(
    old: Publication, new: Publication, name: str
) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Yield both runs' rows in groups of epochs, as a whole table may be too large."""
    old_files = _own_files(old, new, name)
    new_files = _own_files(new, old, name)
    epochs = list(old_files | new_files)
    for _, together in groupby(epochs, lambda e: (old_files.get(e), new_files.get(e))):
        ids = list(together)
        yield (
            _rows(old, name, old_files.get(ids[0], []), ids),
            _rows(new, name, new_files.get(ids[0], []), ids),
        )


def _rows(run: Publication, name: str, paths: list[str], epochs: list) -> pa.Table:
    if not paths:
        return arrow.schema(name).empty_table()
    table = run.read_group(name, paths)
    if epochs == [None]:
        return table
    return table.filter(pc.is_in(table[epoch_column(name)], pa.array(epochs)))


def _own_files(
    run: Publication, other: Publication, name: str
) -> dict[str | None, list[str]]:
    """Find a table's files that the other run lacks. Shared ones cannot differ.

    They are returned by epoch, or under None for a table that is not split by epoch.
    """
    run.check(name)
    shared = set(other.files(name))
    column = None if name == "alarms" else epoch_column(name)
    parts: dict[str | None, list[str]] = {}
    for path in run.files(name):
        if path not in shared:
            epochs = [None]
            if column:
                epochs = (
                    run.read_group(name, [path], [column])[column].unique().to_pylist()
                )
            for epoch in epochs:
                parts.setdefault(epoch, []).append(path)
    return parts


@dataclass(frozen=True)
class _LargestChange:
    """The largest change in a numeric column. `at` is the key of its row."""

    size: float
    at: str
    was: float
    now: float


@dataclass
class _TableChanges:
    """The differences in one table, gathered part by part.

    Attributes
    ----------
    table
        The table's name.
    added, removed, changed
        How many rows only the new run has, only the old run has, and differ.
    verdicts, examples
        How many verdicts differ, and a line for each of the first few.
    largest
        The largest change in each column of numbers.
    """

    table: str
    added: int = 0
    removed: int = 0
    changed: int = 0
    verdicts: int = 0
    examples: list[str] = field(default_factory=list)
    largest: dict[str, _LargestChange] = field(default_factory=dict)

    def add(self, old_rows: pa.Table, new_rows: pa.Table) -> None:
        """Compare one part of the table, and accumulate its differences."""
        compared = _COMPARED[self.table]
        before = old_rows.to_pandas(integer_object_nulls=True).set_index(compared.keys)
        after = new_rows.to_pandas(integer_object_nulls=True).set_index(compared.keys)
        both = before.index.intersection(after.index)
        self.added += len(after) - len(both)
        self.removed += len(before) - len(both)

        before = before.loc[both]
        after = after.loc[both]
        differs = np.zeros(len(both), bool)
        for name in compared.verdicts:
            differs |= self._add_verdicts(name, both, before[name], after[name])
        for column in TABLES[self.table].columns:
            if column.kind == "number":
                name = column.name
                differs |= self._add_numbers(name, both, before[name], after[name])
        self.changed += int(differs.sum())

    def _add_verdicts(
        self, column: str, keys: pd.Index, before: pd.Series, after: pd.Series
    ) -> np.ndarray:
        """Note the changes in a column of verdicts, and return which rows differ."""
        was = before.map(_verdict_text).to_numpy()
        now = after.map(_verdict_text).to_numpy()
        differs = was != now
        rows = np.flatnonzero(differs)
        self.verdicts += len(rows)
        room = _MOST_VERDICTS - len(self.examples)
        for row in rows[:room]:
            self.examples.append(
                f"  {_key_text(keys[row])}: {column} {was[row]} -> {now[row]}"
            )
        return differs

    def _add_numbers(
        self, column: str, keys: pd.Index, before: pd.Series, after: pd.Series
    ) -> np.ndarray:
        """Note the largest change in a column, and return which rows differ."""
        was = before.to_numpy(float)
        now = after.to_numpy(float)
        # A millionth of a grid coordinate can be metres.
        relative = 0 if column in _COORDINATES else 1e-6
        differs = ~np.isclose(was, now, rtol=relative, atol=1e-7, equal_nan=True)
        if differs.any():
            # A change to or from null has size 0, which still ranks above no change.
            sizes = np.where(differs, np.nan_to_num(np.abs(now - was)), -1)
            row = int(np.argmax(sizes))
            if column not in self.largest or sizes[row] > self.largest[column].size:
                self.largest[column] = _LargestChange(
                    size=sizes[row],
                    at=_key_text(keys[row]),
                    was=float(was[row]),
                    now=float(now[row]),
                )
        return differs

    def lines(self) -> list[str]:
        """Return the table's paragraph, or no lines if nothing changed."""
        if not (self.added or self.removed or self.changed):
            return []
        lines = [
            f"{self.table}: {counted(self.changed, 'row')} changed, "
            f"{self.added:,} added, {self.removed:,} removed",
            *self.examples,
        ]
        if untold := self.verdicts - len(self.examples):
            lines.append(f"  ... and {untold:,} more verdicts")
        numbers = [
            {"largest change in": name, "at": top.at, "from": top.was, "to": top.now}
            for name, top in self.largest.items()
        ]
        table = aligned(numbers[:_MOST_NUMBERS], indent="  ", decimals=5)
        return [*lines, *table.splitlines(), ""]


def _verdict_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return ", ".join(value)
    return "null" if pd.isna(value) else str(value)


def _key_text(key: object) -> str:
    """Name a row by its key, without the parts that are null."""
    if isinstance(key, tuple):
        return " ".join(part for part in key if isinstance(part, str))
    return str(key)
