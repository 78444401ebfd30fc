"""Turn a total station's records into a survey, whatever the format of its file.

A reader parses the records, and enters them in a `StationBook` in their order.
"""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import dataclass, field

import numpy as np

from deformcore.network import POSITIONS, Array, Kind, listing
from deformtasks.errors import InputError
from deformtasks.readers import correlated
from deformtasks.readers.checks import refuse_impossible
from deformtasks.readers.remarks import Remarks
from deformtasks.readers.survey import (
    NO_STATION,
    Listed,
    Observation,
    Survey,
    table_from_rows,
)
from deformtasks.units import HOUR

from .sets import SetCounter, Sighting
from .sight import InstrumentSettings, Place, Sight

# The instrument has moved if, within one set-up and one working day, the distances to
# _STRAYS targets change by _STRAY_DISTANCE metres, and fewer than two stay the same.
_STRAYS, _STRAY_DISTANCE, _WORKING_DAY = 3, 0.5, 16 * HOUR
_LEAST_CORRECTION = 0.02  # metres
_TARGETS_OF_A_ROUND = 3


@dataclass
class _SetUp:
    """One set-up. `turn` is minus its line if the station has no name, else zero."""

    station: str = ""
    turn: int = 0
    backsight: str = ""
    orientation: float = math.nan
    # The circle setting on the backsight. A real sight to the backsight replaces it.
    setting: list[Observation] = field(default_factory=list)
    first_sights: dict[str, tuple[float, float]] = field(default_factory=dict)
    strays: dict[str, int] = field(default_factory=dict)
    standing: set[str] = field(default_factory=set)
    last: tuple[Sight, list[Observation]] | None = None


@dataclass(eq=False)
class _BookedSight:
    rows: list[Observation]
    covariance: Array | None = None


class StationBook:
    """Takes set-ups, sights and coordinates in order, and makes a survey of them.

    Attributes
    ----------
    in_force
        The current heights, time, weather and prism. The reader updates them.
    points
        The coordinates that the instrument recorded.
    remarks
        The warnings for the user.
    """

    def __init__(self) -> None:
        self.in_force = InstrumentSettings()
        self.points: dict[str, Listed] = {}
        self.remarks = Remarks()
        self._set_ups = [_SetUp()]
        self._sets = SetCounter()
        self._entries: list[_BookedSight] = []
        self._has_readings = False  # whether any distance or GNSS value was entered
        self._stored: list[_BookedSight] = []
        self._last_stored: dict[str, _BookedSight] = {}
        self._stored_again: list[tuple[int, str]] = []
        self._scales: list[tuple[int, float]] = []
        self._expected: list[tuple[int, str]] = []

    @property
    def _set_up(self) -> _SetUp:
        return self._set_ups[-1]

    @property
    def station(self) -> str:
        """The name of the current station. It is empty if the file gives none."""
        return "" if self._set_up.turn else self._set_up.station

    @property
    def orientation(self) -> float:
        """The azimuth of the circle's zero, or NaN if it is not known."""
        return self._set_up.orientation

    def set_up(self, line: int, station: str = "") -> None:
        """Start a set-up. An empty name means a free station."""
        self._set_ups.append(_SetUp(station or NO_STATION, 0 if station else -line))
        self._sets.start_set_up(line)

    def orient(self, backsight: Sight, azimuth: float) -> None:
        """Enter the circle setting on a backsight.

        If the azimuth is NaN, it is computed from the recorded coordinates.
        """
        before = self._set_up
        if backsight.target and backsight.target == before.backsight:
            self._sets.start_set()
        elif before.station:
            self._set_ups.append(_SetUp(before.station, before.turn, backsight.target))
            self._sets.start_set_up(backsight.line)
        if math.isnan(azimuth):
            east, north, _ = self._place(backsight.target) - self._place(self.station)
            azimuth = math.atan2(east, north)
        self._set_up.orientation = azimuth - backsight.direction
        self._set_up.setting = []
        if backsight.target not in ("", self.station):
            self._set_up.setting = self._enter(backsight)

    def add(self, sight: Sight) -> None:
        """Enter a sight from the current set-up."""
        if sight.target and sight.target == self.station:
            cause = "a sight to the station's own name is left out"
            self.remarks.add(sight.line, cause, sight.target)
            return
        if sight.target == self._set_up.backsight and not math.isnan(sight.direction):
            self._set_up.setting.clear()
        self._follow_corrected_height(sight)
        self._set_up.last = sight, self._enter(sight)
        self._has_readings |= sight.slope > 0 or sight.horizontal > 0
        self._note_stray(sight)
        if sight.target not in self.points:
            self.record(sight.target, self._polar(sight))

    def add_with(self, sight: Sight, in_force: InstrumentSettings) -> None:
        """Enter a sight with its own settings, without changing `self.in_force`."""
        present, self.in_force = self.in_force, in_force
        try:
            self.add(sight)
        finally:
            self.in_force = present

    def set_height(self, line: int, which: str, height: float) -> None:
        """Set `from_height` or `to_height`. NaN is taken as 0, with a warning."""
        if math.isnan(height):
            cause = "a height of instrument or target is blank, and is taken as 0"
            self.remarks.add(line, cause)
        self.in_force.set(**{which: 0.0 if math.isnan(height) else height})

    def record(self, name: str, place: Place) -> None:
        """Keep the instrument's coordinates of a point, if it has east and north."""
        if not math.isnan(place[0] + place[1]):
            self.points[name] = Listed(place)

    def add_stored(self, line: int, name: str, place: Place) -> None:
        """Enter the measured coordinates of a point.

        They become observations only if the file has no distances and nothing from
        `add_gnss`.
        """
        self.record(name, place)
        self.expect(line, name)
        earlier = self._last_stored.get(name, _BookedSight([])).rows
        if earlier and not self.in_force.time - earlier[0].time > _WORKING_DAY:
            earlier.clear()
            self._stored_again.append((line, name))
        entry = _BookedSight(self._triple(line, POSITIONS, name, name, place))
        self._stored.append(entry)
        self._last_stored[name] = entry

    def rate_stored(self, name: str, sigmas: Place) -> None:
        """Set the sigmas of the coordinates that were last stored for a point."""
        for row in self._last_stored[name].rows:
            row.sigma = sigmas[POSITIONS.index(row.kind)]

    def expect(self, line: int, name: str) -> None:
        """Note a skipped record, to warn later if its point has no raw readings."""
        self._expected.append((line, name))

    def note_scale(self, line: int, factor: float) -> None:
        """Note the job's scale factor, to warn later that it is not applied."""
        if abs(factor - 1) > 1e-7:
            self._scales.append((line, factor))

    def add_gnss(
        self,
        line: int,
        kinds: tuple[Kind, ...],
        ends: tuple[str, str],
        value: Place,
        covariance: Array | None,
    ) -> None:
        """Enter a GNSS position or vector, in east, north and height."""
        rows = self._triple(line, kinds, *ends, value)
        if covariance is not None:
            known = np.isfinite(value)
            covariance = covariance[known][:, known]
            if rows:
                correlated.refuse_indefinite(covariance, line)
        self._entries.append(_BookedSight(rows, covariance))
        self._has_readings = True

    def finish(self, is_log: bool = False) -> Survey:
        """Return the survey, or raise InputError if it is empty or impossible.

        A log with times is not checked for a moved instrument, because each cycle
        determines the station's position again.
        """
        if not (is_log and self.in_force.time > 0):
            for set_up in self._set_ups:
                _refuse_unmarked_move(set_up)
        rows: list[Observation] = []
        correlations = []
        for entry in self._entries_in_use():
            if entry.covariance is not None:
                sigmas, pairs = correlated.split(entry.covariance, len(rows))
                correlations += pairs
                for row, sigma in zip(entry.rows, sigmas):
                    row.sigma = sigma
            rows += entry.rows
        for line in sorted({-row.from_turn for row in rows} - {0}):
            cause = "no station is named, so the set-up is taken for a free station"
            self.remarks.add(line, cause)
        observations = table_from_rows(rows)
        refuse_impossible(observations)

        times = observations["time"].bfill()
        if times.nunique() < 2:
            self._note_repeated_set_ups(rows)
        first = {} if times.isna().all() else {"": times.iloc[0]}
        has_air = observations[["temperature", "pressure"]].notna().all(axis=1)
        is_raw = ~observations["weather_applied"] & observations["ppm"].isna()
        return Survey(
            observations.assign(time=times),
            correlations,
            self.points,
            from_instrument=True,
            times={k: dt.datetime.fromtimestamp(t, dt.UTC) for k, t in first.items()},
            notes=self.remarks.notes(),
            averaging="sets",
            has_clock=bool(first),
            has_weather=bool((has_air & is_raw).any()),
        )

    def _entries_in_use(self) -> list[_BookedSight]:
        stored = [entry for entry in self._stored if entry.rows]
        if stored and not self._has_readings:
            cause = "the file has no distances, so its measured coordinates are used"
            self.remarks.add(stored[0].rows[0].line, cause)
            for line, name in self._stored_again:
                cause = "of a point that is stored again that day, only the last counts"
                self.remarks.add(line, cause, name)
            return stored
        for line, factor in self._scales:
            cause = (
                f"the job's scale factor of {factor:.7f} is not applied. For a grid "
                "set crs, and for the instrument's own scale corrections.scale_ppm"
            )
            self.remarks.add(line, cause)
        rows = [row for entry in self._entries for row in entry.rows]
        sighted = {row.target for row in rows} | {row.station for row in rows}
        for line, name in self._expected:
            if name not in sighted:
                cause = "points that have no raw readings are left out"
                self.remarks.add(line, cause, name)
        return self._entries

    def _note_repeated_set_ups(self, rows: list[Observation]) -> None:
        """Warn of stations that are set up again for the same targets.

        Without times, several surveys in one job look like one long survey.
        """
        first_set_ups: dict[tuple[str, str], str] = {}
        again: dict[tuple[str, str], set[str]] = {}
        for row in rows:
            if row.kind != Kind.SLOPE_DISTANCE or row.from_turn:
                continue
            set_up = row.set.partition("/")[0]
            if first_set_ups.setdefault((row.station, row.target), set_up) != set_up:
                again.setdefault((row.station, set_up), set()).add(row.target)
        for (station, set_up), targets in again.items():
            if len(targets) >= _TARGETS_OF_A_ROUND:
                cause = (
                    "the readings have no times, so all are taken for one survey, "
                    "though these stations are set up again for the same targets"
                )
                self.remarks.add(int(set_up), cause, station)

    def _triple(
        self, line: int, kinds: tuple[Kind, ...], start: str, end: str, value: Place
    ) -> list[Observation]:
        return [
            Observation(line, kind, start, end, value=part, time=self.in_force.time)
            for kind, part in zip(kinds, value)
            if not math.isnan(part)
        ]

    def _enter(self, sight: Sight) -> list[Observation]:
        if not self._set_up.station:
            self.set_up(sight.line)
        rows = [
            Observation(
                line=sight.line,
                kind=kind,
                station=self._set_up.station,
                target=sight.target,
                value=value,
                unit=sight.unit if kind in (Kind.DIRECTION, Kind.ZENITH) else "m",
                from_turn=self._set_up.turn,
                **vars(self.in_force),
            )
            for kind, value in self._readings(sight).items()
            if not math.isnan(value)
        ]
        second_face = sight.zenith > math.pi
        in_face_one = sight.direction - math.pi * second_face
        self._sets.add(Sighting(sight.target, second_face, in_face_one, rows))
        self._entries.append(_BookedSight(rows))
        return rows

    def _readings(self, sight: Sight) -> dict[Kind, float]:
        readings = {Kind.DIRECTION: sight.direction, Kind.ZENITH: sight.zenith}
        # An instrument writes zero for a distance that it did not measure.
        if abs(sight.slope) > 0:
            readings[Kind.SLOPE_DISTANCE] = sight.slope
        elif sight.horizontal > 0:
            readings[Kind.DISTANCE] = sight.horizontal
        if math.isnan(sight.zenith) and not math.isnan(sight.rise):
            if self.in_force.from_height == self.in_force.to_height:
                readings[Kind.HEIGHT_DIFFERENCE] = sight.rise
            else:
                cause = (
                    "a height difference with no zenith angle is left out, as it may "
                    "or may not include the heights of instrument and target"
                )
                self.remarks.add(sight.line, cause, sight.target)
        return readings

    def _place(self, name: str) -> Array:
        return np.array(self.points.get(name, Listed()).coordinates)

    def _polar(self, sight: Sight) -> Place:
        """Compute a target's coordinates, which serve only to orient the network."""
        if math.isnan(self.orientation):
            return math.nan, math.nan, math.nan
        east, north, height = self._place(self.station).tolist()
        azimuth = sight.direction + self.orientation
        reach = sight.slope * math.sin(sight.zenith)  # negative in face II
        height += self.in_force.from_height - self.in_force.to_height
        return (
            east + reach * math.sin(azimuth),
            north + reach * math.cos(azimuth),
            height + sight.slope * math.cos(sight.zenith),
        )

    def _follow_corrected_height(self, sight: Sight) -> None:
        """Apply a corrected target height to the previous sight too.

        A surveyor who typed a wrong height corrects it, and repeats the sight.
        """
        before, rows = self._set_up.last or (sight, [])
        if not rows or before.target != sight.target:
            return
        change = abs(self.in_force.to_height - rows[0].to_height)
        first, second = (each.slope * math.cos(each.zenith) for each in (before, sight))
        if change > _LEAST_CORRECTION and abs(second - first) < change / 10:
            for row in rows:
                row.to_height = self.in_force.to_height
            cause = (
                "the next sight reads the same but gives another target's height, "
                "which is taken for this one too"
            )
            self.remarks.add(before.line, cause, sight.target)

    def _note_stray(self, sight: Sight) -> None:
        set_up, now = self._set_up, self.in_force.time
        distance = sight.slope if sight.slope > 0 else sight.horizontal
        if not distance > 0:
            return
        if sight.target not in set_up.first_sights:
            set_up.first_sights[sight.target] = distance, now
            return
        first, then = set_up.first_sights[sight.target]
        if abs(distance - first) < _STRAY_DISTANCE or now - then > _WORKING_DAY:
            set_up.standing.add(sight.target)
        else:
            set_up.standing.discard(sight.target)
            set_up.strays.setdefault(sight.target, sight.line)


def _refuse_unmarked_move(set_up: _SetUp) -> None:
    """Raise InputError if the instrument seems to have moved within a set-up.

    If two targets keep their distances, it is the other targets that have moved. One
    target may keep its distance by chance.
    """
    if len(set_up.strays) >= _STRAYS and len(set_up.standing) < 2:
        raise InputError(
            f"from here on, {listing(list(set_up.strays))} are at other distances than "
            "before. If the instrument has moved, add a station's record; if the "
            "names are used again, give each point its own; if this is a log, set "
            "input.cycle",
            min(set_up.strays.values()),
        )
