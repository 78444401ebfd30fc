"""Run jobs in this process or, when that is faster, in a pool of workers."""

from __future__ import annotations

import importlib
import multiprocessing
import os
import threading
from collections.abc import Iterator
from concurrent.futures import (
    BrokenExecutor,
    Future,
    ProcessPoolExecutor,
    as_completed,
    wait,
)
from dataclasses import dataclass
from typing import Self

from deformtasks.errors import DeformError
from deformtasks.readers import isolation
from deformtasks.runtime import die_with, relax_collector
from deformtasks.steps.job import Job, Message, Step

_WORTH_A_POOL = 3.0  # seconds of work, against about one to start the workers
_MOST_BY_DEFAULT = 8


@dataclass(frozen=True)
class Stage:
    """Jobs that do not depend on each other, with a title for the user."""

    title: str
    jobs: list[Job]

    def of(self, step: Step) -> list[Job]:
        """Return its jobs of one step."""
        return [job for job in self.jobs if job.step == step]


class Workers:
    """The worker processes of one run. Use it in a `with` block, which ends them.

    `count` is their greatest number. The default is one for each core, up to 8.
    """

    def __init__(self, count: int | None) -> None:
        self.count = count or min(_cores(), _MOST_BY_DEFAULT)
        self._pool: ProcessPoolExecutor | None = None
        self._starting: list[Future[int]] = []
        self._ending: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._ending:
            self._ending.join()
        elif self._pool:
            if failure:  # safe, since a half-written unit is ignored
                for process in multiprocessing.active_children():
                    process.terminate()
            self._pool.shutdown(cancel_futures=True)
        if failure and issubclass(failure, BrokenExecutor):
            raise DeformError(
                "a worker process died. If memory ran out, lower run.workers"
            ) from None

    def prepare(self, stage: Stage) -> None:
        """Start the pool, if `stage` has enough work to share."""
        seconds = [job.seconds for job in stage.jobs]
        to_share = sum(seconds) - max(seconds)  # the pool cannot shorten the longest
        if to_share > _WORTH_A_POOL and self.count > 1 and not self._pool:
            isolation.stop_idle()  # the workers have reading processes of their own
            all_will_read = len(stage.of(Step.INGEST)) >= self.count
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(
                self.count,
                context,
                _start_worker,
                (os.getpid(), all_will_read),
            )
            self._starting = [self._pool.submit(os.getpid) for _ in range(self.count)]

    def release(self) -> None:
        """Let the pool end and free its memory, once all jobs are done."""
        if self._pool and not self._ending:
            self._ending = threading.Thread(target=self._pool.shutdown)
            self._ending.start()

    @property
    def at_once(self) -> int:
        """How many jobs can be worked on at a time, as things stand."""
        return self.count if self._pool else 1

    def await_start(self) -> None:
        """Wait until the pool is ready, so that no job's time includes its start."""
        wait(self._starting)

    def perform(self, job: Job) -> list[Message]:
        """Run `job`, and return its messages."""
        return self._pool.submit(job).result() if self._pool else job()

    def perform_all(self, stage: Stage) -> Iterator[list[Message]]:
        """Run the jobs of `stage`, and yield each one's messages as it ends."""
        self.prepare(stage)
        if self._pool is None:
            for job in stage.jobs:
                yield job()
        else:
            for future in as_completed(self._pool.submit(job) for job in stage.jobs):
                yield future.result()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_worker(parent: int, will_read: bool) -> None:
    relax_collector()
    die_with(parent)
    if will_read:
        isolation.start_early()
    importlib.import_module("deformtasks.pipeline.planner")  # and so every step's work
