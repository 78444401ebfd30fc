"""What each safeguard of the series buys. All data are simulated.

Each is switched off in turn, and the trials that it is meant for are run again. Name
some of them as arguments to run those alone. The figures are in `series/tuning.py`.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import rough_station
from deformcore.field_errors import FieldErrors
from deformcore.series import tuning
from tests.trials import campaigns, forecasts, sites, verdicts
from tests.trials.campaigns import Campaign

Figures = dict[str, float]
_TWICE, _UNEVEN, _WANDER = "re-centring, 2×", "twelvefold uneven", "wander, 1.5×"


def _moving(campaign: Campaign, seed: int) -> Figures:
    outcome = campaigns.run(campaign, seed)
    moving = np.array(outcome.shapes) != ""
    last = outcome.verdicts[-1, moving]
    return {
        "moved %": 100 * np.mean(last == "moved"),
        "confirmed %": 100 * np.mean(outcome.confirmed[-1, moving]),
        "stable %": 100 * np.mean(last == "stable"),
    }


def _still(campaign: Campaign, seed: int) -> Figures:
    outcome = campaigns.run(campaign, seed)
    return {
        "sites that confirm %": 100.0 * outcome.confirmed.any(),
        "sites that show %": 100.0 * (outcome.verdicts == "moved").any(),
        "undecided %": 100 * np.mean(outcome.verdicts[-1] == "undecided"),
    }


def _poor_mark(seed: int) -> Figures:
    errors = FieldErrors(recentring=0.0003)
    setting = sites.Setting(
        errors, survey="levelling", points=30, reference=6, epochs=100
    )
    site = sites.Site.of(setting, seed)
    site.errors.of_points[:, -1] *= 12
    *_, last = (
        each.verdict[-1]
        for each in sites.follow(sites.monitor_for(site), site.visits())
    )
    return {"ends as moved %": 100.0 * (last == "moved")}


def _faulty_first_epoch(seed: int) -> Figures:
    """Each of 12 marks has an error of 8 sigmas in the first of 8 epochs."""
    outcome = campaigns.run(Campaign(8, 5, "none", 8, 12, "first epoch"), seed)
    return {
        "moved %": 100 * np.mean(outcome.verdicts[-1, 5:] == "moved"),
        "confirmed %": 100 * np.mean(outcome.confirmed[-1, 5:]),
    }


def _month(seed: int) -> Figures:
    return rough_station.month(seed)._asdict()


def _log(name: str, seed: int) -> Figures:
    return verdicts.still_site(sites.LOGS[name], seed)._asdict()


def _dates(seed: int) -> Figures:
    setting = sites.Setting(points=60, reference=8)
    return verdicts.moving_site(setting, seed, step=4, creep=4)._asdict()


def _precise_slope(seed: int) -> Figures:
    """Two points speed up by metres, in no logarithm. A third fails on day 30."""
    day = np.arange(24.0)
    failing = 20 * day - 100 * np.log(1 - day / 30)
    mm = np.column_stack([5e4 * (day / 23) ** 3, 3 * np.exp(day / 2.5), failing])
    setting = sites.Setting(survey="heights", points=3, reference=0, epochs=24, days=1)
    site = sites.Site.of(setting, seed)
    movement = mm[..., None] * [0, 0, 0.001]
    epochs = 0
    for result in sites.follow(sites.monitor_for(site), site.visits(movement)):
        epochs += result.accelerating[:2].sum()
    return {"epochs found": epochs, "day foretold": 23 + 365 * result.failure(2)[1]}


def _slope(seed: int) -> Figures:
    noise = "Student's t of 0.7 mm"
    outcomes = forecasts.slope(seed, [*forecasts.COURSES] * 3, noise)
    return {
        "found of 3": sum(o.now for o in outcomes if o.course == "failing"),
        "false of 12": sum(o.ever for o in outcomes if o.course != "failing"),
        "within 4 days": sum(
            abs(o.failure[1] - forecasts.FAILURE) < 4 for o in outcomes
        ),
    }


# Each trial, with how many seeds it takes.
TRIALS: dict[str, tuple[Callable[[int], Figures], int]] = {
    "6 sigmas, 5 epochs": (partial(_moving, Campaign(5, 5, "none", 6, 12)), 60),
    "6 sigmas, few, no references": (
        partial(_moving, Campaign(5, 0, "none", 6, 3)),
        60,
    ),
    "10 sigmas, 3 epochs, no references": (
        partial(_moving, Campaign(3, 0, "none", 10, 12)),
        63,
    ),
    "10 sigmas, 5 epochs, no references": (
        partial(_moving, Campaign(5, 0, "none", 10, 12)),
        63,
    ),
    "seasons": (partial(_moving, Campaign(12, 5, "none", 10, 12, "season")), 12),
    "50 sigmas, to and fro": (
        partial(_moving, Campaign(9, 0, "none", 50, 12, "zigzag")),
        20,
    ),
    "still, uneven": (partial(_still, Campaign(8, 5, _UNEVEN)), 60),
    "still, noisy, no references": (partial(_still, Campaign(5, 0, _TWICE)), 60),
    "still, wander, no references": (partial(_still, Campaign(12, 0, _WANDER)), 60),
    "still, heavy tails": (partial(_still, Campaign(7, 5, "Student's t, 1.5×")), 60),
    "one poor mark": (_poor_mark, 20),
    "faulty first epoch": (_faulty_first_epoch, 60),
    "rough station": (_month, 10),
    "station by a track": (partial(_log, "the same, references along a line"), 10),
    "dates": (_dates, 10),
    "slope": (_slope, 10),
    "precise slope": (_precise_slope, 4),
}

# Each safeguard: the value that switches it off, and the trials that it is meant for.
SAFEGUARDS: dict[str, tuple[Any, list[str]]] = {
    "SWINGS": ((), ["seasons", "still, uneven"]),
    "OBJECT_SAY": (
        1e-9,
        [
            "10 sigmas, 3 epochs, no references",
            "10 sigmas, 5 epochs, no references",
            "still, noisy, no references",
        ],
    ),
    "SHOWN_IN_AN_EPOCH": (1e9, ["50 sigmas, to and fro", "still, uneven"]),
    "QUIET_SAY": (0, ["6 sigmas, few, no references"]),
    "REFERENCE_TRUST": (4, ["still, uneven", "6 sigmas, 5 epochs"]),
    "LEAST_MOVEMENT": (0.5, ["still, wander, no references"]),
    "NOISE_FALL": (0, ["10 sigmas, 3 epochs, no references"]),
    "PLAUSIBLE": (1.0, ["6 sigmas, 5 epochs"]),
    "POOR_MARKS": (0.0, ["one poor mark", "rough station"]),
    "SPREADS": (
        {1.3: 0.7, 12.0: 0.3},
        ["still, uneven", "6 sigmas, 5 epochs", "rough station"],
    ),
    "UNEVEN_EPOCH": (1e9, ["rough station"]),
    "ROUGHEST": (0, ["rough station"]),
    "PERSISTENCE": (0, ["rough station"]),
    "GROSS": (1e9, ["10 sigmas, 3 epochs, no references", "still, heavy tails"]),
    "FAST_DECAY": (0, ["faulty first epoch"]),
    "BASELINE_MARGIN": (-1e9, ["faulty first epoch", "6 sigmas, 5 epochs"]),
    "LATE_CREEP": (0, ["dates"]),
    "KEEP": (1.0, ["dates", "slope"]),
    "OUTLIER_LEVEL": (1e-300, ["still, heavy tails", "faulty first epoch"]),
    "ORDINARY_ERRORS": (
        (1e-3, 1e-3, 1e-3),
        ["station by a track", "6 sigmas, 5 epochs"],
    ),
    "BETTER_THAN_A_KINK": (0, ["slope"]),
    "FAR_BETTER": (1e9, ["precise slope"]),
    "NEEDS_A_LINE": (1e9, ["precise slope"]),
}


def _start(name: str, value: Any) -> None:
    threadpool_limits(1)
    if name:
        setattr(tuning, name, value)


@cache
def measured(trial: str, without: str = "") -> str:
    """Return the mean figures of a `trial`, perhaps `without` one safeguard."""
    function, seeds = TRIALS[trial]
    change = (without, SAFEGUARDS[without][0] if without else None)
    with ProcessPoolExecutor(None, get_context("spawn"), _start, change) as pool:
        results = list(pool.map(function, range(seeds)))
    means = {key: np.mean([each[key] for each in results]) for key in results[0]}
    return ", ".join(f"{key} {value:.3g}" for key, value in means.items())


def main() -> None:
    """Print each safeguard's trials, with it and without it."""
    for name in sys.argv[1:] or SAFEGUARDS:
        for trial in SAFEGUARDS[name][1]:
            print(f"{name}: {trial}\n  on:  {measured(trial)}")
            print(f"  off: {measured(trial, name)}", flush=True)


if __name__ == "__main__":
    main()
