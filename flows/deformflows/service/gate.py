"""Middleware that checks each request's host name, and supports HEAD."""

from __future__ import annotations

import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_REFUSAL = "Invalid host header. To accept this name, give `deform serve` --allow-host."


class Gate:
    """Refuses host names other than `localhost` and `names`, and answers HEAD.

    Without the check, a web page could reach the feed by pointing its own name at this
    machine (DNS rebinding). It cannot do that with an IP address, so those are
    accepted.
    """

    def __init__(self, app: ASGIApp, names: Collection[str]) -> None:
        self._app = app
        self._names = {"localhost", *(name.lower() for name in names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Handle one request. HEAD is answered as GET with no body."""

        async def send_no_body(message: Message) -> None:
            await send({**message, "body": b""} if "body" in message else message)

        if scope["type"] != "http":
            await self._app(scope, receive, send)
        elif not self._is_known(Headers(scope=scope).get("host", "")):
            await PlainTextResponse(_REFUSAL, 400)(scope, receive, send)
        elif scope["method"] == "HEAD":
            await self._app({**scope, "method": "GET"}, receive, send_no_body)
        else:
            await self._app(scope, receive, send)

    def _is_known(self, header: str) -> bool:
        try:
            host = urlsplit(f"//{header}").hostname or ""
            return host in self._names or bool(ipaddress.ip_address(host))
        except ValueError:
            return False
