"""Run the tasks on threads that pass jobs to worker processes, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from prefect import Task
from prefect.client.schemas.objects import RunInput, TaskRunResult
from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from deformtasks.errors import ConfigError, DeformError
from deformtasks.pipeline.progress import progress
from deformtasks.pipeline.run import Run
from deformtasks.pipeline.workers import Stage, Workers
from deformtasks.steps.job import Job


class Engine:
    """Submits jobs as tasks, each linked to the tasks whose results it takes.

    `runner` must be started already. The tasks pass their jobs to `workers`, or do them
    themselves if that is None. `futures` lists the tasks submitted so far.
    """

    def __init__(self, runner: TaskRunner, workers: Workers | None) -> None:
        self.futures: list[PrefectFuture] = []
        self._runner = runner
        self._workers = workers
        self._assigned: dict[Job, tuple[Task, str]] = {}
        self._maker_of: dict[str, PrefectFuture] = {}

    def assign(self, task: Task, **inputs: list[Job]) -> None:
        """Let `task` do each of some jobs, which are named as its parameter is."""
        for parameter, jobs in inputs.items():
            self._assigned |= dict.fromkeys(jobs, (task, parameter))

    def perform(self, stage: Stage) -> None:
        """Run the jobs of `stage` in its order, and wait for them all.

        A task starts only once a worker is free, so that its time is that of its work.
        """
        room = len(stage.jobs)
        if self._workers:
            self._workers.prepare(stage)
            self._workers.await_start()
            room = self._workers.at_once
        running: list[PrefectFuture] = []
        with progress(stage) as advance:

            def finish(future: PrefectFuture) -> None:
                future.result()
                running.remove(future)
                advance()

            for job in stage.jobs:
                if len(running) == room:
                    finish(next(as_completed(running)))
                running.append(self._submit(job))
            for future in as_completed(list(running)):
                finish(future)

    def _submit(self, job: Job) -> PrefectFuture:
        task, parameter = self._assigned.pop(job)
        # A unit that an earlier run made has no task in this one.
        upstream = {self._maker_of[u] for u in job.needs if u in self._maker_of}
        links: set[RunInput] = {
            TaskRunResult(id=future.task_run_id) for future in upstream
        }
        future = self._runner.submit(
            task,
            {parameter: job, "workers": self._workers},
            dependencies={parameter: links},
        )
        self._maker_of |= dict.fromkeys(job.makes, future)
        self.futures.append(future)
        return future


@contextlib.contextmanager
def engine_for(run: Run) -> Iterator[Engine]:
    """Start the engine that the run's config names, and stop it after the block."""
    count = run.workers.count
    settings = run.site.config.run
    if settings.engine == "dask":
        with _dask_runner(settings.address, count) as runner:
            yield Engine(runner, workers=None)
    else:
        # A task on a thread costs a tenth of one on Prefect's process runner.
        with ThreadPoolTaskRunner[Any](max_workers=count) as runner:
            yield Engine(runner, run.workers)


@contextlib.contextmanager
def _dask_runner(address: str | None, workers: int) -> Iterator[TaskRunner]:
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise ConfigError(
            'run.engine = "dask" needs the dask extra. '
            'In the checkout, run: pip install ".[dask]"'
        ) from None
    with contextlib.ExitStack() as stack:
        address = address or stack.enter_context(_local_cluster(workers))
        runner = stack.enter_context(DaskTaskRunner(address=address))
        try:
            runner.client  # noqa: B018 - it connects on first use
        except (OSError, ValueError) as error:
            raise DeformError(
                f"no Dask scheduler answers: {error}. Is run.address right?"
            ) from None
        yield runner


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    """A silent cluster with no dashboard. Yields its scheduler's address."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        silence_logs=logging.CRITICAL,
        # Even with no dashboard Dask serves HTTP, and on 8787 unless told otherwise.
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address
