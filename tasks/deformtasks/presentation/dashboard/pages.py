"""The dashboard's HTML: for the service, and as a report in one file."""

from __future__ import annotations

import base64
import hashlib
import html
from functools import cache
from string import Template

from deformtasks.alarms.state import state_for_report
from deformtasks.presentation.views.catalogue import Views, status_of
from deformtasks.presentation.views.payloads import (
    PageStart,
    SiteOverview,
    Status,
    Visitor,
    as_json,
)
from deformtasks.tables.publication import Publication

from . import bundle
from .snapshot import snapshot_of
from .stamp import stamp_of

CHART_LIBRARY = "static/plotly.js"


@cache
def chart_library() -> str:
    """Return plotly.js, as its Python package ships it."""
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()


def served_page(
    name: str, status: Status, site: SiteOverview | None, visitor: Visitor
) -> str:
    """Return the page that the service sends, with its initial data."""
    return _page(
        name,
        PageStart(status=status, site=site, snapshot=None, visitor=visitor),
        library=f'<script src="{CHART_LIBRARY}" defer></script>',
        allowed="connect-src 'self'; form-action 'self'; script-src 'self'",
    )


def report_page(publication: Publication) -> str:
    """Return a self-contained page, which needs no other file and no network."""
    root, manifest = publication.root, publication.manifest
    views = Views(publication)
    status = status_of(root, manifest, state_for_report(root, manifest))
    return _page(
        views.site["name"],
        PageStart(
            status=status, site=views.site, snapshot=snapshot_of(views), visitor=None
        ),
        library=f"<script>{chart_library()}</script>",
        allowed=f"script-src {script_hash(chart_library())}",
        stamp=stamp_of(manifest),
    )


def _page(
    name: str, start: PageStart, library: str, allowed: str, stamp: str = ""
) -> str:
    status = start["status"]
    details = [detail["text"] for detail in status["details"]]
    return Template(_part("page.html")).substitute(
        stamp=stamp,
        title=html.escape(name),
        policy=f"{allowed} {script_hash(bundle.script())}",
        style=_part("page.css"),
        state=html.escape(" ".join([status["headline"], *details])),
        # Escape "<", so that no name can close the HTML element that holds the data.
        start=as_json(start).replace("<", "\\u003c"),
        library=library,
        script=bundle.script(),
    )


def _part(name: str) -> str:
    return (bundle.PAGE / name).read_text(encoding="utf-8")


def script_hash(script: str) -> str:
    """Return what allows a script to run, in a Content Security Policy."""
    sha256 = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(sha256).decode()}'"
