"""What every report has: its title, the facts under it, and its footer."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable

from deformtasks.presentation.views.reading import Reader
from deformtasks.site.sections import ReportSettings

from .blocks import Block, Document, Facts, Signature, Text, minute

_FOOTER_NAME = 50  # characters


def document_of(
    kind: str,
    reader: Reader,
    names: ReportSettings,
    facts: dict[str, str],
    blocks: Iterable[Block],
) -> Document:
    """Head a report of some `kind` with the site's name, its people and its run."""
    manifest = reader.manifest
    site = manifest.settings["name"]
    created = minute(dt.datetime.fromisoformat(manifest.created), reader.timezone)
    facts = {"Client": names.client or "", "Author": names.author or ""} | facts
    facts["Computed"] = (
        f"Run {manifest.run} of {created}, with deform {manifest.software}"
    )
    return Document(
        title=f"{site}: {kind.lower()}",
        author=names.author or "",
        footer=f"{site[:_FOOTER_NAME]} · run {manifest.run}",
        blocks=[Text(kind, "note"), Text(site, "title"), Facts(facts), *blocks],
    )


def place_to_sign(names: ReportSettings) -> Signature:
    """Return the place for the author's signature."""
    return Signature(names.author or "the author")
