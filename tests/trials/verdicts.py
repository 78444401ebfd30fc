"""False alarms, detections and velocities over whole series. All data are simulated.

Each kind of site is followed with the default settings. A moving network has 100 object
points, of which 20 step and 20 creep, each along the major axis of its ellipse. Their
sizes are in true sigmas of a displacement, which include the field errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformcore import design
from deformcore.network import Array
from deformcore.series.result import Result

from .sites import YEAR, Setting, Site, follow, monitor_for


class Quiet(NamedTuple):
    """What a site where nothing moves was told.

    Whether a point was ever `reported` and ever `confirmed`; and at the end, the share
    of its points that are `undecided`, and of its velocities' intervals that `hold` 0.
    """

    reported: bool
    confirmed: bool
    undecided: float
    hold: float


class Findings(NamedTuple):
    """How many points got each outcome, and the share of intervals that hold."""

    still_called_moved: int
    steps_dated: int
    creeps_found: int
    hold: float


def _holding(status: Result, truth: Array | float) -> float:
    rate, sigma = status.velocity
    return float(np.mean((np.abs(rate - truth) <= 1.96 * sigma)[np.isfinite(rate)]))


def still_site(setting: Setting, seed: int) -> Quiet:
    """Follow a site of a `setting` and a `seed`, where nothing moves."""
    site = Site.of(setting, seed)
    reported = confirmed = False
    for status in follow(monitor_for(site), site.visits()):
        reported |= status.moved.any()
        confirmed |= status.confirmed.any()
    undecided = float(np.mean(status.verdict == "undecided"))
    return Quiet(reported, confirmed, undecided, _holding(status, 0.0))


def _one_sigma(site: Site) -> Array:
    """For each point, one true sigma of a displacement along its worst direction."""
    tests = design(site.network).pair.points
    errors = site.setting.errors
    own = (errors.recentring**2 + errors.wander**2) * site.errors.size**2
    sigma = np.sqrt(tests.ellipse_a**2 / (2 * tests.critical) + 2 * own)
    azimuth = tests.ellipse_azimuth
    return sigma[:, None] * np.column_stack(
        [np.sin(azimuth), np.cos(azimuth), 0 * sigma]
    )


def moving_site(
    setting: Setting, seed: int, step: float = 5, creep: float = 8, creeping: int = 20
) -> Findings:
    """Follow a network whose points step and creep.

    Parameters
    ----------
    setting, seed : Setting, int
        The site.
    step, creep : float
        The size of a step, and of a creep by the last epoch, in true sigmas.
    creeping : int
        How many object points creep. Of the others, up to 20 step.

    Returns
    -------
    Findings
        The outcome after the last epoch.
    """
    site = Site.of(setting, seed)
    epochs, sigma = setting.epochs, _one_sigma(site)
    objects = site.random.permutation(np.arange(setting.reference, setting.points))
    creeps, steps, _ = np.split(objects, [creeping, creeping + 20])
    onsets = site.random.integers(2, epochs, len(steps))
    sigmas = np.zeros((epochs, setting.points))
    sigmas[:, steps] = step * (np.arange(epochs)[:, None] >= onsets)
    sigmas[:, creeps] = creep * np.linspace(0, 1, epochs)[:, None]
    *_, status = follow(monitor_for(site), site.visits(sigmas[:, :, None] * sigma))

    rate = np.zeros(sigma.shape)
    rate[creeps] = creep * sigma[creeps] / ((epochs - 1) * setting.days / YEAR)
    return Findings(
        still_called_moved=int((status.moved & (sigmas[-1] == 0)).sum()),
        steps_dated=int((status.onset[steps] == onsets).sum()),
        creeps_found=int(status.moved[creeps].sum()),
        hold=_holding(status, rate),
    )
