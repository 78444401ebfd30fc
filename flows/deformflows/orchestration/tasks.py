"""A Prefect task for each step. The store, not Prefect's cache, knows what is done."""

from __future__ import annotations

import errno
from typing import Any

from prefect import State, Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas import TaskRun

from deformcore.network import listing
from deformtasks.pipeline.run import Outcome, Run
from deformtasks.pipeline.workers import Workers
from deformtasks.steps.job import Job

# Transient errors of a network share or a busy disk, which are retried. A full or
# read-only disk is not transient, and is reported at once.
_PASSING_FAULTS = {
    errno.EAGAIN,
    errno.EBUSY,
    errno.ECONNRESET,
    errno.EHOSTUNREACH,
    errno.EINTR,
    errno.EIO,
    errno.EMFILE,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.ENFILE,
    errno.ESTALE,
    errno.ETIMEDOUT,
}
_RETRY_SECONDS = [0.5, 2.0, 8.0]
_MOST_LOGGED = 100


def _is_passing(task: Task, task_run: TaskRun, state: State) -> bool:
    fault = state.result(raise_on_failure=False)
    return isinstance(fault, OSError) and fault.errno in _PASSING_FAULTS


_OPTIONS: dict[str, Any] = {
    "cache_policy": NO_CACHE,
    "persist_result": False,
    "retries": len(_RETRY_SECONDS),
    "retry_delay_seconds": _RETRY_SECONDS,
    "retry_condition_fn": _is_passing,
}


def _on(inputs: str) -> dict[str, Any]:
    """The options of a task whose job is the parameter with the name `inputs`."""
    return _OPTIONS | {"task_run_name": f"{{{inputs}.name}}"}


def _perform(job: Job, workers: Workers | None) -> None:
    """Do a job, through `workers` or else right here, and log its messages."""
    logger = get_run_logger()
    if len(job.subjects) > 2:  # its name has only the first and the last
        logger.info("It takes %s.", listing(job.subjects, _MOST_LOGGED))
    for message in workers.perform(job) if workers else job():
        logger.log(message.level, message.text)


@task(name="ingest", **_on("files"))
def ingest(files: Job, workers: Workers | None) -> None:
    """Read measurement files into Parquet."""
    _perform(files, workers)


@task(name="adjust with variance components", **_on("epochs"))
def adjust(epochs: Job, workers: Workers | None) -> None:
    """Adjust epochs, reject their outliers and estimate their variance components."""
    _perform(epochs, workers)


@task(name="compare and localize", **_on("pairs"))
def compare(pairs: Job, workers: Workers | None) -> None:
    """Test pairs of epochs for congruence, and find the points that moved."""
    _perform(pairs, workers)


@task(name="prior model", **_on("epochs"))
def prior_model(epochs: Job, workers: Workers | None) -> None:
    """Estimate displacements as random parameters with a prior covariance."""
    _perform(epochs, workers)


@task(name="series", **_on("epochs"))
def series(epochs: Job, workers: Workers | None) -> None:
    """Carry each point's series, verdict and alarms forward over the new epochs."""
    _perform(epochs, workers)


@task(name="sensors", **_on("readings"))
def sensors(readings: Job, workers: Workers | None) -> None:
    """Carry each sensor's behaviour, verdict and alarms forward over new readings."""
    _perform(readings, workers)


@task(name="compact", **_on("results"))
def compact(results: Job, workers: Workers | None) -> None:
    """Copy the results of many epochs into few files."""
    _perform(results, workers)


@task(name="publish", task_run_name="publish", **_OPTIONS)
def publish(run: Run) -> Outcome:
    """Swap in the new manifest, write the feed and deliver the alarms."""
    return run.publish()


@task(name="feed the database", task_run_name="feed the database", **_OPTIONS)
def feed_database(run: Run, outcome: Outcome) -> Outcome:
    """Write what has changed to the site's database."""
    return run.feed_database(outcome)
