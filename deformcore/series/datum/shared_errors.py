"""Decide how large each of the errors that sights share is at this site.

Each is first estimated in every bin with almost no restraint. If those estimates show
no more than the datum points' own noise, its variance is 0, and a site without it loses
no power. If they scatter, the variance is what they show. If they change for good, as
with a new instrument, it is wide, since any part left in would pass for a movement.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.noise.processes import WEATHER
from deformcore.series.state.history import History, Tie
from deformcore.stats.distributions import critical

from .alignment import Alignment
from .covariances import EpochCovariance


class SharedVariances(NamedTuple):
    """The variances of the shared errors, each shaped (errors,).

    Attributes
    ----------
    fitted : array
        With these the errors are estimated and taken out.
    scatter : array
        How much they were seen to vary from epoch to epoch.
    """

    fitted: Array
    scatter: Array


def ordinary_variances(errors: int) -> Array:
    """Return the variances of so many `errors` that any one epoch may have."""
    variances = np.resize(np.square(tuning.ORDINARY_ERRORS), errors)
    variances[len(SharedError) :] /= 4  # a single station's own
    return variances


def _estimates_covariance(
    alignment: Alignment, history: History, epoch: EpochCovariance, own: Array
) -> Array:
    """Compute the covariance of the shared errors that one epoch gives.

    Parameters
    ----------
    alignment, history : Alignment, History
        The datum, and the bins.
    epoch : EpochCovariance
        The latest epoch.
    own : array, shape (points, axes)
        Each coordinate's variance beyond its adjustment's.

    Returns
    -------
    array, shape (errors, errors)
        What the datum points' noise does to the estimates.
    """
    carriers = alignment.weight > 0
    fitter = alignment.fitters(history.responses[-1:], epoch.free[None])[0]
    fitter = fitter[alignment.defect :]
    by_adjustment = fitter @ epoch.times(carriers, fitter.T)[carriers]
    return by_adjustment + (fitter * own[carriers]) @ fitter.T


def shared_variances(
    alignment: Alignment,
    history: History,
    epoch: EpochCovariance,
    own: Array,
    lasting: Array,
    before: SharedVariances,
) -> SharedVariances:
    """Learn the variances of the shared errors.

    Parameters
    ----------
    alignment, history, epoch, own
        As for `_estimates_covariance`.
    lasting : array, shape (points, axes)
        What `own` amounts to over half the series, since noise may persist.
    before : SharedVariances
        The variances so far. Those of errors that the latest epoch cannot show stay.

    Returns
    -------
    SharedVariances
        The new variances.
    """
    errors = history.amounts.shape[1]
    firm = history.tie == Tie.FIRM
    if not errors or firm.sum() < 2:
        return before
    wide = np.resize(np.square(tuning.WIDE_ERRORS), errors)
    probe = replace(alignment, variances=wide)
    amounts = probe.estimate(history)[firm, alignment.defect :]
    covariance = _estimates_covariance(probe, history, epoch, own)
    persistence = _estimates_covariance(probe, history, epoch, lasting).diagonal()
    sizes = history.sizes[firm]
    amounts = amounts - np.average(amounts, axis=0, weights=sizes)

    fitted, scatter = before.fitted.copy(), before.scatter.copy()
    for group in _groups(errors):
        strength, directions = np.linalg.eigh(covariance[np.ix_(group, group)])
        shown = strength > np.maximum(1e-6 * strength[-1], 1e-9 * wide[group].min())
        if not shown.any():
            continue
        scores = amounts[:, group] @ directions[:, shown] / np.sqrt(strength[shown])
        seen = sizes @ amounts[:, group] ** 2 / (len(sizes) - 1)
        excess = np.maximum(seen - covariance.diagonal()[group], 0.1 * seen)
        scatter[group] = _jumpiness(amounts[:, group], sizes)
        blur = (persistence[group] / covariance.diagonal()[group].clip(1e-300)).max()
        if _changes(scores, sizes, history.end[firm], blur):
            fitted[group] = wide[group]
        elif _scatters(scores, sizes):
            # Doubled, since the restraint of the probe has shrunk what it shows.
            fitted[group] = np.minimum(2 * excess, wide[group])
        else:
            fitted[group] = scatter[group] = 0.0
    return SharedVariances(fitted, np.minimum(scatter, wide))


def unseen_covariance(
    alignment: Alignment, history: History, epoch: EpochCovariance, own: Array
) -> Array:
    """Compute what shared errors may do that the datum points cannot show.

    Near reference points say little of the scale or the refraction, which displace a
    far target all the same. Its own series shows that in time, but not at first.

    Parameters
    ----------
    alignment, history, epoch, own
        As for `_estimates_covariance`.

    Returns
    -------
    array, shape (points, axes, axes)
        Each point's covariance from them, in mm². It fades as the series grows.
    """
    errors = history.amounts.shape[1]
    carriers = alignment.weight > 0
    responses = history.responses[-1]
    independent = min(
        history.epoch + 1, 1 + (history.end[-1] - history.start[0]) / WEATHER
    )
    weight = np.diag(
        max(independent / tuning.ENOUGH_EPOCHS, 1.0) ** 2 / ordinary_variances(errors)
    )

    # Each epoch in which the datum points could have shown an error speaks against it.
    probe = replace(
        alignment, variances=np.resize(np.square(tuning.WIDE_ERRORS), errors)
    )
    fitter = probe.fitters(responses[None], epoch.free[None])[0]
    gain = fitter[alignment.defect :] @ responses[carriers]
    covariance = _estimates_covariance(probe, history, epoch, own)
    information = gain.T @ np.linalg.pinv(covariance, 1e-9, hermitian=True) @ gain
    weight += independent * information / 2

    left = _left_responses(alignment, history, epoch)
    return left @ np.linalg.solve(weight, np.swapaxes(left, 1, 2))


def _left_responses(
    alignment: Alignment, history: History, epoch: EpochCovariance
) -> Array:
    """Return what `alignment` leaves of the responses of `epoch` in `history`."""
    responses = history.responses[-1]
    fitter = alignment.fitters(responses[None], epoch.free[None])[0]
    taken_out = alignment.design(responses) @ (fitter @ responses[alignment.weight > 0])
    return responses - taken_out


def errors_covariance(
    alignment: Alignment, history: History, epoch: EpochCovariance, own: Array
) -> Array:
    """Compute how far one epoch's estimates of the shared errors may be from the truth.

    Parameters
    ----------
    alignment, history, epoch, own
        As for `_estimates_covariance`.

    Returns
    -------
    array, shape (errors, errors)
        That covariance, plus the part of the errors that their restraint leaves out.
    """
    responses = history.responses[-1]
    fitter = alignment.fitters(responses[None], epoch.free[None])[0][alignment.defect :]
    missed = np.eye(len(fitter)) - fitter @ responses[alignment.weight > 0]
    size = np.maximum(alignment.variances, ordinary_variances(len(fitter)))
    return (
        _estimates_covariance(alignment, history, epoch, own)
        + (missed * size) @ missed.T
    )


def _groups(errors: int) -> list[Array]:
    """Errors that are hard to tell apart are judged together."""
    columns = np.arange(errors)
    of_site = columns < len(SharedError)
    of_angles = columns % len(SharedError) == SharedError.REFRACTION
    masks = [
        owner & kind
        for owner in (of_site, ~of_site)
        for kind in (of_angles, ~of_angles)
    ]
    return [columns[mask] for mask in masks if mask.any()]


def _jumpiness(amounts: Array, sizes: Array) -> Array:
    """The variance from epoch to epoch, to which one lasting change adds little."""
    single = amounts[sizes == 1]
    if len(single) < 4:
        return np.zeros(amounts.shape[1])
    return np.median(np.diff(single, axis=0) ** 2, axis=0) / (2 * critical(1, 0, 0.5))


def _scatters(scores: Array, sizes: Array) -> bool:
    """Whether scores of mean 0 vary by more than their variance of 1 in one epoch."""
    dof = (len(sizes) - 1) * scores.shape[1]
    return bool(
        (sizes @ scores**2).sum() > dof * critical(dof, 0, tuning.SCATTER_LEVEL)
    )


def _changes(scores: Array, sizes: Array, times: Array, blur: float) -> bool:
    """Whether scores of mean 0 have a step or a trend, beyond scatter and `blur`."""
    before = np.cumsum(sizes)[:-1]
    sums = np.cumsum(sizes[:, None] * scores, axis=0)[:-1]
    steps = (sums**2).sum(axis=1) * (1 / before + 1 / (sizes.sum() - before))
    times = times - np.average(times, weights=sizes)
    trend = (((sizes * times) @ scores) ** 2).sum() / max(sizes @ times**2, 1e-300)
    best = max(steps.max(), trend)
    rank = scores.shape[1]
    left = ((sizes @ scores**2).sum() - best) / max((len(sizes) - 2) * rank, 1)
    return bool(
        best > max(left, blur, 1.0) * rank * critical(rank, 0, tuning.CHANGE_LEVEL)
    )
