"""Kill runs at random moments.

The publication must stay whole, and the next run must finish it.
"""

import os
import shutil
import subprocess
import sys
import time
import uuid
import zipfile
from pathlib import Path

import numpy as np
import psutil

from deformtasks.commands.scenario import Scenario
from deformtasks.commands.simulate import simulate_site
from deformtasks.store.manifest import Manifest
from deformtasks.tables.publication import Publication
from deformtasks.tables.schemas import TABLES

from . import hourly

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
    found = {name: publication.table(name) for name in TABLES}
    # Two runs differ only in their times.
    return found | {"event_log": found["event_log"].drop_columns("at")}


def new_epochs(site, points=200, epochs=28):
    """A site that has published 3 epochs, and has more in its inbox."""
    simulate_site(site, Scenario(points=points, epochs=epochs))
    (site / "later").mkdir()
    for path in sorted((site / "inbox").iterdir())[3:]:
        path.rename(site / "later" / path.name)
    run(site, "--direct")
    shutil.copytree(site / "later", site / "inbox", dirs_exist_ok=True)


def an_append(site):
    """A log that has grown again, so that its pieces and its packs are compacted."""
    hourly.new_site(site, 30)
    for cycles in range(30, 38):
        run(site, "--direct")
        hourly.append(site, cycles, cycles + 1)


def a_migration(site):
    """A store of format 1, with one more epoch in its inbox."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "stores/format-1.zip") as old:
        old.extractall(site)
    (site / "next.csv").rename(site / "inbox/2025-04-01.csv")


def decisions(site):
    """A drive with acknowledged alarms, and a veto and a re-zeroing to apply."""
    subprocess.run(
        [*DEFORM, "init", site, "--example", "drive"], check=True, capture_output=True
    )
    for path in sorted((site / "inbox").iterdir())[7:]:
        path.unlink()
    run(site, "--direct")
    alarm = tables(site)["alarms"]["id"][-1].as_py()
    for words in (
        f"ack {alarm}",
        "veto --epoch 2025-03-20 --point S4 --reason Doubt",
        "rezero --epoch 2025-03-24 --point S4 --reason Agreed",
    ):
        command, *rest = words.split()
        subprocess.run(
            [*DEFORM, command, site, *rest, "--by", "A"],
            check=True,
            capture_output=True,
        )


def killed_entries(site, count):
    """Start notes two at a time, and kill one. Return how many of those stand.

    Every other note must stand, and the numbers must have no gap.
    """

    def note(text):
        words = [*DEFORM, "note", site, "--by", "A", "--text", text]
        return subprocess.Popen(words, stdout=subprocess.DEVNULL)

    decisions(site)
    random, start = np.random.default_rng(0), time.monotonic()
    assert [each.wait() for each in (note("first"), note("second"))] == [0, 0]
    seconds = time.monotonic() - start
    for number in range(count):
        killed, spared = note(f"killed {number}"), note(f"spared {number}")
        time.sleep(random.uniform(0.6, 1.0) * seconds)
        killed.kill()
        killed.wait()
        assert spared.wait() == 0
    journal = tables(site)["journal"].to_pydict()
    assert journal["entry"] == list(range(1, len(journal["entry"]) + 1))
    assert {f"spared {number}" for number in range(count)} <= set(journal["text"])
    return sum(f"killed {number}" in journal["text"] for number in range(count))


def run(site, *options):
    subprocess.run([*DEFORM, "run", site, *options], check=True, capture_output=True)


def trial_kills(folder, modes, prepare=new_epochs, earliest=0.05):
    """For each mode (a list of options), yield what the kill left: old or new.

    The kill comes after a share of the run's time from `earliest` to all of it.
    """
    base, random = folder / "base", np.random.default_rng(0)
    prepare(base)
    old, seconds = tables(base), {}
    for number, mode in enumerate(modes):
        site = folder / str(number)
        if tuple(mode) not in seconds:
            start = time.monotonic()
            run(shutil.copytree(base, site), *mode)
            seconds[tuple(mode)], new = time.monotonic() - start, tables(site)
            shutil.rmtree(site)
        environment = tagged()
        process = subprocess.Popen(
            [*DEFORM, "run", shutil.copytree(base, site), *mode],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        time.sleep(random.uniform(earliest, 1.0) * seconds[tuple(mode)])
        process.kill()
        process.wait()
        assert survivors(environment) == []
        left = tables(site)
        assert left in (old, new)
        run(site, "--direct")
        assert tables(site) == new
        shutil.rmtree(site)
        yield "new" if left == new else "old"
