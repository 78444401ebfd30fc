"""The kept runs, and what changed between two of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.tables.export import aligned
from deformtasks.tables.publication import Publication
from deformtasks.tables.schemas import TABLES
from deformtasks.units import AXES

from .summary import counted

# The columns that identify a row, and those that are verdicts rather than numbers.
_COMPARED = {
    "points": (["point"], ["verdict", "onset_epoch", "movement", "level"]),
    "alarms": (["epoch", "kind", "point", "id"], ["state"]),
    "epochs": (["epoch"], ["status", "rejected", "model_test_passed"]),
    "variance_components": (["epoch", "group"], ["status"]),
    "coordinates": (["epoch", "point"], ["role"]),
    "pairs": (["epoch_a", "epoch_b"], ["congruent", "datum_status", "datum_points"]),
    "displacements": (["epoch_a", "epoch_b", "point"], ["significant"]),
    "prior_displacements": (["epoch", "point"], ["exceeds"]),
    "series": (["epoch", "point"], ["verdict"]),
}
_EXAMPLES = 15


def runs_table(manifests: list[Manifest]) -> list[Row]:
    return [
        {name: getattr(manifest, name) for name in ("run", "command", "software")}
        | {
            "created": manifest.created[:19] + "Z",
            "files": len(manifest.inputs),
            "epochs": len(manifest.epochs),
        }
        | {
            "adjusted": manifest.computed.epochs,
            "compared": manifest.computed.pairs,
        }
        | {"set_aside": len(manifest.set_aside)}
        for manifest in manifests
    ]


def _flat(settings: Row, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        yield from (
            _flat(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else [(prefix + key, value)]
        )


def _causes(old: Manifest, new: Manifest) -> list[str]:
    def facts(manifest: Manifest) -> Row:
        hashes = {f"file {v.file}": v.sha256 for v in manifest.inputs}
        hashes |= {
            f"the file of {setting}": sha
            for setting, sha in manifest.side_inputs.items()
        }
        return (
            {k: f"sha256 {v[:12]}" for k, v in hashes.items()}
            | dict(_flat(manifest.settings))
            | {"software": manifest.software}
        )

    before, after = facts(old), facts(new)
    return [
        f"  {key}: {before.get(key, '(none)')} -> {after.get(key, '(none)')}"
        for key in after | before
        if before.get(key) != after.get(key)
    ]


def _differing(
    old: Publication, new: Publication, name: str
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """The rows of both runs, a part at a time. Files that the runs share are never opened."""
    keys, sides = _COMPARED[name][0], []
    for run, other in ((old, new), (new, old)):
        run.check(name)
        shared = set(other.manifest.tables[name])
        parts: dict[tuple, list[str]] = {}
        for paths in run.groups(name):
            if own := [path for path in paths if path not in shared]:
                label = (
                    run.read_group(own[:1], ["epoch_b"])[0][:1].to_pylist()
                    if "epoch_b" in keys
                    else []
                )
                parts.setdefault(tuple(label), []).extend(own)
        sides.append(parts)
    empty = new.read_group(new.groups(name)[0]).slice(0, 0)
    for part in sides[0] | sides[1]:
        first, second = (
            (run.read_group(parts[part]) if part in parts else empty)
            .to_pandas(integer_object_nulls=True)
            .set_index(keys)
            for run, parts in zip((old, new), sides)
        )
        yield first, second


def _plain(value: Any) -> str:
    return (
        ", ".join(value)
        if isinstance(value, np.ndarray)
        else "null"
        if pd.isna(value)
        else str(value)
    )


def _table_changes(old: Publication, new: Publication, name: str) -> list[str]:
    verdicts = _COMPARED[name][1]
    numbers = [
        column.name for column in TABLES[name].columns if column.kind == "number"
    ]
    added = removed = changed = flipped = 0
    flips: list[str] = []
    largest: dict[str, Row] = {}
    for before, after in _differing(old, new, name):
        both = before.index.intersection(after.index)
        added, removed = (
            added + len(after) - len(both),
            removed + len(before) - len(both),
        )
        before, after = before.loc[both], after.loc[both]
        touched = np.zeros(len(both), bool)
        for column in verdicts:
            was, now = (
                frame[column].map(_plain).to_numpy() for frame in (before, after)
            )
            rows = np.flatnonzero(was != now)
            touched[rows], flipped = True, flipped + len(rows)
            flips += [
                f"  {_where(both[r])}: {column} {was[r]} -> {now[r]}"
                for r in rows[: max(_EXAMPLES - len(flips), 0)]
            ]
        for column in numbers:
            was, now = (frame[column].to_numpy(float) for frame in (before, after))
            differs = ~np.isclose(
                was,
                now,
                rtol=0 if column in (*AXES, "x", "y", "z") else 1e-6,
                atol=1e-7,
                equal_nan=True,
            )
            gap = np.where(differs, np.nan_to_num(np.abs(now - was)), -1)
            touched |= differs
            if differs.any() and gap.max() > largest.get(column, {"gap": -1})["gap"]:
                row = int(np.argmax(gap))
                largest[column] = {
                    "gap": gap[row],
                    "largest change in": column,
                    "at": _where(both[row]),
                }
                largest[column] |= {"from": float(was[row]), "to": float(now[row])}
        changed += int(touched.sum())
    if not added + removed + changed:
        return []
    lines = [
        f"{name}: {counted(changed, 'row')} changed, {added:,} added, {removed:,} removed",
        *flips,
    ]
    lines += [f"  ... and {flipped - len(flips):,} more verdicts"] * (
        flipped > len(flips)
    )
    shown = [{k: v for k, v in row.items() if k != "gap"} for row in largest.values()][
        :8
    ]
    return [*lines, *aligned(shown, "  ", decimals=5).splitlines(), ""]


def _where(key: Any) -> str:
    return (
        " ".join(part for part in key if isinstance(part, str))
        if isinstance(key, tuple)
        else str(key)
    )


def difference(old: Publication, new: Publication) -> str:
    lines = [
        f"From run {old.manifest.run} to run {new.manifest.run}",
        "",
        "Inputs and settings:",
    ]
    lines += [*(_causes(old.manifest, new.manifest) or ["  unchanged"]), ""]
    results = [line for name in _COMPARED for line in _table_changes(old, new, name)]
    return "\n".join(lines + (results or ["No result changed."])).rstrip()
