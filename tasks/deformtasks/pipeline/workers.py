"""A job is a plain function and its arguments. Workers run jobs here, or in a pool when that pays."""

from __future__ import annotations

import multiprocessing
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

from deformtasks.errors import DeformError
from deformtasks.runtime import relax_collector

_WORTH_A_POOL = 3.0  # seconds of work, against about one to start the workers


class Job:
    """`seconds` is a rough guess. It is no dataclass, so that Prefect does not walk through the arguments."""

    def __init__(
        self, name: str, seconds: float, function: Callable[..., None], *arguments: Any
    ) -> None:
        self.name, self.seconds, self._function, self._arguments = (
            name,
            seconds,
            function,
            arguments,
        )

    def __call__(self) -> None:
        _one_thread()
        self._function(*self._arguments)


def _in_turn(jobs: Sequence[Job]) -> None:
    for job in jobs:
        job()


def bundled(jobs: list[Job], most: int) -> list[Job]:
    """At most `most` jobs that do the same work. A Prefect task costs as much as a small adjustment."""
    size = -(-len(jobs) // most)
    if size < 2:
        return jobs
    parts = (jobs[start : start + size] for start in range(0, len(jobs), size))
    return [
        Job(
            f"{p[0].name} to {p[-1].name.partition(' ')[2]}",
            sum(job.seconds for job in p),
            _in_turn,
            p,
        )
        for p in parts
    ]


@dataclass(frozen=True)
class Stage:
    """Jobs that do not depend on each other."""

    title: str
    jobs: list[Job]


@cache
def _one_thread() -> None:
    """The matrices are small and the jobs are many, so BLAS threads would only fight each other."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def _start_worker() -> None:
    relax_collector()

    def die_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()


def worker_count(setting: int | None) -> int:
    cores = (
        len(os.sched_getaffinity(0))
        if hasattr(os, "sched_getaffinity")
        else os.cpu_count() or 1
    )
    return setting or min(cores, 8)


class Workers:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ProcessPoolExecutor | None = None
        self._ahead: dict[Job, Future[None]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._pool:
            if failure:  # a unit is whole or absent, so there is nothing to wait for
                for process in multiprocessing.active_children():
                    process.terminate()
            self._pool.shutdown(cancel_futures=True)
        if failure and issubclass(failure, BrokenExecutor):
            raise DeformError(
                "a worker process died. If memory ran out, lower run.workers"
            ) from None

    def prepare(self, stage: Stage) -> None:
        heavy = (
            sum(job.seconds for job in stage.jobs)
            - max(job.seconds for job in stage.jobs)
            > _WORTH_A_POOL
        )
        if heavy and self.count > 1 and not self._pool:
            self._pool = ProcessPoolExecutor(
                self.count, multiprocessing.get_context("spawn"), _start_worker
            )

    def go_ahead(self, stage: Stage) -> None:
        """Start a heavy stage before anyone asks for its jobs."""
        self.prepare(stage)
        self._ahead = (
            {job: self._pool.submit(job) for job in stage.jobs} if self._pool else {}
        )

    def perform(self, job: Job) -> None:
        """Run one job, and wait for it."""
        return (
            (self._ahead.pop(job, None) or self._pool.submit(job)).result()
            if self._pool
            else job()
        )

    def perform_all(self, stage: Stage, done: Callable[[], None]) -> None:
        self.prepare(stage)
        steps = (
            (f.result for f in as_completed(map(self._pool.submit, stage.jobs)))
            if self._pool
            else stage.jobs
        )
        for step in steps:
            step()
            done()
