"""Apply the journal's vetoes, by the same means as the config's exclusions."""

from __future__ import annotations

from collections.abc import Sequence

from deformtasks.site.config import Config
from deformtasks.site.entries import Veto
from deformtasks.store.journal import Entry


def with_vetoes(config: Config, decisions: Sequence[Entry]) -> Config:
    """Return the config with an exclusion for each veto among the journal's entries."""
    vetoes = [
        Veto(
            epoch=entry.epoch,
            point=entry.point,
            reason=f"{(entry.text or '').rstrip('.')} (vetoed by {entry.by})",
        )
        for entry in decisions
        if entry.action == "veto"
    ]
    return config.model_copy(update={"exclude": [*config.exclude, *vetoes]})
