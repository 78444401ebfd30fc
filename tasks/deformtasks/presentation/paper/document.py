"""Put the report together."""

from __future__ import annotations

import datetime as dt
import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.platypus import BaseDocTemplate, Flowable, Frame, PageTemplate, Table

from deformtasks.alarms.state import state_for_report
from deformtasks.presentation.views.catalogue import Views
from deformtasks.site.sections import ReportSettings
from deformtasks.tables.publication import Publication
from deformtasks.text import counted

from . import finding, method, records
from .typesetting import FONT, MARGIN, QUIET, RULE, WIDTH, load_fonts, minute, text

_FOOTER_NAME = 60  # characters


def report_pdf(publication: Publication, names: ReportSettings) -> bytes:
    """Return the PDF report. `names` gives its client and author."""
    load_fonts()
    views, manifest = Views(publication), publication.manifest
    site = views.site
    story = [
        *_front(views, names),
        *finding.finding(site, state_for_report(publication.root, manifest)),
        _place_to_sign(names),
        *finding.open_alarms(site),
        *finding.plan(views),
        *finding.movements(views),
        *method.method(views),
        *records.coordinates(site),
        *records.left_out(views),
        *records.inputs(views.reader),
    ]
    content = io.BytesIO()
    document = BaseDocTemplate(
        content,
        pagesize=A4,
        title=f"{site['name']}: deformation report",
        author=names.author or "",
        subject=f"Run {manifest.run}",
        creator=f"deform {manifest.software}",
        lang="en",
        initialFontName=FONT,
    )
    frame = Frame(MARGIN, MARGIN + 2 * mm, WIDTH, A4[1] - 2 * MARGIN, 0, 0, 0, 0)
    footer = partial(_footer, f"{site['name'][:_FOOTER_NAME]} · run {manifest.run}")
    document.addPageTemplates(PageTemplate(frames=[frame], onPage=footer))
    document.build(story)
    return content.getvalue()


def _front(views: Views, names: ReportSettings) -> Iterator[Flowable]:
    site, manifest = views.site, views.reader.manifest
    epochs = counted(site["followed"], "epoch")
    if site["followed"]:
        epochs += f", from {site['baseline']} to {site['last_epoch']}"
    created = minute(dt.datetime.fromisoformat(manifest.created))
    facts = {
        "Client": names.client or "",
        "Author": names.author or "",
        "Surveys": epochs,
        "Computed": f"Run {manifest.run} of {created}, with deform {manifest.software}",
    }
    yield text("Deformation report", "note")
    yield text(site["name"], "title")
    yield Table(
        [[text(key), text(value)] for key, value in facts.items()],
        [28 * mm, WIDTH - 28 * mm],
        style=[
            ("LINEBELOW", (0, 0), (-1, -1), 0.25, RULE),
            ("LEFTPADDING", (0, 0), (0, -1), 0),
            ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ],
    )


def _place_to_sign(names: ReportSettings) -> Flowable:
    signature = f"Signature of {names.author or 'the author'}"
    return Table(
        [[text("Place and date", "note"), "", text(signature, "note")]],
        [0.4 * WIDTH, 0.1 * WIDTH, 0.5 * WIDTH],
        style=[
            ("LINEABOVE", (0, 0), (0, 0), 0.6, QUIET),
            ("LINEABOVE", (2, 0), (2, 0), 0.6, QUIET),
            ("LEFTPADDING", (0, 0), (-1, -1), 0),
            ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ],
        spaceBefore=18 * mm,
    )


def _footer(words: str, canvas: Any, document: Any) -> None:
    line = text(f"{words} · page {document.page}", "note")
    line.wrapOn(canvas, WIDTH, MARGIN)
    line.drawOn(canvas, MARGIN, MARGIN / 2)
