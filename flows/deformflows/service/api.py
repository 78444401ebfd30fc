"""The read-only HTTP service. Each answer comes from one whole publication."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, Literal, TypedDict

from fastapi import FastAPI, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse

from deformtasks import __version__
from deformtasks.alarms.state import LEVELS, site_state
from deformtasks.errors import DeformError
from deformtasks.presentation.views.reading import NotFound
from deformtasks.site.loading import Site
from deformtasks.store import manifest

from .dashboard import dashboard_routes
from .gate import Gate
from .tables import table_routes


class _Health(TypedDict):
    """The answer of /health. docs/feed.md explains it."""

    status: Literal["ok", "failing"]
    run: int | None
    published: str | None
    checked: str | None
    error: str | None
    state: str
    severity: int
    headline: str
    findings: list[dict[str, Any]]


def application(site: Site, host_names: Collection[str] = ()) -> FastAPI:
    """Build the web application that serves the dashboard, /health and the tables.

    Each request reads the latest publication. `host_names` are accepted in the Host
    header, besides `localhost` and any IP address.
    """
    # FastAPI's own documentation pages load scripts from the internet, so only
    # /openapi.json is served.
    app = FastAPI(
        title="deform",
        version=__version__,
        summary="The published tables, read-only.",
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(Gate, names=host_names)
    app.add_exception_handler(DeformError, _unavailable)
    app.add_exception_handler(OSError, _unavailable)
    app.include_router(dashboard_routes(site))
    _add_health(app, site)
    app.include_router(table_routes(site))
    return app


def _unavailable(_: Request, error: Exception) -> Response:
    status = 404 if isinstance(error, NotFound) else 503
    return JSONResponse({"detail": str(error)}, status)


def _add_health(app: FastAPI, site: Site) -> None:
    @app.get(
        "/health",
        summary="Whether runs succeed, the latest run, and the site's state",
        response_model=dict[str, Any],  # the description promises only an object
    )
    def health() -> _Health:
        current = manifest.latest(site.output)
        state = site_state(site.output, current, is_served=True)
        return _Health(
            status="failing" if state.error else "ok",
            run=current.run if current else None,
            published=current.created if current else None,
            checked=state.checked.isoformat() if state.checked else None,
            error=state.error,
            state=state.level,
            severity=LEVELS.index(state.level),
            headline=state.headline,
            findings=[finding.model_dump() for finding in state.findings],
        )
