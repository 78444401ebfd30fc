import io
import multiprocessing
import os
import sys
from functools import partial

import pytest

from deformtasks.errors import DeformError
from deformtasks.pipeline import workers
from deformtasks.pipeline.progress import progress
from deformtasks.pipeline.workers import Stage, Workers
from deformtasks.steps.job import Job, Step


def stage_of(work, seconds):
    jobs = [
        Job(Step.ADJUST, [name], work, needs=[], makes=[], seconds=seconds)
        for name in "abc"
    ]
    return Stage("Adjusting epochs", jobs)


def test_light_work_stays_in_this_process_and_heavy_work_leaves_it():
    with Workers(2) as pool:
        light = set(pool.perform_all(stage_of(os.getpid, 0.1)))
        heavy = set(pool.perform_all(stage_of(os.getpid, 10)))
    assert light == {os.getpid()}
    assert os.getpid() not in heavy
    assert multiprocessing.active_children() == []


def test_a_worker_that_dies_is_reported_with_a_remedy():
    with pytest.raises(DeformError, match=r"lower run\.workers"), Workers(2) as pool:
        list(pool.perform_all(stage_of(partial(os._exit, 1), 10)))


def test_the_pool_gives_the_tables_of_one_process(deform, dam, monkeypatch):
    deform.run(dam, "--output", dam / "alone")
    monkeypatch.setattr(workers, "_WORTH_A_POOL", -1.0)
    monkeypatch.setattr(Job, "__call__", None)  # so that no job can run here
    deform.run(dam, "--set", "run.workers=2")
    assert deform.tables(dam) == deform.tables(dam, "--output", dam / "alone")


def test_a_terminal_shows_a_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    screen = Terminal()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with progress(stage_of(os.getpid, 1)) as advance:
        advance()
        advance()
    assert "2/3" in screen.getvalue()
