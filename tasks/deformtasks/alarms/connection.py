"""An HTTP client for one URL, with the user's proxy and certificate settings.

By default httpx loads every proxy and certificate that the environment names, and fails
on a bad one even if this URL does not need it.
"""

from __future__ import annotations

import contextlib
import ipaddress
import logging
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING
from urllib.parse import SplitResult, urlsplit

from deformtasks.errors import DeformError

if TYPE_CHECKING:
    import httpx

logger = logging.getLogger(__name__)

# We set NO_PROXY to "*" to reach a local Prefect server. This variable keeps the user's
# own value.
USERS_NO_PROXY = "DEFORM_USERS_NO_PROXY"


def users_no_proxy() -> str:
    """Return the user's list of the hosts that are reached without a proxy."""
    for name in (USERS_NO_PROXY, "no_proxy", "NO_PROXY"):
        if name in os.environ:
            return os.environ[name]
    return ""


@contextlib.contextmanager
def as_the_user_connects() -> Iterator[None]:
    """Restore the user's NO_PROXY within a block, for a library that reads it."""
    if os.environ.get(USERS_NO_PROXY, "*") == "*":
        yield
        return
    prefect = urlsplit(os.environ.get("PREFECT_API_URL", "")).netloc
    hosts = ",".join(filter(None, [users_no_proxy(), prefect]))
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = hosts
    try:
        yield
    finally:
        os.environ["NO_PROXY"] = os.environ["no_proxy"] = "*"


def is_loopback(url: str) -> bool:
    """Return whether the URL names this machine, and so must not use a proxy."""
    try:
        host = urlsplit(url).hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def forget_stale_certificates() -> None:
    """Unset SSL_CERT_FILE if it cannot be loaded, so that the defaults are used."""
    path = os.environ.get("SSL_CERT_FILE")
    if not path:
        return
    import ssl

    try:
        ssl.create_default_context(cafile=path)
    except OSError:
        del os.environ["SSL_CERT_FILE"]
        logger.warning("SSL_CERT_FILE is ignored: %s holds no certificates.", path)


def client_for(url: str, timeout: float) -> httpx.Client:
    """Make a client for requests to one URL, to be used in a `with` block.

    `timeout` is in seconds, for each phase of a request. An unusable proxy raises
    DeformError. Its message names neither the URL nor the proxy, which may hold
    secrets.
    """
    import httpx

    forget_stale_certificates()
    certificates = httpx.create_ssl_context()
    try:
        return httpx.Client(
            proxy=_proxy_for(url), verify=certificates, timeout=timeout, trust_env=False
        )
    except (ValueError, httpx.InvalidURL):
        raise DeformError(
            "its proxy, from HTTPS_PROXY, HTTP_PROXY or ALL_PROXY, "
            "is no http, https or socks5 URL"
        ) from None


def _proxy_for(url: str) -> str | None:
    import urllib.request

    target = urlsplit(url)
    if is_loopback(url) or _is_exempt(target):
        return None
    proxies = urllib.request.getproxies()
    proxy = proxies.get(target.scheme) or proxies.get("all")
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy


def _is_exempt(target: SplitResult) -> bool:
    """Whether the user's NO_PROXY names this host."""
    import urllib.request

    # urllib takes no entry with a scheme, no bare IPv6 address, and no `*` in a list.
    entries = [
        entry.strip().removeprefix(f"{target.scheme}://")
        for entry in users_no_proxy().split(",")
    ]
    if "*" in entries or target.hostname in entries:
        return True
    address = target.netloc.rpartition("@")[2]
    bypass = urllib.request.proxy_bypass_environment  # type: ignore[attr-defined]
    return bypass(address, {"no": ",".join(entries)})
