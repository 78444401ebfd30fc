"""Keep secret overrides out of a flow's parameters, which Prefect stores and shows.

A placeholder takes each one's place. The service hands the real ones to the processes
of its scheduled runs in their environment.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence

_VARIABLE = "DEFORM_SECRET_OVERRIDES"
_PLACEHOLDER = "(a secret setting)"


def _is_secret(override: str) -> bool:
    # Not only the key counts: a whole table can be set, as in `alarms={webhook=...}`.
    return any(word in override for word in ("webhook", "notify"))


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


def without_password(url: str) -> str:
    """Return `url` for a message, without any name and password before its host."""
    return re.sub(r"//[^/]*@", "//", url)
