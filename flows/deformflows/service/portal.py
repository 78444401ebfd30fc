"""The service's own routes: the list of its sites, and signing in and out."""

from __future__ import annotations

from collections.abc import Mapping
from urllib.parse import parse_qsl

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from deformtasks import __version__
from deformtasks.presentation.dashboard.portal import (
    SiteSummary,
    sign_in_page,
    site_path,
    sites_page,
)

from .access import PAGE_HEADERS
from .served import ServedSite
from .sign_ins import SignIns


def portal_application(
    sites: Mapping[str, ServedSite], sign_ins: SignIns | None
) -> FastAPI:
    """Build the application of all that belongs to no site."""
    app = FastAPI(title="deform", version=__version__, docs_url=None, redoc_url=None)

    def by_urgency(request: Request) -> list[SiteSummary]:
        return sorted(
            (sites[slug].summary for slug in request.state.slugs),
            key=lambda site: (-site.state.severity, site.name.casefold()),
        )

    @app.get("/", response_class=HTMLResponse, summary="The page of all sites")
    async def first_page(request: Request) -> Response:
        page = sites_page(by_urgency(request), request.state.visitor["name"])
        return HTMLResponse(page, headers=PAGE_HEADERS)

    @app.get("/api/sites", summary="The caller's sites, the most urgent first")
    async def listed(request: Request) -> Response:
        rows = [
            {
                "slug": site.slug,
                "name": site.name,
                "state": site.state.level,
                "severity": site.state.severity,
                "published": site.manifest.created if site.manifest else None,
            }
            for site in by_urgency(request)
        ]
        return JSONResponse(rows, headers=PAGE_HEADERS)

    if sign_ins:
        _add_sessions(app, sign_ins)
    return app


def _add_sessions(app: FastAPI, sign_ins: SignIns) -> None:
    @app.get("/sign-in", include_in_schema=False)
    async def form() -> Response:
        return HTMLResponse(sign_in_page("./", ""), headers=PAGE_HEADERS)

    @app.post("/sign-in", include_in_schema=False)
    async def sign_in(request: Request) -> Response:
        fields = dict(parse_qsl((await request.body()).decode(errors="replace")))
        name, password = fields.get("username", ""), fields.get("password", "")
        site = fields.get("site", "")
        try:
            user = await sign_ins.check(request, name.strip(), password)
            if user is None:
                raise HTTPException(401, "The name or the password is wrong.")
        except HTTPException as refusal:
            page = sign_in_page("./", site, refusal.detail)
            headers = PAGE_HEADERS | dict(refusal.headers or {})
            return HTMLResponse(page, refusal.status_code, headers)
        sign_ins.open_session(request, user)
        place = site_path(site) if site else "./"
        return RedirectResponse(place, 303)

    @app.post("/sign-out", include_in_schema=False)
    async def sign_out(request: Request) -> Response:
        sign_ins.end_session(request)
        return RedirectResponse("./", 303)
