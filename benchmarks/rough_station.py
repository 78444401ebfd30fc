"""A simulated month of an automatic station, with errors that the model lacks.

It has the traits that were measured on a real one: 42 prisms, of which nine references
lie nearly on a line; a scatter that differs twentyfold between prisms and between axes;
a correlation of 0 to 0.9 with the cycle before; a daily swing of each prism's own; slow
wander; heavy tails; rough cycles; gaps; and missed sights.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.seeds import in_parallel, published
from deformcore import Network, adjust
from deformcore.field_errors import FieldErrors
from deformcore.network import Array
from deformcore.series.rules import Visit
from tests.trials import sites

_SETTING = sites.Setting(
    FieldErrors(
        daily_ppm=8, daily_refraction=0.5, wander=0.0004, wander_correlation=0.99
    ),
    layout="line",
    survey="3d",
    points=42,
    reference=9,
    epochs=180,
    days=1 / 6,
)
_MOVING = 3  # prisms, which settle by ten times their scatter in the second half


class Month(NamedTuple):
    """What a month was told.

    Attributes
    ----------
    false, found : int
        The events on still prisms, and the moving prisms that have one.
    undecided : float
        The share of the still prisms that are undecided, over the last three weeks.
    worst : float
        Of the errors over 10 mm that the datum causes in a rough cycle, the largest in
        the published sigmas.
    """

    false: int
    found: int
    undecided: float
    worst: float


def _own_errors(
    shape: tuple[int, ...], random: np.random.Generator
) -> tuple[Array, Array]:
    """Each coordinate's errors in metres, and its scatter."""
    scatter = (0.0006 * np.exp(0.7 * random.standard_normal(shape[1:]))).clip(
        1e-4, 0.0047
    )
    correlation = random.beta(2, 3, shape[1:]).clip(0, 0.9)
    errors = random.standard_t(5, shape) * np.sqrt(3 / 5)
    for epoch in range(1, shape[0]):
        news = np.sqrt(1 - correlation**2) * errors[epoch]
        errors[epoch] = correlation * errors[epoch - 1] + news
    days = _SETTING.days * np.arange(shape[0])[:, None, None]
    errors += 0.7 * np.sin(2 * np.pi * (days + random.uniform(0, 1, shape[1:])))
    return errors * scatter, scatter


def _with_misses(survey: Network, random: np.random.Generator) -> Network:
    missed = np.flatnonzero(random.uniform(size=len(survey.names)) < 0.05)
    kept = ~np.isin(survey.observations.target, missed)
    return replace(survey, observations=survey.observations.take(np.flatnonzero(kept)))


def month(seed: int) -> Month:
    """Simulate and follow a month from a `seed`."""
    site = sites.Site.of(_SETTING, seed)
    random, shape = site.random, site.errors.of_points.shape
    errors, scatter = _own_errors(shape, random)
    is_rough = random.uniform(size=shape[0]) < 0.04
    errors[is_rough] += 3 * scatter * random.standard_normal(shape)[is_rough]
    errors[:, -1] = site.errors.of_points[:, -1] = 0.0  # the instrument's pillar
    movement = np.zeros(shape)
    later = np.linspace(-1, 1, shape[0]).clip(0)[:, None]
    moving = np.arange(_SETTING.points - _MOVING, _SETTING.points)
    movement[:, moving, 2] = -10 * np.hypot(scatter[moving, 2], 0.0015) * later

    monitor, events, undecided, worst = sites.monitor_for(site), set(), [], 0.0
    for epoch in np.flatnonzero(random.uniform(size=shape[0]) < 0.9):
        shift = errors[epoch] + movement[epoch]
        survey = site.errors.survey(site.network, epoch, random, shift)
        solution = adjust(_with_misses(survey, random)).cautious_solution
        time = epoch * _SETTING.days / sites.YEAR
        result = monitor.advance(Visit(solution, time, np.zeros(0)))
        rows = np.array([site.network.names.index(name) for name in result.names])
        is_still = result.present & ~np.isin(rows, moving)
        for row in np.flatnonzero(result.confirmed).tolist():
            changes = [each.raised for each in result.changes(row) if each.confirmed]
            events |= {(rows[row], raised) for raised in (result.raised[row], *changes)}
        if epoch >= shape[0] / 4:
            undecided += list(result.verdict[is_still] == "undecided")
            if is_rough[epoch]:
                own = (errors[epoch] - errors[0])[rows]
                off = np.abs(result.displacement - own)[is_still]
                scores = off / result.sigma[is_still]
                worst = max(worst, scores[off > 0.010].max(initial=0.0))
    points = [point for point, _ in events]
    return Month(
        false=int((~np.isin(points, moving)).sum()),
        found=int(np.isin(moving, points).sum()),
        undecided=float(np.mean(undecided)),
        worst=float(worst),
    )


def main() -> None:
    """Print the figures of docs/validation.md."""
    months = in_parallel(month, published(20))
    false, found, undecided, _ = np.mean(months, axis=0)
    print(
        f"Means of {len(months)} months: {false:.1f} events on still prisms, "
        f"{found:.1f} of {_MOVING} moving ones found, {undecided:.1%} undecided."
    )


if __name__ == "__main__":
    main()
