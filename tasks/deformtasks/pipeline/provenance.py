"""What a run's results are made from, and the hash by which a change is noticed."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping

from deformtasks import __version__
from deformtasks.site.config import Config
from deformtasks.store.files import digest
from deformtasks.store.manifest import Provenance, Version

_WITHOUT_EFFECT_ON_RESULTS = ("paths", "run", "schedule")


def provenance_of(
    config: Config, versions: list[Version], site_files: Mapping[str, bytes]
) -> Provenance:
    """Describe the inputs of a run, for its manifest.

    Parameters
    ----------
    config
        The settings in force.
    versions
        The ledger's versions.
    site_files
        The bytes of each file beside the inbox, by the setting that names it.

    Returns
    -------
    Provenance
        Without the webhook's URL, which is often a secret.
    """
    settings = config.model_dump(mode="json", by_alias=True)
    if config.alarms.webhook:
        settings["alarms"]["webhook"] = "(set)"
    return Provenance(
        software=__version__,
        settings=settings,
        inputs=versions,
        side_inputs={
            setting: hashlib.sha256(data).hexdigest()
            for setting, data in site_files.items()
        },
    )


def fingerprint(provenance: Provenance) -> str:
    """Return a hash of all in `provenance` that bears on the results."""
    content = provenance.model_dump()
    for table in _WITHOUT_EFFECT_ON_RESULTS:
        del content["settings"][table]
    return digest(content)
