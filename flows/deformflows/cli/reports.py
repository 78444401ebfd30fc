"""`deform report`: which report its options ask for, and in which form."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from deformtasks.commands.downloads import period_between
from deformtasks.errors import ConfigError
from deformtasks.presentation.dashboard.stamp import REPORT
from deformtasks.site.loading import Site
from deformtasks.store import manifest
from deformtasks.tables.publication import Period, Publication

from .destinations import ending_of, opened

if TYPE_CHECKING:
    from deformtasks.presentation.paper.blocks import Document


def write_report(site: Site, options: Namespace) -> Path:
    """Write the report, and return its path."""
    period = period_between(options.since, options.until, site.config.input.timezone)
    is_computation = options.epoch is not None or options.pair is not None
    if period and is_computation:
        raise ConfigError("give either a period, or --epoch or --pair")
    if (period or is_computation) and not options.to:
        raise ConfigError("give --to FILE.pdf, or FILE.html")
    path = options.to or site.output / REPORT
    is_pdf = ending_of(path, "report") == "pdf"
    publication = Publication(site.output, manifest.published(site.output, options.run))
    if period:
        _write_period(site, publication, period, path)
    elif is_computation or is_pdf:
        _write(_document(site, publication, options), path)
    else:
        from deformtasks.presentation.dashboard.pages import report_page

        content = report_page(publication).encode()
        with opened(path) as sink:
            sink.write(content)
    return path


def _write_period(
    site: Site, publication: Publication, period: Period, path: Path
) -> None:
    from deformtasks.presentation import issued
    from deformtasks.presentation.paper.period_report import period_report
    from deformtasks.presentation.views.period import PeriodView
    from deformtasks.presentation.views.reading import Reader

    view = PeriodView(Reader(publication), period)
    document, issue = period_report(view, site.config.report)
    _write(document, path)
    issued.keep(site.output, period, issue)


def _document(site: Site, publication: Publication, options: Namespace) -> Document:
    from deformtasks.presentation.paper.document import site_report
    from deformtasks.presentation.paper.epoch_report import epoch_report
    from deformtasks.presentation.paper.pair_report import pair_report
    from deformtasks.presentation.views.reading import Reader

    names = site.config.report
    if options.epoch is not None:
        return epoch_report(Reader(publication), options.epoch, names)
    if options.pair:
        earlier, later = options.pair
        return pair_report(Reader(publication), earlier, later, names)
    return site_report(publication, names)


def _write(document: Document, path: Path) -> None:
    from deformtasks.presentation.paper.typesetting import as_pdf
    from deformtasks.presentation.paper.web_page import as_html

    content = as_pdf(document) if path.suffix.lower() == ".pdf" else as_html(document)
    with opened(path) as sink:
        sink.write(content)
