"""Many hourly sensors: their first run against pandas, and one more hour."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.speed import DEFORM, Cost, measure, report

CONFIG = """
[paths]
sensors = "sensors.csv"
[series]
annual = true
conditions = "conditions.csv"
[series.terms.level]
degree = 4
[[limits]]
sensors = ["*"]
quantity = "irreversible"
alarm = 5.0
"""
_START = pd.Timestamp("2015-01-01")
_APPENDS = 5


class Logger:
    """A simulated site with a file for each month, and a column for each sensor."""

    def __init__(self, folder: Path, sensors: int, hours: int) -> None:
        self.folder, self._names = folder, [f"S{n}" for n in range(sensors)]
        self._hours, self._random = 0, np.random.default_rng(0)
        self._wander = np.zeros((1, sensors))
        (folder / "inbox").mkdir(parents=True)
        (folder / "site.toml").write_text(CONFIG)
        listed = "".join(f"{name},pendulum,mm,0.05\n" for name in self._names)
        (folder / "sensors.csv").write_text(f"sensor,kind,unit,sigma\n{listed}")
        days = np.arange(hours // 24 + 3)
        self._level = 220 + 9 * np.sin(days / 58) + 4 * np.sin(days / 13)
        times = _START + pd.to_timedelta(days, "D")
        conditions = pd.DataFrame({"time": times, "level": self._level})
        conditions.to_csv(folder / "conditions.csv", index=False)
        self.append(hours)

    def append(self, hours: int) -> None:
        """Add so many hours of readings."""
        numbers, shape = self._hours + np.arange(hours), (hours, len(self._names))
        level = np.interp(numbers / 24, np.arange(len(self._level)), self._level)
        shocks = self._random.normal(0, 0.02, shape)
        wander, self._wander = lfilter([1], [1, -0.95], shocks, 0, self._wander)
        values = (
            0.01 * (level[:, None] - 200) ** 2
            + wander
            + self._random.normal(0, 0.05, shape)
        )
        table = pd.DataFrame(
            values, _START + pd.to_timedelta(numbers, "h"), self._names
        )
        for month, rows in table.round(3).groupby(table.index.to_period("M")):
            path = self.folder / "inbox" / f"logger-{month}.csv"
            options = {"index_label": "time", "date_format": "%Y-%m-%d %H:%M:%S"}
            rows.to_csv(path, mode="a", header=not path.exists(), **options)
        self._hours += hours

    def run(self) -> Cost:
        """Run the site, and return what that took."""
        return measure(self.folder, [*DEFORM, "run", self.folder, "--direct"])

    def read_by_pandas(self) -> float:
        """Return the seconds in which pandas reads the files."""
        start = time.perf_counter()
        for path in (self.folder / "inbox").iterdir():
            pd.read_csv(path, parse_dates=["time"])
        return time.perf_counter() - start


def main() -> None:
    """Print the table of docs/performance.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=200)
    parser.add_argument("--years", type=float, default=10)
    options = parser.parse_args()
    print("| work | time | peak memory | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(prefix="deform-bench-") as scratch:
        # Both end at noon, late in a month.
        lengths = {
            "a month": 28 * 24 + 12,
            f"{options.years:g} years": 24 * (int(365.25 * options.years) - 3) + 12,
        }
        sites = {
            name: Logger(Path(scratch) / name, options.sensors, hours)
            for name, hours in lengths.items()
        }
        for name, site in sites.items():
            cost, plain = site.run(), site.read_by_pandas()
            remark = f"{cost.seconds / plain:.0f} times the {plain:.2f} s of pandas"
            report(f"first run, {name}", cost, remark)
        costs: dict[str, list[Cost]] = {name: [] for name in sites}
        for name, site in [*sites.items()] * _APPENDS:
            site.append(1)
            costs[name].append(site.run())
        medians = {
            n: sorted(c, key=lambda c: c.seconds)[_APPENDS // 2]
            for n, c in costs.items()
        }
        for name, cost in medians.items():
            ratio = cost.seconds / medians["a month"].seconds
            report(f"one more hour after {name}", cost, f"{ratio:.2f} times")


if __name__ == "__main__":
    main()
