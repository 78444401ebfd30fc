"""`deform serve`: the schedule through Prefect's runner, beside the HTTP feed."""

from __future__ import annotations

import asyncio
import contextlib
import datetime as dt
import re
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from uuid import UUID

import uvicorn

from deformflows.orchestration.server import prefect_api
from deformflows.orchestration.supervision import mark_service
from deformtasks.errors import ConfigError, DeformError
from deformtasks.inputs.site_files import SideInputs
from deformtasks.site.loading import Site
from deformtasks.store.lock import holding
from deformtasks.store.units import digest

from .api import application

_LONGEST_POLL = 5.0  # seconds
_MISSED_POLLS = 12


def serve_site(
    site: Site,
    config: Path,
    overrides: Sequence[str],
    port: int,
    say: Callable[[str], None],
) -> None:
    SideInputs(site)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        stack.enter_context(holding(site.output, 5, say, "serve"))
        listener = stack.enter_context(_listening(port))
        with holding(
            site.output, 86400, say
        ):  # a run's own server may be using the same database
            url = stack.enter_context(prefect_api(site.output, say, lasting=True))
        mark_service()
        parameters = {
            "config": str(config.resolve()),
            "output": str(site.output),
            "overrides": list(overrides),
        }

        def ready() -> None:
            stack.enter_context(_feed(site, listener))
            address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
            say(
                f"Serving {site.config.name} at {address} (Prefect: {url.removesuffix('/api')})"
            )

        with contextlib.suppress(asyncio.CancelledError):
            asyncio.run(_schedule(site, parameters, ready))
    say("Stopped.")


def _listening(port: int) -> socket.socket:
    if not 0 <= port < 2**16:
        raise ConfigError(
            f"--port {port} is no port. Give one from 1 to 65535, or 0 for any that is free"
        )
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise DeformError(
            f"port {port} cannot be used ({error.strerror}). Choose another with --port"
        ) from None


@contextlib.contextmanager
def _feed(site: Site, listener: socket.socket) -> Iterator[None]:
    server = uvicorn.Server(
        uvicorn.Config(
            application(site), log_config=None, log_level="critical", lifespan="off"
        )
    )
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(3)


async def _schedule(
    site: Site, parameters: dict[str, Any], ready: Callable[[], None]
) -> None:
    from prefect import get_client
    from prefect.runner import Runner
    from prefect.schedules import Cron, Interval
    from prefect.types.entrypoint import EntrypointType

    from deformflows import flows

    flows.require_server()
    settings = site.config.schedule
    zone = settings.timezone or site.config.input.timezone
    try:
        rhythm = (
            Cron(settings.cron, timezone=zone)
            if settings.cron
            else Interval(settings.interval_seconds, timezone=zone)
        )
    except ValueError:
        raise ConfigError(
            f'schedule.cron = "{settings.cron}" is no cron expression. Write it like "0 6 * * *"'
        ) from None
    name = (
        re.sub(r"\W+", "-", site.config.name).strip("-")[:60]
        + "-"
        + digest(site.output)[:6]
    )
    poll = min(_LONGEST_POLL, settings.interval_seconds)
    # One run at a time is the runner's own limit: one kept by the server would stay taken after a kill.
    runner = Runner(
        name, query_seconds=poll, prefetch_seconds=0, limit=1, pause_on_shutdown=False
    )
    options: dict[str, Any] = {
        "parameters": parameters,
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    ingestion = await runner.aadd_deployment(
        await flows.ingest.ato_deployment(name, schedule=rhythm, **options)
    )
    reprocessing = await runner.aadd_deployment(
        await flows.reprocess.ato_deployment(name, **options)
    )

    async with get_client() as client:
        await _bury(client, [ingestion, reprocessing])
        await client.create_flow_run_from_deployment(
            ingestion
        )  # catch up on what came while we were down
        ready()
        running = asyncio.create_task(runner.start())
        await asyncio.sleep(0.1)
        stopping = asyncio.Event()
        loop = asyncio.get_running_loop()
        for number in (
            signal.SIGTERM,
            signal.SIGINT,
        ):  # in place of the runner's own, which exits at once
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopping.set))
        missed = 0
        try:
            while not stopping.is_set():
                missed = missed + 1 if await client.api_healthcheck() else 0
                if running.done() or missed > _MISSED_POLLS:
                    raise DeformError(
                        "the Prefect server or its runner has stopped. Start `deform serve` again"
                    )
                if not missed:
                    await _drop_backlog(client, ingestion)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), poll)
        finally:
            running.cancel()
            await asyncio.wait([running], timeout=10)


async def _runs(
    client: Any, deployments: list[UUID], states: list[str], **more: Any
) -> list[Any]:
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.client.schemas.sorting import FlowRunSort

    wanted = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": deployments}, "state": {"type": {"any_": states}}}
        | more
    )
    return await client.read_flow_runs(
        flow_run_filter=wanted, sort=FlowRunSort.EXPECTED_START_TIME_ASC
    )


async def _bury(client: Any, deployments: list[UUID]) -> None:
    """Runs that a killed service left in Prefect's history as if they were still going."""
    from prefect.states import Crashed

    for run in await _runs(client, deployments, ["PENDING", "RUNNING"]):
        await client.set_flow_run_state(
            run.id, Crashed(message="The service stopped during this run."), force=True
        )


async def _drop_backlog(client: Any, ingestion: UUID) -> None:
    """Any one ingestion takes all that is new, so ticks missed during a long run need not queue up."""
    from prefect.exceptions import PrefectException

    due = await _runs(
        client,
        [ingestion],
        ["SCHEDULED"],
        expected_start_time={"before_": dt.datetime.now(dt.UTC)},
    )
    for run in [run for run in due if run.auto_scheduled][1:-1]:
        with contextlib.suppress(PrefectException):
            await client.delete_flow_run(run.id)
