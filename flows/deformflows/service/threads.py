"""Each site's share of the threads that answer requests."""

from __future__ import annotations

import anyio
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

THREADS = 8  # for each site, and for the service itself
PATIENCE = 30.0  # seconds


class OwnThreads:
    """Lets a site's application answer only so many requests at a time.

    A request to a drive that hangs keeps its thread for ever. Without this, one site
    would soon have all of them. `sites` is how many the service has.
    """

    def __init__(self, app: ASGIApp, sites: int) -> None:
        self.app, self._total = app, THREADS * (sites + 1)
        self._places = anyio.Semaphore(THREADS)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer a request once there is a place for it, or refuse it in the end."""
        # The pool belongs to the event loop, so it cannot be sized any earlier.
        anyio.to_thread.current_default_thread_limiter().total_tokens = self._total
        with anyio.move_on_after(PATIENCE) as waiting:
            await self._places.acquire()
        if waiting.cancelled_caught:
            busy = {"detail": "This site is busy, or its folder does not answer."}
            await JSONResponse(busy, 503)(scope, receive, send)
            return
        try:
            await self.app(scope, receive, send)
        finally:
            self._places.release()
