"""Run jobs in this process or, when that is faster, in a pool of workers."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Self

from deformtasks.errors import DeformError
from deformtasks.runtime import die_with, relax_collector
from deformtasks.steps.job import Job, Message

_WORTH_A_POOL = 3.0  # seconds of work, against about one to start the workers
_MOST_BY_DEFAULT = 8


@dataclass(frozen=True)
class Stage:
    """Jobs that do not depend on each other, with a title for the user."""

    title: str
    jobs: list[Job]


class Workers:
    """The worker processes of one run. Use it in a `with` block, which ends them.

    `count` is their greatest number. The default is one for each core, up to 8.
    """

    def __init__(self, count: int | None) -> None:
        self.count = count or min(_cores(), _MOST_BY_DEFAULT)
        self._pool: ProcessPoolExecutor | None = None
        self._started: dict[Job, Future[list[Message]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._pool:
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
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(
                self.count, context, _start_worker, (os.getpid(),)
            )

    def start_early(self, stage: Stage) -> None:
        """Submit a heavy stage to the pool, before `perform` asks for its jobs."""
        self.prepare(stage)
        if self._pool:
            self._started = {job: self._pool.submit(job) for job in stage.jobs}

    def perform(self, job: Job) -> list[Message]:
        """Run `job`, or wait for it if it started early, and return its messages."""
        if self._pool is None:
            return job()
        future = self._started.pop(job, None) or self._pool.submit(job)
        return future.result()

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


def _start_worker(parent: int) -> None:
    relax_collector()
    die_with(parent)
