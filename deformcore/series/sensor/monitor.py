"""Follow one sensor through its readings, with the points' noise model and tests.

Values are in units of the sensor's stated sigma, from its first reading. A test costs
as much as thousands of readings, so it is made only when one is due; see `tuning.py`.
Which readings are tested does not depend on how many of them arrive together.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.behaviour import Behaviour
from deformcore.series.detection.evidence import point_levels
from deformcore.series.detection.movements import Movements
from deformcore.series.kinematics.acceleration import Accelerating
from deformcore.series.kinematics.motion import without_outliers
from deformcore.series.least_squares import COVERAGE, weight_matrices
from deformcore.series.noise.estimation import NoiseInputs, estimate_noise
from deformcore.series.noise.model import Noise
from deformcore.series.noise.processes import Process, Processes
from deformcore.series.state.history import History
from deformcore.series.state.storing import Stored
from deformcore.series.trajectories import Trajectories
from deformcore.series.weighted import Weighted, set_apart

from .bins import Bins
from .octaves import Octaves

_ONE = np.ones((1, 1, 1))
_WAIT = tuning.PERSISTENCE + 1  # readings


class SensorRules(NamedTuple):
    """The settings of a sensor's series.

    Attributes
    ----------
    conditions, trust_baseline : int, bool
        As in `Rules`.
    rate : float
        This sensor's share of the site's false-alarm rate.
    """

    conditions: int
    trust_baseline: bool
    rate: float


class Stretch(NamedTuple):
    """Some successive readings, the behaviour that foretold them, and their test.

    If `is_tested`, the monitor's reports are those after the last of the readings.
    """

    readings: slice
    behaviour: Behaviour
    is_tested: bool


class Schedule:
    """When the next test is due.

    Attributes
    ----------
    reading, time : int, float
        It is due at the reading with this number, or at the first from this time on.
    sigmas : float
        It is due at once after a reading that is this far off the present course.
    surprise, restart : int
        The number of the latest such reading, and of the latest that re-zeroed it.
    is_automatic : bool
        Whether the readings came several times a day, or daily, at the latest test.
    is_learning : bool
        Whether they were then too few to show what the conditions leave unexplained.
    """

    def __init__(self) -> None:
        self.reading, self.time, self.sigmas = 0, np.inf, np.inf
        self.surprise = self.restart = 0
        self.is_automatic = self.is_learning = False


class SensorMonitor(Stored):
    """The state of one sensor's series after some readings.

    Attributes
    ----------
    movements, accelerating : Movements, Accelerating
        Its reports, as those of a site's only point.
    lagging, present : Behaviour
        What foretells its readings, and the same fit up to the latest test.
    """

    def __init__(self, rules: SensorRules) -> None:
        self.rules: SensorRules = rules
        self.bins = Bins.empty(rules.conditions)
        self.schedule = Schedule()
        self.octaves = Octaves.empty(rules.conditions)
        self.movements: Movements = Movements.empty(1)
        self.accelerating = Accelerating.empty()
        for part in (self.accelerating, *vars(self.movements).values()):
            part.add_points(1)
        self.lagging = Behaviour.unknown(rules.conditions)
        self.present = Behaviour.unknown(rules.conditions)

    @property
    def has_moved(self) -> Array:
        """Whether a movement is reported, shaped (1,)."""
        return self.movements.first.open & (not self.schedule.is_learning)

    @property
    def is_young(self) -> bool:
        """Whether the readings are too few for any verdict."""
        return self.bins.readings < 2 or self.schedule.is_learning

    @property
    def verdict(self) -> str:
        """The verdict of the latest test: "moved", "undecided" or "stable"."""
        if self.has_moved[0]:
            return "moved"
        return "undecided" if self.is_young or self.movements.unsettled[0] else "stable"

    def time_of(self, reading: int) -> float:
        """Return the time of a reading that begins a bin, as an onset does."""
        return float(self.bins.start[np.searchsorted(self.bins.first, reading)])

    def restart(self) -> None:
        """Expect nothing of the next readings, until they show their own course."""
        self.schedule.reading = self.schedule.restart = self.bins.readings
        self.lagging = replace(self.lagging, course=np.full((1, 1, 2), np.nan))

    def follow(
        self, years: Array, conditions: Array, values: Array, calibrating: Array
    ) -> Iterator[Stretch]:
        """Take the next readings, and yield them from one test to the next.

        `conditions` is (readings, conditions), and the other arrays are (readings,).
        """
        rows = np.column_stack([years, conditions, values])
        start = 0
        while start < len(rows):
            count, is_due = self._until_test(rows[start:])
            readings, behaviour = slice(start, start + count), self.lagging
            self._add(rows[readings], calibrating[readings])
            if is_due:
                self._test()
            yield Stretch(readings, behaviour, is_due)
            start = readings.stop

    def _until_test(self, rows: Array) -> tuple[int, bool]:
        """How many of these readings to take, and whether a test is then due."""
        schedule = self.schedule
        before = min(
            schedule.reading - self.bins.readings,
            int(np.searchsorted(rows[:, 0], schedule.time)),
        )
        is_off = self._sigmas_off(rows[: before + 1]) > schedule.sigmas
        if is_off.any():
            before = int(is_off.argmax())
            schedule.surprise = self.bins.readings + before
        return min(before + 1, len(rows)), before < len(rows)

    def _sigmas_off(self, rows: Array) -> Array:
        value, sigma = self.present.foretold(rows[:, 0], rows[:, 1:-1])
        return np.abs(rows[:, -1] - value[0, 0]) / sigma[0, 0].clip(1e-9)

    def _add(self, rows: Array, calibrating: Array) -> None:
        """The latest readings do not count as noise yet, since they may be faults."""
        bins, movements = self.bins, self.movements
        onsets = np.append(movements.onsets, movements.doubts.onset)
        waiting = slice(len(bins.first) - bins.readings + self.octaves.readings, None)
        ripe = max(bins.readings + len(rows) - _WAIT - self.octaves.readings, 0)
        self.octaves.add(
            np.concatenate([bins.means[waiting], rows])[:ripe],
            np.append(bins.count[waiting], np.ones(len(rows)))[:ripe],
            onsets,
        )
        bins.add(rows, calibrating, onsets)

    def _test(self) -> None:
        history, movements = self.bins.history(), self.movements
        own = self.octaves.noise()
        if own:
            shown, series = (
                _under(each, own.dof, history) for each in own.covariances(history)
            )
        else:
            shown = series = self._as_a_point(history)
        tested = np.array([self.bins.readings - self.rules.conditions])
        level = point_levels(self.rules.rate, tested, 1)
        tests = movements.test(
            series, history.end[-1], level, self.rules.trust_baseline
        )
        # What the conditions leave unexplained has nothing to do with the stated sigma.
        self.schedule.is_learning = bool(self.rules.conditions and not own)
        size, heard = np.abs(history.offset[-1, 0]), np.ones(1, bool)
        movements.update(tests, history, size, heard, not self.schedule.is_learning)
        history.set_outliers(tests.outliers.T)
        self.accelerating.keep_only(self.has_moved)
        if self.has_moved[0]:
            sound = without_outliers(series, history)
            self.accelerating.update(sound, history, level[0])

        self.lagging = Behaviour.of(
            shown, movements, history, restart=self.schedule.restart
        )
        self.present = Behaviour.of(shown, movements, history, lagging=False)
        if own:
            self.bins.leave_out(tests.outliers[0] & (history.first_epoch > 0))
        self._plan_next_test(history)

    def _as_a_point(self, history: History) -> Weighted:
        """A short series has the noise of a site's only object point."""
        processes, readings = Processes.of(history), np.array([self.bins.readings])
        taken = history.testable.copy()
        taken[-1] = False
        is_long = readings >= tuning.ENOUGH_EPOCHS
        evidence = NoiseInputs(
            trajectories=_trajectories(history, taken),
            processes=processes,
            steps=self.movements.steps(history, np.ones(1, bool), is_long),
            reference=np.zeros(1, bool),
            gain=np.ones((1, 1)),
            groups=np.zeros((1, 1), int),
            oscillating=not history.is_automatic,
        )
        noise = estimate_noise(evidence, readings)
        trajectories = _trajectories(history, history.testable)
        covariance = processes.covariance(noise.variances, trajectories.count)
        covariance += np.diag(trajectories.variance[0, 0])
        return _weighted(history, trajectories, covariance, noise, processes)

    def _plan_next_test(self, history: History) -> None:
        schedule, movements = self.schedule, self.movements
        pause = tuning.SENSOR_GROWTH * (self.bins.readings - schedule.restart)
        usual = max(min(pause, tuning.SENSOR_PAUSE / history.interval), 1)
        latest = self._sigmas_off(self.bins.means[-1:])[0]
        is_in_doubt = movements.unsettled & ~movements.first.confirmed
        if is_in_doubt[0] or movements.pending.open[0] or latest > COVERAGE:
            pause = min(pause, (history.epoch - schedule.surprise) / 2)
        schedule.reading = history.epoch + max(int(pause), 1)
        schedule.time = history.end[-1] + tuning.SENSOR_PAUSE
        schedule.is_automatic = history.is_automatic
        # If the latest reading is off already, a surprise must be twice as far off.
        by_chance = -special.ndtri(tuning.SURPRISE / usual / 2)
        schedule.sigmas = float(np.fmax(by_chance, 2 * latest))


def _trajectories(history: History, taken: Array) -> Trajectories:
    return Trajectories.of(history, _ONE, 0 * _ONE, taken)


@cache
def _no_noise() -> Noise:
    noise = Noise.empty(1)
    noise.add_points(1)
    return noise


def _under(covariance: Array, dof: int, history: History) -> Weighted:
    """A sensor's own noise takes the place of the stated, so that none is left over."""
    trajectories = _trajectories(history, history.testable)
    shares, bins = history.sizes / history.sizes.sum(), len(history)
    scatter = covariance[-1, -1] - shares @ covariance @ shares
    trajectories = replace(trajectories, variance=scatter * trajectories.variance)
    unused = Processes(np.zeros((len(Process), bins, bins)), history.sizes)
    series = _weighted(
        history, trajectories, covariance[None, None], _no_noise(), unused
    )
    return replace(series, dof=dof, ignore_below=tuning.LEAST_MOVEMENT)


def _weighted(
    history: History,
    trajectories: Trajectories,
    covariance: Array,
    noise: Noise,
    processes: Processes,
) -> Weighted:
    within = trajectories.within / _long_run_variance(covariance[0, 0], history)
    present = trajectories.count > 0
    covariance = set_apart(covariance, present)
    return Weighted(
        rows=np.arange(1),
        trajectories=replace(trajectories, within=within),
        noise=noise,
        processes=processes,
        covariance=covariance,
        weights=weight_matrices(covariance, present),
        dof=0,
        ignore_below=0.0,
        is_automatic=history.is_automatic,
    )


def _long_run_variance(covariance: Array, history: History) -> float:
    """The variance of independent readings that would make the longest bins as vague.

    Correlated readings say that much less about a slow condition, such as the season.
    """
    if len(history) < 2:
        return 1.0
    older = int(np.minimum(history.sizes[:-1], history.sizes[1:]).argmax())
    pair = slice(older, older + 2)
    difference = np.array([-1, 1]) @ covariance[pair, pair] @ np.array([-1, 1])
    return max(float(difference / (1 / history.sizes[pair]).sum()), 1.0)
