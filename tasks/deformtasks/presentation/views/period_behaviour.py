"""The behaviour of the points and the sensors in a period."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.dates import natural
from deformtasks.store.records import Row

from .behaviour import behaviour_histories
from .period import PeriodView, Share, last_places

_ROWS_FOR_A_SHARE = 8  # only the last one is needed


@dataclass(eq=False)
class Course:
    """One axis of a point, or a sensor.

    Attributes
    ----------
    before, last
        Its last rows of `behaviour` before the period and in it, if it has any.
    readings, foretold, in_band, outside
        How many rows the period has; how many have a band, and lie within it; and how
        many are beyond the conditions of the calibration.
    """

    before: Row | None = None
    last: Row | None = None
    readings: int = 0
    foretold: int = 0
    in_band: int = 0
    outside: int = 0

    @property
    def irreversible(self) -> float | None:
        """The irreversible part at the period's last reading."""
        return self.last["irreversible"] if self.last else None

    def change(self, column: str) -> float | None:
        """Return a column's change since the last reading before the period."""
        ends = [row[column] if row else None for row in (self.before, self.last)]
        return None if ends[0] is None or ends[1] is None else ends[1] - ends[0]


class PeriodBehaviour:
    """The table `behaviour`, as far as it concerns the period of a `view`."""

    def __init__(self, view: PeriodView) -> None:
        self._view, self._reader = view, view.reader

    @cached_property
    def _courses(self) -> dict[tuple[str, str], Course]:
        courses: dict[tuple[str, str], Course] = {}
        view = self._view
        for piece in self._reader.publication.pieces(
            "behaviour", period=view.up_to_end
        ):
            is_inside = view.period.holds("time")
            for row in _last_rows(piece.filter(~is_inside)):
                courses.setdefault((row["name"], row["axis"]), Course()).before = row
            inside = piece.filter(is_inside)
            for row in _last_rows(inside):
                courses.setdefault((row["name"], row["axis"]), Course()).last = row
            for row in _counts(inside):
                course = courses[row["name"], row["axis"]]
                course.readings += row["observed_count"]
                course.foretold += row["in_band_count"]
                course.in_band += row["in_band_sum"] or 0
                course.outside += row["outside_count"]
        return dict(sorted(courses.items(), key=lambda each: natural(each[0][0])))

    @cached_property
    def points(self) -> dict[tuple[str, str], Course]:
        """The object points' axes that were measured in the period, by name and axis.

        A point with an axis of its own has `along` and `across` for east and north.
        """
        reader = self._reader
        objects = {
            n for n, is_object in zip(reader.names, reader.is_object) if is_object
        }
        return {
            (name, axis): course
            for (name, axis), course in self._courses.items()
            if name in objects
            and course.last
            and not (axis in ("east", "north") and (name, "along") in self._courses)
        }

    @cached_property
    def sensors(self) -> dict[str, Course]:
        """The sensors that were read by the period's end, and are not retired."""
        found = {
            name: c for (name, axis), c in self._courses.items() if axis == "value"
        }
        rows = self._reader.sensors
        return {
            n: c for n, c in found.items() if c.last or rows[n]["current"] is not None
        }

    @cached_property
    def shares(self) -> dict[str, Share | None]:
        """Each sensor's largest share of a limit, at its last reading in the period."""
        view, names = self._view, list(self.sensors)
        charts = behaviour_histories(
            self._reader, names, view.period, _ROWS_FOR_A_SHARE
        )
        return {chart["name"]: view.share_of(chart) for chart in charts}


def _last_rows(table: pa.Table) -> list[Row]:
    name, axis = (
        pc.index_in(table[c], pc.unique(table[c])).to_numpy() for c in ("name", "axis")
    )
    return table.take(
        last_places(name + len(table) * axis.astype(np.int64))
    ).to_pylist()


def _counts(table: pa.Table) -> list[Row]:
    above = pc.greater_equal(table["observed"], table["low"])
    below = pc.less_equal(table["observed"], table["high"])
    counted = [(column, "count") for column in ("observed", "in_band", "outside")]
    groups = table.append_column("in_band", pc.and_(above, below)).group_by(
        ["name", "axis"]
    )
    return groups.aggregate([*counted, ("in_band", "sum")]).to_pylist()
