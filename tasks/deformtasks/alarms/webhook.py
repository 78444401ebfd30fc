"""Post each change of an alarm's state to the webhook. Later runs retry failures."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.site.secrets import revealed
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Progress, Row

from .connection import client_for
from .deadline import Attempt
from .events import OPEN, as_logged

if TYPE_CHECKING:
    import httpx

_PAUSES = (0.0, 0.5, 2.0)  # seconds before each try
_TIMEOUT = 10.0  # seconds for one try
_DEADLINE = 25.0  # seconds for all changes of a run
_PATIENCE = 2  # runs for which one failing change may block the others
# These statuses show a problem of the receiver, and not of the change that was sent.
_NOT_THE_CHANGE = (401, 403, 404, 405, 407, 408, 429)


class _Refusal(DeformError):
    """The receiver answered with an HTTP status other than success."""

    def __init__(self, status: int) -> None:
        super().__init__(f"status {status}")
        self.is_of_the_change = 400 <= status < 500 and status not in _NOT_THE_CHANGE


class Outbox(Progress):
    """The content of `outbox.json`.

    Attributes
    ----------
    run
        The last run whose changes were queued.
    known
        That run's rows of the table `alarms`, by their ids.
    pending
        The changes still to send, oldest first.
    refused
        The changes that the receiver rejected. They are retried after the others.
    stalled
        How many runs in a row have sent nothing.
    """

    run: int | None = None
    known: dict[str, Row] = {}
    pending: list[Row] = []
    refused: list[Row] = []
    stalled: int = 0


def deliver(site: Site, manifest: Manifest) -> list[str]:
    """Queue a publication's changes for the webhook, and send all that are queued.

    Returns a notice for the user if some could not be sent.
    """
    url = site.config.alarms.webhook
    if url is None:
        return []
    path = site.output / "outbox.json"
    try:
        outbox = Outbox.load(path) or Outbox()
        if outbox.run != manifest.run:
            _queue_changes(outbox, site, manifest)
            outbox.save(path)
        return _send_all(outbox, path, url) if outbox.pending or outbox.refused else []
    except (OSError, DeformError) as error:
        return [f"The webhook's outbox failed: {error}. The next run tries again."]


def _queue_changes(outbox: Outbox, site: Site, manifest: Manifest) -> None:
    from deformtasks.tables.publication import Publication

    publication = Publication(site.output, manifest)
    events = {row["id"]: _as_json(row) for row in publication.rows("alarms")}
    logged = {change.id: change for change in publication.log}
    # A setting, a veto or a corrected file can take an event out of `alarms`.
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
    outbox.pending += [
        as_logged(row, logged.get(row["id"])) | origin for row in vanished + changed
    ]
    outbox.run, outbox.known = manifest.run, events


def _as_json(row: Row) -> Row:
    seen = row["acknowledged_at"]
    return row | {"acknowledged_at": f"{seen:%Y-%m-%dT%H:%M:%SZ}" if seen else None}


def _send_all(outbox: Outbox, path: Path, url: str) -> list[str]:
    end = time.monotonic() + _DEADLINE
    waiting = len(outbox.pending)
    try:
        url = revealed(url)
        with client_for(url, _TIMEOUT) as client:
            problem = _send_in_order(outbox, path, partial(_send, client, url, end=end))
    except DeformError as error:
        problem = str(error)
    is_stalled = waiting and len(outbox.pending) == waiting
    outbox.stalled = outbox.stalled + 1 if is_stalled else 0
    outbox.save(path)
    left = len(outbox.pending) + len(outbox.refused)
    if not left:
        return []
    return [
        f"The webhook failed ({problem}). {left} alarm changes wait for the next run."
    ]


def _send_in_order(outbox: Outbox, path: Path, send: Callable[[Row], None]) -> str:
    """Send the queue, and return the last refusal's text.

    Raises DeformError if the receiver seems to be down.
    """
    problem = ""
    passed_over: list[Row] = []
    for change in [*outbox.pending, *outbox.refused]:
        if change not in outbox.pending and change not in outbox.refused:
            continue
        try:
            send(change)
        except _Refusal as refusal:
            problem = str(refusal)
            if refusal.is_of_the_change:
                _set_aside(outbox, [change])
            elif outbox.stalled >= _PATIENCE and not passed_over:
                passed_over = [change]  # if the next succeeds, this one is at fault
            elif change in outbox.pending:
                raise
        else:
            _set_aside(outbox, passed_over)
            passed_over = []
            _note_sent(outbox, change)
        outbox.save(path)
    return problem


def _set_aside(outbox: Outbox, changes: list[Row]) -> None:
    outbox.refused += [change for change in changes if change in outbox.pending]
    outbox.pending = [change for change in outbox.pending if change not in changes]


def _note_sent(outbox: Outbox, sent: Row) -> None:
    """Dequeue a sent change. Drop its event's older ones, which must not follow it."""
    if sent in outbox.pending:
        outbox.pending.remove(sent)
    outbox.refused = [
        change
        for change in outbox.refused
        if change["id"] != sent["id"] or change["run"] > sent["run"]
    ]


def _send(client: httpx.Client, url: str, change: Row, end: float) -> None:
    """Post one change, with retries. A failure raises DeformError, without the URL."""
    key = f"{change['id']}-{change['state']}-{change['run']}"

    def post() -> None:
        # The status is all that counts, so the reply's body is not waited for.
        headers = {"Idempotency-Key": key}
        with client.stream("POST", url, json=change, headers=headers) as response:
            if not response.is_success:
                raise _Refusal(response.status_code)

    problem = DeformError("its time was up")
    for pause in _PAUSES:
        left = end - time.monotonic() - pause
        if left <= 0:
            break
        time.sleep(pause)
        try:
            return Attempt(post, min(_TIMEOUT, left)).result()
        except DeformError as error:
            problem = error
            if isinstance(error, _Refusal) and error.is_of_the_change:
                break
    raise problem
