"""How often the derived quantities' intervals hold the truth."""

from __future__ import annotations

import sys
from collections import defaultdict

import numpy as np

from benchmarks.seeds import in_parallel, published
from tests.trials.derived import SETTINGS, trial


def main(seeds: int = 30) -> None:
    """Print the table of docs/validation.md, from so many `seeds` of each setting."""
    print("| site | all | the lowest | the highest |")
    for name, setting in SETTINGS.items():
        held = defaultdict(list)
        for outcomes in in_parallel(trial, [setting] * seeds, published(seeds)):
            for key, these in outcomes.items():
                held[key] += these
        shares = {key: 100 * np.mean(these) for key, these in held.items()}
        ends = [pick(shares, key=shares.__getitem__) for pick in (min, max)]
        cells = [f"{shares[key]:.1f}% (`{key[1]}`)" for key in ends]
        mean = np.mean(list(shares.values()))
        print(f"| {name} | {mean:.1f}% |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
