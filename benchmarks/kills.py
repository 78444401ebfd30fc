"""Kill runs at random moments.

The publication must stay whole, and the next run must finish it.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np
import psutil

from deformtasks.commands.scenario import Scenario
from deformtasks.commands.simulate import simulate_site
from deformtasks.store.manifest import Manifest
from deformtasks.tables.publication import Publication
from deformtasks.tables.schemas import TABLES

DEFORM = [sys.executable, "-m", "deformflows"]


def tagged():
    """An environment that marks all of a command's descendants, even orphans."""
    return os.environ | {"DEFORM_TEST_TAG": uuid.uuid4().hex}


def survivors(environment, patience=20):
    deadline = time.monotonic() + patience
    while True:
        tag = environment["DEFORM_TEST_TAG"]
        alive = [
            p
            for p in psutil.process_iter(["environ"])
            if (p.info["environ"] or {}).get("DEFORM_TEST_TAG") == tag
        ]
        if not alive or time.monotonic() > deadline:
            return [process.cmdline() for process in alive]
        time.sleep(0.2)


def tables(site):
    publication = Publication(
        site / "output", Manifest.load(site / "output/manifest.json")
    )
    return {name: publication.table(name) for name in TABLES}


def trial_kills(folder, modes, seed=0, points=200, epochs=28):
    """For each mode (a list of options), yield what the kill left: old or new."""
    base, random = folder / "base", np.random.default_rng(seed)
    simulate_site(base, Scenario(points=points, epochs=epochs))
    (base / "later").mkdir()
    for path in sorted((base / "inbox").iterdir())[3:]:
        path.rename(base / "later" / path.name)
    subprocess.run([*DEFORM, "run", base, "--direct"], check=True, capture_output=True)
    shutil.copytree(base / "later", base / "inbox", dirs_exist_ok=True)
    old, seconds = tables(base), {}
    for number, mode in enumerate(modes):
        site = folder / str(number)
        if tuple(mode) not in seconds:
            start = time.monotonic()
            subprocess.run(
                [*DEFORM, "run", shutil.copytree(base, site), *mode],
                check=True,
                capture_output=True,
            )
            seconds[tuple(mode)], new = time.monotonic() - start, tables(site)
            shutil.rmtree(site)
        environment = tagged()
        command = [*DEFORM, "run", shutil.copytree(base, site), *mode]
        process = subprocess.Popen(
            command,
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        time.sleep(random.uniform(0.05, 1.0) * seconds[tuple(mode)])
        process.kill()
        process.wait()
        assert survivors(environment) == []
        left = tables(site)
        assert left in (old, new)
        subprocess.run(command, check=True, capture_output=True)
        assert tables(site) == new
        shutil.rmtree(site)
        yield "new" if left == new else "old"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    count = parser.parse_args().kills
    modes = [[] if number % 5 == 4 else ["--direct"] for number in range(count)]
    with tempfile.TemporaryDirectory() as scratch:
        outcomes = list(trial_kills(Path(scratch), modes))
    print(
        f"{count} kills, {modes.count([])} of them through Prefect.",
        "Every publication was whole",
        end=" ",
    )
    print(
        f"({outcomes.count('old')} old, {outcomes.count('new')} new),",
        "every next run right, and no process was left.",
    )
