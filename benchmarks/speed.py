"""Whole-process wall time and peak memory on seeded, simulated networks.

Set GAMA_LOCAL to GNU Gama's `gama-local` program to get the ratios to it. Name parts
to run only those.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import numpy as np
import psutil

from deformcore import Kind, Network, simulate_epoch, simulate_network
from deformtasks.commands.scenario import Scenario
from deformtasks.commands.simulate import simulate_site
from deformtasks.units import GON

DEFORM = [sys.executable, "-m", "deformflows"]
GAMA = os.environ.get("GAMA_LOCAL")
_GAMA_REPEATS = {200: 9, 1000: 3}  # by the number of points; larger networks run once
_AGREEMENT = 1e-5  # metres

Layout = Literal["grid", "hub"]


@dataclass(frozen=True)
class Cost:
    """What a command took.

    Parameters
    ----------
    seconds : float
        The wall time.
    gigabytes : float or None
        The peak of the memory that the process and its children held together.
    """

    seconds: float
    gigabytes: float | None = None


def measure(work: Path, command: Sequence[str | Path], repeats: int = 1) -> Cost:
    """Run a command, and end the benchmark if it fails.

    Parameters
    ----------
    work : Path
        The scratch folder. The command's output is left there, in ``stdout``.
    command : sequence
        The program and its arguments.
    repeats : int
        How many times to run it.

    Returns
    -------
    Cost
        The median time, and the peak memory of the first repeat.
    """
    arguments = [str(argument) for argument in command]
    times = []
    peak_bytes = 0
    for repeat in range(repeats):
        with (work / "stdout").open("wb") as out, (work / "stderr").open("wb") as err:
            start = time.perf_counter()
            process = psutil.Popen(arguments, stdout=out, stderr=err)
            if repeat == 0:  # watching costs time, so later repeats go unwatched
                peak_bytes = _peak_bytes_until_exit(process)
            status = process.wait()
            times.append(time.perf_counter() - start)
        if status:
            errors = (work / "stderr").read_text()
            sys.exit(f"{arguments} ended with status {status}:\n{errors}")
    return Cost(float(np.median(times)), peak_bytes / 1e9)


def _peak_bytes_until_exit(process: psutil.Popen) -> int:
    peak = 0
    while True:
        try:
            process.wait(timeout=0.1)
        except psutil.TimeoutExpired:
            peak = max(peak, bytes_with_children(process))
        else:
            return peak


def bytes_with_children(process: psutil.Process) -> int:
    """Return the memory that a process and its children now hold together."""
    try:
        family = [process, *process.children(recursive=True)]
        return sum(member.memory_info().rss for member in family)
    except psutil.Error:  # one of them has just ended
        return 0


def report(title: str, cost: Cost, remark: str = "") -> None:
    """Print one row of the Markdown table of results.

    Parameters
    ----------
    title : str
        What was measured.
    cost : Cost
        Its time and memory.
    remark : str
        What it is compared with.
    """
    memory = "" if cost.gigabytes is None else f"{cost.gigabytes:.2f} GB"
    print(f"| {title} | {cost.seconds:.2f} s | {memory} | {remark} |", flush=True)


@cache
def gkf(work: Path, points: int, layout: Layout = "grid") -> Path:
    """Write one simulated epoch in Gama's format, which both programs read.

    Parameters
    ----------
    work : Path
        The scratch folder.
    points : int
        The size of the network.
    layout : str
        ``grid``, or ``hub`` for points that are all sighted from 10 stations.

    Returns
    -------
    Path
        The file.
    """
    if layout == "hub":
        reference = 10
    elif points > 200:
        reference = 20
    else:
        reference = 12
    network = simulate_network(points, reference, layout=layout)
    survey = simulate_epoch(network, np.random.default_rng(0))
    lines = [
        '<?xml version="1.0"?>'
        '<gama-local xmlns="http://www.gnu.org/software/gama/gama-local"><network>',
        '<parameters sigma-apr="1"/>'
        '<points-observations direction-stdev="3.0864" distance-stdev="1">',
        *_gkf_points(network),
        *_gkf_observations(survey),
        "</points-observations></network></gama-local>",
    ]
    path = work / f"{layout}-{points}.gkf"
    path.write_text("\n".join(lines))
    return path


def _gkf_points(network: Network) -> list[str]:
    lines = []
    for row, name in enumerate(network.names):
        east, north, _ = network.coordinates[row]
        # Capitals put a point in Gama's datum.
        axes = "XY" if network.reference[row] else "xy"
        lines.append(
            f'<point id="{name}" x="{north:.3f}" y="{east:.3f}" adj="{axes}"/>'
        )
    return lines


def _gkf_observations(survey: Network) -> list[str]:
    observations = survey.observations
    new_station = np.flatnonzero(np.diff(observations.station)) + 1
    lines = []
    for rows in np.split(np.arange(len(observations)), new_station):
        station = survey.names[observations.station[rows[0]]]
        lines.append(f'<obs from="{station}">')
        for row in rows:
            target = survey.names[observations.target[row]]
            value = observations.value[row]
            if observations.kind[row] == Kind.DIRECTION:
                lines.append(f'<direction to="{target}" val="{value / GON:.7f}"/>')
            else:
                lines.append(f'<distance to="{target}" val="{value:.7f}"/>')
        lines.append("</obs>")
    return lines


@cache
def gama_seconds(work: Path, points: int) -> float:
    """Time Gama at its fastest setting, and check that its coordinates are ours.

    Parameters
    ----------
    work : Path
        The scratch folder.
    points : int
        The size of the network.

    Returns
    -------
    float
        Gama's seconds for one epoch, or NaN if GAMA_LOCAL is not set.
    """
    if not GAMA:
        return np.nan
    epoch = gkf(work, points)
    result = work / "gama.xml"
    command: list[str | Path] = [GAMA, epoch, "--algorithm", "envelope"]
    command += ["--cov-band", "0", "--xml", result]
    seconds = measure(work, command, _GAMA_REPEATS.get(points, 1)).seconds

    measure(work, [*DEFORM, "adjust", "--json", epoch])
    our_rows = json.loads((work / "stdout").read_text())["coordinates"]
    ours = {row["point"]: row for row in our_rows}
    theirs = _gama_points(result)
    gap = max(
        abs(float(point[axis]) - ours[point["id"]][axis])
        for point in theirs
        for axis in "xy"
    )
    if len(theirs) != points or gap > _AGREEMENT:
        sys.exit(
            f"The programs disagree at {points} points: {len(theirs)} points, "
            f"{1e3 * gap:.4f} mm"
        )
    remark = f"coordinates agree to {1e3 * gap:.4f} mm"
    report(f"gama-local, {points:,} points", Cost(seconds), remark)
    return seconds


def _gama_points(result: Path) -> list[dict[str, str]]:
    """Read each adjusted point's `id`, `x` and `y`, dropping the XML namespace."""
    return [
        {field.tag.split("}")[1].lower(): field.text or "" for field in point}
        for point in ElementTree.parse(result).findall(".//{*}adjusted/*")
    ]


def new_site(work: Path, points: int, reference: int, epochs: int) -> Path:
    """Simulate a site of daily epochs, in place of the one before.

    A tenth of the points move, and so does one pillar, so that the search and the
    series have work.

    Parameters
    ----------
    work : Path
        The scratch folder.
    points : int
        How many points there are in all.
    reference : int
        How many of them are reference points.
    epochs : int
        How many surveys there are.

    Returns
    -------
    Path
        The site's folder.
    """
    folder = work / "site"
    shutil.rmtree(folder, ignore_errors=True)
    options = {
        "points": points,
        "reference": reference,
        "epochs": epochs,
        "interval_days": 1.0,
        "steps": points // 20,
        "creeps": points // 20,
        "reference_steps": 1,
    }
    simulate_site(folder, Scenario.model_validate(options))
    return folder


def _adjust(work: Path) -> None:
    """One epoch of 1,000 and of 2,000 points."""
    for points in (1000, 2000):
        gama = gama_seconds(work, points)
        command: list[str | Path] = [*DEFORM, "adjust", "--json", gkf(work, points)]
        cost = measure(work, command, repeats=5)
        remark = f"{gama / cost.seconds:.1f} times faster"
        report(f"`adjust --json`, {points:,} points", cost, remark)


def _campaign(work: Path) -> None:
    """A whole run on a large network."""
    gama = gama_seconds(work, 1000)
    site = new_site(work, points=1000, reference=20, epochs=50)
    cost = measure(work, [*DEFORM, "run", site])
    remark = f"{cost.seconds / gama:.1f} of Gama's epochs"
    report("`run`, 50 epochs of 1,000 points", cost, remark)


def _daily(work: Path) -> None:
    """A year of daily epochs, then one more, then a run with nothing new."""
    gama = gama_seconds(work, 200)
    site = new_site(work, points=200, reference=12, epochs=366)
    last = max((site / "inbox").iterdir())
    held_back = last.rename(site / last.name)

    year = measure(work, [*DEFORM, "run", site])
    store_bytes = sum(path.stat().st_size for path in (site / "output").rglob("*"))
    remark = (
        f"{year.seconds / (365 * gama):.2f} times Gama's 365; "
        f"the store is {store_bytes / 1e9:.1f} GB"
    )
    report("`run`, 365 epochs of 200 points", year, remark)

    held_back.rename(last)
    day = measure(work, [*DEFORM, "run", site, "--direct"])
    remark = f"{100 * day.seconds / year.seconds:.1f}% of the full run"
    report("one more epoch, `--direct`", day, remark)

    report("nothing new", measure(work, [*DEFORM, "run", site], repeats=5))


def _large(work: Path) -> None:
    """How an adjustment's time grows with ten times the points."""
    command = [*DEFORM, "adjust", "--json"]
    layouts: list[Layout] = ["grid", "hub"]
    for layout in layouts:
        small = measure(work, [*command, gkf(work, 2000, layout)])
        large = measure(work, [*command, gkf(work, 20000, layout)])
        remark = f"{large.seconds / small.seconds:.1f} times 2,000"
        report(f"`adjust --json`, 20,000 points, {layout}", large, remark)


def _window(work: Path) -> None:
    """How a run's time grows with ten times the epochs, under a window of pairs."""

    def run(epochs: int) -> Cost:
        site = new_site(work, points=200, reference=12, epochs=epochs)
        options = ["--direct", "--set", "tests.pairs=window"]
        return measure(work, [*DEFORM, "run", *options, site])

    # A shared machine's speed drifts, so short runs lie on both sides of the long one.
    short_runs = [run(100), run(100)]
    long = run(1000)
    short_runs += [run(100), run(100)]
    short = Cost(
        seconds=float(np.mean([cost.seconds for cost in short_runs])),
        gigabytes=float(np.mean([cost.gigabytes or 0.0 for cost in short_runs])),
    )
    report("window of 10, 100 epochs of 200 points, `--direct`", short)
    remark = f"{long.seconds / short.seconds:.1f} times as long"
    report("the same, 1,000 epochs", long, remark)


PARTS = {
    "adjust": _adjust,
    "campaign": _campaign,
    "daily": _daily,
    "large": _large,
    "window": _window,
}


def main() -> None:
    """Run the parts that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    for name in names:
        if name not in PARTS:
            parser.error(f"there is no part {name}. There are: {', '.join(PARTS)}")
    if not GAMA:
        print("GAMA_LOCAL is not set, so the ratios to Gama are nan.\n")
    print("| work | time | peak memory | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(prefix="deform-bench-") as scratch:
        for name in names:
            PARTS[name](Path(scratch))


if __name__ == "__main__":
    main()
