"""Keep secret overrides out of a flow's parameters, which Prefect stores and shows.

A placeholder takes each one's place. The service hands the real ones to the processes
of its scheduled runs in their environment. Other secrets are in Prefect's own blocks.
"""

from __future__ import annotations

import json
import os
from collections.abc import Sequence

from deformtasks.errors import DeformError
from deformtasks.site.secrets import SECRET_KEYS, without_secrets

from . import environment

_VARIABLE = "DEFORM_SECRET_OVERRIDES"
_PLACEHOLDER = "(a secret setting)"


def _is_secret(override: str) -> bool:
    # Not only the key counts: a whole table can be set, as in `alarms={webhook=...}`.
    is_named = any(word in override for word in SECRET_KEYS)
    return is_named or ("inbox" in override and without_secrets(override) != override)


def concealed(overrides: Sequence[str]) -> list[str]:
    """Return `overrides` with a placeholder for each secret one."""
    return [_PLACEHOLDER if _is_secret(text) else text for text in overrides]


def hand_down(overrides: Sequence[str]) -> None:
    """Pass the secret overrides to child processes, through the environment."""
    os.environ[_VARIABLE] = json.dumps(list(filter(_is_secret, overrides)))


def revealed(overrides: Sequence[str]) -> list[str]:
    """Replace each placeholder by its secret, or drop it if the secret is unknown."""
    secrets = json.loads(os.environ.get(_VARIABLE, "[]"))
    real = []
    for text in overrides:
        if text != _PLACEHOLDER:
            real.append(text)
        elif secrets:
            real.append(secrets.pop(0))
    return real


def read_block(name: str) -> str:
    """Return the value of the Secret block with this name, or raise DeformError."""
    if not os.environ.get("PREFECT_API_URL"):
        raise DeformError(f"the block {name} needs its server's PREFECT_API_URL")
    environment.set_defaults()
    from prefect.blocks.system import Secret

    try:
        return str(Secret.load(name, _sync=True).get())  # type: ignore[call-arg,union-attr]
    except ValueError:
        raise DeformError(f"Prefect has no Secret block {name}") from None
    except Exception as error:  # its message may hold the server's password
        cause = type(error).__name__
        raise DeformError(f"the block {name} could not be read ({cause})") from None
