"""The two deployments of a site, and the runner that starts their runs."""

from __future__ import annotations

import asyncio
import contextlib
import datetime as dt
import re
import signal
from collections.abc import Callable
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas import FlowRun
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import PrefectException
from prefect.runner import Runner
from prefect.states import Crashed, State
from prefect.types.entrypoint import EntrypointType

from deformflows import flows
from deformflows.orchestration.access import require_server
from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.store.files import digest

from .timetable import rhythm_of

_LONGEST_POLL = 5.0  # seconds
_MOST_MISSED_POLLS = 12
_STOP_SECONDS = 10


async def run_schedule(
    site: Site, parameters: dict[str, Any], ready: Callable[[], None]
) -> None:
    """Register a site's deployments, and start their runs until a signal comes.

    `parameters` go to both flows. `ready` is called once the deployments exist. Raises
    DeformError if Prefect's server or runner stops.
    """
    require_server()
    rhythm = rhythm_of(site.config)
    name = _deployment_name(site)
    poll = min(_LONGEST_POLL, site.config.schedule.interval_seconds)
    # One run at a time is the runner's own limit. A limit kept by the server would
    # stay taken after a kill.
    runner = Runner(
        name, query_seconds=poll, prefetch_seconds=0, limit=1, pause_on_shutdown=False
    )
    options: dict[str, Any] = {
        "parameters": parameters,
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    scheduled = await flows.ingest.ato_deployment(name, schedule=rhythm, **options)
    on_request = await flows.reprocess.ato_deployment(name, **options)
    ingestion = await runner.aadd_deployment(scheduled)
    reprocessing = await runner.aadd_deployment(on_request)

    async with get_client() as client:
        await _mark_crashed(client, [ingestion, reprocessing])
        # Catch up on what came while the service was down.
        await client.create_flow_run_from_deployment(ingestion)
        ready()
        running = asyncio.create_task(runner.start())
        try:
            await _watch(client, running, ingestion, poll)
        finally:
            running.cancel()
            await asyncio.wait([running], timeout=_STOP_SECONDS)


def _deployment_name(site: Site) -> str:
    """The site's name plus a hash of its output folder, since names may repeat."""
    words = re.sub(r"\W+", "-", site.config.name).strip("-")
    return f"{words[:60]}-{digest(site.output)[:6]}"


async def _watch(
    client: PrefectClient, running: asyncio.Task, ingestion: UUID, poll: float
) -> None:
    """Return at SIGTERM or SIGINT. Raise if the server or the runner stops first."""
    await asyncio.sleep(0.1)  # the runner sets its own handler, which exits at once
    stopping = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopping.set))
    missed = 0
    while not stopping.is_set():
        problem = await client.api_healthcheck()
        missed = missed + 1 if problem else 0
        if running.done() or missed > _MOST_MISSED_POLLS:
            raise DeformError(
                "the Prefect server or its runner has stopped. "
                "Start `deform serve` again"
            )
        if not problem:
            await _drop_backlog(client, ingestion)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), poll)


async def _flow_runs(
    client: PrefectClient, deployments: list[UUID], states: list[str], **more: Any
) -> list[FlowRun]:
    wanted = {
        "deployment_id": {"any_": deployments},
        "state": {"type": {"any_": states}},
    }
    return await client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(wanted | more),
        sort=FlowRunSort.EXPECTED_START_TIME_ASC,
    )


async def _mark_crashed(client: PrefectClient, deployments: list[UUID]) -> None:
    """Mark as crashed the runs that a killed service left pending or running."""
    for run in await _flow_runs(client, deployments, ["PENDING", "RUNNING"]):
        state: State = Crashed(message="The service stopped during this run.")
        await client.set_flow_run_state(run.id, state, force=True)


async def _drop_backlog(client: PrefectClient, ingestion: UUID) -> None:
    """Delete overdue scheduled runs, since one ingestion takes all that is new."""
    past = {"before_": dt.datetime.now(dt.UTC)}
    due = await _flow_runs(client, [ingestion], ["SCHEDULED"], expected_start_time=past)
    ticks = [run for run in due if run.auto_scheduled]
    for run in ticks[1:-1]:  # the runner may be starting the first just now
        with contextlib.suppress(PrefectException):
            await client.delete_flow_run(run.id)
