"""`deform serve`: the schedule through Prefect's runner, beside the HTTP feed."""

from __future__ import annotations

import asyncio
import contextlib
import ipaddress
import logging
import os
import socket
import threading
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import uvicorn

from deformflows.orchestration import secrets
from deformflows.orchestration.server import prefect_api
from deformflows.orchestration.supervision import mark_service
from deformtasks.alarms.connection import is_loopback
from deformtasks.errors import ConfigError, DeformError
from deformtasks.inputs.site_files import read_site_files
from deformtasks.site.loading import Site, load_site
from deformtasks.store.lock import holding

from .api import application
from .watchdog import telling_of_failures

logger = logging.getLogger(__name__)

_WAIT_FOR_A_SERVICE = 5  # seconds, enough for a stopping service to exit
_WAIT_FOR_A_RUN = 86400


class Address(NamedTuple):
    """The feed's host and port, and the other host names that it accepts."""

    host: str
    port: int
    names: Sequence[str]


def serve_site(
    site: Site, config: Path, overrides: Sequence[str], address: Address
) -> None:
    """Run a site on its schedule and serve its feed, until SIGTERM or Ctrl-C.

    Each run loads the site again from `config` and `overrides`. With port 0, any free
    port is used.
    """
    read_site_files(site)  # a fault in them shows now, and not in every run
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        stack.enter_context(holding(site.output, _WAIT_FOR_A_SERVICE, "serve"))
        listener = stack.enter_context(_listening(address))
        # A run's own server may be using the same database.
        with holding(site.output, _WAIT_FOR_A_RUN):
            url = stack.enter_context(prefect_api(site.output, lasting=True))
        from .schedule import run_schedule  # only now may Prefect be imported

        def ready() -> None:
            stack.enter_context(_feed(site, listener, [address.host, *address.names]))
            load = partial(load_site, config, site.output, overrides)
            stack.enter_context(telling_of_failures(site, load))
            logger.info(
                "Serving %s at http://%s:%d/ (Prefect: %s)",
                site.config.name,
                f"[{address.host}]" if ":" in address.host else address.host,
                listener.getsockname()[1],
                secrets.without_password(url).removesuffix("/api"),
            )

        if is_loopback(url) and not os.environ.get("PREFECT_API_AUTH_STRING"):
            logger.warning(
                "Any user of this machine can start runs through Prefect, with other "
                "settings too. To give it a password, set "
                "PREFECT_SERVER_API_AUTH_STRING to NAME:PASSWORD."
            )
        mark_service()
        secrets.hand_down(overrides)
        parameters = {
            "config": str(config.resolve()),
            "output": str(site.output),
            "overrides": secrets.concealed(overrides),
        }
        with contextlib.suppress(asyncio.CancelledError):
            asyncio.run(run_schedule(site, parameters, ready))
    logger.info("Stopped.")


def _listening(address: Address) -> socket.socket:
    host, port, _ = address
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
    if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        logger.warning("Anyone who can reach %s may read this site's results.", host)
    return listener


@contextlib.contextmanager
def _feed(site: Site, listener: socket.socket, names: list[str]) -> Iterator[None]:
    settings = uvicorn.Config(
        application(site, names), log_config=None, log_level="critical", lifespan="off"
    )
    server = uvicorn.Server(settings)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(3)
