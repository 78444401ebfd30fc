"""What each view is given, as JSON. `make docs` writes the page's types from these.

Lengths are in metres and displacements in mm. None stands for what is not known.
"""

from __future__ import annotations

import datetime as dt
import json
from typing import Annotated, Any, Literal, TypedDict

import numpy as np

from deformcore.network import Array
from deformtasks.store.records import Row

Numbers = list[float | None]

OBSERVATION_COLUMNS = [
    *("file", "line", "type", "component", "from", "to", "group", "value", "unit"),
    *("sigma", "residual", "redundancy", "statistic", "outlier", "used"),
]
DISPLACEMENT_COLUMNS = [
    *("point", "role", "in_datum", "d_east_mm", "d_north_mm", "d_height_mm", "d_mm"),
    *("statistic", "critical", "significant"),
]
# A row of a published table, or some of its columns.
PointRow = Annotated[Row, "points"]
AlarmRow = Annotated[Row, "alarms"]
JournalRow = Annotated[Row, "journal"]
FileRow = Annotated[Row, "files"]
EpochRow = Annotated[Row, "epochs"]
PairRow = Annotated[Row, "pairs"]
StepRow = Annotated[Row, "localization"]
ComponentRow = Annotated[Row, "variance_components"]
SensorRow = Annotated[Row, "sensors"]
DerivedRow = Annotated[Row, "derived"]
ObservationRow = Annotated[Row, "observations", OBSERVATION_COLUMNS]
DisplacementRow = Annotated[Row, "displacements", DISPLACEMENT_COLUMNS]


class Detail(TypedDict):
    """One finding of the site's state, and the view that says more, if any."""

    text: str
    view: str | None


class Status(TypedDict):
    """The site's state. `version` changes whenever any other view would."""

    version: str
    level: str
    headline: str
    details: list[Detail]
    run: int | None
    published: dt.datetime | None
    checked: dt.datetime | None


class Plan(TypedDict):
    """Where to draw each point. A point with no plan coordinates has None.

    For a long, narrow site, `is_stretched` is true, `x` runs along it and `y` across.
    Arrows are enlarged by `exaggeration` or `height_exaggeration`, and their scale bar
    is `key_mm` or `height_key_mm` long. If the object points cover little of the plan,
    `close_up` has their range of x and then of y.
    """

    x: Numbers
    y: Numbers
    x_title: str
    y_title: str
    is_stretched: bool
    close_up: list[float] | None
    exaggeration: float
    height_exaggeration: float
    key_mm: float
    height_key_mm: float
    unplaced_note: str | None
    shows: list[Literal["plan", "height"]]
    ellipse_note: str | None
    ellipses: list[Outline]


class Outline(TypedDict):
    """The ellipse of the point in this `row`, in mm from its centre."""

    row: int
    x: Numbers
    y: Numbers


class Line(TypedDict):
    """A section or a profile: its points' rows, and their positions `x` along it.

    Only a section has `heights`. If a profile's points are not placed along a line,
    `x_title` is None and `x` is 0, 1, 2, and so on.
    """

    name: str
    rows: list[int]
    x: Numbers
    x_title: str | None
    heights: Numbers
    exaggeration: float


class SiteOverview(TypedDict):
    """What every view needs. `followed` counts the epochs of the series.

    `latest` has each point's latest values, whatever epoch they are from. `outlooks`
    has each point's forecasts in words. `zeros` says where the displacements count
    from. `alarms` also has the events that only the event log still has. `behaviour`
    names the points and sensors that have one, the most urgent first, and `fitted` says
    what was fitted to them.
    """

    name: str
    software: str
    crs: str | None
    baseline: str | None
    followed: int
    epochs: int
    last_epoch: str | None
    last_time: dt.datetime | None
    recent_since: dt.datetime | None
    datum: str
    basis: str
    zeros: str
    unapplied: list[str]
    awaits_run: bool
    warnings: list[str]
    timezone: str
    points: list[PointRow]
    alarms: list[AlarmRow]
    older_alarms: int
    on_behaviour: list[str]
    journal: list[JournalRow]
    files: list[FileRow]
    older_files: int
    derived: list[DerivedEntry]
    latest: Frame | None
    outlooks: list[str]
    plan: Plan | None
    sections: list[Line]
    profiles: list[Line]
    sensors: list[SensorRow]
    placed_sensors: list[PlacedSensor]
    behaviour: list[str]
    fitted: str


class PlacedSensor(TypedDict):
    """A sensor's place along the plan's axes, and the `mark` that it gets."""

    name: str
    x: float
    y: float
    mark: Literal["sensor", "sensor, moved", "sensor, in doubt"]


class DerivedEntry(TypedDict):
    """A derived entry, with the latest row of each of its quantities."""

    name: str
    kind: str
    points: list[str]
    latest: list[DerivedRow]


class Frame(TypedDict):
    """Every point's displacement in one epoch of the series.

    `verdicts` has the words of `catalogue.standing`. `x` and `y` are along the plan's
    axes, and `across` is within the point's section.
    """

    index: int
    epoch: str
    time: dt.datetime | None
    verdicts: list[str]
    east: Numbers
    north: Numbers
    height: Numbers
    x: Numbers
    y: Numbers
    across: Numbers


class Threshold(TypedDict):
    """One level of a limit, drawn as a horizontal line while it is in force."""

    level: str
    value: float
    label: str
    since: dt.datetime | None
    until: dt.datetime | None
    stage: str | None


class Curve(TypedDict):
    """A forecast with its band from `low` to `high`, or a guide line with no band."""

    label: str
    times: list[dt.datetime]
    values: Numbers
    low: Numbers
    high: Numbers


class Mark(TypedDict):
    """An event, at the epoch that raised it."""

    id: str
    epoch: str
    time: dt.datetime | None
    level: str
    is_open: bool
    text: str


class Channel(TypedDict):
    """One quantity through the epochs of a `ChartData`, with its 95% band if known.

    The band lies around `expected` if there is that, and otherwise around the values.
    """

    title: str
    unit: str
    group: Literal["value", "rate", "condition"]
    values: Numbers
    sigmas: Numbers
    expected: Numbers
    low: Numbers
    high: Numbers
    thresholds: list[Threshold]
    guides: list[Curve]
    forecast: Curve | None
    marks: list[Mark]


class Note(TypedDict):
    """An entry of the journal, at the time that it concerns."""

    entry: int
    epoch: str | None
    time: dt.datetime | None
    text: str


class ChartData(TypedDict):
    """A point, sensor or derived entry over time. Some of `total` rows may be cut."""

    name: str
    total: int
    epochs: list[str]
    times: list[dt.datetime | None]
    channels: list[Channel]
    notes: list[Note]


class EpochList(TypedDict):
    """One page of the epochs, the newest first."""

    page: int
    pages: int
    rows: list[EpochRow]


class EpochDetail(TypedDict):
    """One epoch's adjustment. Of `total` observations, the best fitting may be cut."""

    epoch: EpochRow
    components: list[ComponentRow]
    observations: list[ObservationRow]
    total: int


class PairList(TypedDict):
    """One page of the pairs, and their epochs in order."""

    page: int
    pages: int
    epochs: list[str]
    rows: list[PairRow]


class PairDetail(TypedDict):
    """One pair's tests. `reasons` explains the result in words."""

    pair: PairRow
    reasons: list[str]
    steps: list[StepRow]
    displacements: list[DisplacementRow]


class Snapshot(TypedDict):
    """The other views' payloads, for a report that works without the service."""

    frames: list[Frame]
    points: list[ChartData]
    derived: list[ChartData]
    behaviour: list[ChartData]
    conditions: ChartData
    epoch_list: EpochList
    pair_list: PairList
    epochs: list[EpochDetail]
    pairs: list[PairDetail]


class Visitor(TypedDict):
    """Who has opened a served page. A service without users has no `name`.

    `root` is the service's own address, relative to the page. With `has_others`, the
    list of all sites is there.
    """

    name: str | None
    may_act: bool
    root: str
    has_others: bool


class PageStart(TypedDict):
    """What a page holds when it opens: a `visitor` or, in a file, a `snapshot`."""

    status: Status
    site: SiteOverview | None
    snapshot: Snapshot | None
    visitor: Visitor | None


def numbers(values: Array) -> Numbers:
    """Convert an array for JSON, with None for values that are not finite.

    Values are rounded to six decimals, unless they are under 1e-4.
    """
    exact = np.asarray(values, float)
    rounded = np.where(np.abs(exact) < 1e-4, exact, np.round(exact, 6))
    return np.where(np.isfinite(rounded), rounded, None).tolist()  # type: ignore[call-overload]


def as_json(payload: object) -> str:
    """Return a payload as JSON, with times in ISO 8601."""
    return json.dumps(payload, default=_time, separators=(",", ":"), allow_nan=False)


def _time(value: Any) -> str:
    return f"{value.astimezone(dt.UTC):%Y-%m-%dT%H:%M:%SZ}"
