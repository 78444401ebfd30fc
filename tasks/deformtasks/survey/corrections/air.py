"""The speed of light in air, by the closed formula of the IAG's resolution of 1999."""

from __future__ import annotations

import numpy as np

from deformcore.network import Array

_ZERO_CELSIUS = 273.15  # K
_STANDARD_PRESSURE = 1013.25  # hPa


def weather_ppm(
    temperature: Array,
    pressure: Array,
    humidity: Array,
    wavelength_nm: float,
    reference_index: float,
) -> Array:
    """Return the first velocity correction: the ppm to add to a distance.

    The inputs are in °C, hPa and percent. `reference_index` is the group refractive
    index that the instrument assumes. Warm, thin air gives a larger correction.
    """
    micrometres = wavelength_nm / 1e3
    standard = 287.6155 + 4.8866 / micrometres**2 + 0.068 / micrometres**4
    dry = standard * _ZERO_CELSIUS / _STANDARD_PRESSURE * pressure
    vapour = humidity / 100 * _saturation_pressure(temperature, pressure)
    refractivity = (dry - 11.27 * vapour) / (_ZERO_CELSIUS + temperature)
    return (reference_index - 1) * 1e6 - refractivity


def _saturation_pressure(temperature: Array, pressure: Array) -> Array:
    """The saturation pressure of water vapour in moist air, in hPa (Buck 1981)."""
    enhancement = 1.0007 + 3.46e-6 * pressure
    return enhancement * 6.1121 * np.exp(17.502 * temperature / (240.97 + temperature))
