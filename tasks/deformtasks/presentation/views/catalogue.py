"""The views of one publication."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import listing
from deformtasks.alarms.events import OPEN
from deformtasks.alarms.levels import has_raised
from deformtasks.alarms.state import SiteState
from deformtasks.presentation.summary import datum_lines
from deformtasks.site.limits import OF_BEHAVIOUR
from deformtasks.store import journal
from deformtasks.store.files import digest
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.tables.publication import Publication

from .behaviour import fitted, names_with_behaviour
from .diary import awaiting_a_run, not_yet_applied
from .lines import CrossSection, profile_lines, section_lines, sections_of
from .payloads import (
    DerivedEntry,
    Detail,
    Frame,
    PlacedSensor,
    SiteOverview,
    Status,
    numbers,
)
from .plan import axes_of_plan, plan_of, sensor_places
from .reading import NotFound, Reader, vectors
from .urgency import worst_first

SOUND_FILES = ("ingested", "superseded")  # their statuses
_MOST_ENDED_ALARMS = 2000
_MOST_SOUND_FILES = 1000
_MOST_ENTRIES = 2000
_MOST_ZEROS = 4
_VIEW_OF = {"refused_files": "files", "failed_epochs": "epochs"}
_MARKS: dict[str, Any] = {
    "stable": "sensor",
    "moved": "sensor, moved",
    "moved, not measured": "sensor, moved",
}


def version_of(root: Path, manifest: Manifest | None) -> str:
    """Return a hash that changes with each run and each entry in the journal."""
    run = (manifest.run, manifest.created) if manifest else None
    return digest(run, journal.version(root))


def status_of(root: Path | None, manifest: Manifest | None, state: SiteState) -> Status:
    """Return the site's state as a payload. `root` is its output folder, if known."""
    return Status(
        version=version_of(root, manifest) if root else "",
        level=state.level,
        headline=state.headline,
        details=[
            Detail(text=finding.text, view=_VIEW_OF.get(finding.kind))
            for finding in state.findings
            if finding.text
        ],
        run=manifest.run if manifest else None,
        published=dt.datetime.fromisoformat(manifest.created) if manifest else None,
        checked=state.checked,
    )


class Views:
    """The site-wide views of a publication. Other views use its `reader`."""

    def __init__(self, publication: Publication) -> None:
        self.reader = Reader(publication)

    @cached_property
    def _sections(self) -> list[CrossSection]:
        return sections_of(self.reader)

    @cached_property
    def site(self) -> SiteOverview:
        """The overview that every view needs."""
        reader, manifest = self.reader, self.reader.manifest
        points = reader.points.to_pylist()
        last = reader.followed.slice(max(len(reader.followed) - 1, 0)).to_pylist()
        events = reader.former_alarms + reader.alarms
        ended = [row for row in events if row["state"] not in OPEN]
        older = {row["id"] for row in ended[:-_MOST_ENDED_ALARMS]}
        shown = [row for row in reversed(events) if row["id"] not in older]
        files = reader.publication.rows("files")
        sound = [row for row in files if row["status"] in SOUND_FILES]
        unused = [row for row in files if row["status"] not in SOUND_FILES]
        return SiteOverview(
            name=manifest.settings["name"],
            software=manifest.software,
            crs=manifest.settings.get("crs"),
            baseline=manifest.baseline,
            followed=len(reader.followed),
            epochs=len(reader.epochs),
            last_epoch=last[0]["epoch"] if last else None,
            last_time=last[0]["time"] if last else None,
            recent_since=reader.recent.since if reader.recent else None,
            datum=_datum(manifest, points),
            basis=_basis(manifest),
            zeros=_zeros(manifest, points),
            unapplied=not_yet_applied(reader),
            awaits_run=bool(awaiting_a_run(reader)),
            warnings=manifest.warnings,
            timezone=reader.timezone,
            points=points,
            alarms=worst_first(shown, reader.all_limits),
            older_alarms=len(older),
            on_behaviour=[
                row["id"]
                for limit in reader.limits
                if limit.quantity in OF_BEHAVIOUR
                for row in shown
                if has_raised(limit, row)
            ],
            journal=reader.publication.rows("journal")[: -_MOST_ENTRIES - 1 : -1],
            files=unused + sound[: -_MOST_SOUND_FILES - 1 : -1],
            older_files=max(len(sound) - _MOST_SOUND_FILES, 0),
            derived=self._entries(),
            latest=self._latest(points),
            outlooks=[outlook(point) for point in points],
            plan=plan_of(reader),
            sections=section_lines(reader, self._sections),
            profiles=profile_lines(reader, self._sections),
            sensors=list(reader.sensors.values()),
            placed_sensors=[
                PlacedSensor(
                    name=name,
                    x=x,
                    y=y,
                    mark=_MARKS.get(standing(reader.sensors[name]), "sensor, in doubt"),
                )
                for name, (x, y) in sensor_places(reader).items()
            ],
            behaviour=names_with_behaviour(reader),
            fitted=fitted(reader),
        )

    def _entries(self) -> list[DerivedEntry]:
        reader = self.reader
        entries = reader.manifest.settings.get("derived", [])
        recent = reader.publication.table("derived", period=reader.recent)
        recent = recent.append_column("row", [np.arange(len(recent))])
        last = recent.group_by(["name", "quantity"]).aggregate([("row", "max")])
        rows = recent.take(np.sort(last["row_max"].to_numpy())).drop_columns("row")
        latest = rows.to_pylist()
        return [
            DerivedEntry(
                name=entry["name"],
                kind=entry["kind"],
                points=entry["points"],
                latest=[row for row in latest if row["name"] == entry["name"]],
            )
            for entry in entries
        ]

    def index_of(self, epoch: str) -> int:
        """Return an epoch's index in the series."""
        index = pc.index(self.reader.followed["epoch"], epoch).as_py()
        if index < 0:
            raise NotFound(f"The series has no epoch {epoch}.")
        return index

    def frames(self, indices: Sequence[int]) -> list[Frame]:
        """Return the displacements in the epochs at these indices of the series."""
        if not all(0 <= index < len(self.reader.followed) for index in indices):
            raise NotFound("The series has no such epoch.")
        return [self._frame(index) for index in indices]

    def _frame(self, index: int) -> Frame:
        reader = self.reader
        (epoch,) = reader.followed.slice(index, 1).to_pylist()
        table = reader.of_epochs("series", [epoch["epoch"]])
        table = table.take(pc.index_in(reader.points["point"], table["point"]))
        verdicts = table["verdict"].fill_null("not measured").to_pylist()
        return self._frame_of(table, verdicts, index, epoch)

    def _latest(self, points: list[Row]) -> Frame | None:
        """A frame of each coordinate's latest value.

        So the horizontal arrows remain if the last epoch has only levelling.
        """
        index = len(self.reader.followed) - 1
        if index < 0:
            return None
        last = self._frame(index)
        epoch = {"epoch": last["epoch"], "time": last["time"]}
        frame = self._frame_of(
            self.reader.points, [*map(standing, points)], index, epoch
        )
        if (frame["east"], frame["height"]) != (last["east"], last["height"]):
            frame["epoch"] = "each point's latest value"
        return frame

    def _frame_of(
        self, table: pa.Table, verdicts: list[str], index: int, epoch: Row
    ) -> Frame:
        reader = self.reader
        moved = vectors(table, "d_*_mm")
        axes = axes_of_plan(reader)
        x, y = (moved[:, :2] if axes is None else moved[:, :2] @ axes).T
        across = np.full(len(moved), np.nan)
        for section in self._sections:
            across[section.rows] = moved[section.rows, :2] @ section.direction
        return Frame(
            index=index,
            epoch=epoch["epoch"],
            time=epoch["time"],
            verdicts=verdicts,
            east=numbers(moved[:, 0]),
            north=numbers(moved[:, 1]),
            height=numbers(moved[:, 2]),
            x=numbers(x),
            y=numbers(y),
            across=numbers(across),
        )


def standing(point: Row) -> str:
    """Return a point's or sensor's verdict, or that it is retired or not measured."""
    if point["current"] is None:
        return "retired"
    if point["current"]:
        return point["verdict"]
    return "moved, not measured" if point["verdict"] == "moved" else "not measured"


def _zeros(manifest: Manifest, points: list[Row]) -> str:
    """Say where the displacements count from, with the points that differ."""
    later = defaultdict(list)
    for point in points:
        if point["zero_epoch"] not in (None, manifest.baseline):
            later[point["zero_epoch"]].append(point["point"])
    parts = [f"since {epoch} for {listing(names)}" for epoch, names in later.items()]
    if len(parts) > _MOST_ZEROS:
        names = [name for names in later.values() for name in names]
        parts = [f"since a later epoch of their own for {listing(names)}"]
    exceptions = f", but {'; '.join(parts)}" if parts else ""
    return f"Displacements are since {manifest.baseline}{exceptions}."


def outlook(point: Row) -> str:
    """Say when a point would reach its next limit, and when it would fail."""
    sentences = []
    if point["limit_time"]:
        when = _forecast(point, "limit_time")
        sentences.append(f"On its course it reaches the {point['next_limit']} {when}.")
    if point["failure_time"]:
        when = _forecast(point, "failure_time")
        sentences.append(f"By extrapolation it fails {when}.")
    return " ".join(sentences)


def _forecast(point: Row, column: str) -> str:
    times = [point[column + end] for end in ("", "_earliest", "_latest")]
    is_sharp = all(times) and times[2] - times[1] < dt.timedelta(days=7)
    form = "%Y-%m-%d %H:%M UTC" if is_sharp else "%Y-%m-%d"
    likeliest, earliest, latest = (f"{t:{form}}" if t else "never" for t in times)
    return f"about {likeliest} (95%: {earliest} to {latest})"


def _datum(manifest: Manifest, points: list[Row]) -> str:
    if manifest.series.epochs < 2:
        return ""
    return ". ".join(datum_lines(manifest, points)) + "."


def _basis(manifest: Manifest) -> str:
    """Say how reliable the verdicts are. The figures are from docs/validation.md."""
    rate = manifest.settings["series"]["false_alarm_rate"]
    aim = (
        f"If nothing moved, the tests aim at a chance of {100 * rate:.3g}% that any "
        "point is ever confirmed as moved."
    )
    if not manifest.noise:  # the manifest reports no learned noise
        return f"{aim} That holds only if epochs err as their adjustments say."
    measured = (
        "With the default of 5%, a movement was ever confirmed on 2 of 636 simulated "
        "sites where nothing moved. So wait for a later epoch to confirm a movement: "
        "on nearly half of those sites, one was reported for a while."
    )
    return f"{manifest.noise} {aim} {measured}"
