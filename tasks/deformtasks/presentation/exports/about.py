"""The metadata of every export."""

from __future__ import annotations

from deformtasks.alarms.state import state_for_report
from deformtasks.tables.publication import Publication


def about(publication: Publication) -> dict[str, str]:
    """Return the site, the run, the state and the grid of a publication."""
    manifest = publication.manifest
    state = state_for_report(publication.root, manifest)
    return {
        "site": manifest.settings["name"],
        "state": f"{state.level}. {state.headline}",
        "run": str(manifest.run),
        "published": manifest.created,
        "baseline": manifest.baseline or "none",
        "last_epoch": publication.tally.last or "none",
        "crs": manifest.settings.get("crs") or "local",
        "software": f"deform {manifest.software}",
    }
