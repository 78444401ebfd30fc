"""Check that Prefect's server answers and accepts our credentials."""

from __future__ import annotations

import os

import httpx
from prefect import get_client

from deformtasks.errors import DeformError
from deformtasks.site.secrets import without_secrets


def require_server() -> None:
    """Raise DeformError, with the cause, unless flows can be run on the server."""
    url = without_secrets(os.environ.get("PREFECT_API_URL", ""))
    try:
        client = get_client(sync_client=True)
    except (OSError, ValueError) as error:
        raise DeformError(
            f"no connection to {url} can be set up ({type(error).__name__}). "
            "Check ALL_PROXY, HTTP_PROXY, HTTPS_PROXY, NO_PROXY and PREFECT_API_URL"
        ) from None
    try:
        with client:
            # The health check needs no credentials, so it would not test them.
            client.request("POST", "/flows/count", json={})
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError) as error:
        raise DeformError(_explain(error, url)) from None


def _explain(error: BaseException, url: str) -> str:
    cause = error.__cause__ if isinstance(error, RuntimeError) else None
    error = cause or error
    if not isinstance(error, httpx.HTTPStatusError):
        problem = str(error) or type(error).__name__
    elif error.response.status_code in (401, 403):
        return (
            f"the Prefect server at {url} refuses the credentials "
            f"(status {error.response.status_code}). Correct PREFECT_API_KEY or "
            "PREFECT_API_AUTH_STRING, or unset PREFECT_API_URL"
        )
    else:
        problem = f"status {error.response.status_code}"
    return (
        f"no Prefect server answers at {url} ({problem}). "
        "Correct or unset PREFECT_API_URL"
    )
