"""The behaviour model on simulated dams and, if its workbook is given, on ICOLD's.

python -m benchmarks.dams [SEEDS [ThemeA_data_fmt03.xlsx]]
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.seeds import in_parallel, published
from deformtasks.api import read_table
from tests.trials import dams
from tests.trials.reservoir import Scenario

SITES = {
    "4 surveys a year": {},
    "2 surveys a year": {"surveys_a_year": 2},
    "4 a year, drift from the sixth": {"drift_from": 5.0},
}


def simulated(seeds: int) -> None:
    """Print the mean of each figure over so many `seeds` of each site."""
    means = {}
    for name, options in SITES.items():
        scenarios = [Scenario(seed, **options) for seed in published(seeds)]
        means[name] = np.mean(in_parallel(dams.trial, scenarios), axis=0)
    print(pd.DataFrame(means, dams.Outcome._fields).round(3).to_string(), flush=True)


def _of_icold(
    workbook: str, step_from: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dams.write_icold(workbook, folder, step_from)
        dams.run(folder)
        return read_table(folder, "behaviour"), read_table(folder, "alarms")


def icold(workbook: str) -> None:
    """Print how well the pendulums are foretold, and how soon a step is found."""
    behaviour, alarms = _of_icold(workbook, None)
    for name, rows in behaviour[behaviour["time"] >= "2008"].groupby("name"):
        rms = np.sqrt(np.mean((rows["observed"] - rows["expected"]) ** 2))
        share = dams.held(rows, [name], "2008")
        print(f"{name} is foretold to {rms:.2f} mm, and its band holds {share:.1%}")
    print(alarms[["epoch", "point", "kind", "state"]].to_string())
    starts = pd.date_range("2008-02", "2012-09", freq="2MS").strftime("%Y-%m-%d")
    days = []
    for start, (_, events) in zip(
        starts, in_parallel(_of_icold, [workbook] * len(starts), starts)
    ):
        found = events.query("point == 'CB2' and kind == 'moved' and epoch >= @start")
        first = found["epoch"][found["state"] != "withdrawn"].min()
        days.append((pd.Timestamp(first) - pd.Timestamp(start)).days)
    print("Days until a step of 8 mm is found:", dict(zip(starts, days)))


if __name__ == "__main__":
    simulated(int(sys.argv[1]) if sys.argv[1:] else 20)
    if sys.argv[2:]:
        icold(sys.argv[2])
