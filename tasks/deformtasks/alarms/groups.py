"""The config's derived entries, as the core takes them."""

from __future__ import annotations

from collections.abc import Mapping

from deformcore.series.derived.following import Group
from deformtasks.readers.survey import Listed
from deformtasks.site.config import Config


def groups_of(config: Config, listed: Mapping[str, Listed] | None) -> list[Group]:
    """Return the derived entries of `config`, with their points' `listed` places."""
    known = listed or {}
    return [
        Group(
            entry.name,
            entry.kind,
            tuple(entry.points),
            tuple(known.get(name, Listed()).coordinates for name in entry.points),
        )
        for entry in config.derived
    ]
