"""The route of a site's report and exports. Each is made in a process of its own."""

from __future__ import annotations

import json
import multiprocessing
import os
import tempfile
from pathlib import Path
from typing import Literal

import anyio
from fastapi import APIRouter, Response

from deformtasks.commands.downloads import period_between, write_download
from deformtasks.errors import DeformError
from deformtasks.runtime import die_with
from deformtasks.site.loading import Site
from deformtasks.tables.publication import Period

from .access import PAGE_HEADERS
from .served import ServedSite

_PATIENCE = 600  # seconds
_AT_ONCE = anyio.CapacityLimiter(2)  # for all sites
_MOST_WAITING = 4  # so that they leave some of the site's threads to its page
_MEDIA_TYPES = {
    ".pdf": "application/pdf",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".gpkg": "application/geopackage+sqlite3",
    ".geojson": "application/geo+json",
    ".dxf": "image/vnd.dxf",
}

Name = Literal["report.pdf", "site.xlsx", "site.gpkg", "site.geojson", "site.dxf"]


def download_routes(served: ServedSite) -> APIRouter:
    """Return the route of the downloads."""
    router, one_of_this_site = APIRouter(), anyio.Lock()

    @router.get("/downloads/{name}", include_in_schema=False)
    async def download(
        name: Name, since: str | None = None, until: str | None = None
    ) -> Response:
        site = served.site
        period = period_between(since, until, site.config.input.timezone)
        if one_of_this_site.statistics().tasks_waiting >= _MOST_WAITING:
            raise DeformError("other files of this site are being made. Try again soon")
        async with one_of_this_site:
            content, notices = await anyio.to_thread.run_sync(
                _made_apart, site, period, name, limiter=_AT_ONCE
            )
        headers = PAGE_HEADERS | {
            "Content-Disposition": f'attachment; filename="{name}"',
            "X-Notices": json.dumps([notice[:500] for notice in notices[:5]]),
        }
        return Response(content, 200, headers, _MEDIA_TYPES[Path(name).suffix])

    return router


def _made_apart(
    site: Site, period: Period | None, name: str
) -> tuple[bytes, list[str]]:
    """The libraries are large and not thread-safe, and must not slow the pages."""
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        context.Pool(1, die_with, (os.getpid(),)) as pool,
    ):
        path = Path(folder) / name
        try:
            work = pool.apply_async(write_download, (site, period, path))
            notices = work.get(_PATIENCE)
        except multiprocessing.TimeoutError:
            raise DeformError(
                f"the file was not ready after {_PATIENCE} s. Try a shorter period"
            ) from None
        return path.read_bytes(), notices
