"""How the cost of a run and of a query grows with the history of a simulated station.

The sites take turns, so that a drift in the machine's speed falls on all alike.
"""

from __future__ import annotations

import argparse
import datetime as dt
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from fastapi.testclient import TestClient

from benchmarks.speed import DEFORM, Cost, measure, report
from deformtasks.store import manifest
from tests.services import application_of
from tests.trials import hourly

_APPENDS = 5
_REQUESTS = 30


@dataclass
class Station:
    """A site's `folder`, and how many `cycles` its log has."""

    folder: Path
    cycles: int

    def run(self) -> Cost:
        """Run the site, and return what that took."""
        return measure(self.folder, [*DEFORM, "run", self.folder, "--direct"])

    def disk(self) -> tuple[int, int]:
        """Return the bytes and the files of the output folder."""
        files = [path for path in (self.folder / "output").rglob("*") if path.is_file()]
        return sum(path.stat().st_size for path in files), len(files)

    def one_more(self, step_at: int | None) -> tuple[Cost, int]:
        """Add a cycle, with R2 moved from `step_at` on. Returns its cost and bytes."""
        before, _ = self.disk()
        hourly.append(self.folder, self.cycles, self.cycles + 1, step_at)
        self.cycles += 1
        return self.run(), self.disk()[0] - before


def first_run(folder: Path, cycles: int) -> Station:
    """Return a station of so many `cycles` in `folder`, which is run if it is new."""
    if folder.exists():
        return Station(folder, manifest.published(folder / "output").tally.epochs)
    station = Station(hourly.new_site(folder, cycles), cycles)
    cost = station.run()
    size, files = station.disk()
    remark = f"{size / cycles / 1e3:.0f} kB and {files / cycles:.2f} files a cycle"
    report(f"first run, {cycles:,} cycles", cost, remark)
    return station


def appends(stations: dict[int, Station], stepping: bool) -> None:
    """Report one more cycle at each of the `stations`, with a reference `stepping`."""
    steps = {n: station.cycles if stepping else None for n, station in stations.items()}
    results: dict[int, list[tuple[Cost, int]]] = {size: [] for size in stations}
    for _ in range(_APPENDS):
        for size, station in stations.items():
            results[size].append(station.one_more(steps[size]))
    first = None
    for size, outcomes in results.items():
        cost = Cost(
            seconds=float(np.median([cost.seconds for cost, _ in outcomes])),
            gigabytes=max(cost.gigabytes or 0.0 for cost, _ in outcomes),
        )
        first = first or cost
        added = [size / 1e6 for _, size in outcomes]
        remark = (
            f"{cost.seconds / first.seconds:.2f} times the time, "
            f"{(cost.gigabytes or 0) / (first.gigabytes or 1):.2f} the memory; "
            f"adds {np.mean(added):.2f} MB, at most {max(added):.2f}"
        )
        title = f"one more cycle at {size:,}" + ", a reference stepping" * stepping
        report(title, cost, remark)


def queries(stations: dict[int, Station]) -> None:
    """Report what a dashboard's questions take at each of the `stations`."""
    for title in ("points", "open alarms", "a month of one point"):
        times: dict[int, list[float]] = {size: [] for size in stations}
        for size, station in [*stations.items()] * 2:
            with TestClient(
                application_of(station.folder), base_url="http://localhost"
            ) as client:
                url = _url(title, station)
                times[size] += [_seconds(client, url) for _ in range(_REQUESTS)]
        medians = {size: np.median(seconds) for size, seconds in times.items()}
        first = next(iter(medians.values()))
        for size, seconds in medians.items():
            print(
                f"| HTTP, {title}, at {size:,} | {1e3 * seconds:.1f} ms | "
                f"| {seconds / first:.2f} times |"
            )


def _url(title: str, station: Station) -> str:
    since = dt.datetime(2014, 1, 1) + dt.timedelta(hours=station.cycles - 720)
    return {
        "points": "/api/tables/points",
        "open alarms": "/api/tables/alarms?state=confirmed&state=unconfirmed",
        "a month of one point": f"/api/tables/series?point=P11&since={since:%FT%T}",
    }[title]


def _seconds(client: TestClient, url: str) -> float:
    start = time.perf_counter()
    client.get(url).raise_for_status()
    return time.perf_counter() - start


def main() -> None:
    """Print the table of docs/performance.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cycles", type=int, nargs="*", default=[100, 500, 5000])
    parser.add_argument("--keep", type=Path, help="a folder whose sites are used again")
    options = parser.parse_args()
    print("| work | time | peak memory | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(prefix="deform-bench-") as scratch:
        work = options.keep or Path(scratch)
        stations = {n: first_run(work / str(n), n) for n in options.cycles}
        queries(stations)
        appends(stations, stepping=False)
        appends(stations, stepping=True)


if __name__ == "__main__":
    main()
