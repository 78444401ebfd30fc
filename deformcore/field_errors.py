"""Simulate the errors of real surveys that a single adjustment cannot detect."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .adjustment.shared_errors import observation_errors
from .network import Array, Network
from .simulation import simulate_epoch


@dataclass(frozen=True)
class FieldErrors:
    """The sizes of the errors in a series of surveys. By default there are no errors.

    Re-centring, wander and flicker displace every point on every axis, like a mark or a
    prism that is slightly out of place.

    Attributes
    ----------
    recentring : float
        The sigma, in metres, of an error that is independent in each epoch.
    wander, wander_correlation : float
        The sigma of an AR(1) error in metres, and its correlation between consecutive
        epochs.
    flicker : float
        The sigma, in metres, of the white noise that drives the flicker (1/f) noise.
    uneven : float
        The ratio of those three sigmas between the noisiest and the quietest point.
        The given sigmas are in the middle, on a logarithmic scale.
    student_dof : float
        If above 2, re-centring has Student's t with these degrees of freedom, scaled
        to the same sigma.
    scale_ppm : float
        The sigma of a scale error of all distances, independent in each epoch.
    instrument_epoch : int
        The first epoch with a new instrument.
    instrument_ppm, instrument_constant : float
        The new instrument's scale error in ppm, and its additive constant in metres.
    daily_ppm, daily_refraction : float
        The amplitudes of the daily cycles of the scale and of the coefficient of
        refraction. One degree of uncorrected temperature gives about 1 ppm.
    """

    recentring: float = 0.0
    wander: float = 0.0
    wander_correlation: float = 0.8
    flicker: float = 0.0
    uneven: float = 1.0
    student_dof: float = 0.0
    scale_ppm: float = 0.0
    instrument_epoch: int = 0
    instrument_ppm: float = 0.0
    instrument_constant: float = 0.0
    daily_ppm: float = 0.0
    daily_refraction: float = 0.0


@dataclass(frozen=True, eq=False)
class DrawnErrors:
    """One draw of the errors of a series.

    Attributes
    ----------
    of_points : array, shape (epochs, points, 3)
        The position error of each point, in metres.
    shared : array, shape (epochs, 3)
        The scale in ppm, the constant in mm and the change of refraction.
    size : array, shape (points,)
        The factor by which each point's sigmas differ from the given ones.
    """

    of_points: Array
    shared: Array
    size: Array

    def survey(
        self,
        network: Network,
        epoch: int,
        random: np.random.Generator,
        displacement: Array | float = 0.0,
        noise: float = 1.0,
    ) -> Network:
        """Simulate one epoch as `simulate_epoch` does, and add its field errors.

        Epochs are numbered from 0.
        """
        survey = simulate_epoch(
            network, random, displacement + self.of_points[epoch], noise
        )
        observations = survey.observations
        errors = (
            observation_errors(observations, network.coordinates) @ self.shared[epoch]
        )
        return replace(
            survey,
            observations=replace(observations, value=observations.value + errors),
        )


def draw_errors(
    errors: FieldErrors, points: int, days: Array, random: np.random.Generator
) -> DrawnErrors:
    """Draw the errors of a whole series.

    `days` gives the time of each epoch in days, counted from any midnight.
    """
    shape = (len(days), points, 3)
    of_points = np.zeros(shape)
    if errors.recentring:
        of_points += errors.recentring * _shocks(shape, errors.student_dof, random)
    if errors.wander:
        of_points += errors.wander * _wander(shape, errors.wander_correlation, random)
    if errors.flicker:
        of_points += errors.flicker * _flicker(shape, random)
    size = errors.uneven ** random.permutation(np.linspace(-0.5, 0.5, points))

    warmth = np.cos(2 * np.pi * (days - 14 / 24))  # it peaks in the early afternoon
    replaced = np.arange(len(days)) >= errors.instrument_epoch
    scale = errors.scale_ppm * random.standard_normal(len(days))
    shared = np.column_stack(
        [
            scale + errors.instrument_ppm * replaced - errors.daily_ppm * warmth,
            1e3 * errors.instrument_constant * replaced,
            -errors.daily_refraction * warmth,
        ]
    )
    return DrawnErrors(of_points * size[:, None], shared, size)


def _shocks(shape: tuple[int, ...], dof: float, random: np.random.Generator) -> Array:
    if not dof:
        return random.standard_normal(shape)
    if dof <= 2:
        raise ValueError("Student's t has no sigma unless student_dof is above 2")
    return random.standard_t(dof, shape) * np.sqrt((dof - 2) / dof)


def _wander(
    shape: tuple[int, ...], correlation: float, random: np.random.Generator
) -> Array:
    values = random.standard_normal(shape)
    for epoch in range(1, len(values)):
        news = np.sqrt(1 - correlation**2) * values[epoch]
        values[epoch] = correlation * values[epoch - 1] + news
    return values


def _flicker(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Simulate flicker noise by fractional integration of order ½ (Kasdin 1995).

    Twice as many epochs are simulated, and the first half is discarded as burn-in.
    """
    from scipy.signal import fftconvolve

    epochs, *rest = shape
    lags = np.arange(1, 2 * epochs)
    memory = np.append(1.0, np.cumprod((lags - 0.5) / lags))
    shocks = random.standard_normal((2 * epochs, *rest))
    return fftconvolve(shocks, memory[:, None, None], axes=0)[epochs : 2 * epochs]
