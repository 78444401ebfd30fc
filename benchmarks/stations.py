"""Three weeks of an automatic station, from its log to the verdicts. It is simulated.

The config gives only the units, the precisions, the cycle and the weather.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.seeds import FIRST_SEED
from tests.trials import station_log
from tests.trials.station_log import Scenario

CONFIG = """
[input]
angle_unit = "gon"
cycle = "2h"
[corrections]
weather = "readings"
[precision]
direction = "1 arcsec"
zenith = "1 arcsec"
slope_distance = "0.6 mm"
[run]
workers = 1
"""
SCENARIOS = {
    "one station": Scenario(),
    "two stations": Scenario(second_station_from=0),
    "a second from day 10": Scenario(second_station_from=10),
}
PIECES = 25


class Outcome(NamedTuple):
    """Whether `cycles` became epochs, and how many points were `found` or `false`."""

    cycles: bool
    found: int
    false: int
    ever_false: int


def deform(*arguments: object) -> str:
    """Run a command with these `arguments`, and return its output."""
    command = [sys.executable, "-m", "deformflows", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def tables_of(log: bytes, sizes: list[int]) -> dict[str, list[dict[str, Any]]]:
    """Feed a new site the first bytes of `log`, up to each of `sizes` in turn."""
    with tempfile.TemporaryDirectory() as folder:
        site = Path(folder)
        (site / "inbox").mkdir()
        (site / "site.toml").write_text(CONFIG)
        (site / "points.csv").write_text(station_log.points_text())
        for size in sizes:
            (site / "inbox/log.csv").write_bytes(log[:size])
            deform("run", site, "--direct")
        return {
            name: json.loads(deform("table", site, name, "--format", "json"))
            for name in ("epochs", "series", "points", "alarms")
        }


def follow(scenario: Scenario, seed: int) -> Outcome:
    """Run the whole log of a `scenario` and a `seed`, and hold it against the truth."""
    scenario = replace(scenario, seed=seed)
    log = station_log.log_text(scenario).encode()
    tables = tables_of(log, [len(log)])
    adjusted = [row for row in tables["epochs"] if row["status"] == "adjusted"]
    moved = {row["point"] for row in tables["points"] if row["verdict"] == "moved"}
    ever = {
        row["point"]
        for row in tables["alarms"]
        if row["kind"].endswith("moved") and row["state"] in ("confirmed", "cleared")
    }
    return Outcome(
        cycles=len(adjusted) == len(station_log.cycles(scenario)),
        found=len(moved & scenario.moving()),
        false=len(moved - scenario.moving()),
        ever_false=len(ever - scenario.moving()),
    )


def same_in_pieces(scenario: Scenario) -> bool:
    """Return whether the log of `scenario` ends the same if it is fed in pieces."""
    log = station_log.log_text(replace(scenario, seed=FIRST_SEED)).encode()
    cuts = np.random.default_rng(FIRST_SEED).integers(0, len(log), PIECES - 1)
    return tables_of(log, [*sorted(cuts), len(log)]) == tables_of(log, [len(log)])


def main() -> None:
    """Print the table of docs/validation.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().seeds)
    print("| log | one epoch a cycle | moving, found | still, moved | ever confirmed |")
    print("|---|---|---|---|---|")
    with ThreadPoolExecutor(2) as pool:
        same = pool.submit(same_in_pieces, SCENARIOS["a second from day 10"])
        for name, scenario in SCENARIOS.items():
            cycles, found, false, ever = np.sum(
                list(pool.map(partial(follow, scenario), seeds)), axis=0
            )
            moving = len(seeds) * len(scenario.moving())
            print(
                f"| {name} | {cycles} of {len(seeds)} | {found} of {moving} "
                f"| {false} | {ever} |",
                flush=True,
            )
        print(f"\nFed in {PIECES} pieces, the tables are the same: {same.result()}")


if __name__ == "__main__":
    main()
