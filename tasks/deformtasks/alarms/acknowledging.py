"""`deform ack`: record who has seen some alarms."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence

from deformtasks.errors import ConfigError, quoted
from deformtasks.store import acknowledgements
from deformtasks.store.records import Row
from deformtasks.tables.publication import Publication

_SHORTEST_ID = 4
_LONGEST_NAME, _LONGEST_NOTE = 200, 10_000


def acknowledge(
    publication: Publication, ids: Sequence[str], by: str, note: str | None
) -> list[Row]:
    """Record that someone has seen the given alarms, and return their rows.

    An id may be shortened to its first characters. If one matches no alarm or several,
    ConfigError is raised and nothing is recorded. No alarm changes its state.
    """
    by, note = _as_text(by), _as_text(note or "")
    if not 0 < len(by) <= _LONGEST_NAME:
        raise ConfigError(f"--by needs a name, of up to {_LONGEST_NAME} characters")
    if len(note) > _LONGEST_NOTE:
        raise ConfigError(f"--note may have up to {_LONGEST_NOTE:,} characters")
    events = publication.rows("alarms")
    chosen = {row["id"]: row for row in (_named(text, events) for text in ids)}
    entry = acknowledgements.Acknowledgement(
        by=by,
        at=dt.datetime.now(dt.UTC),
        note=note or None,
        run=publication.manifest.run,
        alarms={identity: row["message"] for identity, row in chosen.items()},
    )
    acknowledgements.add(publication.root, entry)
    return list(chosen.values())


def _as_text(argument: str) -> str:
    """Replace the undecodable bytes that a terminal in another encoding may pass."""
    return argument.encode("utf-8", "replace").decode().strip()


def _named(text: str, events: Sequence[Row]) -> Row:
    start = text.strip().lower()
    matches = [row for row in events if row["id"].startswith(start)]
    if not matches:
        problem = "no alarm has the id {}"
    elif len(matches) > 1 or len(start) < _SHORTEST_ID:
        problem = "{} is too little of an alarm's id"
    else:
        return matches[0]
    raise ConfigError(
        f"{problem.format(quoted(text))}, so nothing was recorded. "
        "`deform table CONFIG alarms` lists the ids"
    )
