"""How likely each series is under each noise, with each movement or none.

A series is turned into contrasts that run from its slowest change to its fastest, as a
cosine transform does. Noise has some power in all of them. A movement of any shape is
a random process too, but has its power in a few. The contrasts c are taken to be
independent (Whittle 1953), with the variances

    S = 1 + level * (the noise's spectrum) + size * (1 + level) * (the movement's)

in units of the stated variance. So the log-likelihood is -Σ (ln S + c² / S) / 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from deformcore.network import Array
from deformcore.series import tuning

from .processes import Process, Processes

# The variances that a noise can have, over the stated one. The first is no noise.
LEVEL_STEP = 1.6
LEVELS = np.append(0.0, 0.1 * LEVEL_STEP ** np.arange(24))
# The sizes that a movement can have, in units of the smallest.
SIZES = 7.0 ** np.arange(10)


def kinds() -> Array:
    """Return how much of each process each kind of noise has: (kinds, processes)."""
    mixtures = [mixture for _, mixture in tuning.NOISE_KINDS.values()]
    return np.array([[mix.get(p.name, 0.0) for p in Process] for mix in mixtures])


@dataclass(frozen=True, eq=False)
class Sampling:
    """The bins and free terms that some series have in common.

    Attributes
    ----------
    count, time : array, shape (bins,)
        Each bin's effective number of epochs (0 if it is not used), and its time.
    fitted : array, shape (bins, terms)
        The terms that are free, and so say nothing of the noise.
    """

    count: Array
    time: Array
    fitted: Array


class Spectra(NamedTuple):
    """The contrasts of a sampling, and the variance of each under each model.

    Attributes
    ----------
    contrasts : array, shape (bins, contrasts)
        Their weights.
    weights : array, shape (contrasts + 1, kinds * levels * movements)
        The values -1 / 2S, and last the sums of -ln S / 2. The first movement is none.
    """

    contrasts: Array
    weights: Array

    @classmethod
    def of(cls, sampling: Sampling, processes: Processes, oscillating: bool) -> Spectra:
        """Compute the spectra. With `oscillating`, sines count as movements too."""
        contrasts, of_walk = _contrasts(sampling)
        of_processes = processes.of_contrast(contrasts.T, sampling.count)
        noise = LEVELS[:, None] * (kinds() @ of_processes.T)[:, None, :]

        spectra = [of_walk, _of_smooth_curve(contrasts, sampling)]
        if oscillating:
            spectra += _of_swings(contrasts, sampling)
        shares = np.array([spectrum / spectrum.mean() for spectrum in spectra])
        sizes = tuning.LEAST_MOVEMENT**2 * SIZES
        movement = (sizes[:, None] * shares[:, None, :]).reshape(-1, len(of_walk))
        movement = np.vstack([np.zeros(len(of_walk)), movement])
        movement = (1 + LEVELS[:, None]) * movement.T[:, None, None, :]
        noise = np.moveaxis(noise, 2, 0)[..., None]
        variances = (1 + noise).astype(np.float32) + movement.astype(np.float32)
        variances = variances.reshape(len(of_walk), -1)
        weights = np.empty((len(of_walk) + 1, variances.shape[1]), np.float32)
        np.divide(-0.5, variances, out=weights[:-1])
        weights[-1] = -0.5 * np.log(variances, out=variances).sum(axis=0)
        return cls(contrasts, weights)

    def log_likelihoods(self, series: Array) -> Array:
        """Return log-likelihoods up to a constant: (series, kinds, levels, movements).

        `series` (series, bins) holds offsets in stated sigmas of one epoch. A series
        that moves too far to show any noise gets 0 throughout.
        """
        power = np.ones((len(series), len(self.weights)), np.float32)
        power[:, :-1] = (series @ self.contrasts) ** 2
        power[power[:, :-1].mean(axis=1) > SIZES[-1]] = 0.0
        shape = (len(series), len(tuning.NOISE_KINDS), len(LEVELS), -1)
        return (power @ self.weights).reshape(shape)


def _contrasts(sampling: Sampling) -> tuple[Array, Array]:
    """The contrasts, fastest first, and their variances under a random walk.

    They are exactly independent under white noise and under that walk.
    """
    used = sampling.count > 0
    count = sampling.count[used]
    root = np.sqrt(count)[:, None]
    fitted = sampling.fitted[used] * root
    fitted /= np.linalg.norm(fitted, axis=0).clip(1e-300)  # they come in any units
    basis = null_space(fitted.T, 1e-9) * root
    place = np.cumsum(count) - count / 2
    walk = -np.abs(place[:, None] - place) / 2
    variances, turn = np.linalg.eigh(basis.T @ walk @ basis)
    contrasts = np.zeros((len(used), basis.shape[1]))
    contrasts[used] = basis @ turn
    return contrasts, variances.clip(1e-12)


def _of_smooth_curve(contrasts: Array, sampling: Sampling) -> Array:
    """The contrasts' variances under a velocity that is a random walk itself."""
    time = sampling.time[sampling.count > 0]
    gaps = np.diff(time) + 1e-9
    # Each gap has its own velocity, which displaces all later bins.
    later = np.cumsum(contrasts[sampling.count > 0][::-1], axis=0)[::-1][1:]
    by_change = np.cumsum((later * gaps[:, None])[::-1], axis=0)[::-1]
    lasting = np.append(gaps.sum(), gaps[1:])
    return (lasting @ by_change**2).clip(1e-300)


def _of_swings(contrasts: Array, sampling: Sampling) -> list[Array]:
    """The contrasts' variances under sines: of a few epochs, and of the year.

    A sine needs three epochs, so the yearly period is at least three intervals long.
    """
    bins = np.arange(len(contrasts))
    interval = np.median(np.diff(sampling.time[sampling.count > 0]))
    turns = [bins / period for period in tuning.SWINGS]
    turns.append(sampling.time / max(1.0, 3 * interval))
    return list(np.abs(np.exp(2j * np.pi * np.array(turns)) @ contrasts) ** 2 + 1e-12)
