"""False alarms, detections and velocities over whole series."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.seeds import FIRST_SEED, in_parallel
from deformcore.network import Array
from tests.trials.sites import LOGS, NETWORKS, Setting
from tests.trials.verdicts import moving_site, still_site


def _means(trial: Callable[[int], tuple], seeds: Sequence[int]) -> Array:
    return np.mean(in_parallel(trial, seeds), axis=0)


def _still_row(name: str, setting: Setting, seeds: Sequence[int]) -> str:
    reported, confirmed, undecided, hold = _means(partial(still_site, setting), seeds)
    sites = len(seeds)
    return (
        f"| {name} | {confirmed * sites:.0f} of {sites} | {reported * sites:.0f} "
        f"| {undecided:.1%} | {hold:.1%} |"
    )


def _moving_row(name: str, setting: Setting, seeds: Sequence[int]) -> str:
    wrong, dated, found, hold = _means(partial(moving_site, setting), seeds)
    everything = partial(moving_site, setting, creeping=100)
    all_found = _means(everything, seeds[: max(len(seeds) // 4, 1)])[2]
    return (
        f"| {name} | {dated:.1f} | {found:.1f} | {wrong:.2f} | {hold:.1%} "
        f"| {all_found:.0f}% |"
    )


def main() -> None:
    """Print the tables of docs/validation.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=12, help="still ones of each kind")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.sites)

    print("| still sites | ever confirmed | ever reported | undecided | intervals |")
    small = Setting(points=8, reference=4, neighbours=3)
    smalls = {
        f"8 points and little redundancy, {survey}": replace(small, survey=survey)
        for survey in ("plane", "levelling", "3d")
    }
    for name, setting in (NETWORKS | LOGS | smalls).items():
        print(_still_row(name, setting, seeds), flush=True)

    print("| moving | steps dated | creeps | still moved | intervals | if all creep |")
    for name, setting in NETWORKS.items():
        print(_moving_row(name, setting, seeds[: max(len(seeds) // 4, 1)]), flush=True)
    wrong, dated, found, _ = _means(
        partial(moving_site, Setting(), step=4, creep=4), seeds
    )
    print(
        f"With no field errors and 4 sigmas: {dated:.1f} steps dated, "
        f"{found:.1f} creeps found, {wrong:.2f} still points called moved."
    )


if __name__ == "__main__":
    main()
