"""Turn a run's results into a manifest, with the small tables that span all epochs."""

from __future__ import annotations

import contextlib
import datetime as dt
import heapq
from pathlib import Path
from typing import Literal

from deformtasks.alarms.changes import changes_of
from deformtasks.alarms.findings import (
    extrapolated,
    findings_of,
    not_compared,
    unfinished_lines,
)
from deformtasks.alarms.sensors.present import SensorsNow
from deformtasks.alarms.upgrading import inherited_ids
from deformtasks.errors import DeformError
from deformtasks.inputs.files import File
from deformtasks.site.config import Config
from deformtasks.steps.job import span
from deformtasks.steps.series.work import STATE_TABLES, memory_of
from deformtasks.store import event_log, journal
from deformtasks.store.files import digest
from deformtasks.store.manifest import (
    Manifest,
    Provenance,
    SeriesDatum,
    SeriesUnits,
    SetAside,
    keep_copy,
)
from deformtasks.store.packs import TABLES_OF
from deformtasks.store.records import Row, SensorsRecord, SeriesRecord
from deformtasks.store.results import RecordCache, Store
from deformtasks.tables import arrow
from deformtasks.tables.publication import SENSOR_TABLES, Publication
from deformtasks.tables.schemas import RECORD, TABLES

from .planner import Results
from .provenance import fingerprint


def build_manifest(
    results: Results,
    records: RecordCache,
    provenance: Provenance,
    previous: Manifest | None,
    *,
    run: int,
    command: Literal["run", "reprocess"],
    config: Config,
) -> Manifest:
    """Write the tables that span all epochs, and list everything in a manifest.

    Readers do not see the manifest until it is swapped in.
    """
    now = dt.datetime.now(dt.UTC)
    planned = results.state
    state = planned.following.state
    series = records.get(state, SeriesRecord) if state else None
    overdue_hours, sensor_packs = (
        config.alarms.overdue_hours,
        results.sensor_units.packs,
    )
    of_sensors = (
        records.get(sensor_packs[-1].unit, SensorsRecord)
        if sensor_packs
        else SensorsRecord()
    )
    sensors = SensorsNow(results.sensors, of_sensors, config, now)
    due, review = _deadlines(results, planned.site_log.due(overdue_hours), sensors, now)

    units_of = {
        name: [pack.unit for pack in packs]
        for kind, packs in results.packs.items()
        for name in TABLES_OF[kind]
    }
    for name in SENSOR_TABLES:
        units_of.setdefault(name, []).extend(pack.unit for pack in sensor_packs)
    of_site = planned.site_log.until(now, overdue_hours)
    inherited = dict(previous.inherited_ids) if previous else {}
    if previous and state and previous.software != provenance.software:
        inherited = _through_upgrade(records.store, state, previous)
    small_tables = {
        "files": [_file_row(file) for file in results.files],
        "alarms": list(
            heapq.merge(
                _alarm_rows(records.store, state, of_site, inherited),
                sensors.events,
                key=lambda row: row["epoch"],
            )
        ),
        "sensors": sensors.rows,
    }
    # These are copied, so that an old run need not keep the whole state of its series.
    for name in STATE_TABLES:
        path = records.store.path(state, f"{name}.parquet") if state else None
        small_tables[name] = arrow.read(path).to_pylist() if path else []
    # Tables with no rows are written with the small tables, all in one unit, so that
    # readers still find their columns.
    small_tables |= {name: [] for name, units in units_of.items() if not units}
    small_unit = _store_small_tables(records.store, small_tables)
    units_of |= {name: [small_unit] for name in small_tables}

    unwatched = (series.unwatched if series else []) + sensors.unwatched
    manifest = Manifest(
        **dict(provenance),
        run=run,
        created=now.isoformat(),
        command=command,
        fingerprint=fingerprint(provenance),
        tables={
            name: [Store.relative(unit, f"{name}.parquet") for unit in units_of[name]]
            for name in TABLES
            if name not in RECORD
        },
        epochs=planned.seen.latest,
        tally=planned.tally,
        datum=_datum(series),
        baseline=planned.baseline_id,
        noise=series.noise if series else "",
        set_aside=_refused_files(results) + planned.failures,
        withdrawn=sorted({file.name for file in results.files if file.withdrawn}),
        duplicates=[
            file.message for file in results.files if file.status == "duplicate"
        ],
        warnings=[
            *journal.damage(records.store.root),
            *results.warnings,
            *(series.notes if series else []),
            *of_sensors.notes,
            *unwatched,
        ],
        due=due.isoformat() if due else None,
        review=review,
        computed=results.computed,
        packs=results.packs,
        resumption=results.resumption,
        inherited_ids=inherited,
        series=SeriesUnits(state=state, epochs=planned.following.epochs),
        sensors=results.sensor_units,
        units=sorted(
            results.file_units.union(
                results.resumption.checkpoints,
                (bookmark.unit for bookmark in results.resumption.bookmarks),
                *units_of.values(),
            )
        ),
    )
    points, alarms = small_tables["points"], small_tables["alarms"]
    findings = findings_of(manifest, points, alarms, unwatched, sensors)
    outside = [series.outside if series else None, *of_sensors.outside.values()]
    if conditions := {name for each in outside if each for name in each.split(", ")}:
        findings.append(extrapolated(sorted(conditions)))
    if results.unfinished:
        findings.insert(0, unfinished_lines(results.unfinished))
    if planned.unwatched:
        findings.insert(0, not_compared(planned.unwatched, planned.latest_is_unwatched))
    changes = changes_of(records.store.root, manifest, alarms, previous)
    return manifest.model_copy(update={"findings": findings, "changes": changes})


def keep_record(root: Path, manifest: Manifest) -> None:
    """Save a publication's manifest and its changes, before another replaces it."""
    keep_copy(root, manifest)
    # The damaged table of an earlier format must not stop the new publication.
    with contextlib.suppress(DeformError):
        event_log.keep(root, manifest.run, Publication(root, manifest).changes)


def _deadlines(
    results: Results,
    of_epoch: dt.datetime | None,
    sensors: SensorsNow,
    now: dt.datetime,
) -> tuple[dt.datetime | None, float | None]:
    """The manifest's `due` and `review`, given when the next epoch is overdue."""
    dues = [*sensors.dues, *([of_epoch.timestamp()] if of_epoch else [])]
    coming = [due for due in dues if due > now.timestamp()]
    return (
        dt.datetime.fromtimestamp(min(dues), dt.UTC) if dues else None,
        min([*coming, *filter(None, [results.review])], default=None),
    )


def _store_small_tables(store: Store, tables: dict[str, list[Row]]) -> str:
    unit = f"summary/{digest(tables)}"
    if not store.has(unit):
        for name, rows in tables.items():
            table = arrow.from_rows(name, rows)
            arrow.write(store.path(unit, f"{name}.parquet"), table)
        store.commit(unit, [f"{name}.parquet" for name in tables])
    return unit


def _file_row(file: File) -> Row:
    date_in_name = file.stamp.id if file.stamp else None
    epochs = ", ".join(file.epochs)
    if file.is_log and file.epochs:
        epochs = span(file.epochs)
    return {
        "file": file.name,
        "sha256": file.version.sha256 or None,
        "epoch": epochs or date_in_name,
        "status": file.status,
        "message": file.message,
    }


def _through_upgrade(store: Store, state: str, previous: Manifest) -> dict[str, str]:
    try:
        before = Publication(store.root, previous).rows("alarms")
    except DeformError:  # a damaged old table must not stop the new publication
        before = []
    return previous.inherited_ids | inherited_ids(memory_of(store, state), before)


def _alarm_rows(
    store: Store,
    state: str | None,
    of_site: list[tuple[float, Row]],
    inherited: dict[str, str],
) -> list[Row]:
    """The events of the points and those of the site, in the order of their epochs."""
    of_points: list[tuple[float, Row]] = []
    if state:
        memory = memory_of(store, state)
        taken = {row["id"] for row in memory.events}
        free = {new: old for new, old in inherited.items() if old not in taken}
        rows = [row | {"id": free.get(row["id"], row["id"])} for row in memory.events]
        of_points = list(zip(memory.raised, rows))
    return [row for _, row in sorted(of_points + of_site, key=lambda pair: pair[0])]


def _datum(series: SeriesRecord | None) -> SeriesDatum:
    if series is None:
        return SeriesDatum()
    return SeriesDatum(status=series.datum_status, points=series.datum_points)


def _refused_files(results: Results) -> list[SetAside]:
    entries = []
    for file in results.files:
        if file.status == "rejected":
            # Appended lines cannot change a log's first fault, so the key uses that.
            first_fault = file.record.error[0] if file.record.error else None
            key = digest(file.version.log_id, first_fault or file.message)
            entries.append(SetAside(key=key, file=file.name, message=file.message))
        # Each version of a growing log repeats the fault. With the message as the key,
        # it is reported as new only once.
        entries += [
            SetAside(key=digest(message), file=file.name, message=message)
            for message in file.refusals
        ]
    return entries
