"""From a digital level's staff readings to height differences, one for each set-up."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Literal

from deformcore.network import Kind

from .survey import Note

_TURNING = re.compile(r"(TP|CP|WP|T)?[-_ ]?[0-9]*", re.IGNORECASE)
_JUMP = 0.003  # m: more than rounding, or a line's own adjustment, explains
_STATION_DIFFERENCE = 0.002

Sight = Literal["back", "fore", "side"]


@dataclass(frozen=True)
class Reading:
    point: str
    staff: float
    distance: float
    line: int


class LevelBook:
    """Takes a file's records in order. Any order of back and fore readings within a set-up is understood."""

    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []
        self.notes: list[Note] = []
        self._readings: dict[str, list[Reading]] = {"back": [], "fore": []}
        self._last: dict[str, Any] | None = None  # the line's latest set-up
        self._instrument: tuple[Reading, dict[str, Any]] | None = (
            None  # its mean back reading, for side shots
        )
        self._sides: list[Reading] = []
        self._height = (
            math.nan
        )  # of the latest fore point, as the instrument carries it
        self._after_side = False

    def end_line(self) -> None:
        self._close()
        self._last, self._instrument, self._height = None, None, math.nan

    def reading(self, sight: Sight, reading: Reading) -> None:
        self._after_side = sight == "side"
        backs, fores = self._readings["back"], self._readings["fore"]
        if sight == "side":
            if backs or not self._instrument:
                self._sides.append(reading)
            else:
                self._side_shot(reading, *self._instrument)
            return
        own = self._readings[sight]
        if own and own[-1].point != reading.point:
            if sight == "fore" or fores or self._sides:
                self._close()
            else:
                self._incomplete(own.pop())
                own.clear()
        elif len(backs) == len(fores) == 2:
            self._close()
        self._readings[sight].append(reading)

    def height(self, point: str, height: float, line: int) -> None:
        """The instrument's own height of a point. It is only a check on the readings."""
        if self._after_side:
            return
        closed = bool(self._readings["back"] and self._readings["fore"])
        if closed or self._readings["fore"]:
            self._close()
        jump = height - self._height
        if closed and self._last and abs(jump) > _JUMP:
            self._last["from_turn"] = -line
            self.notes.append(
                (
                    line,
                    f"the instrument's height of {point} jumps by {abs(jump):.3f} m against the readings, so a set-up "
                    f"is missing before line {self._last['line']}. The levelling line is broken there.",
                )
            )
        self._height = height

    def _incomplete(self, reading: Reading) -> None:
        self.notes.append(
            (
                reading.line,
                f"the set-up that reads {reading.point} is incomplete, and left out.",
            )
        )

    def _close(self) -> None:
        backs, fores = self._readings["back"], self._readings["fore"]
        self._readings = {"back": [], "fore": []}
        sides, self._sides = self._sides, []
        if not backs:
            for reading in (fores + sides)[:1]:
                self._incomplete(reading)
            self._height = math.nan if fores else self._height
            return
        back = _mean(backs)
        row: dict[str, Any] = {
            "line": min(r.line for r in backs + fores),
            "kind": Kind.HEIGHT_DIFFERENCE,
            "from": back.point,
        }
        row |= {"from_turn": 0, "to_turn": 0}
        last = self._last
        if last and last["to"] == back.point:
            row["from_turn"] = last["to_turn"] = (
                row["line"] if _TURNING.fullmatch(back.point) else 0
            )
        elif (
            last and last["from"] == back.point
        ):  # the set-up was repeated, or reads a second fore point
            row["from_turn"], self._height = last["from_turn"], math.nan
        elif last:
            for ends, end in ((last, "to"), (row, "from")):
                ends[f"{end}_turn"] = (
                    ends["line"] if _TURNING.fullmatch(ends[end]) else 0
                )
            self._height = math.nan
            self.notes.append(
                (
                    back.line,
                    f"the back point {back.point} is not the last fore point, {last['to']}, so a set-up is missing. "
                    "The levelling line is broken there.",
                )
            )
        self._instrument = back, row
        if fores:
            fore = _mean(fores)
            row |= {
                "to": fore.point,
                "value": back.staff - fore.staff,
                "length": _length(back, fore),
            }
            self.rows.append(row)
            self._last = row
            self._height += row["value"]
            spread = (backs[0].staff - fores[0].staff) - (
                backs[-1].staff - fores[-1].staff
            )
            if abs(spread) > _STATION_DIFFERENCE:
                self.notes.append(
                    (
                        row["line"],
                        f"the set-up's two readings differ by {abs(spread) * 1e3:.1f} mm.",
                    )
                )
        elif not sides:
            self._incomplete(back)
        for side in sides:
            self._side_shot(side, back, row)

    def _side_shot(self, side: Reading, back: Reading, setup: dict[str, Any]) -> None:
        self.rows.append(
            setup
            | {"line": side.line, "to": side.point, "to_turn": 0}
            | {"value": back.staff - side.staff, "length": _length(back, side)}
        )


def _mean(readings: list[Reading]) -> Reading:
    first = readings[0]
    return Reading(
        first.point,
        fmean(r.staff for r in readings),
        fmean(r.distance for r in readings),
        first.line,
    )


def _length(back: Reading, fore: Reading) -> float:
    return back.distance + fore.distance or math.nan
