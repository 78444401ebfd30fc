"""The service's own pages: the list of its sites, and the form to sign in."""

from __future__ import annotations

import datetime as dt
import html
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from string import Template
from typing import NamedTuple
from urllib.parse import quote

from deformtasks.alarms.state import SiteState
from deformtasks.store.manifest import Manifest
from deformtasks.store.packs import ItemKind, Pack
from deformtasks.text import counted

from .bundle import PAGE
from .pages import script_hash

_PARTS = Path(__file__).parent / "portal_parts"
_SIGNS = {"ok": "✓", "incomplete": "?", "warning": "▲", "failing": "✕", "alarm": "■"}
_SPANS = {"year": 365.25 * 86400, "day": 86400, "hour": 3600, "minute": 60}


class SiteSummary(NamedTuple):
    """A site in the list of sites. `manifest` is its latest publication, if any."""

    slug: str
    name: str
    state: SiteState
    manifest: Manifest | None


def site_path(slug: str) -> str:
    """Return the address of a site's page, relative to the service's."""
    return f"sites/{quote(slug, safe='')}/"


def sites_page(sites: Sequence[SiteSummary], user: str | None) -> str:
    """Return the page that lists these sites, in their order."""
    items = "".join(map(_item, sites)) or "<li>No site is open to you.</li>"
    account = _filled("account.html", user=html.escape(user)) if user else ""
    return _page("Sites", _filled("sites.html", items=items, account=account))


def sign_in_page(root: str, site: str, problem: str = "") -> str:
    """Return the form to sign in, which then leads to the page of `site`, if given.

    `root` is the service's own address, relative to that of the form.
    """
    texts = {"root": root, "site": site, "problem": problem}
    escaped = {key: html.escape(text) for key, text in texts.items()}
    return _page("Sign in", _filled("sign_in.html", **escaped))


def not_found_page(root: str) -> str:
    """Return the page for a site that does not exist, or is not the user's."""
    return _page("Not found", _filled("not_found.html", root=html.escape(root)))


def _item(site: SiteSummary) -> str:
    state = site.state
    # An alarm outranks failing runs, and must not hide them.
    levels = dict.fromkeys([state.level, *(["failing"] if state.error else [])])
    badges = [f'<span class="badge {x}">{_SIGNS[x]} {x}</span>' for x in levels]
    return _filled(
        "site.html",
        level=state.level,
        badges="".join(badges),
        address=site_path(site.slug),
        name=html.escape(site.name),
        headline=html.escape(state.headline),
        ages=" ".join(_ages(site)),
    )


def _ages(site: SiteSummary) -> list[str]:
    """How old the latest readings are, and the latest look at the inbox."""
    manifest, times = site.manifest, {}
    if manifest:
        packs: dict[str, Sequence[Pack]] = {
            "The latest epoch was measured": manifest.packs.get(ItemKind.SERIES, []),
            "A sensor was last read": manifest.sensors.packs,
        }
        for what, own in packs.items():
            if ends := [pack.span[1] for pack in own if pack.span]:
                times[what] = dt.datetime.fromtimestamp(max(ends), dt.UTC)
        if not times:
            times["It was published"] = dt.datetime.fromisoformat(manifest.created)
    if site.state.checked:
        times["The inbox was checked"] = site.state.checked
    return [f"{what} {_ago(time)}." for what, time in times.items()]


def _ago(time: dt.datetime) -> str:
    seconds = (dt.datetime.now(dt.UTC) - time).total_seconds()
    for name, length in _SPANS.items():
        if seconds >= 2 * length:
            return f"{counted(int(seconds // length), name)} ago"
    return "just now"


def _page(title: str, body: str) -> str:
    script = _part(_PARTS / "portal.js")
    return _filled(
        "frame.html",
        title=title,
        hash=script_hash(script),
        style=_part(PAGE / "page.css"),
        body=body,
        script=script,
    )


def _filled(part: str, /, **markup: str) -> str:
    return Template(_part(_PARTS / part)).substitute(markup)


@cache
def _part(path: Path) -> str:
    return path.read_text(encoding="utf-8")
