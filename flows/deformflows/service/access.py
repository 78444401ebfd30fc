"""The one place that decides who may reach what. Every request passes through it.

It also chooses the application that answers, so a request cannot be judged for one site
and answered by another. No route checks anything itself, and a new one is closed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from deformtasks.presentation.dashboard.portal import not_found_page, sign_in_page
from deformtasks.presentation.views.payloads import Visitor

from .sign_ins import SignIns
from .users import User, composed

_OPEN_TO_ALL = "/sign-in"
_OF_THE_SERVICE = ("/sign-in", "/sign-out", "/api/sites")
PAGE_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class _Target(NamedTuple):
    """The site that a path asks for, if any, and the start of the path that says so."""

    slug: str | None
    prefix: str = ""


class Access:
    """Passes each request to the application of one of the `sites`, or to `portal`.

    Without `sign_ins`, anybody may read everything, and nobody may write. `origin` is
    the service's public one, if that is known. A route finds `user`, `slugs` and
    `visitor` in its request's state: who asks, the sites that they may see, and what a
    page is told of them.
    """

    def __init__(
        self,
        portal: ASGIApp,
        sites: Mapping[str, ASGIApp],
        sign_ins: SignIns | None,
        origin: str | None,
    ) -> None:
        self.portal, self.sites = portal, sites
        self._sign_ins, self._origin = sign_ins, origin

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer one request."""
        if scope["type"] == "lifespan":
            await self.portal(scope, receive, send)
        if scope["type"] != "http":
            return
        request, target = Request(scope), self._target(scope["path"])
        try:
            application = await self._decide(request, target)
        except HTTPException as refusal:
            application = self._refusal(request, target, refusal)
        await application({**scope, "root_path": target.prefix}, receive, send)

    async def _decide(self, request: Request, target: _Target) -> ASGIApp:
        """Return what may answer a request, or raise HTTPException."""
        path, is_write, user = request.scope["path"], request.method != "GET", None
        if self._sign_ins:
            if is_write and self._is_from_another_page(request):
                raise HTTPException(403, "This request came from another site's page.")
            if path == _OPEN_TO_ALL:
                return self.portal
            user = await self._sign_ins.user_of(request)
            if user is None:
                raise HTTPException(401, "Sign in, or send a name and a password.")
        elif is_write:
            raise HTTPException(405, "Without users, it only reads.", {"Allow": "GET"})

        slugs = [s for s in self.sites if user is None or composed(s) in user.sites]
        visitor = _visitor(user, path, slugs)
        request.state.user, request.state.slugs = user, slugs
        request.state.visitor = visitor
        if target.slug is None:
            return self.portal
        if target.slug not in slugs:  # the same answer, whether or not it exists
            raise HTTPException(404, "There is no such site, or it is not yours.")
        if is_write and not visitor["may_act"]:
            raise HTTPException(403, "Only an operator may do this.")
        if path == target.prefix:
            return RedirectResponse(f"./{quote(target.slug, safe='')}/")
        return self.sites[target.slug]

    def _target(self, path: str) -> _Target:
        if path.startswith("/sites/"):
            slug = path.split("/")[2]
            return _Target(slug, f"/sites/{slug}")
        if len(self.sites) == 1 and path not in _OF_THE_SERVICE:
            return _Target(next(iter(self.sites)))
        return _Target(None)

    def _is_from_another_page(self, request: Request) -> bool:
        """A browser says where a write comes from. A program says nothing of that."""
        if relation := request.headers.get("sec-fetch-site"):
            return relation not in ("same-origin", "none")
        origin, host = request.headers.get("origin"), request.headers.get("host")
        return origin not in (None, self._origin, f"http://{host}", f"https://{host}")

    def _refusal(
        self, request: Request, target: _Target, refusal: HTTPException
    ) -> Response:
        """A person gets a page, and a program gets JSON."""
        status = refusal.status_code
        headers = PAGE_HEADERS | dict(refusal.headers or {})
        root = _root_from(request.scope["path"])
        if self._sign_ins and "text/html" in request.headers.get("accept", ""):
            if status == 401:
                site = target.slug if target.prefix else None
                return HTMLResponse(sign_in_page(root, site or ""), status, headers)
            if status == 404:
                return HTMLResponse(not_found_page(root), status, headers)
        # The challenge would make a browser ask for the password in a box of its own.
        if status == 401 and "x-requested-with" not in request.headers:
            headers["WWW-Authenticate"] = 'Basic realm="deform", charset="UTF-8"'
        return JSONResponse({"detail": refusal.detail}, status, headers)


def _visitor(user: User | None, path: str, slugs: list[str]) -> Visitor:
    return Visitor(
        name=user.name if user else None,
        may_act=user is not None and user.role == "operator",
        root=_root_from(path),
        has_others=len(slugs) > 1,
    )


def _root_from(path: str) -> str:
    """Return the service's address relative to a path, which a proxy may prefix."""
    return "../" * (path.count("/") - 1) or "./"


def origin_of(url: str) -> str:
    """Return a URL's origin, as a browser sends it."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}".lower()
