"""The read-only HTTP feed and the dashboard. Each answer comes from one whole publication."""

from __future__ import annotations

import io
from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, Any, Literal

import pyarrow as pa
from fastapi import FastAPI, HTTPException, Path, Query, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import HTMLResponse, JSONResponse

from deformtasks import __version__
from deformtasks.errors import DeformError
from deformtasks.presentation.report import page
from deformtasks.site.loading import Site, nearest
from deformtasks.store import manifest
from deformtasks.store.files import digest
from deformtasks.tables import arrow, export
from deformtasks.tables.publication import Publication
from deformtasks.tables.schemas import TABLES, Table

PAGE, LARGEST_PAGE = 10_000, 100_000
_JSON_TYPES = {
    "text": "string",
    "number": "number",
    "integer": "integer",
    "flag": "boolean",
    "time": "string",
    "names": "array",
}


def _row_schema(name: str, table: Table) -> dict[str, Any]:
    columns = {
        c.name: {"type": [_JSON_TYPES[c.kind], "null"], "description": c.meaning}
        for c in table.columns
    }
    return {
        "title": name,
        "type": "array",
        "items": {"type": "object", "properties": columns},
    }


def _filters(name: str, request: Request) -> dict[str, pa.Array]:
    schema, where = arrow.schema(name), {}
    for column in request.query_params.keys() - {"format", "limit", "offset"}:
        if column not in schema.names:
            raise HTTPException(
                400,
                f"{name} has no column {column}. Did you mean {nearest(column, schema.names)}?",
            )
        try:
            where[column] = pa.array(request.query_params.getlist(column)).cast(
                schema.field(column).type
            )
        except pa.ArrowException:
            raise HTTPException(
                400,
                f"{column} cannot be filtered by this value: it is {schema.field(column).type}",
            ) from None
    return where


def _window(
    pieces: Iterable[pa.Table], offset: int, limit: int
) -> tuple[list[pa.Table], bool]:
    """The rows of one page, and whether more follow."""
    rows: list[pa.Table] = []
    for piece in pieces:
        if len(piece) - offset > limit:
            return [*rows, piece.slice(offset, limit)], True
        rows.append(piece.slice(min(offset, len(piece))))
        offset, limit = max(offset - len(piece), 0), limit - len(rows[-1])
    return rows, False


def application(site: Site) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet, so only the description is served.
    app = FastAPI(
        title="deform",
        version=__version__,
        summary="The published tables, read-only.",
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(GZipMiddleware, compresslevel=1)
    # Without this, a web page could reach the feed by pointing its own name at 127.0.0.1.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])

    @app.exception_handler(DeformError)
    @app.exception_handler(OSError)
    def unavailable(_: Request, error: Exception) -> Response:
        return JSONResponse({"detail": str(error)}, 503)

    @lru_cache(maxsize=1)
    def rendered(run: int) -> str:
        return page(Publication(site.output, manifest.published(site.output, run)))

    @app.get("/", response_class=HTMLResponse, summary="The dashboard")
    def dashboard() -> str:
        if current := manifest.latest(site.output):
            return rendered(current.run)
        waiting = '<meta http-equiv="refresh" content="10"><link rel="icon" href="data:,">Nothing is published yet.'
        return f"<!doctype html><title>deform</title>{waiting}"

    @app.get("/health", summary="Whether the service is up, and its latest run")
    def health() -> dict[str, Any]:
        current = manifest.latest(site.output)
        return {
            "status": "ok",
            "run": current.run if current else None,
            "published": current.created if current else None,
        }

    rows = {"anyOf": [_row_schema(name, table) for name, table in TABLES.items()]}
    answers: dict[int | str, dict[str, Any]] = {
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

    @app.get(
        "/api/tables/{name}",
        summary="One page of a table",
        response_class=Response,
        responses=answers,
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
    ) -> Response:
        """Any other parameter filters by the column of its name, as in `?point=P1&point=P2`.

        A `Link` header with `rel="next"` says that more rows follow. `X-Run` is the publication's run.
        """
        if name not in TABLES:
            raise HTTPException(
                404, f"There is no such table. There are: {', '.join(TABLES)}"
            )
        where, current = _filters(name, request), manifest.published(site.output)
        form = form or (
            "csv"
            if request.headers.get("accept", "").startswith("text/csv")
            else "json"
        )
        tag = digest(current.run, current.created, name, form, request.url.query)
        headers = {
            "ETag": f'"{tag}"',
            "X-Run": str(current.run),
            "Cache-Control": "no-cache",
            "Vary": "Accept",
        }
        if tag in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        pieces, more = _window(
            Publication(site.output, current).pieces(name, where=where), offset, limit
        )
        if more:
            headers["Link"] = (
                f'<{request.url.include_query_params(offset=offset + limit)}>; rel="next"'
            )
        body = io.BytesIO()
        export.write(pieces, arrow.schema(name), form, body)
        media = "text/csv" if form == "csv" else "application/json"
        return Response(
            body.getvalue(),
            headers=headers | {"X-Content-Type-Options": "nosniff"},
            media_type=media,
        )

    return app
