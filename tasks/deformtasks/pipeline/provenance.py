"""The inputs of a run, and the hashes that detect a change in them."""

from __future__ import annotations

from collections.abc import Mapping

from deformtasks import __version__
from deformtasks.site.config import Config
from deformtasks.site.secrets import without_secrets
from deformtasks.store.files import digest, sha256_of_bytes
from deformtasks.store.journal import Entry
from deformtasks.store.manifest import Provenance
from deformtasks.store.raw import Version
from deformtasks.store.results import ALGORITHMS

_WITHOUT_EFFECT_ON_RESULTS = ("feed", "paths", "report", "run", "schedule")
_GROWING = ("corrections.weather", "series.conditions")


def provenance_of(
    config: Config,
    versions: list[Version],
    site_files: Mapping[str, bytes],
    decisions: list[Entry],
) -> Provenance:
    """Describe the inputs of a run, for its manifest.

    Secrets are left out. `site_files` has the bytes of each file beside the inbox, by
    the setting that names it.
    """
    settings = config.model_dump(mode="json", by_alias=True)
    if config.alarms.webhook:
        settings["alarms"]["webhook"] = "(set)"
    settings["alarms"]["notify"] = ["(set)" for _ in config.alarms.notify]
    if config.feed.database:
        settings["feed"]["database"] = "(set)"
    if "://" in config.paths.inbox:
        settings["paths"]["inbox"] = without_secrets(config.paths.inbox)
    del settings["alarms"]["page_url"]  # a service sets it, and other runs do not
    return Provenance(
        software=__version__,
        settings=settings,
        inputs=versions,
        side_inputs={
            setting: sha256_of_bytes(data) for setting, data in site_files.items()
        },
        decisions=decisions,
    )


def fingerprint(provenance: Provenance) -> str:
    """Return a hash of the part of the provenance that affects the results."""
    # Results do not depend on how a version is stored, or on a version that a later one
    # extends.
    versions = [
        (version.file, version.sha256, version.arrival, version.problem)
        for version in provenance.inputs
        if not version.within
    ]
    return digest(setup_of(provenance), provenance.side_inputs, versions)


def setup_of(provenance: Provenance) -> str:
    """Hash the software, the settings, the decisions and the fixed side files."""
    settings = {
        table: values
        for table, values in provenance.settings.items()
        if table not in _WITHOUT_EFFECT_ON_RESULTS
    }
    sides = {
        name: h for name, h in provenance.side_inputs.items() if name not in _GROWING
    }
    decisions = [entry.model_dump() for entry in provenance.decisions]
    return digest(provenance.software, ALGORITHMS, settings, sides, decisions)
