"""The reports' parts on the behaviour: what is irreversible, and the sensors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from deformcore.network import listing
from deformtasks.alarms.events import amount
from deformtasks.presentation.views.behaviour import behaviour_histories
from deformtasks.presentation.views.catalogue import Views, standing
from deformtasks.presentation.views.period_behaviour import Course, PeriodBehaviour
from deformtasks.presentation.views.reading import Reader
from deformtasks.tables.publication import Period

from . import charts
from .blocks import MOST_NAMES, Block, Grid, Text, Together, minute, number

_KEY = (
    "The dashed line was foretold from earlier readings, and its band should hold 95% "
    "of them. It lags, so that a new movement leaves the band."
)


def charts_of(
    reader: Reader, names: Sequence[str], period: Period | None = None
) -> Iterator[Block]:
    """Chart the first of some points and sensors, up to the end of a `period`."""
    shown, cut = charts.most_urgent(names)
    note = f"{_KEY} The period is shaded." if period else _KEY
    title: list[Block] = [Text("Behaviour", "heading"), Text(note + cut, "note")]
    up_to_end = Period(until=period.until) if period else None
    for history in behaviour_histories(reader, shown, up_to_end):
        if any(channel["expected"] for channel in history["channels"]):
            chart = charts.behaviour_chart(history, period)
            yield Together([*title, Text(history["name"], "label"), chart])
            title = []


def of_site(views: Views) -> Iterator[Block]:
    """Chart what moved or passed a limit, and list the sensors."""
    site, reader = views.site, views.reader
    rows = {point["point"]: point for point in site["points"]} | reader.sensors
    names = [n for n in site["behaviour"] if rows[n].get("role") != "reference"]
    marked = [
        n for n in names if rows[n]["level"] != "ok" or rows[n]["verdict"] == "moved"
    ]
    yield from charts_of(reader, names[: max(len(marked), charts.FEWEST_CHARTS)])
    if not reader.sensors:
        return
    yield Text("Sensors", "heading")
    yield Text(
        "The change is since each one's first reading, or its re-zeroing.", "note"
    )
    titles = ["Sensor", "Kind", "Last read", ">Value", ">Change", ">Irreversible"]
    yield Grid(
        [*titles, "Unit", "Verdict"],
        [
            [
                name,
                row["kind"],
                minute(row["last_time"], reader.timezone)
                if row["last_time"]
                else "never",
                *(number(row[key], 3) for key in ("value", "change", "irreversible")),
                row["unit"],
                standing(row),
            ]
            for name, row in reader.sensors.items()
        ],
    )


def moved_sensors(reader: Reader) -> Iterator[Block]:
    """Give the irreversible part of each sensor that moved."""
    moved = [
        f"{name} {amount(row['irreversible'], row['unit'])}"
        for name, row in reader.sensors.items()
        if row["verdict"] == "moved" and row["irreversible"] is not None
    ]
    if moved:
        yield Text(f"Irreversible, at the sensors: {listing(moved, MOST_NAMES)}.")


def _band(course: Course) -> str:
    return f"{course.in_band} of {course.foretold}" if course.foretold else "–"


def _with_sigma(course: Course) -> str:
    """The last irreversible part, with one standard deviation."""
    if not course.last or course.irreversible is None:
        return "–"
    return (
        f"{number(course.irreversible)} ± {number(course.last['irreversible_sigma'])}"
    )


def point_rows(behaviour: PeriodBehaviour) -> list[list[str]]:
    """Return a row of the period's table for each point and axis."""
    return [
        [name, axis, number(c.change("irreversible")), _with_sigma(c), _band(c)]
        for (name, axis), c in behaviour.points.items()
    ]


def sensor_rows(behaviour: PeriodBehaviour) -> list[list[str]]:
    """Return a row of the period's table for each sensor."""
    rows = []
    for name, course in behaviour.sensors.items():
        last, share = course.last or {}, behaviour.shares[name]
        figures = [
            last.get("observed"),
            course.change("observed"),
            course.change("irreversible"),
            course.irreversible,
        ]
        rows.append(
            [
                name,
                str(course.readings),
                *(number(figure, 3) for figure in figures),
                last.get("unit", ""),
                _band(course),
                f"{share.fraction:.0%} of {share.bound:g} ({share.what})"
                if share
                else "–",
            ]
        )
    return rows


def of_period(behaviour: PeriodBehaviour, fitted: str) -> Iterator[Block]:
    """List the irreversible parts and the sensors. `fitted` says what was fitted."""
    note = (
        "A change is from the last reading before the period to the last in it. “In "
        "band” counts the period's readings that were as foretold."
    )
    if rows := point_rows(behaviour):
        yield Text("Irreversible movement", "heading")
        yield Text(
            f"{fitted} All values are in mm, with one sigma. {note}".strip(), "note"
        )
        yield Grid(["Point", "Axis", ">Change", ">In all", ">In band"], rows)
        fitted = ""
    if rows := sensor_rows(behaviour):
        yield Text("Sensors", "heading")
        yield Text(f"{fitted} {note}".strip(), "note")
        titles = [
            "Sensor",
            ">Readings",
            ">Last value",
            ">Change",
            ">Irreversible change",
        ]
        yield Grid([*titles, ">Irreversible in all", "Unit", ">In band", "Share"], rows)


def largest_irreversible(behaviour: PeriodBehaviour) -> Iterator[str]:
    """Say which point has the largest irreversible part at the period's end."""
    known = {
        key: c for key, c in behaviour.points.items() if c.irreversible is not None
    }
    if not known:
        return
    (name, axis), course = max(known.items(), key=lambda e: abs(e[1].irreversible or 0))
    change = course.change("irreversible")
    in_period = (
        "" if change is None else f", and changed by {change:z.2f} mm in the period"
    )
    yield (
        f"The largest irreversible movement is at {name}: its “{axis}” is "
        f"{_with_sigma(course)} mm in all{in_period}."
    )


def not_covered(behaviour: PeriodBehaviour) -> Iterator[str]:
    """Say which sensors the period lacks, and what was extrapolated."""
    if silent := [
        name for name, course in behaviour.sensors.items() if not course.last
    ]:
        yield f"Sensors with no reading in the period: {listing(silent, MOST_NAMES)}."
    courses = [(n, c) for (n, _), c in behaviour.points.items()] + list(
        behaviour.sensors.items()
    )
    if outside := list(dict.fromkeys(name for name, c in courses if c.outside)):
        yield (
            "Outside the conditions of the calibration, so that what was expected is "
            f"extrapolated: some readings of {listing(outside, MOST_NAMES)}."
        )
