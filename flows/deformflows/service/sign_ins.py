"""Who has sent a request: by a session, or by a name and a password.

All of this is used from the service's one event loop. Sessions end with the service.
"""

from __future__ import annotations

import base64
import logging
import math
import secrets
import time
from collections.abc import MutableMapping
from pathlib import Path

import anyio
from cachetools import TTLCache
from starlette.exceptions import HTTPException
from starlette.requests import Request

from deformtasks.errors import ConfigError
from deformtasks.store.files import Signature, digest, signature

from .users import User, composed, is_password_of, read_users

logger = logging.getLogger(__name__)

SESSION_SECONDS = 14 * 86400
WINDOW_SECONDS = 60
# The wrong passwords within a window. Nobody can lock a user out from one address.
_MOST_FOR_A_NAME_AND_ADDRESS = 5
_MOST_FOR_EITHER = 30
_CHECKED_SECONDS = 600
_MOST_KEPT = 100_000


class SignIns:
    """Knows the users in the file at `path`, and follows its changes."""

    def __init__(self, path: Path) -> None:
        self._path, self._users = path, read_users(path)
        self._signature: Signature | None = signature(path)
        self._sessions: MutableMapping[str, User] = TTLCache(
            _MOST_KEPT, SESSION_SECONDS
        )
        self._wrong: MutableMapping[str, list[float]] = TTLCache(
            _MOST_KEPT, WINDOW_SECONDS
        )
        # A hash is slow by design, and a program sends its password every time.
        self._checked: MutableMapping[str, User | None] = TTLCache(
            _MOST_KEPT, _CHECKED_SECONDS
        )
        self._hashing = anyio.Lock()

    @property
    def slugs(self) -> set[str]:
        """The sites that any user has."""
        return {slug for user in self._users.values() for slug in user.sites}

    async def user_of(self, request: Request) -> User | None:
        """Return the user whom a request's HTTP Basic header or session proves."""
        scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "basic":
            return self._unchanged(self._sessions.get(request.session.get("id", "")))
        try:
            name, _, password = base64.b64decode(encoded).decode().partition(":")
        except ValueError:
            return None
        return await self.check(request, name, password)

    async def check(self, request: Request, name: str, password: str) -> User | None:
        """Return the user with this name and password, if any.

        Raises HTTPException after too many wrong ones, whether or not this is right.
        """
        name, key = composed(name), digest(name, password)
        address = request.client.host if request.client else ""
        limits = {
            digest(name, address): _MOST_FOR_A_NAME_AND_ADDRESS,
            digest(name, None): _MOST_FOR_EITHER,
            digest(None, address): _MOST_FOR_EITHER,
        }
        self._refuse_if_over(limits)
        if known := self._unchanged(self._checked.get(key)):
            return known
        async with self._hashing:  # so that guesses sent together count one by one
            self._refuse_if_over(limits)
            user = self._present().get(name)
            if await anyio.to_thread.run_sync(is_password_of, user, password):
                self._checked[key] = user
                return user
            for counted in limits:
                self._wrong[counted] = [*self._recent(counted), time.monotonic()]
        # The name is not logged, since people type their password in its place.
        logger.warning("A wrong name or password came from %s.", address)
        return None

    def open_session(self, request: Request, user: User) -> None:
        """Give the request's browser a new session."""
        self.end_session(request)
        request.session["id"] = secrets.token_urlsafe()
        self._sessions[request.session["id"]] = user

    def end_session(self, request: Request) -> None:
        """End the request's session, so that a copy of its cookie is useless too."""
        self._sessions.pop(request.session.get("id", ""), None)
        request.session.clear()

    def _unchanged(self, user: User | None) -> User | None:
        users = self._present()
        return user if user and users.get(user.name) == user else None

    def _present(self) -> dict[str, User]:
        """The users as the file has them now. Without it, nobody is let in."""
        try:
            now = signature(self._path)
            if now != self._signature:
                self._users, self._signature = read_users(self._path), now
        except (OSError, ConfigError) as error:
            if self._signature:
                logger.error("Nobody can sign in: %s", error)
            self._signature = None
            raise HTTPException(503, "The service cannot read its users.") from None
        return self._users

    def _recent(self, counted: str) -> list[float]:
        start = time.monotonic() - WINDOW_SECONDS
        return [when for when in self._wrong.get(counted, []) if when > start]

    def _refuse_if_over(self, limits: dict[str, int]) -> None:
        for counted, most in limits.items():
            if len(recent := self._recent(counted)) >= most:
                wait = math.ceil(recent[0] + WINDOW_SECONDS - time.monotonic())
                raise HTTPException(
                    429,
                    f"Too many wrong passwords. Try again in {wait} s.",
                    {"Retry-After": str(wait)},
                )
