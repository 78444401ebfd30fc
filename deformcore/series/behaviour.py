"""What the conditions explain of each series, and what its next reading should be.

Two fits of the series' own bins give this, under its own noise. The first gives the
factors b of the conditions, from the calibration period. The second gives the straight
course of y - b'x since the latest movement. Both leave out the latest epochs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from deformcore.network import Array

from . import tuning
from .detection.movements import Movements, lag_of
from .least_squares import COVERAGE, Estimate, fit
from .state.ends import Ends
from .state.history import History
from .trajectories import along_site_axes, as_blocks
from .weighted import Weighted

_FOR_A_SLOPE = 3  # bins


@dataclass(eq=False)
class Behaviour:
    """The fitted behaviour of some series, along their principal axes.

    Attributes
    ----------
    time : float
        The time of the latest epoch, from which the course counts.
    factors, factor_covariance : array, shape (points, axes, conditions[, conditions])
        The displacement for one unit of each condition.
    course, course_covariance : array, shape (points, axes, 2[, 2])
        The constant and the slope of what the conditions leave.
    absorbed : array, shape (points, axes, 2, conditions)
        How much of each condition the course has taken up.
    own, shared : array, shape (points, axes) and (points, axes, 2)
        The variance of the latest epoch, and its covariance with the course.
    scatter : array, shape (points, axes)
        The variance of one epoch within the series.
    widening : array, shape (points, axes)
        The factor on a sigma that allows for few epochs, by Student's distribution. It
        is NaN if they are too few for any fit.
    """

    time: float
    factors: Array
    factor_covariance: Array
    course: Array
    course_covariance: Array
    absorbed: Array
    own: Array
    shared: Array
    scatter: Array
    widening: Array

    @classmethod
    def unknown(cls, conditions: int) -> Behaviour:
        """Return the behaviour of one series that has no reading yet."""
        return cls(
            time=0.0,
            factors=np.zeros((1, 1, conditions)),
            factor_covariance=np.zeros((1, 1, conditions, conditions)),
            course=np.zeros((1, 1, 2)),
            course_covariance=np.zeros((1, 1, 2, 2)),
            absorbed=np.zeros((1, 1, 2, conditions)),
            own=np.ones((1, 1)),
            shared=np.zeros((1, 1, 2)),
            scatter=np.ones((1, 1)),
            widening=np.full((1, 1), np.nan),
        )

    @classmethod
    def of(
        cls,
        series: Weighted,
        movements: Movements,
        history: History,
        lagging: bool = True,
        restart: Array | int = 0,
    ) -> Behaviour:
        """Fit the behaviour. Unless `lagging`, the latest epochs count too.

        `restart` is the epoch in which each series was last re-zeroed, or 0.
        """
        trajectories, sound = series.trajectories, ~history.outlier.T
        is_old = _is_old(history, lag_of(history.epoch) * lagging)
        calibration = is_old if history.calibrating[-1] else history.calibrating
        # A point that was set after the calibration has one of its own.
        is_late = ~history.calibrating[trajectories.first]
        calibration = np.where(is_late[:, None], is_old, calibration)
        reports = (movements.first, movements.earlier, movements.latest)

        terms = [trajectories.time]
        for report in reports:
            if report.open.any():
                step = trajectories.step(report.onset) * report.open[:, None, None]
                terms += [
                    step,
                    step * trajectories.time * report.creeping[:, None, None],
                ]
        weights = series.weights_without(~(sound & calibration))
        first = fit(trajectories, weights, terms)
        of_conditions = slice(1, 1 + trajectories.conditions.shape[3])
        factors = first.values[..., of_conditions]

        restart = np.broadcast_to(restart, len(sound))
        lag = lag_of(history.epoch - restart) * lagging
        is_old = _is_old(history, lag[:, None])
        last_old = np.where(is_old, history.own_first.T, -1).max(axis=1)
        since, until, is_creeping = movements.settled_course(last_old)
        used = sound & is_old & (history.first_epoch >= restart[:, None])
        used &= trajectories.epoch >= since[:, None]
        used &= history.last_epoch < until[:, None]
        bins = ((trajectories.count > 0) & used[:, None]).sum(axis=2)
        left = replace(
            trajectories,
            offset=trajectories.offset
            - np.einsum("nasc,nac->nas", trajectories.conditions, factors),
            conditions=trajectories.conditions[..., :0],
            within=trajectories.within[..., :0, :1],
        )
        has_slope = bins >= _FOR_A_SLOPE
        second = fit(
            left, series.weights_without(~used), [left.time * has_slope[..., None]]
        )
        # A point that does not creep keeps its slope only if the readings show one.
        variance = second.covariance[..., 1, 1]
        is_shown = second.values[..., 1] ** 2 > COVERAGE**2 * variance
        is_level = ~has_slope | ~(is_shown | is_creeping[:, None])
        share = second.covariance[..., 1] / variance[..., None] * is_level[..., None]
        estimator = second.estimator - share[..., None] * second.estimator[:, :, 1:]

        course = (estimator @ left.offset[..., None])[..., 0]

        epochs = (trajectories.count * (first.plain > 0)).sum(axis=2)
        dof = epochs - trajectories.conditions.shape[3] - 1
        widening = special.stdtrit(dof.clip(1), 0.975) / COVERAGE
        noise = series.noise.variances[series.rows] @ series.processes.scatter
        return cls(
            time=history.end[-1],
            factors=factors,
            factor_covariance=first.covariance[..., of_conditions, of_conditions],
            course=np.where(bins[..., None] > 0, course, np.nan),
            course_covariance=estimator @ series.covariance @ estimator.swapaxes(2, 3),
            absorbed=estimator @ trajectories.conditions,
            own=series.covariance[..., -1, -1],
            shared=(estimator @ series.covariance[..., -1:])[..., 0],
            scatter=trajectories.variance[..., -1] + noise,
            widening=np.where(dof >= 1, widening, np.nan),
        )

    def foretold(self, years: Array, conditions: Array) -> Estimate:
        """Foretell some readings, however vaguely: (points, axes, readings).

        `years` is (readings,) and `conditions` is (readings, conditions). The sigma is
        that of a reading less its prediction.
        """
        line = np.stack([np.ones(len(years)), years - self.time])
        value = self.course @ line + self.factors @ conditions.T
        unabsorbed = conditions - line.T @ self.absorbed
        variance = self.own[..., None] - 2 * self.shared @ line
        variance += (self.course_covariance @ line * line).sum(axis=2)
        variance += (unabsorbed @ self.factor_covariance * unabsorbed).sum(axis=3)
        return Estimate(value, np.sqrt(variance.clip(0)) * self.widening[..., None])

    def expected(self, years: Array, conditions: Array) -> Estimate:
        """Return what `foretold` does, with NaN where it is undetermined."""
        return self._determined(self.foretold(years, conditions))

    def reversible(self, change: Array) -> Estimate:
        """Return what a change of the conditions explains: (points, axes, readings).

        `change` is (readings, conditions), or has the points and axes before those. The
        result is NaN where it is undetermined.
        """
        value = (change * self.factors[:, :, None]).sum(axis=3)
        sigma = np.sqrt((change @ self.factor_covariance * change).sum(axis=3).clip(0))
        widened = np.where(change.any(axis=-1), sigma * self.widening[..., None], 0.0)
        return self._determined(Estimate(value, widened))

    def _determined(self, estimate: Estimate) -> Estimate:
        known = estimate.sigma**2 <= tuning.UNDETERMINED**2 * self.scatter[..., None]
        known &= np.isfinite(estimate.value)
        return Estimate(*(np.where(known, part, np.nan) for part in estimate))


def _is_old(history: History, lag: Array) -> Array:
    """A bin may be long, so it counts if most of it is old enough."""
    return (history.first_epoch + history.last_epoch) / 2 <= history.epoch - lag


class Explained(NamedTuple):
    """The behaviour of a site's points in one epoch, in mm from their zero epochs.

    Attributes
    ----------
    expected, reversible : array, shape (points, 3)
        The foretold displacement, and the part of any that the conditions explain. They
        are NaN where they are undetermined.
    covariance : array, shape (points, 3, 3)
        That of the displacement less `expected`.
    expected_sigma, reversible_sigma : array, shape (points, 3)
        The sigmas of the fitted values alone, without the epoch's own noise.
    """

    expected: Array
    reversible: Array
    covariance: Array
    expected_sigma: Array
    reversible_sigma: Array

    @classmethod
    def of(
        cls, behaviour: Behaviour, series: Weighted, ends: Ends, axes: tuple[int, ...]
    ) -> Explained:
        """Evaluate the behaviour in the latest epoch, along the site's axes."""
        trajectories, turn = series.trajectories, series.trajectories.turn
        is_tested = trajectories.count[..., -1] > 0

        def on_site_axes(values: Array, rotation: Array = turn) -> Array:
            unknown = along_site_axes(turn, 1.0 * ~(np.isfinite(values) & is_tested))
            rotated = np.einsum("nab,nb->na", rotation, np.nan_to_num(values))
            spread = np.full((len(values), 3), np.nan)
            spread[:, axes] = np.where(unknown > 1e-6, np.nan, rotated)
            return spread

        now = trajectories.conditions[0, 0, -1:]
        expected = behaviour.expected(np.array([behaviour.time]), now)
        reversible = behaviour.reversible(now - ends.zero_conditions[:, :, None])
        variance = expected.sigma[..., 0] ** 2
        of_fit = (variance - behaviour.scatter).clip(0)

        displacement = on_site_axes(expected.value[..., 0])
        displacement[:, axes] -= ends.zero
        covariance = np.zeros((len(turn), 3, 3))
        covariance[:, np.array(axes)[:, None], axes] = as_blocks(
            turn, np.nan_to_num(variance)
        )
        return cls(
            expected=displacement,
            reversible=on_site_axes(reversible.value[..., 0]),
            covariance=covariance,
            expected_sigma=np.sqrt(on_site_axes(of_fit, turn**2)),
            reversible_sigma=np.sqrt(
                on_site_axes(reversible.sigma[..., 0] ** 2, turn**2)
            ),
        )
