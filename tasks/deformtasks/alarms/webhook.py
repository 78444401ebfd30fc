"""Deliver each change of an alarm's state. What fails waits for the next run."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING

from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Record, Row

from .connection import client_for

if TYPE_CHECKING:
    import httpx

_PAUSES = (0.0, 0.5, 2.0)  # seconds before each try
_TIMEOUT = 10.0


class Outbox(Record):
    """The content of `outbox.json`.

    Attributes
    ----------
    run
        The last run whose changes were queued.
    known
        That run's rows of the table `alarms`, by their ids.
    pending
        The changes still to send, oldest first.
    """

    run: int | None = None
    known: dict[str, Row] = {}
    pending: list[Row] = []


def deliver(site: Site, manifest: Manifest) -> list[str]:
    """Queue a publication's changes for the webhook, if there is one, and send all.

    Parameters
    ----------
    site
        The site.
    manifest
        The current publication.

    Returns
    -------
    list of str
        A notice for the user, if not all could be sent.
    """
    url = site.config.alarms.webhook
    if url is None:
        return []
    path = site.output / "outbox.json"
    try:
        outbox = Outbox.load(path) or Outbox()
        if outbox.run != manifest.run:
            outbox = _with_changes(outbox, site, manifest)
            outbox.save(path)
        return _send_pending(outbox, path, url) if outbox.pending else []
    except OSError as error:
        return [f"The webhook's outbox failed: {error}. The next run tries again."]


def _with_changes(outbox: Outbox, site: Site, manifest: Manifest) -> Outbox:
    from deformtasks.tables.publication import Publication

    from .events import OPEN

    rows = Publication(site.output, manifest).rows("alarms")
    events = {row["id"]: row for row in rows}
    # A corrected file can take an event out of the history altogether.
    vanished = [
        row | {"state": "withdrawn"}
        for key, row in outbox.known.items()
        if key not in events and row["state"] in OPEN
    ]
    changed = [
        row
        for key, row in events.items()
        if key not in outbox.known or outbox.known[key]["state"] != row["state"]
    ]
    origin = {"site": site.config.name, "run": manifest.run}
    changes = [row | origin for row in vanished + changed]
    return Outbox(run=manifest.run, known=events, pending=outbox.pending + changes)


def _send_pending(outbox: Outbox, path: Path, url: str) -> list[str]:
    """In order, so that a withdrawal never overtakes its alarm."""
    try:
        with client_for(url, _TIMEOUT) as client:
            while outbox.pending:
                _send(client, url, outbox.pending[0])
                outbox = outbox.model_copy(update={"pending": outbox.pending[1:]})
                outbox.save(path)
    except DeformError as problem:
        return [
            f"The webhook failed ({problem}). "
            f"{len(outbox.pending)} alarm changes wait for the next run."
        ]
    return []


def _send(client: httpx.Client, url: str, change: Row) -> None:
    """Raises DeformError if every try fails. Its message never holds the URL."""
    import httpx

    key = f"{change['id']}-{change['state']}-{change['run']}"
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            response = client.post(url, json=change, headers={"Idempotency-Key": key})
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            problem = type(error).__name__
        else:
            if response.is_success:
                return
            problem = f"status {response.status_code}"
    raise DeformError(problem)
