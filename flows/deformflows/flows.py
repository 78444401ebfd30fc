"""The Prefect flows. Each job of a run is a task; the store, not Prefect's cache, knows what is done."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import flow, get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.futures import as_completed
from prefect.runtime import flow_run
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from deformtasks.errors import ConfigError, DeformError
from deformtasks.pipeline.run import Outcome, Run
from deformtasks.pipeline.workers import Job, Workers
from deformtasks.site.loading import load_site

from .console import announce, say
from .orchestration.supervision import die_with_service

_HISTORY_SECONDS = 30
# The run that the command line has opened already, and what became of it.
_OPENED: ContextVar[tuple[Run, list[Outcome]] | None] = ContextVar(
    "opened", default=None
)


@task(
    name="unit of work",
    task_run_name="{job.name}",
    cache_policy=NO_CACHE,
    persist_result=False,
)
def perform(job: Job, workers: Workers | None) -> None:
    return workers.perform(job) if workers else job()


@task(
    name="publish", task_run_name="publish", cache_policy=NO_CACHE, persist_result=False
)
def publish(run: Run) -> Outcome:
    return run.publish()


@contextlib.contextmanager
def _engine(run: Run) -> Iterator[tuple[TaskRunner, Workers | None]]:
    settings = run.site.config.run
    count = run.workers.count
    if settings.engine == "local":
        # A task on a thread costs a tenth of one on Prefect's process runner, so threads feed one pool.
        with ThreadPoolTaskRunner[Any](max_workers=count + 1) as runner:
            yield runner, run.workers
        return
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise ConfigError(
            'run.engine = "dask" needs the dask extra. In the checkout, run: pip install ".[dask]"'
        ) from None
    local = {
        "n_workers": count,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with (
        DaskTaskRunner(address=settings.address)
        if settings.address
        else DaskTaskRunner(cluster_kwargs=local) as cluster
    ):
        try:
            cluster.client  # noqa: B018 - it connects on first use
        except (OSError, ValueError) as error:
            raise DeformError(
                f"no Dask scheduler answers: {error}. Is run.address right?"
            ) from None
        yield cluster, None


def _pipeline(run: Run) -> Outcome:
    """Ingest, adjust, compare, publish."""
    if not run.has_work():
        return run.idle()
    tasks = 1
    with _engine(run) as (runner, workers):
        for stage, done in run.stages():
            if workers:
                workers.prepare(stage)
            for future in as_completed(
                [
                    runner.submit(perform, {"job": job, "workers": workers})
                    for job in stage.jobs
                ]
            ):
                future.result()
                done()
            tasks += len(stage.jobs)
    outcome = publish(run)
    _await_history(tasks)
    return outcome


def _await_history(tasks: int) -> None:
    """The server records tasks a little later, and may be stopped right after this run."""
    deadline = time.monotonic() + _HISTORY_SECONDS
    with get_client(sync_client=True) as client:
        query = {
            "flow_runs": FlowRunFilter(
                id=FlowRunFilterId(any_=[flow_run.id])
            ).model_dump(mode="json"),
            "task_runs": {"state": {"type": {"any_": ["COMPLETED"]}}},
        }
        while (
            client.request("POST", "/task_runs/count", json=query).json() < tasks
            and time.monotonic() < deadline
        ):
            time.sleep(0.1)


def _site_flow(
    config: str, output: str | None, overrides: Sequence[str] | None, reprocess: bool
) -> None:
    if opened := _OPENED.get():
        opened[1].append(_pipeline(opened[0]))
        return
    die_with_service()
    try:
        site = load_site(
            Path(config), Path(output) if output else None, overrides or ()
        )
        with Run.open(site, say, reprocess, site.config.schedule.settle_seconds) as run:
            announce(site, _pipeline(run), quiet=True)
    except (DeformError, OSError) as error:
        say(f"Error: {error}")
        raise


@flow(name="deform-ingest", persist_result=False)
def ingest(
    config: str, output: str | None = None, overrides: list[str] | None = None
) -> None:
    """Take in what is new in the inbox, and publish."""
    _site_flow(config, output, overrides, reprocess=False)


@flow(name="deform-reprocess", persist_result=False)
def reprocess(
    config: str, output: str | None = None, overrides: list[str] | None = None
) -> None:
    """Verify the store and recompute it under `overrides`, such as ["tests.alpha=0.01"]."""
    _site_flow(config, output, overrides, reprocess=True)


def require_server() -> None:
    with get_client(sync_client=True) as client:
        if problem := client.api_healthcheck():
            url = os.environ.get("PREFECT_API_URL")
            raise DeformError(
                f"no Prefect server answers at {url} ({problem}). Correct or unset PREFECT_API_URL"
            )


def through_prefect(run: Run, config: Path, overrides: Sequence[str]) -> Outcome:
    """Finish an open run as a flow."""
    require_server()
    outcomes: list[Outcome] = []
    token = _OPENED.set((run, outcomes))
    chosen: Callable[..., None] = (reprocess if run.reprocess else ingest).with_options(
        flow_run_name=f"{run.site.config.name}, run {run.number}".replace(
            "{", "("
        ).replace("}", ")")
    )
    try:
        chosen(
            str(config.resolve()),
            str(run.site.output),
            [o for o in overrides if "webhook" not in o],
        )
    finally:
        _OPENED.reset(token)
    return outcomes[0]
