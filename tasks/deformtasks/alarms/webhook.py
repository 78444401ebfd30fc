"""Deliver each change of an alarm's state. What cannot be sent waits in the outbox for the next run."""

from __future__ import annotations

import time

from deformtasks.site.loading import Site
from deformtasks.store.units import Record, read_json, write_json

_PAUSES = (0.0, 0.5, 2.0)  # seconds before each try
_TIMEOUT = 10.0


def deliver(site: Site, manifest: Record) -> list[str]:
    """Returns notices for the user."""
    url, path = site.config.alarms.webhook, site.output / "outbox.json"
    if url is None:
        return []
    outbox = read_json(path) or {"run": None, "known": {}, "pending": []}
    if outbox["run"] != manifest["run"]:
        outbox = _queued(outbox, site, manifest)
        write_json(path, outbox)
    if not outbox["pending"]:
        return []
    import httpx

    with httpx.Client(timeout=_TIMEOUT) as client:
        while outbox[
            "pending"
        ]:  # in order, so that a withdrawal never overtakes its alarm
            change = outbox["pending"][0]
            for pause in _PAUSES:
                time.sleep(pause)
                try:
                    key = f"{change['id']}-{change['state']}-{change['run']}"
                    response = client.post(
                        url, json=change, headers={"Idempotency-Key": key}
                    )
                    problem = (
                        None
                        if response.is_success
                        else f"status {response.status_code}"
                    )
                except (httpx.HTTPError, httpx.InvalidURL) as error:
                    problem = type(error).__name__
                if problem is None:
                    break
            else:
                return [
                    f"The webhook failed ({problem}). {len(outbox['pending'])} alarm changes wait for the next run."
                ]
            outbox["pending"].pop(0)
            write_json(path, outbox)
    return []


def _queued(outbox: Record, site: Site, manifest: Record) -> Record:
    from deformtasks.tables.publication import Publication

    from .events import OPEN

    events, known = (
        {row["id"]: row for row in Publication(site.output, manifest).rows("alarms")},
        outbox["known"],
    )
    # A corrected file can take an event out of the history altogether.
    vanished = [
        row | {"state": "withdrawn"}
        for key, row in known.items()
        if key not in events and row["state"] in OPEN
    ]
    changed = [
        row
        for key, row in events.items()
        if known.get(key, {}).get("state") != row["state"]
    ]
    changes = [
        row | {"site": site.config.name, "run": manifest["run"]}
        for row in vanished + changed
    ]
    return {
        "run": manifest["run"],
        "known": events,
        "pending": outbox["pending"] + changes,
    }
