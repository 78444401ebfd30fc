"""Whole-process wall time and peak memory on seeded, simulated networks, beside GNU Gama.

Set GAMA_LOCAL to a `gama-local` program for the ratios. Name parts to run only those.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import psutil

from deformcore import Kind, simulate_epoch, simulate_network
from deformtasks.commands.scenario import Scenario
from deformtasks.commands.simulate import simulate_site
from deformtasks.units import GON

DEFORM = [sys.executable, "-m", "deformflows"]
GAMA = os.environ.get("GAMA_LOCAL")
WORK = Path(tempfile.mkdtemp(prefix="deform-bench-"))


def measure(command, repeats=1):
    """The median seconds, and the peak of the memory that the process and its children hold together, in GB."""
    times, peak = [], 0
    for repeat in range(repeats):
        with (WORK / "stdout").open("wb") as out, (WORK / "stderr").open("wb") as err:
            start = time.perf_counter()
            process = psutil.Popen(list(map(str, command)), stdout=out, stderr=err)
            while True:
                try:
                    status = process.wait(
                        None if repeat else 0.1
                    )  # watching costs time, so repeats go unwatched
                    break
                except psutil.TimeoutExpired:
                    peak = max(peak, tree_memory(process))
            times.append(time.perf_counter() - start)
        if status:
            sys.exit(
                f"{command} ended with status {status}:\n{(WORK / 'stderr').read_text()}"
            )
    return float(np.median(times)), peak / 1e9


def tree_memory(process):
    try:
        return sum(
            member.memory_info().rss
            for member in (process, *process.children(recursive=True))
        )
    except psutil.Error:
        return 0


@cache
def gkf(points, layout="grid"):
    network = simulate_network(
        points, 10 if layout == "hub" else 20 if points > 200 else 12, layout=layout
    )
    observations = simulate_epoch(network, np.random.default_rng(0)).observations
    lines = [
        '<?xml version="1.0"?><gama-local xmlns="http://www.gnu.org/software/gama/gama-local"><network>'
    ]
    lines += [
        '<parameters sigma-apr="1"/><points-observations direction-stdev="3.0864" distance-stdev="1">'
    ]
    for name, (east, north, _), reference in zip(
        network.names, network.coordinates, network.reference
    ):
        lines.append(
            f'<point id="{name}" x="{north:.3f}" y="{east:.3f}" adj="{"XY" if reference else "xy"}"/>'
        )
    for rows in np.split(
        np.arange(len(observations)), np.flatnonzero(np.diff(observations.station)) + 1
    ):
        lines.append(f'<obs from="{network.names[observations.station[rows[0]]]}">')
        for kind, target, value in zip(
            observations.kind[rows], observations.target[rows], observations.value[rows]
        ):
            tag, value = (
                ("direction", value / GON)
                if kind == Kind.DIRECTION
                else ("distance", value)
            )
            lines.append(f'<{tag} to="{network.names[target]}" val="{value:.7f}"/>')
        lines.append("</obs>")
    path = WORK / f"{layout}-{points}.gkf"
    path.write_text(
        "\n".join([*lines, "</points-observations></network></gama-local>"])
    )
    return path


@cache
def peer(points):
    """Gama's seconds at its fastest setting, once its coordinates are seen to agree with ours."""
    if not GAMA:
        return np.nan
    result = WORK / "gama.xml"
    options = ["--algorithm", "envelope", "--cov-band", "0", "--xml", result]
    seconds = measure([GAMA, gkf(points), *options], {200: 9, 1000: 3}.get(points, 1))[
        0
    ]
    measure([*DEFORM, "adjust", "--json", gkf(points)])
    ours = {
        row["point"]: row
        for row in json.loads((WORK / "stdout").read_text())["coordinates"]
    }
    theirs = [
        {e.tag.split("}")[1].lower(): e.text for e in p}
        for p in ElementTree.parse(result).findall(".//{*}adjusted/*")
    ]
    gap = max(
        abs(float(point[axis]) - ours[point["id"]][axis])
        for point in theirs
        for axis in "xy"
    )
    if len(theirs) != points or gap > 1e-5:
        sys.exit(
            f"The programs disagree at {points} points: {len(theirs)} points, {1e3 * gap:.4f} mm"
        )
    report(
        f"gama-local, {points:,} points",
        seconds,
        None,
        f"coordinates agree to {1e3 * gap:.4f} mm",
    )
    return seconds


def report(work, seconds, memory, remark=""):
    print(
        f"| {work} | {seconds:.2f} s | {'' if memory is None else f'{memory:.2f} GB'} | {remark} |",
        flush=True,
    )


def site(points, reference, epochs, **more):
    """A tenth of the points move, and so does one pillar, so that the search and the series have work."""
    folder = WORK / "site"
    shutil.rmtree(folder, ignore_errors=True)
    moving = {"steps": points // 20, "creeps": points // 20, "reference_steps": 1}
    simulate_site(
        folder,
        Scenario(
            points=points,
            reference=reference,
            epochs=epochs,
            interval_days=1.0,
            **moving | more,
        ),
    )
    return folder


def adjust():
    for points in (1000, 2000):
        theirs = peer(points)
        seconds, memory = measure([*DEFORM, "adjust", "--json", gkf(points)], 5)
        report(
            f"`adjust --json`, {points:,} points",
            seconds,
            memory,
            f"{theirs / seconds:.1f} times faster",
        )


def campaign():
    theirs = peer(1000)
    seconds, memory = measure([*DEFORM, "run", site(1000, 20, 50)])
    report(
        "`run`, 50 epochs of 1,000 points",
        seconds,
        memory,
        f"{seconds / theirs:.1f} of Gama's epochs",
    )


def daily():
    theirs, folder = peer(200), site(200, 12, 366)
    last = max((folder / "inbox").iterdir())
    last.rename(folder / last.name)
    full, memory = measure([*DEFORM, "run", folder])
    size = sum(path.stat().st_size for path in (folder / "output").rglob("*")) / 1e9
    remark = f"{full / (365 * theirs):.2f} times Gama's 365; the store is {size:.1f} GB"
    report("`run`, 365 epochs of 200 points", full, memory, remark)
    (folder / last.name).rename(last)
    seconds, memory = measure([*DEFORM, "run", folder, "--direct"])
    report(
        "one more epoch, `--direct`",
        seconds,
        memory,
        f"{100 * seconds / full:.1f}% of the full run",
    )
    report("nothing new", *measure([*DEFORM, "run", folder], 5))


def large():
    for layout in ("grid", "hub"):
        small, (seconds, memory) = (
            measure([*DEFORM, "adjust", "--json", gkf(n, layout)])
            for n in (2000, 20000)
        )
        report(
            f"`adjust --json`, 20,000 points, {layout}",
            seconds,
            memory,
            f"{seconds / small[0]:.1f} times 2,000",
        )


def window():
    """The short run is repeated on both sides of the long one, since a shared machine's speed drifts."""
    command = [*DEFORM, "run", "--direct", "--set", "tests.pairs=window"]
    results = [
        measure([*command, site(200, 12, epochs)])
        for epochs in (100, 100, 1000, 100, 100)
    ]
    long = results.pop(2)
    short = np.mean(results, axis=0)
    report("window of 10, 100 epochs of 200 points, `--direct`", *short)
    report("the same, 1,000 epochs", *long, f"{long[0] / short[0]:.1f} times as long")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (adjust, campaign, daily, large, window)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    if not GAMA:
        print(
            "GAMA_LOCAL is not set, so there is no peer, and the ratios to it are nan.\n"
        )
    print("| work | time | peak memory | |\n|---|---|---|---|")
    try:
        for name in parser.parse_args().parts or parts:
            parts[name]()
    finally:
        shutil.rmtree(WORK)
