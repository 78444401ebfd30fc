"""Estimate every point's noise from the trajectories of the whole site."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import fit, ratio
from deformcore.series.trajectories import Trajectories

from .likelihood import LEVEL_STEP, LEVELS, SIZES, Sampling, Spectra, kinds
from .model import Caution, Noise
from .processes import Processes
from .site import (
    evidence_of,
    own_posteriors,
    plausible_and_possible,
    site_posterior,
)

_SAMPLE = 48  # the most series that are sampled from a group, to bound the time
_AT_ONCE = 48  # series whose likelihoods fit into the processor's cache together
_KEPT_SPECTRA = 32


@dataclass(frozen=True, eq=False)
class NoiseInputs:
    """What the noise is estimated from.

    Attributes
    ----------
    trajectories, processes : Trajectories, Processes
        The positions, and the covariances of the processes over their bins.
    steps : array of bool, shape (points, bins)
        The bins at which a point is known to step.
    reference : array of bool, shape (points,)
        The points that are expected to be stable.
    gain : array, shape (points, axes)
        The factor by which the datum scales each coordinate's variance.
    groups : array of int, shape (points, axes)
        Series in the same group are measured in the same way, and have similar noise.
    oscillating : bool
        Whether a regular swing over a few epochs is a movement.
    """

    trajectories: Trajectories
    processes: Processes
    steps: Array
    reference: Array
    gain: Array
    groups: Array
    oscillating: bool


def estimate_noise(inputs: NoiseInputs, epochs: Array) -> Noise:
    """Estimate every point's noise. `epochs` is each point's number of epochs."""
    series = _AxisSeries(inputs)
    shape = inputs.gain.shape
    reference = np.repeat(inputs.reference, shape[1])
    posterior = np.zeros((len(reference), 2, len(kinds()) * len(LEVELS)), np.float32)
    lengths = np.repeat(epochs, shape[1])
    unproven = np.zeros(len(reference), bool)
    for group in np.unique(inputs.groups):
        members = inputs.groups.ravel() == group
        series.set_units(members, reference)
        roles = (members & reference, members & ~reference)
        for rows, chances in _of_group(series, roles, lengths[members].max()):
            posterior[rows] = chances
        unproven[members] = _unproven(
            posterior[members], reference[members], lengths[members]
        )

    posterior = posterior.reshape(*shape, 2, len(kinds()), len(LEVELS))
    unit = (series.stated * LEVEL_STEP**series.shift).reshape(shape)
    return Noise(
        turn=inputs.trajectories.turn,
        variances=unit[..., None]
        * (posterior[:, :, Caution.PLAUSIBLE] @ LEVELS @ kinds()),
        unit=unit,
        posterior=posterior,
        unproven=unproven.reshape(shape).max(axis=1),
        epochs=epochs.copy(),
    )


def _unproven(posterior: Array, reference: Array, epochs: Array) -> Array:
    """Whether each series' noise exceeds the references' by too much for its length.

    Points that all move back and forth look like a noisy site, however far they move.
    """
    levels = np.tile(LEVELS, len(kinds()))
    variance = 1 + posterior[:, Caution.PLAUSIBLE] @ levels
    known = np.median(variance[reference]) if reference.any() else 1.0
    return (epochs > 2) & (variance > known * (tuning.SHOWN_IN_AN_EPOCH * epochs) ** 2)


def _of_group(
    series: _AxisSeries, roles: tuple[Array, Array], epochs: int
) -> Iterator[tuple[Array, Array]]:
    """Yield rows and their posteriors, given the masks of references and of objects."""
    samples = [_sample(role & series.informative) for role in roles]
    likelihoods = [series.likelihoods(sample) for sample in samples]
    trusts = (tuning.REFERENCE_TRUST, tuning.OBJECT_TRUST)
    references, objects = (
        evidence_of(likelihood, series.contrasts[rows], series.gain[rows], trust)
        for likelihood, rows, trust in zip(likelihoods, samples, trusts)
    )
    length = series.count[samples[1]].sum() / max(len(samples[1]), 1)
    sites = plausible_and_possible(
        site_posterior(references, objects, length),
        references,
        is_first=epochs <= 2 + series.conditions,
    )
    is_long = epochs >= tuning.ENOUGH_EPOCHS
    for role, sample, likelihood, evidence in zip(
        roles, samples, likelihoods, (references, objects)
    ):
        movements = (sites @ evidence.movements).T.astype(np.float32)
        rest = np.setdiff1d(np.flatnonzero(role), sample)
        own = np.vstack([likelihood @ movements, series.likelihoods(rest, movements)])
        yield np.append(sample, rest), own_posteriors(own, sites, is_long)


def _sample(chosen: Array) -> Array:
    """An even sample of a mask's rows. Golden-ratio steps avoid favouring one axis."""
    rows = np.flatnonzero(chosen)
    return np.sort(rows[np.argsort(np.arange(len(rows)) * 0.618034 % 1)[:_SAMPLE]])


class _AxisSeries:
    """Every axis of every point, in one list."""

    def __init__(self, inputs: NoiseInputs) -> None:
        self._inputs = inputs
        trajectories = inputs.trajectories
        axes, bins = trajectories.count.shape[1:]

        def listed(values: Array) -> Array:
            return values.reshape(len(values) * axes, *values.shape[2:])

        count = listed(trajectories.count)
        variance = np.where(count > 0, listed(trajectories.variance) * count, np.inf)
        middle = np.maximum((count > 0).sum(axis=1) - 1, 0) // 2
        usual = np.sort(variance, axis=1)[np.arange(len(count)), middle, None]
        used = (count > 0) & (variance <= tuning.UNEVEN_EPOCH * usual)
        self.count = count * used
        self.stated = ratio(np.where(used, variance, 0).sum(axis=1), used.sum(axis=1))
        self.gain = inputs.gain.ravel()
        self.conditions = trajectories.conditions.shape[3]
        self.shift = np.zeros(len(count), int)

        weights = self.count.reshape(-1, axes, bins, 1) * np.eye(bins)
        weights = ratio(weights, self.stated.reshape(-1, axes, 1, 1))
        residual = listed(fit(trajectories, weights).residual)
        self._offset = ratio(residual, np.sqrt(self.stated)[:, None])
        self._time = listed(trajectories.time)
        self._conditions = listed(trajectories.conditions)
        self._steps = np.repeat(inputs.steps, axes, axis=0)
        free = 1 + self.conditions + self._steps.sum(axis=1)
        self.contrasts = used.sum(axis=1) - free
        self.informative = self.contrasts > 0

        # Series with the same bins and steps share their contrasts.
        worth = np.where(used, np.round(2 * np.log2(count + 1e-9)), -99)
        keys = np.hstack([worth, self._steps])
        as_bytes = keys.astype(np.int8, "C").view(f"V{keys.shape[1]}").ravel()
        _, self._model, self._pattern = np.unique(as_bytes, True, True)
        self._spectra: dict[int, Spectra] = {}  # of the first few patterns

    def set_units(self, members: Array, reference: Array) -> None:
        """Raise each member's unit of noise to at least the references' median one.

        The references' noise may be a fixed length, as re-centring is, or a factor on
        the stated sigma. Each point is given the larger of the two.
        """
        own = self.stated / self.gain
        known = members & (own > 0)
        if known.any():
            usual = np.median(
                own[known & reference if reference[known].any() else known]
            )
            steps = np.log(np.maximum(usual / own[known], 1.0)) / np.log(LEVEL_STEP)
            self.shift[known] = np.round(steps)

    def likelihoods(self, rows: Array, mixtures: Array | None = None) -> Array:
        """Return the likelihoods of some rows: (rows, kinds * levels, movements).

        With `mixtures` (movements, mixtures), the last axis has their means instead.
        """
        families = 2 + self._inputs.oscillating * (len(tuning.SWINGS) + 1)
        columns = 1 + families * len(SIZES) if mixtures is None else mixtures.shape[1]
        nodes = np.arange(len(kinds()) * len(LEVELS))
        likelihood = np.ones((len(rows), len(nodes), columns), np.float32)
        patterns = np.where(self.informative[rows], self._pattern[rows], -1)
        for pattern in np.unique(patterns[patterns >= 0]).tolist():
            alike = np.flatnonzero(patterns == pattern)
            spectra = self._spectra.get(pattern) or self._spectra_of(pattern)
            if len(self._spectra) < _KEPT_SPECTRA:
                self._spectra[pattern] = spectra
            for batch in np.split(alike, range(_AT_ONCE, len(alike), _AT_ONCE)):
                own = spectra.log_likelihoods(self._offset[rows[batch]])
                own = own.reshape(len(batch), len(nodes), -1)
                own -= own.max(axis=(1, 2), keepdims=True)
                np.exp(own.clip(-50, 0, out=own), out=own)
                likelihood[batch] = own if mixtures is None else own @ mixtures
        # A series with a larger unit has each level's likelihood from a higher one.
        level = nodes % len(LEVELS)
        shift = np.minimum(self.shift[rows, None], len(LEVELS) - 1 - level)
        places = len(nodes) * np.arange(len(rows))[:, None] + nodes
        return likelihood.reshape(-1, columns).take(
            places + shift * (level > 0), axis=0
        )

    def _spectra_of(self, pattern: int) -> Spectra:
        row, inputs = self._model[pattern], self._inputs
        bins = np.arange(self.count.shape[1])
        steps = bins[:, None] >= np.flatnonzero(self._steps[row])
        fitted = np.column_stack([np.ones(len(bins)), self._conditions[row], steps])
        sampling = Sampling(self.count[row], self._time[row], fitted)
        return Spectra.of(sampling, inputs.processes, inputs.oscillating)
