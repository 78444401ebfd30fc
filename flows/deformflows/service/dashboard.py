"""The routes of the dashboard: its page, its chart library, and its views."""

from __future__ import annotations

import datetime as dt
import gzip
import threading
from functools import cache
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse

from deformtasks.presentation.dashboard.pages import (
    CHART_LIBRARY,
    chart_library,
    served_page,
)
from deformtasks.presentation.views import histories, quality
from deformtasks.presentation.views.behaviour import behaviour_histories
from deformtasks.presentation.views.catalogue import Views, status_of, version_of
from deformtasks.presentation.views.payloads import Status, as_json
from deformtasks.presentation.views.reading import NotFound
from deformtasks.store import manifest
from deformtasks.store.files import sha256_of_bytes
from deformtasks.tables.publication import Publication

from .access import PAGE_HEADERS
from .served import ServedSite
from .tables import period_of

T = TypeVar("T")

_MOST_AT_ONCE = 12
Names = Annotated[list[str], Query(max_length=_MOST_AT_ONCE)]


class _Latest:
    """The views of a site's latest publication, cached for all requests."""

    def __init__(self, served: ServedSite) -> None:
        self._served = served
        self._lock = threading.Lock()
        self._kept: tuple[str, Views] | None = None

    def status(self) -> Status:
        return status_of(self._served.output, *self._served.standing())

    def views(self) -> Views:
        with self._lock:
            root = self._served.site.output
            current = manifest.published(root)
            version = version_of(root, current)
            if self._kept is None or self._kept[0] != version:
                views = Views(Publication(root, current))
                _ = views.site  # worked out once, under the lock
                self._kept = version, views
            return self._kept[1]


def dashboard_routes(served: ServedSite) -> APIRouter:
    """Return the dashboard's routes. Only `/` is a stable, public route."""
    router, latest = APIRouter(), _Latest(served)

    @router.get("/", response_class=HTMLResponse, summary="The dashboard")
    def dashboard(request: Request) -> Response:
        status = latest.status()
        shown = latest.views().site if status["run"] else None
        name = shown["name"] if shown else served.name
        page = served_page(name, status, shown, request.state.visitor)
        return HTMLResponse(page, headers=PAGE_HEADERS)

    @router.get(f"/{CHART_LIBRARY}", include_in_schema=False)
    def library(request: Request) -> Response:
        packed, tag = _packed_library()
        headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if tag in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return Response(chart_library(), 200, headers, "text/javascript")
        headers["Content-Encoding"] = "gzip"
        return Response(packed, 200, headers, "text/javascript")

    router.include_router(
        _view_routes(latest), prefix="/views", include_in_schema=False
    )
    return router


@cache
def _packed_library() -> tuple[bytes, str]:
    content = chart_library().encode()
    return gzip.compress(content, 5), f'"{sha256_of_bytes(content)[:24]}"'


def _view_routes(latest: _Latest) -> APIRouter:
    router = APIRouter()

    @router.get("/status")
    def status() -> Response:
        return _answer(latest.status())

    @router.get("/site")
    def site() -> Response:
        return _answer(latest.views().site)

    @router.get("/frames")
    def frames(
        index: Annotated[tuple[int, ...], Query(max_length=_MOST_AT_ONCE)] = (),
        epoch: str | None = None,
    ) -> Response:
        views = latest.views()
        return _answer(
            views.frames(index if epoch is None else [views.index_of(epoch)])
        )

    @router.get("/points")
    def points(
        name: Names, since: dt.datetime | None = None, until: dt.datetime | None = None
    ) -> Response:
        reader = latest.views().reader
        known = [each for each in dict.fromkeys(name) if each in reader.names]
        return _answer(
            histories.point_histories(reader, known, period_of(since, until))
        )

    @router.get("/derived")
    def derived(
        name: Names, since: dt.datetime | None = None, until: dt.datetime | None = None
    ) -> Response:
        reader, period = latest.views().reader, period_of(since, until)
        return _answer(
            histories.derived_histories(reader, list(dict.fromkeys(name)), period)
        )

    @router.get("/behaviour")
    def behaviour(
        name: Names, since: dt.datetime | None = None, until: dt.datetime | None = None
    ) -> Response:
        views, period = latest.views(), period_of(since, until)
        known = [each for each in views.site["behaviour"] if each in name]
        return _answer(behaviour_histories(views.reader, known, period))

    @router.get("/conditions")
    def conditions(
        since: dt.datetime | None = None, until: dt.datetime | None = None
    ) -> Response:
        reader = latest.views().reader
        return _answer(histories.conditions_history(reader, period_of(since, until)))

    @router.get("/epochs")
    def epochs(page: int = 0) -> Response:
        return _answer(quality.epoch_list(latest.views().reader, page))

    @router.get("/epoch")
    def epoch(epoch: str) -> Response:
        return _answer(_only(quality.epoch_details(latest.views().reader, [epoch])))

    @router.get("/pairs")
    def pairs(page: int = 0) -> Response:
        return _answer(quality.pair_list(latest.views().reader, page))

    @router.get("/pair")
    def pair(earlier: str, later: str) -> Response:
        reader = latest.views().reader
        return _answer(_only(quality.pair_details(reader, [(earlier, later)])))

    return router


def _only(found: list[T]) -> T:
    if not found:
        raise NotFound("The latest run has no such epoch or pair.")
    return found[0]


def _answer(payload: object) -> Response:
    return Response(
        as_json(payload), headers=PAGE_HEADERS, media_type="application/json"
    )
