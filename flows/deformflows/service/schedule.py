"""Start the flow runs that Prefect has scheduled, or that a page has asked for.

Prefect's own runner has one limit for all its deployments, so the runs of one site that
hangs would take every place. Limits kept by its server would stay taken after a kill.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import logging
import signal
import threading
import time
from collections.abc import Callable, Sequence
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.responses import FlowRunResponse, SetStateStatus
from prefect.exceptions import ObjectNotFound, PrefectException
from prefect.states import Cancelled, Crashed, Pending, State

from deformflows.orchestration.access import require_server
from deformtasks.errors import DeformError
from deformtasks.site.config import Config
from deformtasks.store import heartbeat

from .deployments import Deployments, runs_in
from .runs import RunProcess, has_room, stop_all
from .served import ServedSite

logger = logging.getLogger(__name__)

# All in seconds.
_TICK = 0.25
_LONGEST_POLL = 5.0
_LONGEST_OUTAGE = 60.0


def run_schedule(
    sites: Sequence[ServedSite], most: int, ready: Callable[[], None]
) -> None:
    """Register the sites' deployments, and start their runs until a signal comes.

    `most` is as for `has_room`. `ready` is called once the deployments exist. Raises
    DeformError if Prefect's server stops.
    """
    require_server()
    with get_client(sync_client=True) as client:
        dispatcher = _Dispatcher(client, sites, most)
        dispatcher.register()
        ready()
        # The exception that a signal would raise is lost if it meets a finalizer.
        signals: list[int] = []
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda received, _: signals.append(received))
        failing_since = None
        try:
            while not signals:
                try:
                    dispatcher.step()
                    failing_since = None
                except (httpx.HTTPError, PrefectException):
                    failing_since = failing_since or time.monotonic()
                    if time.monotonic() - failing_since > _LONGEST_OUTAGE:
                        raise DeformError(
                            "the Prefect server has stopped. Start `deform serve` again"
                        ) from None
                time.sleep(_TICK)
        finally:
            stop_all(dispatcher.running.values())


def _is_an_outage(error: Exception) -> bool:
    is_refusal = (
        isinstance(error, httpx.HTTPStatusError) and error.response.is_client_error
    )
    return isinstance(error, httpx.HTTPError) and not is_refusal


class _Dispatcher:
    """Gives each site at most one run at a time. `running` has those by its slug."""

    def __init__(
        self, client: SyncPrefectClient, sites: Sequence[ServedSite], most: int
    ) -> None:
        self.running: dict[str, RunProcess] = {}
        self._client, self._sites, self._most = client, sites, most
        self._deployed: dict[str, Deployments] = {}
        self._registered: dict[str, Config] = {}
        self._retried: set[str] = set()
        self._next_poll = 0.0

    def register(self) -> None:
        """Bring the deployments up to date. A fault in one site's fails that alone."""
        for served in self._sites:
            config = None if served.problem else served.site.config
            if config is None or config == self._registered.get(served.slug):
                continue
            try:
                self._deploy(served)
                served.undeployable = None
            except Exception as error:
                if _is_an_outage(error):
                    raise
                cause = type(error).__name__
                served.undeployable = f"Prefect refuses its schedule or name ({cause})"
            self._registered[served.slug] = config

    def _deploy(self, served: ServedSite) -> None:
        if served.slug in self._deployed:
            self._deployed[served.slug].follow_schedule()
            return
        deployed = Deployments(served)
        for run in runs_in(self._client, deployed.ids, "PENDING", "RUNNING"):
            self._end(run.id, Crashed(message="The service stopped."))
        # Catch up on what came while the service was down.
        self._client.create_flow_run_from_deployment(deployed.ingestion)
        self._deployed[served.slug] = deployed

    def step(self) -> None:
        """Deal with the runs that have ended, and start those that are due."""
        self.register()
        for slug, process in list(self.running.items()):
            if process.hangs():
                self._end_hanging(slug)
            elif process.status is not None:
                self._after_exit(slug)
        # Somebody is waiting for these, so they go first.
        for slug, deployed in self._deployed.items():
            if deployed.served.run_wanted.is_set() and self._may_start(slug):
                run = self._client.create_flow_run_from_deployment(deployed.ingestion)
                deployed.served.run_wanted.clear()
                self._start(slug, run.id)
        if self._deployed and time.monotonic() >= self._next_poll:
            self._poll()

    def _poll(self) -> None:
        sites = [deployed.served.site for deployed in self._deployed.values()]
        intervals = [site.config.schedule.interval_seconds for site in sites]
        slug_of = {id: s for s, each in self._deployed.items() for id in each.ids}
        if self.running:
            self._end_cancelled(list(slug_of))
        due = self._client.get_scheduled_flow_runs_for_deployments(
            list(slug_of), scheduled_before=dt.datetime.now(dt.UTC)
        )
        for run in self._without_backlog(due):
            if run.deployment_id and self._may_start(slug_of[run.deployment_id]):
                self._start(slug_of[run.deployment_id], run.id)
        self._next_poll = time.monotonic() + min(_LONGEST_POLL, *intervals)

    def _without_backlog(self, due: list[FlowRunResponse]) -> list[FlowRunResponse]:
        """Keep a schedule's oldest run alone, since that takes in all that is new."""
        kept, waiting = [], set()
        for run in sorted(due, key=lambda run: run.expected_start_time or 0):
            if run.auto_scheduled and run.deployment_id in waiting:
                with contextlib.suppress(ObjectNotFound):
                    self._client.delete_flow_run(run.id)
            else:
                kept.append(run)
                waiting |= {run.deployment_id} if run.auto_scheduled else set()
        return kept

    def _may_start(self, slug: str) -> bool:
        served = self._deployed[slug].served
        if served.problem or served.undeployable or slug in self.running:
            return False
        return has_room(self.running.values(), self._most)

    def _start(self, slug: str, run: UUID) -> None:
        status = self._client.set_flow_run_state(run, Pending()).status
        if status != SetStateStatus.ACCEPT:  # it has just been cancelled
            return
        try:
            config = self._deployed[slug].served.site.config
            self.running[slug] = RunProcess(run, config)
        except OSError as error:
            self._fail(slug, run, f"no run could be started: {error}")

    def _after_exit(self, slug: str) -> None:
        """A run that was killed could not tell of it. It gets one more try."""
        deployed = self._deployed[slug]
        process, self._next_poll = self.running.pop(slug), 0.0
        state = self._client.read_flow_run(process.run).state
        if state and state.is_final() and not state.is_crashed():
            self._retried.discard(slug)
            return
        cause = f"a run's process ended with the status {process.status}"
        if slug in self._retried:
            self._fail(slug, process.run, f"{cause}, again. Has memory run out?")
        else:
            logger.warning("%s: %s, so another starts.", slug, cause)
            self._end(process.run, Crashed(message=cause))
            self._retried.add(slug)
            deployed.served.run_wanted.set()

    def _end_hanging(self, slug: str) -> None:
        process = self.running.pop(slug)
        process.kill()
        cause = f"a run did nothing for {process.patience:.0f} s, and was stopped"
        self._fail(slug, process.run, f"{cause}. Do the site's drives answer?")

    def _end_cancelled(self, deployments: list[UUID]) -> None:
        for run in runs_in(self._client, deployments, "CANCELLING"):
            for slug in [s for s, each in self.running.items() if each.run == run.id]:
                stop_all([self.running.pop(slug)])
            self._end(run.id, Cancelled())

    def _fail(self, slug: str, run: UUID, cause: str) -> None:
        logger.error("%s is failing: %s", slug, cause)
        # Writing to the site's folder may hang, as its run did.
        failure = self._deployed[slug].served.site.output, DeformError(cause)
        threading.Thread(
            target=heartbeat.note_failure, args=failure, daemon=True
        ).start()
        self._end(run, Crashed(message=cause))

    def _end(self, run: UUID, state: State) -> None:
        self._client.set_flow_run_state(run, state, force=True)
