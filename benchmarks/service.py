"""The memory of an idle service and the time of its first page, at 1 and at 20 sites.

python -m benchmarks.service [SITES [SECONDS]]
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import psutil

from benchmarks.speed import DEFORM, bytes_with_children

REQUESTS = 200


@contextlib.contextmanager
def _serving(sites: list[Path]) -> Iterator[tuple[psutil.Process, httpx.Client]]:
    """Yield a service once each of its sites has had its first run."""
    folder, started = sites[0].parent, time.time()
    log = folder / "serve.log"
    with log.open("w") as sink:
        process = subprocess.Popen(
            [*DEFORM, "serve", *sites, "--port", "0"],
            env=os.environ | {"XDG_STATE_HOME": str(folder / "state")},
            stdout=sink,
            stderr=sink,
        )
    try:
        pulses = [site / "output/.pulse" for site in sites]
        while min(pulse.stat().st_mtime for pulse in pulses) < started:
            assert process.poll() is None, log.read_text()
            time.sleep(0.5)
        print(f"  all have looked after {time.time() - started:.0f} s")
        url = re.findall(r"at (http\S+)", log.read_text())[0]
        with httpx.Client(base_url=url, trust_env=False) as client:
            yield psutil.Process(process.pid), client
    finally:
        process.terminate()
        process.wait()


def _median_ms(client: httpx.Client, path: str) -> float:
    times = []
    for _ in range(REQUESTS):
        start = time.perf_counter()
        client.get(path).raise_for_status()
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median(times)


def measure(sites: list[Path], path: str, seconds: float) -> tuple[float, ...]:
    """Return the median and the peak memory in GB, and a request's time in ms."""
    print(f"Sites: {len(sites)}")
    with _serving(sites) as (service, client):
        for site in sites:  # each has been looked at, as its client would
            client.get(f"/sites/{site.name}/").raise_for_status()
        memory, end = [], time.monotonic() + seconds
        while time.monotonic() < end:
            memory.append(bytes_with_children(service) / 1e9)
            time.sleep(0.2)
        took = _median_ms(client, path)
    usual, peak = statistics.median(memory), max(memory)
    print(f"  {usual:.2f} GB, at most {peak:.2f} GB; {path} takes {took:.1f} ms")
    return usual, peak, took


def main(count: int = 20, seconds: int = 330) -> None:
    """Compare copies of the example dam, over one round of their scheduled runs."""
    with tempfile.TemporaryDirectory() as name:
        sites = [Path(name) / f"dam{number}" for number in range(count)]
        for command in ("init", "--example", "dam"), ("run", "--direct"):
            subprocess.run(
                [*DEFORM, *command, sites[0]], check=True, capture_output=True
            )
        for site in sites[1:]:
            shutil.copytree(sites[0], site)
        one, many = measure(sites[:1], "/health", seconds), measure(sites, "/", seconds)
    usual, peak, took = (theirs / its for its, theirs in zip(one, many))
    print(f"Memory: {usual:.2f} times, at the peak {peak:.2f}. First page: {took:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
