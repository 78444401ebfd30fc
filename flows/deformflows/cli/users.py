"""`deform user`: each action returns what to print."""

from __future__ import annotations

import getpass
import logging
import sys
from argparse import Namespace
from collections.abc import Callable

from deformflows.service.users import add_user, read_users, remove_user
from deformtasks.errors import ConfigError

logger = logging.getLogger(__name__)

_SOUND_PASSWORD = 12  # characters


def _add(options: Namespace) -> str:
    name, password = options.name, _password(options)
    is_new = add_user(options.file, name, options.role, options.site, password)
    if password and len(password) < _SOUND_PASSWORD:
        logger.warning(
            "This password is short. Give it %d characters.", _SOUND_PASSWORD
        )
    what = f"{options.role} of {', '.join(options.site)}"
    return (
        f"Added {name}, {what}." if is_new else f"{name} is now {what}, and signed out."
    )


def _password(options: Namespace) -> str | None:
    """The new password, or None to keep the present one."""
    if options.password_stdin:
        return sys.stdin.readline().rstrip("\r\n")
    if not sys.stdin.isatty():
        return None
    password = getpass.getpass("Password (none keeps the present one): ")
    if password and getpass.getpass("Again: ") != password:
        raise ConfigError("the two passwords differ, so nothing was changed")
    return password or None


def _remove(options: Namespace) -> str:
    remove_user(options.file, options.name)
    return f"Removed {options.name}."


def _list(options: Namespace) -> str:
    lines = [
        f"{user.name}: {user.role} of {', '.join(user.sites)}"
        for user in read_users(options.file).values()
    ]
    return "\n".join(lines) or "There are no users."


ACTIONS: dict[str, Callable[[Namespace], str]] = {
    "add": _add,
    "remove": _remove,
    "list": _list,
}
