"""How soon a limit on a rate fires, and how often it fires for nothing.

Each site has four epochs a day, and an alarm at 2 mm a day over 24 hours.
Run it from the repository's root: python -m benchmarks.rates
"""

from __future__ import annotations

import sys

import numpy as np

from benchmarks.seeds import in_parallel, published
from deformtasks.alarms.crossings import crossing
from deformtasks.alarms.limits import Moment, values_of
from deformtasks.site.config import Limit
from tests.trials import sites

_DAYS = np.arange(57) / 4
_CROSSING = 10.0  # the day on which the true rates pass the limit
_LIMIT = Limit(quantity="rate", of="height", sign="negative", alarm=2.0)
_COURSES = {
    "at once to 5 mm a day": -5 * np.maximum(_DAYS - _CROSSING, 0),
    "at once to 3 mm a day": -3 * np.maximum(_DAYS - _CROSSING, 0),
    "faster by 1 mm a day each day": -0.5 * np.maximum(_DAYS - _CROSSING + 2, 0) ** 2,
    "steady at 0.5 mm a day": -0.5 * _DAYS,
}
_STILL = 10


def trial(sigma_mm: float, seed: int) -> np.ndarray:
    """Return each point's first alarm in days from the crossing, or infinity.

    The points that follow `_COURSES` come last. `sigma_mm` is one epoch's noise, and
    `seed` draws it.
    """
    points = _STILL + len(_COURSES)
    setting = sites.Setting(
        survey="positions",
        points=points,
        epochs=len(_DAYS),
        days=0.25,
        sigma=sigma_mm / 1e3,
    )
    site = sites.Site.of(setting, seed)
    movement = np.zeros((len(_DAYS), points, 3))
    movement[:, _STILL:, 2] = np.column_stack(list(_COURSES.values())) / 1e3
    monitor, first = sites.monitor_for(site), np.full(points, np.inf)
    for day, status in zip(_DAYS, sites.follow(monitor, site.visits(movement))):
        passed = crossing(
            _LIMIT, values_of(_LIMIT, Moment("", None, status, [])), 2.0
        ).passed
        first[passed] = np.minimum(first[passed], day - _CROSSING)
    return first


def main(seeds: int = 16) -> None:
    """Print the table of docs/validation.md, from so many `seeds` of each noise."""
    print("| noise |", " | ".join(_COURSES), "| still |")
    for sigma_mm in (0.3, 0.7):
        first = np.array(in_parallel(trial, [sigma_mm] * seeds, published(seeds)))
        *crossing_ones, steady = first[:, _STILL:].T
        cells = [
            f"{(np.abs(days) <= 1).sum()}, at most {24 * days.max():.0f} h"
            for days in crossing_ones
        ]
        cells += [str(np.isfinite(days).sum()) for days in (steady, first[:, :_STILL])]
        print(f"| {sigma_mm} mm |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
