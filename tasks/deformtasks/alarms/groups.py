"""Convert the config's derived entries to the core's groups."""

from __future__ import annotations

from collections.abc import Mapping

from deformcore.series.derived.following import Group
from deformtasks.readers.survey import Listed
from deformtasks.site.config import Config


def groups_of(config: Config, listed: Mapping[str, Listed] | None) -> list[Group]:
    """Return a group for each derived entry, with its points' listed coordinates."""
    known = listed or {}
    return [
        Group(
            entry.name,
            entry.kind,
            tuple(entry.points),
            tuple(known.get(name, Listed()).coordinates for name in entry.points),
            entry.base_m or 0.0,
        )
        for entry in config.derived
    ]
