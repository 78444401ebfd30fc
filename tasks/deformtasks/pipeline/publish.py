"""Turn a finished plan into a manifest, with the few small tables that span all epochs."""

from __future__ import annotations

import datetime as dt
from dataclasses import asdict

from deformtasks.alarms.events import site_events
from deformtasks.inputs.catalog import File
from deformtasks.steps.compare import PAIR_TABLES
from deformtasks.store.units import Record, digest
from deformtasks.tables import arrow
from deformtasks.tables.schemas import TABLES

from .planner import Plan


def _file_row(file: File) -> Record:
    epochs = ", ".join(file.epochs) or (file.stamp.id if file.stamp else None)
    return {
        "file": file.name,
        "sha256": file.version.sha256 or None,
        "epoch": epochs,
        "status": file.status,
        "message": file.message,
    }


def _epoch_rows(plan: Plan) -> list[Record]:
    return [
        {"epoch": epoch.id, "time": epoch.time}
        | (
            {"status": "excluded", "message": epoch.excluded}
            if epoch.excluded
            else plan.records[plan.epoch_units[epoch.id]]["summary"]
        )
        for epoch in plan.catalog.epochs
    ]


def publication(plan: Plan, now: dt.datetime) -> Record:
    """The parts of the manifest that describe the results."""
    store, records, epochs = plan.store, plan.records, _epoch_rows(plan)
    adjusted = [row for row in epochs if row["status"] == "adjusted"]
    epoch_units = [plan.epoch_units[row["epoch"]] for row in adjusted]
    state = records.get(plan.series["state"], {})
    hours = plan.config.alarms.overdue_hours
    latest = max((row["time"] for row in adjusted if row["time"]), default=None)
    due = latest + dt.timedelta(hours=hours) if latest and hours else None
    place = {row["epoch"]: number for number, row in enumerate(epochs)}
    events = [
        *state.get("alarms", {}).get("events", ()),
        *site_events(epochs, hours, bool(due and now > due)),
    ]
    small = {
        "files": [_file_row(file) for file in plan.catalog.files],
        "epochs": epochs,
        "variance_components": [
            row for unit in epoch_units for row in records[unit]["components"]
        ],
        "alarms": sorted(events, key=lambda event: place[event["epoch"]]),
    }
    sources = {
        "coordinates": epoch_units,
        "observations": epoch_units,
        **dict.fromkeys(
            PAIR_TABLES, [unit for units in plan.segments.values() for unit in units]
        ),  # noqa: RUF024
        "prior_displacements": plan.priors,
        "series": plan.series["rows"],
        "points": [plan.series["state"]] * bool(state),
    }
    small |= {name: [] for name, units in sources.items() if not units}
    unit = f"summary/{digest(small)}"
    if not store.record(unit):
        for name, rows in small.items():
            arrow.write(
                store.path(unit, f"{name}.parquet"), arrow.from_rows(name, rows)
            )
        store.commit(unit, [f"{name}.parquet" for name in small], {})
    sources |= {name: [unit] for name in small}

    set_aside = [
        {
            "key": digest(asdict(file.version), file.message),
            "file": file.name,
            "message": file.message,
        }
        for file in plan.catalog.files
        if file.status == "rejected"
    ] + [
        {
            "key": plan.epoch_units[row["epoch"]],
            "file": None,
            "message": f"epoch {row['epoch']} failed: {row['message']}",
        }
        for row in epochs
        if row["status"] == "failed"
    ]
    notes = [
        note
        for unit in (*plan.priors, plan.series["state"])
        for note in records.get(unit, {}).get("notes", ())
    ]
    return {
        "tables": {
            name: [
                store.relative(source, f"{name}.parquet") for source in sources[name]
            ]
            for name in TABLES
        },
        "epochs": [row["epoch"] for row in epochs],
        "datum": {
            "status": state.get("datum_status"),
            "points": state.get("datum_points", []),
        },
        "baseline": next(
            (row["epoch"] for row in adjusted[-plan.series["epochs"] :]), None
        ),
        "set_aside": set_aside,
        "duplicates": [
            file.message for file in plan.catalog.files if file.status == "duplicate"
        ],
        "warnings": [*plan.warnings, *notes],
        "due": due and due.isoformat(),
        "computed": plan.computed,
        "segments": plan.segments,
        "series": plan.series,
        "units": sorted({*records, unit}),
    }
