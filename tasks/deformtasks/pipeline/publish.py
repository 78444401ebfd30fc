"""Turn a run's results into a manifest, with the small tables that span all epochs."""

from __future__ import annotations

import datetime as dt
from typing import Literal

from deformtasks.alarms.events import site_events
from deformtasks.inputs.files import File
from deformtasks.steps.job import span
from deformtasks.steps.pair_tables import PAIR_TABLES
from deformtasks.store.files import digest
from deformtasks.store.manifest import Manifest, Provenance, SeriesDatum, SetAside
from deformtasks.store.records import EpochRecord, PriorRecord, Row, SeriesRecord
from deformtasks.store.units import RecordCache, Store
from deformtasks.tables import arrow
from deformtasks.tables.schemas import TABLES

from .planner import Results
from .provenance import fingerprint


def build_manifest(
    results: Results,
    records: RecordCache,
    provenance: Provenance,
    *,
    run: int,
    command: Literal["run", "reprocess"],
    overdue_hours: float | None,
) -> Manifest:
    """Write the tables that span all epochs, and list everything in a manifest.

    Parameters
    ----------
    results
        Where the run's results are.
    records
        The store's records.
    provenance
        What the results were made from.
    run, command
        The run's number, and the command that made it.
    overdue_hours
        The setting `alarms.overdue_hours`.

    Returns
    -------
    Manifest
        The new publication. Readers do not see it until it is swapped in.
    """
    now = dt.datetime.now(dt.UTC)
    epochs = _epoch_rows(results, records)
    adjusted = [
        results.epoch_units[row["epoch"]]
        for row in epochs
        if row["status"] == "adjusted"
    ]
    series = _series_record(results, records)
    due = _due(epochs, overdue_hours)
    events = site_events(epochs, overdue_hours, overdue=due is not None and now > due)

    units_of = _table_units(results, adjusted)
    small_tables = {
        "files": [_file_row(file) for file in results.catalog.files],
        "epochs": epochs,
        "variance_components": _component_rows(adjusted, records),
        "alarms": _alarm_rows(series, events, epochs),
    }
    # A table with no rows joins the small ones, so that readers find its columns.
    # They all share one unit.
    small_tables |= {name: [] for name, units in units_of.items() if not units}
    small_unit = _store_small_tables(records.store, small_tables)
    units_of |= {name: [small_unit] for name in small_tables}

    return Manifest(
        **dict(provenance),
        run=run,
        created=now.isoformat(),
        command=command,
        fingerprint=fingerprint(provenance),
        tables={
            name: [Store.relative(unit, f"{name}.parquet") for unit in units_of[name]]
            for name in TABLES
        },
        epochs=[row["epoch"] for row in epochs],
        datum=_datum(series),
        baseline=results.baseline,
        noise=series.noise if series else "",
        set_aside=_refused_files(results) + _failed_epochs(results, epochs),
        withdrawn=sorted({f.name for f in results.catalog.files if f.withdrawn}),
        duplicates=[
            file.message for file in results.catalog.files if file.status == "duplicate"
        ],
        warnings=_warnings(results, series, records),
        due=due.isoformat() if due else None,
        review=results.catalog.review,
        computed=results.computed,
        segments=results.segments,
        series=results.series,
        units=sorted(
            results.file_units.union(results.epoch_units.values(), *units_of.values())
        ),
    )


def _series_record(results: Results, records: RecordCache) -> SeriesRecord | None:
    state = results.series.state
    return records.get(state, SeriesRecord) if state else None


def _table_units(results: Results, adjusted: list[str]) -> dict[str, list[str]]:
    """The units that hold each of the tables which the steps wrote."""
    segments = [unit for units in results.segments.values() for unit in units]
    state = results.series.state
    return {
        "coordinates": adjusted,
        "observations": adjusted,
        **{name: list(segments) for name in PAIR_TABLES},
        "prior_displacements": results.priors,
        "series": results.series.rows,
        "shared_errors": results.series.rows,
        "points": [state] if state else [],
        "terms": [state] if state else [],
    }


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


def _epoch_rows(results: Results, records: RecordCache) -> list[Row]:
    rows = []
    for epoch in results.catalog.epochs:
        if epoch.excluded:
            outcome = {"status": "excluded", "message": epoch.excluded}
        else:
            outcome = records.get(results.epoch_units[epoch.id], EpochRecord).summary
        rows.append({"epoch": epoch.id, "time": epoch.time, **outcome})
    return rows


def _component_rows(adjusted: list[str], records: RecordCache) -> list[Row]:
    epochs = [records.get(unit, EpochRecord) for unit in adjusted]
    return [row for epoch in epochs for row in epoch.components]


def _alarm_rows(
    series: SeriesRecord | None, of_site: list[Row], epochs: list[Row]
) -> list[Row]:
    """The events of the points and those of the site, in the order of their epochs."""
    of_points = series.alarms.events if series else []
    place = {row["epoch"]: number for number, row in enumerate(epochs)}
    return sorted(of_points + of_site, key=lambda event: place[event["epoch"]])


def _due(epochs: list[Row], overdue_hours: float | None) -> dt.datetime | None:
    """When the next epoch will be overdue."""
    times = [r["time"] for r in epochs if r["status"] == "adjusted" and r["time"]]
    if not times or not overdue_hours:
        return None
    return max(times) + dt.timedelta(hours=overdue_hours)


def _datum(series: SeriesRecord | None) -> SeriesDatum:
    if series is None:
        return SeriesDatum()
    return SeriesDatum(status=series.datum_status, points=series.datum_points)


def _refused_files(results: Results) -> list[SetAside]:
    entries = []
    for file in results.catalog.files:
        if file.status == "rejected":
            version = file.version.model_dump(exclude={"seen", "written", "extends"})
            key = digest(version, file.message)
            entries.append(SetAside(key=key, file=file.name, message=file.message))
        # A log that grows has the same fault in each version, which is new only once.
        entries += [
            SetAside(key=digest(message), file=file.name, message=message)
            for message in file.refusals
        ]
    return entries


def _failed_epochs(results: Results, epochs: list[Row]) -> list[SetAside]:
    return [
        SetAside(
            key=results.epoch_units[row["epoch"]],
            file=None,
            message=f"epoch {row['epoch']} failed: {row['message']}",
        )
        for row in epochs
        if row["status"] == "failed"
    ]


def _warnings(
    results: Results, series: SeriesRecord | None, records: RecordCache
) -> list[str]:
    warnings = list(results.warnings)
    for unit in results.priors:
        warnings += records.get(unit, PriorRecord).notes
    if series:
        warnings += series.notes
    return warnings
