"""Errors that a user can act on. The command line prints them without a traceback."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator

_LONGEST_QUOTE = 40  # characters


class DeformError(Exception):
    """The command failed, and the earlier publication stands.

    Attributes
    ----------
    status
        The exit status of the command.
    """

    status = 1


class ConfigError(DeformError):
    """The command was used wrongly, or the config is wrong."""

    status = 2


class InputError(DeformError):
    """A fault in one file. Readers know the line; their caller adds the file's name.

    Parameters
    ----------
    cause
        What is wrong, and what to do about it.
    line
        The line of the fault, counted from 1, if it is known.
    file
        The file's name, if it is known.
    """

    def __init__(
        self, cause: str, line: int | None = None, file: str | None = None
    ) -> None:
        super().__init__(cause, line, file)
        self.cause = cause
        self.line = line
        self.file = file

    def __str__(self) -> str:
        return located(self.cause, self.line, self.file)

    def in_file(self, file: str) -> InputError:
        """Return this error with the name `file`, unless it already names a file."""
        return InputError(self.cause, self.line, self.file or file)


class NoReadings(InputError):
    """A file that holds no readings. A log starts like that."""


def located(cause: str, line: int | None, file: str | None) -> str:
    """Start a message with the place that it is about.

    Parameters
    ----------
    cause
        The message.
    line, file
        The place. Either may be None, and is then left out.

    Returns
    -------
    str
        A text such as ``inbox/march.csv, line 14: cause``.
    """
    place = []
    if file:
        place.append(file)
    if line:
        place.append(f"line {line}")
    return f"{', '.join(place)}: {cause}" if place else cause


def quoted(text: str) -> str:
    """Return a user's `text` in quotes, cut short and with control codes visible."""
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "…"
    return repr(text)


def printable(text: str) -> str:
    """Return `text` with a ? for each character that would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


@contextlib.contextmanager
def contained() -> Iterator[None]:
    """Keep a fault of ours on one input from holding up the whole site.

    Raises
    ------
    InputError
        In place of an error of value, arithmetic or lookup within the block, so that
        the input is set aside. With DEFORM_DEBUG set, the original error passes.
    """
    try:
        yield
    except (ValueError, ArithmeticError, LookupError) as error:
        if os.environ.get("DEFORM_DEBUG"):
            raise
        raise InputError(unexpected(error)) from None


def unexpected(error: Exception) -> str:
    """Return the message for an `error` that is a fault of ours."""
    return (
        f"an unexpected {type(error).__name__}: {error}. "
        "Please report it; DEFORM_DEBUG=1 shows the details"
    )
