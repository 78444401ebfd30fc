"""Middleware that checks each request's host name and size, and supports HEAD."""

from __future__ import annotations

import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST_BODY = 100_000  # bytes
_REFUSAL = "Invalid host header. To accept this name, give `deform serve` --allow-host."


class Gate:
    """Refuses host names other than `localhost` and `names`, and answers HEAD.

    Without the check, a web page could reach the feed by pointing its own name at this
    machine (DNS rebinding). It cannot do that with an IP address, so those are
    accepted. Unless `may_frame`, no other page may show ours within itself.
    """

    def __init__(self, app: ASGIApp, names: Collection[str], may_frame: bool) -> None:
        self.app, self._may_frame = app, may_frame
        self._names = {"localhost", *(name.lower() for name in names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Handle one request. HEAD is answered as GET with no body."""
        is_head, received = scope.get("method") == "HEAD", 0

        async def receive_little() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > LARGEST_BODY:
                raise HTTPException(413, f"Send at most {LARGEST_BODY:,} bytes.")
            return message

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start" and not self._may_frame:
                MutableHeaders(scope=message)["X-Frame-Options"] = "DENY"
            is_cut = is_head and "body" in message
            await send({**message, "body": b""} if is_cut else message)

        if scope["type"] == "http":
            app = self.app
            if not self._is_known(Headers(scope=scope).get("host", "")):
                app = PlainTextResponse(_REFUSAL, 400)
            method = "GET" if is_head else scope["method"]
            await app({**scope, "method": method}, receive_little, answer)
        else:
            await self.app(scope, receive, send)

    def _is_known(self, header: str) -> bool:
        try:
            host = urlsplit(f"//{header}").hostname or ""
            return host in self._names or bool(ipaddress.ip_address(host))
        except ValueError:
            return False
