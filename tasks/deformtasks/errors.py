"""Errors that a user can act on. The command line prints them without a traceback."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator


class DeformError(Exception):
    """The command failed, and the earlier publication stands."""

    status = 1


class ConfigError(DeformError):
    """Wrong usage or config."""

    status = 2


class InputError(DeformError):
    """A fault in one file. Readers know the line; their caller adds the file's name."""

    def __init__(
        self, cause: str, line: int | None = None, file: str | None = None
    ) -> None:
        super().__init__(cause, line, file)
        self.cause, self.line, self.file = cause, line, file

    def __str__(self) -> str:
        return located(self.cause, self.line, self.file)

    def in_file(self, file: str) -> InputError:
        return InputError(self.cause, self.line, self.file or file)


def located(cause: str, line: int | None, file: str | None) -> str:
    """`file, line 14: cause`, with whichever parts are known."""
    place = ", ".join(part for part in (file, f"line {line}" if line else None) if part)
    return f"{place}: {cause}" if place else cause


def quoted(text: str) -> str:
    """A user's text in a message: short, and with control characters made visible."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def printable(text: str) -> str:
    """Without what would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


@contextlib.contextmanager
def contained() -> Iterator[None]:
    """A fault of ours on one input sets that input aside, so that it cannot hold up the whole site."""
    try:
        yield
    except (ValueError, ArithmeticError, LookupError) as error:
        if os.environ.get("DEFORM_DEBUG"):
            raise
        raise InputError(unexpected(error)) from None


def unexpected(error: Exception) -> str:
    return f"an unexpected {type(error).__name__}: {error}. Please report it; DEFORM_DEBUG=1 shows the details"
