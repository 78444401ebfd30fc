"""Prefect's events for a site's publications and for the changes of its alarms.

The store notes the last run that each server has heard of, so a flow run also emits
what a killed one did not. An event that is sent twice has the same id both times.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import logging
import os
import uuid
from collections.abc import Iterator
from typing import Any

import httpx
from prefect import get_client
from prefect.exceptions import PrefectException
from prefect.runtime import flow_run

from deformtasks.alarms.state import site_state
from deformtasks.site.loading import Site
from deformtasks.site.secrets import without_secrets
from deformtasks.steps.job import in_batches
from deformtasks.store import event_log, manifest
from deformtasks.store.files import digest
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Record

logger = logging.getLogger(__name__)

_AT_ONCE = 100
_MOST_SERVERS = 20  # a private server has another address each time


class _Heard(Record):
    """The content of `prefect_events.json`: each server's last run, by its hash."""

    runs: dict[str, int] = {}


class Events:
    """Emits a site's events. Make it before the run publishes, and under its lock.

    A server that is new to the site hears only of later runs.
    """

    def __init__(self, site: Site) -> None:
        self._site, self._path = site, site.output / "prefect_events.json"
        address = without_secrets(os.environ.get("PREFECT_API_URL", ""))
        self._server = digest(address.rstrip("/"))
        self._heard = (_Heard.load(self._path) or _Heard()).runs
        if self._server not in self._heard:
            latest = manifest.latest(site.output)
            self._note(latest.run if latest else 0)

    def emit(self) -> None:
        """Emit all that the server has not heard of. A failure is only logged."""
        current, heard = (
            manifest.published(self._site.output),
            self._heard[self._server],
        )
        if heard == current.run:
            return
        try:
            with get_client(sync_client=True) as client:
                for batch in in_batches(list(self._since(heard, current)), _AT_ONCE):
                    client.request("POST", "/events", json=batch)
        except (httpx.HTTPError, PrefectException) as error:
            cause = type(error).__name__
            logger.warning(
                "Prefect took no events (%s). The next run sends them.", cause
            )
        else:
            self._note(current.run)

    def _note(self, run: int) -> None:
        self._heard.pop(self._server, None)
        kept = [*self._heard.items(), (self._server, run)][-_MOST_SERVERS:]
        self._heard = dict(kept)
        with contextlib.suppress(OSError):
            _Heard(runs=self._heard).save(self._path)

    def _since(self, heard: int, current: Manifest) -> Iterator[dict[str, Any]]:
        root = self._site.output
        changes = event_log.between(root, heard, current.run) + (current.changes or [])
        for change in changes:
            payload = change.model_dump(mode="json", exclude={"end_epoch"})
            labels = {key: payload[key] or "" for key in ("level", "kind", "point")}
            identity = [change.at, change.id, change.state]
            yield self._event(f"deform.alarm.{change.state}", identity, labels, payload)
        state = site_state(root, current)
        payload = {
            "run": current.run,
            "published": current.created,
            "state": state.level,
            "severity": state.severity,
            "headline": state.headline,
        }
        labels = {"state": state.level}
        yield self._event("deform.site.published", [current.created], labels, payload)

    def _event(
        self, name: str, identity: list, labels: dict[str, str], payload: dict[str, Any]
    ) -> dict[str, Any]:
        site, resource = self._site, f"deform.site.{self._site.slug}"
        return {
            "id": str(uuid.uuid5(uuid.NAMESPACE_URL, digest(resource, name, identity))),
            "occurred": dt.datetime.now(dt.UTC).isoformat(),
            "event": name,
            "resource": {
                "prefect.resource.id": resource,
                "prefect.resource.name": site.config.name,
                **{f"deform.{key}": text for key, text in labels.items()},
            },
            "related": [
                {
                    "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
                    "prefect.resource.role": "flow-run",
                }
            ],
            "payload": {"site": site.config.name, **payload},
        }
