"""Settings that are secrets. A config may hold one, or only say where it is."""

from __future__ import annotations

import os
import re
from collections.abc import Callable

from deformtasks.errors import DeformError

SECRET_KEYS = ("webhook", "notify", "database")
REFERENCE = re.compile(r"env:\w+|block:[a-z0-9-]+")

_readers: dict[str, Callable[[str], str]] = {}


def read_blocks_with(reader: Callable[[str], str]) -> None:
    """Name the function that gives a Prefect Secret block's value by its name."""
    _readers["block"] = reader


def revealed(setting: str) -> str:
    """Return a setting, or the secret that it refers to. Raises DeformError."""
    if not REFERENCE.fullmatch(setting):
        return setting
    kind, name = setting.split(":")
    if kind == "block":
        if "block" not in _readers:
            raise DeformError(
                f"the block {name} can be read only by a command or a flow"
            )
        return _readers["block"](name).strip()
    if not (value := os.environ.get(name, "").strip()):
        raise DeformError(f"the variable {name} is not set")
    return value


def without_secrets(url: str) -> str:
    """Return a URL for a message, without its name, its password and its query."""
    address, _, query = url.partition("?")
    if "@" in query:  # either side of the ? may then be part of a password
        return re.sub(r"//.*", "//…", address, flags=re.DOTALL)
    return re.sub(r"//.*@", "//", address, flags=re.DOTALL)
