"""`deform serve`: the sites' schedules in Prefect, beside their pages and feeds."""

from __future__ import annotations

import contextlib
import ipaddress
import logging
import os
import socket
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from secrets import token_urlsafe
from typing import NamedTuple

import platformdirs
import uvicorn
from starlette.types import ASGIApp

from deformflows.orchestration import secrets
from deformflows.orchestration.server import prefect_api
from deformflows.orchestration.supervision import mark_service
from deformtasks.alarms.connection import is_loopback
from deformtasks.errors import ConfigError, DeformError
from deformtasks.inputs.site_files import read_site_files
from deformtasks.presentation.dashboard.portal import site_path
from deformtasks.site.loading import Site
from deformtasks.site.secrets import without_secrets
from deformtasks.store.files import digest
from deformtasks.store.lock import holding

from .application import application
from .served import ServedSite
from .sign_ins import SignIns
from .users import composed
from .watchdog import watching

logger = logging.getLogger(__name__)

_WAIT_FOR_A_SERVICE = 5  # seconds, enough for a stopping service to exit
_WAIT_FOR_A_RUN = 86400
_PREFECT_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"


class Options(NamedTuple):
    """The options of `deform serve`, by their names there."""

    output: Path | None
    overrides: Sequence[str]
    host: str
    port: int
    allow_host: Sequence[str]
    users: Path | None
    public_url: str
    runs: int


def serve(configs: Sequence[Path], options: Options) -> None:
    """Run some sites on their schedules and serve them, until SIGTERM or Ctrl-C.

    A fault in the config of a service's only site raises ConfigError at once. Among
    several, that site is failing until it is mended.
    """
    sites = _sites(configs, options)
    sign_ins = SignIns(options.users) if options.users else None
    for slug in sign_ins.slugs - {composed(s.slug) for s in sites} if sign_ins else ():
        logger.warning("A user has the site %s, which is not served.", slug)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        claims = _Claims(stack)
        if len(sites) == 1:
            sites[0].load(claims.claim_the_only)
        listener = stack.enter_context(_listening(options))
        url = stack.enter_context(_prefect(configs[0], sites, bool(sign_ins)))
        # Only now may Prefect be imported.
        from .schedule import run_schedule
        from .timetable import rhythm_of

        def check(site: Site) -> None:
            rhythm_of(site.config)

        def ready() -> None:
            names = [options.host, *options.allow_host]
            app = application(sites, sign_ins, names, options.public_url)
            stack.enter_context(_answering(app, listener))
            logger.info(
                "Serving %s at http://%s:%d/ (Prefect: %s)",
                sites[0].name if len(sites) == 1 else f"{len(sites)} sites",
                f"[{options.host}]" if ":" in options.host else options.host,
                listener.getsockname()[1],
                without_secrets(url).removesuffix("/api"),
            )

        if len(sites) == 1:
            check(sites[0].site)
        mark_service()
        secrets.hand_down(options.overrides)
        stack.enter_context(watching(sites, claims.claim, check))
        run_schedule(sites, options.runs, ready)
    logger.info("Stopped.")


def _sites(configs: Sequence[Path], options: Options) -> list[ServedSite]:
    if options.output and len(configs) > 1:
        raise ConfigError("--output is for one site. Set paths.output in each config")
    sites = [ServedSite(each, options.output, options.overrides) for each in configs]
    slug, count = Counter(served.slug for served in sites).most_common(1)[0]
    if count > 1:
        raise ConfigError(
            f"{count} configs are in folders named {slug}, and that name is a site's "
            "address. Give each site a folder with a name of its own"
        )
    for served in sites if options.public_url else ():
        own = site_path(served.slug) if len(sites) > 1 else ""
        served.link_to(f"{options.public_url.rstrip('/')}/{own}")
    return sites


class _Claims:
    """Holds the output folders until `stack` closes, so that each is served once."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack
        self._owners: dict[Path, Path] = {}

    def claim(self, site: Site, wait: float = 0) -> None:
        if self._owners.setdefault(site.output, site.folder) != site.folder:
            raise ConfigError("another site has this output folder. Set paths.output")
        self._stack.enter_context(holding(site.output, wait, "serve"))

    def claim_the_only(self, site: Site) -> None:
        read_site_files(site)  # a fault in them shows now, and not in every run
        self.claim(site, _WAIT_FOR_A_SERVICE)


@contextlib.contextmanager
def _prefect(
    first_config: Path, sites: Sequence[ServedSite], has_users: bool
) -> Iterator[str]:
    """Point Prefect at a server during a block, and yield the URL of its API.

    A site that is served alone and openly shares its own server with `deform run`. Any
    other service has a folder of its own, so that no site holds another's history.
    """
    if has_users and not os.environ.get("PREFECT_API_URL"):
        password = os.environ.get(_PREFECT_PASSWORD) or f"deform:{token_urlsafe()}"
        os.environ[_PREFECT_PASSWORD] = password
    with contextlib.ExitStack() as stack:
        if len(sites) == 1 and not has_users:
            folder = sites[0].site.output
        else:
            own = digest(first_config.resolve())[:12]
            folder = platformdirs.user_state_path("deform") / f"service-{own}"
            stack.enter_context(holding(folder, _WAIT_FOR_A_SERVICE, "serve"))
            folder.chmod(0o700)
        # A run's own server may be using the same database.
        with holding(folder, _WAIT_FOR_A_RUN):
            url = stack.enter_context(prefect_api(folder, lasting=True))
        if is_loopback(url) and not os.environ.get("PREFECT_API_AUTH_STRING"):
            logger.warning(
                "Any user of this machine can start runs through Prefect, with other "
                "settings too. To give it a password, set %s to NAME:PASSWORD.",
                _PREFECT_PASSWORD,
            )
        yield url


def _listening(options: Options) -> socket.socket:
    host, port = options.host, options.port
    if not 0 <= port < 2**16:
        raise ConfigError(
            f"--port {port} is no port. "
            "Give one from 1 to 65535, or 0 for any that is free"
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise DeformError(
            f"port {port} cannot be used on {host} ({error.strerror}). "
            "Choose another with --port, or check --host"
        ) from None
    # Connections inherit this. Without it, each answer waits 40 ms for its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    is_local = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    if is_local and not options.public_url:
        return listener
    place = options.public_url or host
    if not options.users:
        logger.warning(
            "There are no users, so anyone who can reach %s may read all results. "
            "To ask for a password, give --users FILE.",
            place,
        )
    elif not options.public_url.startswith("https:"):
        logger.warning(
            "Passwords reach %s unencrypted. Put a proxy with HTTPS in front, and give "
            "its address as --public-url.",
            place,
        )
    return listener


@contextlib.contextmanager
def _answering(app: ASGIApp, listener: socket.socket) -> Iterator[None]:
    settings = uvicorn.Config(
        app, log_config=None, log_level="critical", lifespan="off", ws="none"
    )
    server = uvicorn.Server(settings)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(3)
