"""The reports and exports that a site's page offers. Making one changes nothing."""

from __future__ import annotations

from pathlib import Path

from deformtasks.dates import required_time
from deformtasks.errors import ConfigError
from deformtasks.presentation.exports import write_export
from deformtasks.site.loading import Site
from deformtasks.store import manifest
from deformtasks.tables.publication import Period, Publication


def period_between(since: str | None, until: str | None, zone: str) -> Period | None:
    """Read the ends of a report's period, in a time zone. Without any, it is None."""
    ends = {
        end: required_time(text, zone, f"--{end}")
        for end, text in (("since", since), ("until", until))
        if text is not None
    }
    period = Period(**ends)
    if period.since >= period.until:
        raise ConfigError(
            "--until must be later than --since, and is not in the period"
        )
    return period if ends else None


def write_download(site: Site, period: Period | None, path: Path) -> list[str]:
    """Write a PDF report or an export, as the path's ending says, and return notices.

    Only a report has a `period`. Unlike `deform report`, this keeps no record of it.
    """
    publication = Publication(site.output, manifest.published(site.output))
    if path.suffix == ".pdf":
        path.write_bytes(_report(site, publication, period))
        return []
    with path.open("wb") as sink:
        return write_export(publication, path.suffix.removeprefix("."), sink)


def _report(site: Site, publication: Publication, period: Period | None) -> bytes:
    # Only the process that typesets a report should load these libraries.
    from deformtasks.presentation.paper.document import site_report
    from deformtasks.presentation.paper.period_report import period_report
    from deformtasks.presentation.paper.typesetting import as_pdf
    from deformtasks.presentation.views.period import PeriodView
    from deformtasks.presentation.views.reading import Reader

    if period is None:
        return as_pdf(site_report(publication, site.config.report))
    view = PeriodView(Reader(publication), period)
    return as_pdf(period_report(view, site.config.report)[0])
