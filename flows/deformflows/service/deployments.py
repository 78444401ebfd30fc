"""A site's two deployments in Prefect, and their flow runs."""

from __future__ import annotations

import re
from typing import Any, cast
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun
from prefect.client.schemas.filters import FlowRunFilter
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Schedule
from prefect.types.entrypoint import EntrypointType

from deformflows import flows
from deformtasks.store.files import digest

from .served import ServedSite
from .timetable import rhythm_of


class Deployments:
    """Registers a site's deployments. `ingestion` and `reprocessing` are their ids."""

    def __init__(self, served: ServedSite) -> None:
        self.served, site = served, served.site
        # Sites may have the same name, but not the same output folder.
        words = re.sub(r"\W+", "-", site.config.name).strip("-")
        self._name = f"{words[:60]}-{digest(site.output)[:6]}"
        self._settings = site.config.schedule
        self.ingestion = self._apply(flows.ingest, rhythm_of(site.config))
        self.reprocessing = self._apply(flows.reprocess, None)

    @property
    def ids(self) -> list[UUID]:
        """The ids of both."""
        return [self.ingestion, self.reprocessing]

    def follow_schedule(self) -> None:
        """Tell Prefect if the config's schedule has changed."""
        config = self.served.site.config
        if config.schedule != self._settings:
            self._apply(flows.ingest, rhythm_of(config))
            self._settings = config.schedule

    def _apply(self, flow: Any, schedule: Schedule | None) -> UUID:
        deployment: RunnerDeployment = flow.to_deployment(
            self._name,
            schedule=schedule,
            paused=False,
            parameters=self.served.parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        return cast(UUID, deployment.apply())


def runs_in(
    client: SyncPrefectClient, deployments: list[UUID], *states: str
) -> list[FlowRun]:
    """Return the deployments' runs whose state has one of these types."""
    wanted = {
        "deployment_id": {"any_": deployments},
        "state": {"type": {"any_": states}},
    }
    return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))
