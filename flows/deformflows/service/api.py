"""The routes of one site. Each answer comes from one whole publication."""

from __future__ import annotations

from typing import Any, Literal, TypedDict

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from deformtasks import __version__
from deformtasks.errors import ConfigError, DeformError
from deformtasks.presentation.views.reading import NotFound

from .actions import action_routes
from .dashboard import dashboard_routes
from .downloads import download_routes
from .served import ServedSite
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


def site_application(served: ServedSite, has_users: bool) -> FastAPI:
    """Build the application of a site's dashboard, /health, tables and downloads.

    Each request reads the latest publication. Only users can add to the journal.
    """
    # FastAPI's own documentation pages load scripts from the internet, so only
    # /openapi.json is served.
    app = FastAPI(
        title="deform",
        version=__version__,
        summary="The published tables."
        if has_users
        else "The published tables, read-only.",
        docs_url=None,
        redoc_url=None,
    )
    app.add_exception_handler(DeformError, _refused)
    app.add_exception_handler(OSError, _refused)
    app.include_router(dashboard_routes(served))
    _add_health(app, served)
    app.include_router(table_routes(served))
    app.include_router(download_routes(served))
    if has_users:
        app.include_router(action_routes(served))
        app.add_exception_handler(RequestValidationError, _malformed)
    return app


def _refused(_: Request, error: Exception) -> Response:
    statuses: dict[type, int] = {NotFound: 404, ConfigError: 400}
    return JSONResponse({"detail": str(error)}, statuses.get(type(error), 503))


def _malformed(_: Request, error: Exception) -> Response:
    """FastAPI would repeat the input, which may be a NaN that JSON cannot hold."""
    assert isinstance(error, RequestValidationError)
    problems = [{key: e[key] for key in ("type", "loc", "msg")} for e in error.errors()]
    return JSONResponse({"detail": problems}, 422)


def _add_health(app: FastAPI, served: ServedSite) -> None:
    @app.get(
        "/health",
        summary="Whether runs succeed, the latest run, and the site's state",
        response_model=dict[str, Any],  # the description promises only an object
    )
    def health() -> _Health:
        current, state = served.standing()
        return _Health(
            status="failing" if state.error else "ok",
            run=current.run if current else None,
            published=current.created if current else None,
            checked=state.checked.isoformat() if state.checked else None,
            error=state.error,
            state=state.level,
            severity=state.severity,
            headline=state.headline,
            findings=[finding.model_dump() for finding in state.findings],
        )
