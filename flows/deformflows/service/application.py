"""The whole web application of a service, from its outermost layer in."""

from __future__ import annotations

import secrets
from collections.abc import Collection, Sequence
from urllib.parse import urlsplit

from starlette.middleware.gzip import GZipMiddleware
from starlette.middleware.sessions import SessionMiddleware
from starlette.types import ASGIApp

from .access import Access, origin_of
from .api import site_application
from .gate import Gate
from .portal import portal_application
from .served import ServedSite
from .sign_ins import SESSION_SECONDS, SignIns
from .threads import OwnThreads


def application(
    sites: Sequence[ServedSite],
    sign_ins: SignIns | None = None,
    host_names: Collection[str] = (),
    public_url: str = "",
) -> ASGIApp:
    """Build the application. `host_names` are as for `Gate`."""
    by_slug = {served.slug: served for served in sites}
    app: ASGIApp = Access(
        portal_application(by_slug, sign_ins),
        {
            slug: OwnThreads(site_application(served, bool(sign_ins)), len(sites))
            for slug, served in by_slug.items()
        },
        sign_ins,
        origin_of(public_url) if public_url else None,
    )
    public = urlsplit(public_url)
    if sign_ins:
        app = SessionMiddleware(
            app,
            secret_key=secrets.token_urlsafe(),
            session_cookie="deform_session",
            max_age=SESSION_SECONDS,
            path=public.path.rstrip("/") or "/",
            https_only=public.scheme == "https",
        )
    names = [*host_names, *filter(None, [public.hostname])]
    return Gate(GZipMiddleware(app, compresslevel=1), names, may_frame=not sign_ins)
