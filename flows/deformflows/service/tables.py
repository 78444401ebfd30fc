"""The routes of the published tables.

FastAPI publishes a route's name and docstring in /openapi.json, so notes for developers
go in comments here.
"""

from __future__ import annotations

import datetime as dt
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal
from urllib.parse import quote, urlencode

import pyarrow as pa
from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from pydantic import BeforeValidator

from deformtasks.site.loading import Site
from deformtasks.store import journal, manifest
from deformtasks.store.files import digest
from deformtasks.tables import arrow, export
from deformtasks.tables.filters import wanted_values
from deformtasks.tables.publication import Period, Publication, has_periods
from deformtasks.tables.schemas import TABLES, Table

from .served import ServedSite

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


def _compact_date(text: object) -> object:
    """Parse a date such as 20250102, which pydantic would read as a Unix time."""
    if isinstance(text, str) and re.fullmatch(r"\d{8}(T.+)?", text):
        return dt.datetime.fromisoformat(text)
    return text


Time = Annotated[dt.datetime | None, BeforeValidator(_compact_date)]


@dataclass(frozen=True)
class _Page:
    """The rows of one page, and whether more follow."""

    pieces: list[pa.Table]
    more: bool


def table_routes(served: ServedSite) -> APIRouter:
    """Return the routes of a site's tables."""
    router = APIRouter()

    @router.get("/api/tables", summary="The tables' names, purposes and columns")
    def tables() -> list[dict[str, Any]]:
        return [
            {"name": name, "purpose": table.purpose, "columns": table.names}
            for name, table in TABLES.items()
        ]

    @router.get(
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
            Time,
            Query(description="The earliest time, by default in UTC"),
        ] = None,
        until: Annotated[
            Time, Query(description="The first time that is too late")
        ] = None,
    ) -> Response:
        chosen_form, period = form or _accepted_form(request), period_of(since, until)
        return _table_page(
            served.site, request, name, chosen_form, offset, limit, period
        )

    return router


def period_of(since: dt.datetime | None, until: dt.datetime | None) -> Period | None:
    """Return the period that a query's `since` and `until` ask for, if any."""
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
    if period and not has_periods(name):
        raise HTTPException(400, f"{name} has no epochs, so it has no range of times")
    where = _filters(name, request)
    current = manifest.published(site.output)
    seen = journal.version(site.output) if name in ("alarms", "journal") else None
    tag = digest(
        current.run, current.created, seen, name, form, str(request.query_params)
    )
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
        headers["Link"] = f'<{_next_page(request, name, offset + limit)}>; rel="next"'
    headers["X-Content-Type-Options"] = "nosniff"
    body = io.BytesIO()
    export.write(window.pieces, arrow.schema(name), form, body)
    return Response(body.getvalue(), headers=headers, media_type=_MEDIA_TYPES[form])


def _next_page(request: Request, name: str, offset: int) -> str:
    """The next page's link. It is relative behind a proxy, whose address differs."""
    others = [
        pair for pair in request.query_params.multi_items() if pair[0] != "offset"
    ]
    query, host = urlencode([*others, ("offset", offset)]), request.headers["host"]
    is_forwarded = any("forwarded" in header for header in request.headers)
    if is_forwarded or host == "localhost":
        return f"{name}?{query}"
    return f"{request.scope['scheme']}://{host}{quote(request.scope['path'])}?{query}"


def _filters(name: str, request: Request) -> dict[str, pa.Array]:
    """Read the values that the query asks for in each column, in the column's type."""
    columns = request.query_params.keys() - _NOT_FILTERS
    return wanted_values(name, {c: request.query_params.getlist(c) for c in columns})


def _window(pieces: Iterable[pa.Table], offset: int, limit: int) -> _Page:
    """Cut one page out of a table, reading no further than is needed."""
    taken: list[pa.Table] = []
    to_skip = offset
    room = limit
    for piece in pieces:
        skipped = min(to_skip, len(piece))
        to_skip -= skipped
        rest = piece.slice(skipped)
        if len(rest) > room:
            return _Page([*taken, rest.slice(0, room)], more=True)
        taken.append(rest)
        room -= len(rest)
    return _Page(taken, more=False)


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
