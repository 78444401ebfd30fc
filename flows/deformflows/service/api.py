"""The read-only HTTP feed and the dashboard.

Each answer comes from one whole publication. FastAPI publishes a route's name and
docstring in /openapi.json, so notes for developers go in comments there.
"""

from __future__ import annotations

import datetime as dt
import io
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal, TypedDict

import pyarrow as pa
from fastapi import FastAPI, HTTPException, Path, Query, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import HTMLResponse, JSONResponse

from deformtasks import __version__
from deformtasks.alarms.state import site_state
from deformtasks.errors import DeformError
from deformtasks.presentation.report import page
from deformtasks.site.loading import Site, nearest
from deformtasks.store import acknowledgements, manifest
from deformtasks.store.files import digest
from deformtasks.tables import arrow, export
from deformtasks.tables.publication import Period, Publication, epoch_column
from deformtasks.tables.schemas import TABLES, Table

PAGE = 10_000  # rows
LARGEST_PAGE = 100_000

_JSON_TYPES = {
    "text": "string",
    "number": "number",
    "integer": "integer",
    "flag": "boolean",
    "time": "string",
    "names": "array",
}
_MEDIA_TYPES = {"csv": "text/csv", "json": "application/json"}
_NOT_FILTERS = {"format", "limit", "offset", "since", "until"}
_TABLE_DESCRIPTION = (
    "Any other parameter filters by the column of its name, as in "
    "`?point=P1&point=P2`.\n\n"
    "`since` and `until` keep the rows of the epochs in a range of times.\n\n"
    'A `Link` header with `rel="next"` says that more rows follow. '
    "`X-Run` is the publication's run."
)
_WAITING_PAGE = (
    "<!doctype html><title>deform</title>"
    '<meta http-equiv="refresh" content="10"><link rel="icon" href="data:,">'
    "Nothing is published yet."
)


class _Health(TypedDict):
    """The answer of /health. docs/feed.md explains it."""

    status: Literal["ok", "failing"]
    run: int | None
    published: str | None
    checked: str | None
    error: str | None
    state: str
    headline: str
    findings: list[dict[str, Any]]


@dataclass(frozen=True)
class _Window:
    """The rows of one page as `pieces`, and whether `more` follow."""

    pieces: list[pa.Table]
    more: bool


def application(site: Site) -> FastAPI:
    """Build the web application of a site.

    Parameters
    ----------
    site
        The site. Each request reads its latest publication.

    Returns
    -------
    fastapi.FastAPI
        An application that serves the dashboard, /health and the tables.
    """
    # FastAPI's own documentation pages load scripts from the internet, so only the
    # description is served.
    app = FastAPI(
        title="deform",
        version=__version__,
        summary="The published tables, read-only.",
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(GZipMiddleware, compresslevel=1)
    # Without this, a web page could reach the feed by pointing its own name at
    # 127.0.0.1.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
    app.add_exception_handler(DeformError, _unavailable)
    app.add_exception_handler(OSError, _unavailable)
    _add_dashboard(app, site)
    _add_health(app, site)
    _add_tables(app, site)
    return app


def _unavailable(_: Request, error: Exception) -> Response:
    return JSONResponse({"detail": str(error)}, 503)


def _add_dashboard(app: FastAPI, site: Site) -> None:
    @lru_cache(maxsize=1)
    def rendered(run: int) -> str:
        return page(Publication(site.output, manifest.published(site.output, run)))

    @app.get("/", response_class=HTMLResponse, summary="The dashboard")
    def dashboard() -> str:
        current = manifest.latest(site.output)
        return rendered(current.run) if current else _WAITING_PAGE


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
            headline=state.headline,
            findings=[finding.model_dump() for finding in state.findings],
        )


def _add_tables(app: FastAPI, site: Site) -> None:
    @app.get(
        "/api/tables/{name}",
        summary="One page of a table",
        description=_TABLE_DESCRIPTION,
        response_class=Response,
        responses=_table_responses(),
    )
    def table(
        request: Request,
        name: Annotated[str, Path(json_schema_extra={"enum": list(TABLES)})],
        form: Annotated[
            Literal["json", "csv"] | None,
            Query(alias="format", description="Default: by Accept, else JSON"),
        ] = None,
        limit: Annotated[int, Query(ge=1, le=LARGEST_PAGE)] = PAGE,
        offset: Annotated[int, Query(ge=0, le=2**50)] = 0,
        since: Annotated[
            dt.datetime | None,
            Query(description="The earliest time, by default in UTC"),
        ] = None,
        until: Annotated[
            dt.datetime | None, Query(description="The first time that is too late")
        ] = None,
    ) -> Response:
        chosen_form = form or _accepted_form(request)
        return _table_page(
            site, request, name, chosen_form, offset, limit, _period(since, until)
        )


def _period(since: dt.datetime | None, until: dt.datetime | None) -> Period | None:
    ends = {
        name: time.replace(tzinfo=time.tzinfo or dt.UTC)
        for name, time in (("since", since), ("until", until))
        if time
    }
    return Period(**ends) if ends else None


def _accepted_form(request: Request) -> str:
    wants_csv = request.headers.get("accept", "").startswith("text/csv")
    return "csv" if wants_csv else "json"


def _table_page(
    site: Site,
    request: Request,
    name: str,
    form: str,
    offset: int,
    limit: int,
    period: Period | None,
) -> Response:
    """Answer with up to `limit` of the matching rows, from `offset` on."""
    if name not in TABLES:
        raise HTTPException(
            404, f"There is no such table. There are: {', '.join(TABLES)}"
        )
    if period and not epoch_column(name):
        raise HTTPException(400, f"{name} has no epochs, so it has no range of times")
    where = _filters(name, request)
    current = manifest.published(site.output)
    seen = acknowledgements.version(site.output) if name == "alarms" else None
    tag = digest(current.run, current.created, seen, name, form, request.url.query)
    headers = {
        "ETag": f'"{tag}"',
        "X-Run": str(current.run),
        "Cache-Control": "no-cache",
        "Vary": "Accept",
    }
    if tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)

    matches = Publication(site.output, current).pieces(name, where=where, period=period)
    window = _window(matches, offset, limit)
    if window.more:
        next_page = request.url.include_query_params(offset=offset + limit)
        headers["Link"] = f'<{next_page}>; rel="next"'
    headers["X-Content-Type-Options"] = "nosniff"
    body = io.BytesIO()
    export.write(window.pieces, arrow.schema(name), form, body)
    return Response(body.getvalue(), headers=headers, media_type=_MEDIA_TYPES[form])


def _filters(name: str, request: Request) -> dict[str, pa.Array]:
    """Read the values that the query asks for in each column, in the column's type."""
    schema = arrow.schema(name)
    where = {}
    for column in request.query_params.keys() - _NOT_FILTERS:
        if column not in schema.names:
            meant = nearest(column, schema.names)
            raise HTTPException(
                400, f"{name} has no column {column}. Did you mean {meant}?"
            )
        kind = schema.field(column).type
        try:
            where[column] = pa.array(request.query_params.getlist(column)).cast(kind)
        except pa.ArrowException:
            raise HTTPException(
                400, f"{column} cannot be filtered by this value: it is {kind}"
            ) from None
    return where


def _window(pieces: Iterable[pa.Table], offset: int, limit: int) -> _Window:
    """Cut one page out of a table, reading no further than is needed."""
    taken: list[pa.Table] = []
    to_skip = offset
    room = limit
    for piece in pieces:
        skipped = min(to_skip, len(piece))
        to_skip -= skipped
        rest = piece.slice(skipped)
        if len(rest) > room:
            return _Window([*taken, rest.slice(0, room)], more=True)
        taken.append(rest)
        room -= len(rest)
    return _Window(taken, more=False)


def _table_responses() -> dict[int | str, dict[str, Any]]:
    """Describe the answers of the tables' route, in OpenAPI's terms."""
    rows = {"anyOf": [_row_schema(name, table) for name, table in TABLES.items()]}
    return {
        200: {
            "content": {
                "application/json": {"schema": rows},
                "text/csv": {"schema": {"type": "string"}},
            }
        },
        304: {"description": "The ETag in If-None-Match is still current"},
        400: {
            "description": "A filter names no column, or has a value of the wrong type"
        },
        404: {"description": "There is no such table"},
        503: {"description": "Nothing is published yet, or the store is damaged"},
    }


def _row_schema(name: str, table: Table) -> dict[str, Any]:
    """Describe a table's rows as a JSON Schema."""
    columns = {
        column.name: {
            "type": [_JSON_TYPES[column.kind], "null"],
            "description": column.meaning,
        }
        for column in table.columns
    }
    return {
        "title": name,
        "type": "array",
        "items": {"type": "object", "properties": columns},
    }
