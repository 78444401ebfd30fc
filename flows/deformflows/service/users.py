"""The file of a service's users: their roles, their sites and their passwords."""

from __future__ import annotations

import contextlib
import datetime as dt
import shutil
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from filelock import FileLock
from pydantic import BaseModel, TypeAdapter, ValidationError

from deformtasks.errors import ConfigError, quoted
from deformtasks.store.files import replacing

Role = Literal["viewer", "operator"]

_LONGEST_NAME, _LONGEST_PASSWORD = 100, 500
_HASHER = PasswordHasher()


class User(BaseModel, frozen=True, extra="forbid"):
    """One user. `sites` has slugs, and `changed` is when this entry was written."""

    name: str
    role: Role
    sites: tuple[str, ...]
    password_hash: str
    changed: dt.datetime


_USERS = TypeAdapter(list[User])


def composed(text: str) -> str:
    """Return a text in one form, however a keyboard has spelt its accents."""
    return unicodedata.normalize("NFC", text)


def read_users(path: Path) -> dict[str, User]:
    """Return the users by their names, or raise ConfigError."""
    try:
        return {user.name: user for user in _USERS.validate_json(path.read_bytes())}
    except OSError as error:
        raise ConfigError(
            f"{path}: {error.strerror}. `deform user add` writes a file of users"
        ) from None
    except ValidationError as error:  # its own text would quote the hashes
        problem = error.errors()[0]
        place = "".join(f"{part}: " for part in problem["loc"][1:2])
        raise ConfigError(
            f"{path} is no file of users ({place}{problem['msg']}). Restore it, or "
            "write a new one with `deform user add`"
        ) from None


def is_password_of(user: User | None, password: str) -> bool:
    """Check a password. That takes as long if there is no such user."""
    if user is None:
        _HASHER.hash(password)
        return False
    with contextlib.suppress(VerificationError, InvalidHashError):
        return _HASHER.verify(user.password_hash, composed(password))
    return False


def add_user(
    path: Path, name: str, role: Role, sites: Sequence[str], password: str | None
) -> bool:
    """Add or change a user, and return whether it is new. Raises ConfigError.

    Without a `password`, the user keeps the present one.
    """
    name = composed(name)
    _check(name, sites, password)
    with _editing(path) as users:
        old = users.get(name)
        if password is not None:
            hashed = _HASHER.hash(composed(password))
        elif old:
            hashed = old.password_hash
        else:
            raise ConfigError(f"{name} is new, and needs --password-stdin")
        users[name] = User(
            name=name,
            role=role,
            sites=tuple(dict.fromkeys(map(composed, sites))),
            password_hash=hashed,
            changed=dt.datetime.now(dt.UTC),
        )
    return old is None


def remove_user(path: Path, name: str) -> None:
    """Remove a user, or raise ConfigError if there is none of that name."""
    read_users(path)
    with _editing(path) as users:
        if not users.pop(composed(name), None):
            raise ConfigError(f"{path} has no user {quoted(name)}")


def _check(name: str, sites: Sequence[str], password: str | None) -> None:
    is_plain = name.isprintable() and name == name.strip() and ":" not in name
    if not (is_plain and 0 < len(name) <= _LONGEST_NAME):
        raise ConfigError(
            f"a user's name has 1 to {_LONGEST_NAME} characters, with no colon, no "
            "control code and no space at its ends"
        )
    for slug in sites:
        if slug in ("", ".", "..", "*") or "/" in slug or not slug.isprintable():
            raise ConfigError(
                f"--site {quoted(slug)}: give the name of the site's folder alone"
            )
    if password is not None and not (
        0 < len(password) <= _LONGEST_PASSWORD and password.isprintable()
    ):
        raise ConfigError(
            f"a password is one line of 1 to {_LONGEST_PASSWORD} characters"
        )


@contextlib.contextmanager
def _editing(path: Path) -> Iterator[dict[str, User]]:
    path = path.resolve()
    with FileLock(path.with_name(f".{path.name}.lock")):
        exists = path.exists() and path.stat().st_size > 0
        users = read_users(path) if exists else {}
        yield users
        with replacing(path) as scratch:
            scratch.touch(mode=0o600)
            if exists:
                shutil.copymode(path, scratch)
            scratch.write_bytes(_USERS.dump_json(list(users.values()), indent=1))
