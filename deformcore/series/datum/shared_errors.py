"""Estimate the variances of the errors that sights share at this site.

Each error is first estimated in every bin with a very wide prior. If the datum points'
noise explains those estimates, its variance is 0, so that a site without the error
loses no test power. If they scatter more, the variance comes from that scatter. If they
change permanently, as with a new instrument, the variance is large, since any part left
in would look like a movement.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.noise.processes import WEATHER
from deformcore.series.state.history import History
from deformcore.stats.distributions import critical

from .alignment import Alignment
from .covariances import EpochCovariance


def ordinary_variances(errors: int) -> Array:
    """Return the variances of the shared errors that any epoch may have."""
    variances = np.resize(np.square(tuning.ORDINARY_ERRORS), errors)
    variances[len(SharedError) :] /= 4  # the errors of single stations
    return variances


class SharedErrors:
    """Estimates of the shared errors from the datum points.

    `own` (points, axes) is each coordinate's variance beyond its adjustment's.
    """

    def __init__(
        self, alignment: Alignment, history: History, epoch: EpochCovariance, own: Array
    ) -> None:
        self._alignment, self._history, self._free = alignment, history, epoch.free
        self._responses = history.responses[-1]
        self._carriers = carriers = alignment.weight > 0  # the datum's coordinates
        self._wide = np.resize(np.square(tuning.WIDE_ERRORS), len(alignment.variances))
        self._probe = replace(alignment, variances=self._wide)
        fitter = self._fitter(self._probe)[alignment.defect :]
        # One epoch's estimates under the wide prior: their covariance, and their
        # response to the true errors.
        self._noise = fitter @ epoch.times(carriers, fitter.T)[carriers]
        self._noise += (fitter * own[carriers]) @ fitter.T
        self._gain = fitter @ self._responses[carriers]

    def _fitter(self, alignment: Alignment) -> Array:
        return alignment.fitters(self._responses[None], self._free[None])[0]

    @cached_property
    def _information(self) -> Array:
        inverse = np.linalg.pinv(self._noise, 1e-9, hermitian=True)
        return self._gain.T @ inverse @ self._gain

    def variances(self) -> Array:
        """Return the errors' variances, unchanged where they cannot be estimated."""
        history, wide = self._history, self._wide
        fitted, firm = self._alignment.variances.copy(), history.is_firm
        if firm.sum() < 2:
            return fitted
        # Under the wide prior, a change of the refraction could take the place of a
        # lasting one. They look alike at references that lie on a circle.
        lasting = self._alignment.lasting_refraction(history)
        estimates = self._probe.estimate(history, lasting)[:, self._alignment.defect :]
        # From another station, the estimates of the refraction have another noise.
        alike = firm & self._alignment.have_latest_sights(history)
        for group in _groups(len(wide)):
            is_refraction = group[0] % len(SharedError) == SharedError.REFRACTION
            bins = alike if is_refraction else firm
            if bins.sum() < 2:
                continue
            sizes = history.sizes[bins]
            amounts = estimates[bins] - sizes @ estimates[bins] / sizes.sum()
            strength, directions = np.linalg.eigh(self._noise[np.ix_(group, group)])
            shown = strength > np.maximum(1e-6 * strength[-1], 1e-9 * wide[group].min())
            if not shown.any():
                continue
            scores = amounts[:, group] @ directions[:, shown] / np.sqrt(strength[shown])
            seen = sizes @ amounts[:, group] ** 2 / (len(sizes) - 1)
            excess = np.maximum(seen - self._noise.diagonal()[group], 0.1 * seen)
            if _changes(scores, sizes, history.end[bins]):
                fitted[group] = wide[group]
            elif _scatters(scores, sizes):
                # Doubled, since even the wide prior shrinks the estimates.
                fitted[group] = np.minimum(2 * excess, wide[group])
            else:
                fitted[group] = 0.0
        return fitted

    def covariance(self) -> Array:
        """Return the posterior covariance of one epoch's shared errors."""
        variances = self._alignment.variances
        prior = np.maximum(variances, ordinary_variances(len(variances)))
        return np.linalg.inv(np.diag(1 / prior) + self._information)

    def unseen(self) -> Array:
        """Return each point's covariance from errors that the datum cannot determine.

        Nearby reference points hardly determine the scale or the refraction, but both
        displace a distant target. The target's learned noise includes that effect as
        its series grows, so this term decreases with time.
        """
        history, responses = self._history, self._responses
        changes_of_air = (history.end[-1] - history.start[0]) / WEATHER
        independent = min(history.epoch, changes_of_air) + 1
        fading = max(independent / tuning.ENOUGH_EPOCHS, 1.0) ** 2
        weight = np.diag(fading / ordinary_variances(len(self._wide)))
        weight += independent * self._information / 2
        taken_out = self._fitter(self._alignment) @ responses[self._carriers]
        left = responses - self._alignment.design(responses) @ taken_out
        return left @ np.linalg.solve(weight, np.swapaxes(left, 1, 2))


def _groups(errors: int) -> list[Array]:
    """Group the errors that are hard to separate, so that they are tested together."""
    columns = np.arange(errors)
    of_angles = columns % len(SharedError) == SharedError.REFRACTION
    group = 2 * (columns < len(SharedError)) + of_angles
    return [columns[group == each] for each in np.unique(group)]


def _scatters(scores: Array, sizes: Array) -> bool:
    """Whether zero-mean scores vary significantly more than 1 for a single epoch."""
    dof = (len(sizes) - 1) * scores.shape[1]
    most = dof * critical(dof, 0, tuning.SCATTER_LEVEL)
    return bool((sizes @ scores**2).sum() > most)


def _changes(scores: Array, sizes: Array, times: Array) -> bool:
    """Whether zero-mean scores have a significant step or trend."""
    before = np.cumsum(sizes)[:-1]
    sums = np.cumsum(sizes[:, None] * scores, axis=0)[:-1]
    steps = (sums**2).sum(axis=1) * (1 / before + 1 / (sizes.sum() - before))
    times = times - sizes @ times / sizes.sum()
    trend = (((sizes * times) @ scores) ** 2).sum() / max(sizes @ times**2, 1e-300)
    best = max(steps.max(), trend)
    rank = scores.shape[1]
    left = ((sizes @ scores**2).sum() - best) / max((len(sizes) - 2) * rank, 1)
    return bool(best > max(left, 1.0) * rank * critical(rank, 0, tuning.CHANGE_LEVEL))
