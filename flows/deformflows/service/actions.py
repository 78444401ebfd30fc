"""The route by which an operator adds to a site's journal, as the commands do."""

from __future__ import annotations

import logging
import threading
from typing import Annotated, Any, Literal, TypeVar

from fastapi import APIRouter, Request
from pydantic import AliasChoices, BaseModel, BeforeValidator, Field

from deformtasks.commands.entering import Author
from deformtasks.presentation import feed

from .served import ServedSite

logger = logging.getLogger(__name__)

T = TypeVar("T")
OneOrMore = Annotated[
    list[T],
    BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
    Field(min_length=1, max_length=1000),
]
_Number = Annotated[int, BeforeValidator(str)]  # so that true is not 1


class _Action(BaseModel, extra="forbid", coerce_numbers_to_str=True):
    by: Any = Field(default=None, description="Ignored: the user's name is taken.")


class _Ack(_Action):
    action: Literal["ack"]
    ids: OneOrMore[str] = Field(validation_alias=AliasChoices("ids", "id"))
    note: str | None = None

    def enter(self, author: Author) -> list[str]:
        return author.acknowledge(self.ids, self.note)


class _Veto(_Action):
    action: Literal["veto"]
    epoch: str
    point: str | None = None
    reason: str

    def enter(self, author: Author) -> list[str]:
        return author.veto(self.epoch, self.point, self.reason)


class _Rezero(_Action):
    action: Literal["rezero"]
    point: OneOrMore[str]
    epoch: str
    reason: str

    def enter(self, author: Author) -> list[str]:
        return author.rezero(self.point, self.epoch, self.reason)


class _Note(_Action):
    action: Literal["note"]
    text: str
    time: str | None = None
    point: str | None = None

    def enter(self, author: Author) -> list[str]:
        return author.note(self.text, self.time, self.point)


class _Undo(_Action):
    action: Literal["undo"]
    entries: OneOrMore[_Number] = Field(
        validation_alias=AliasChoices("entries", "entry")
    )
    reason: str

    def enter(self, author: Author) -> list[str]:
        return author.undo(self.entries, self.reason)


Action = Annotated[
    _Ack | _Veto | _Rezero | _Note | _Undo, Field(discriminator="action")
]


class _Entered(BaseModel):
    """What was entered, in sentences, and whether a run will take it in."""

    said: list[str]
    starts_run: bool


def action_routes(served: ServedSite) -> APIRouter:
    """Return the route that writes."""
    # The store's own locks keep processes apart, but not threads.
    router, lock = APIRouter(), threading.Lock()

    @router.post("/api/journal", summary="Add an entry to the journal")
    def enter(request: Request, action: Action) -> _Entered:
        site, starts_run = served.site, action.action in ("veto", "rezero", "undo")
        with lock:
            said = action.enter(Author(site, request.state.user.name))
            if starts_run or site.config.feed.database:  # a run brings that up to date
                served.run_wanted.set()
            if error := feed.try_refresh(site.output):
                logger.warning("%s: the feed is stale: %s", served.slug, error)
        return _Entered(said=said, starts_run=starts_run)

    return router
