"""How well failures are foretold."""

from __future__ import annotations

import sys

import numpy as np

from benchmarks.seeds import in_parallel, published
from tests.trials.forecasts import COURSES, FAILURE, NOISES, Outcome, slope


def _trial(arguments: tuple[int, str]) -> list[Outcome]:
    seed, noise = arguments
    return slope(seed, [*COURSES] * 3, noise)


def main(seeds: int = 8) -> None:
    """Print the table of docs/validation.md, from so many `seeds` of each noise."""
    others = [course for course in COURSES if course != "failing"]
    print("| noise | found | within 4 days | day 60 held |", " | ".join(others), "|")
    for noise in NOISES:
        trials = in_parallel(_trial, [(seed, noise) for seed in published(seeds)])
        outcomes = [outcome for trial in trials for outcome in trial]
        failing = [outcome for outcome in outcomes if outcome.course == "failing"]
        earliest, likeliest, latest = np.array([o.failure for o in failing]).T
        cells = [
            f"{sum(outcome.now for outcome in failing)} of {len(failing)}",
            str((np.abs(likeliest - FAILURE) <= 4).sum()),
            str(((earliest <= FAILURE) & (latest >= FAILURE)).sum()),
        ]
        for course in others:
            these = [outcome for outcome in outcomes if outcome.course == course]
            cells.append(f"{sum(outcome.ever for outcome in these)}")
        print(f"| {noise} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
