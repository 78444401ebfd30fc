"""Read only the lines that were appended to a log since an earlier version.

A line may depend on those above it: on the header, on a station that is written once,
or on the hour before the clocks went back. So the new lines are read together with the
header and the last old lines. If those old lines give other readings than the stored
ones, the whole file has to be read.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from deformtasks.errors import InputError
from deformtasks.readers.isolation import read_apart
from deformtasks.readers.survey import Note, Survey
from deformtasks.site.config import InputSettings
from deformtasks.store.compaction import joined_with_last
from deformtasks.store.files import digest
from deformtasks.store.records import (
    EarlierRows,
    EpochPart,
    Growth,
    IngestRecord,
    LeftOut,
)
from deformtasks.store.results import Store

from .stored_survey import as_earlier_rows, describe, load_survey, spans_of

_LINES_AGAIN = 600  # old lines that are read again. The later half is compared
_MOST_ROWS_IN_A_UNIT = 200_000


@dataclass(frozen=True)
class EarlierVersion:
    """A version that a file has grown from, with its ingest unit and record."""

    sha256: str
    size: int
    unit: str
    record: IngestRecord


def read_appended(
    store: Store, data: bytes, base: EarlierVersion, settings: InputSettings
) -> tuple[Survey, IngestRecord] | None:
    """Read the lines of `data`, the whole file, that were appended since `base`.

    Returns the rows for the new version's own unit, and the record of the whole file.
    Returns None if the file is short, or its new lines cannot be read by themselves.
    """
    ended = data.rfind(b"\n", 0, base.size) + 1
    first_new = data.count(b"\n", 0, ended) + 1
    first_again = first_new - _LINES_AGAIN
    if first_again <= base.record.first_line:
        return None
    header = data[: _start_of_line(data, base.record.first_line)]
    try:
        excerpt = read_apart(header + data[_back(data, ended) :], settings)
    except InputError:
        return None
    shift = first_again - base.record.first_line
    table = excerpt.observations.assign(line=excerpt.observations["line"] + shift)

    compared = first_new - _LINES_AGAIN // 2
    stored = load_survey(store, base.unit, base.record, "line", compared, first_new)
    again = table[table["line"].between(compared, first_new - 1)]
    old = stored.observations
    if excerpt.from_instrument or old.empty or not _same(again, old):
        return None

    # Only the whole file can show which readings are to be set aside.
    new = table[table["line"] >= first_new]
    has_gone_back = new["time"].min() < old["time"].max() - (
        settings.cycle_seconds or 0
    )
    ended_with_refusal = any(
        (line or 0) > old["line"].max() for line, _ in base.record.refusals
    )
    if excerpt.refusals or has_gone_back or ended_with_refusal:
        return None

    offset = int(old.index[-1] - again.index[-1])
    appended = replace(
        excerpt,
        observations=new.set_axis(new.index + offset),
        correlations=[(a + offset, b + offset, r) for a, b, r in excerpt.correlations],
        notes=_notes(base.record.notes, excerpt.notes, shift, first_new),
        left_out=[n + shift for n in excerpt.left_out if n + shift >= first_new],
        times=stored.times,
        points=excerpt.points | stored.points,
        refusals=base.record.refusals,
        has_clock=stored.has_clock or excerpt.has_clock,
    )
    return _continued(
        store, base, appended, int(old.index[-1]) + 1, first_new, settings
    )


def _start_of_line(data: bytes, line: int) -> int:
    position = 0
    for _ in range(line - 1):
        position = data.index(b"\n", position) + 1
    return position


def _back(data: bytes, position: int) -> int:
    """The offset of the line that is _LINES_AGAIN lines before `position`."""
    for _ in range(_LINES_AGAIN):
        position = data.rfind(b"\n", 0, position - 1) + 1
    return position


def _same(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    return first.reset_index(drop=True).equals(second.reset_index(drop=True))


def _notes(old: list[Note], new: list[Note], shift: int, first_new: int) -> list[Note]:
    """Merge old and new notes. A new one is dropped if its text is there already."""
    notes = [(line, text) for line, text in old if line is None or line < first_new]
    said = {text for _, text in notes}
    for line, text in new:
        if text not in said and (line is None or line + shift >= first_new):
            notes.append((line and line + shift, text))
    return notes


def _continued(
    store: Store,
    base: EarlierVersion,
    appended: Survey,
    first_row: int,
    first_new: int,
    settings: InputSettings,
) -> tuple[Survey, IngestRecord]:
    """Build the new unit's rows and record.

    So that a log does not end up in thousands of small units, this one also copies the
    rows of the latest small ones. It does so too if there are no new rows.
    """
    earlier_rows = [
        rows.model_copy(update={"stop": min(rows.stop, first_row)})
        for rows in (*base.record.earlier_rows, as_earlier_rows(base.unit, base.record))
        if rows.start < first_row
    ]
    start = _first_joined(earlier_rows, len(appended.observations))
    own = appended
    if start < len(earlier_rows):
        old = load_survey(
            store, base.unit, base.record, "row", earlier_rows[start].start, first_row
        )
        own = replace(
            appended,
            observations=pd.concat([old.observations, appended.observations]),
            correlations=old.correlations + appended.correlations,
        )

    # A last line without a line break was read again, and may have changed.
    reread = load_survey(store, base.unit, base.record, "row", first_row).observations
    times = np.append(appended.observations["time"], reread["time"])
    record = describe(own, settings)
    return own, record.model_copy(
        update={
            "epochs": {"": _whole(base, record.epochs[""], own, earlier_rows[:start])},
            "left_out": LeftOut.of(appended.left_out, base.record.left_out, first_new),
            "groups": sorted({*base.record.groups, *record.groups}),
            "has_weather": base.record.has_weather or record.has_weather,
            "first_line": base.record.first_line,
            "spans": spans_of(own.observations),
            "earlier_rows": earlier_rows[:start],
            "growth": Growth(of=base.sha256, since=times.min() if len(times) else None),
        }
    )


def _first_joined(earlier_rows: list[EarlierRows], new_rows: int) -> int:
    if not new_rows:
        return len(earlier_rows) - 1
    sizes = [*(rows.stop - rows.start for rows in earlier_rows), new_rows]
    return joined_with_last([size / _MOST_ROWS_IN_A_UNIT for size in sizes])


def _whole(
    base: EarlierVersion, part: EpochPart, own: Survey, earlier_rows: list[EarlierRows]
) -> EpochPart:
    """Describe the whole file, from its earlier version and its newest rows."""
    old = base.record.epochs[""]  # a log's rows have no epoch label
    ends = [end for rows in earlier_rows for end in rows.spans["time"]] + list(
        part.span or ()
    )
    return EpochPart(
        digest=digest(old.digest, part.digest),
        size=int(own.observations.index[-1]) + 1,
        time=old.time,
        span=(min(ends), max(ends)),
        points=tuple(sorted({*old.points, *part.points})),
        min_hashes=sorted({*old.min_hashes, *part.min_hashes})[: len(old.min_hashes)],
    )
