"""Errors that a user can act on. The command line prints them without a traceback."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator, Sequence

_LONGEST_QUOTE = 40  # characters
_OUR_FAULTS = (ValueError, ArithmeticError, LookupError, RecursionError)
MOST_FAULTS = 5  # in one message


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

    `cause` says what is wrong and what to do about it. Lines count from 1.
    """

    def __init__(
        self, cause: str, line: int | None = None, file: str | None = None
    ) -> None:
        super().__init__(cause, line, file)
        self.cause = cause
        self.line = line
        self.file = file
        self.lines = {line}  # every line that the message names

    def __str__(self) -> str:
        return located(self.cause, self.line, self.file)

    def in_file(self, file: str) -> InputError:
        """Return this error with a file's name, unless it already has one."""
        return InputError(self.cause, self.line, self.file or file)


class NoReadings(InputError):
    """A file has no readings. That is normal for a log that has just started."""


class Faults:
    """Gathers the faults of a file's lines, so that one message names several.

    Read the file within `with Faults() as faults`, and each line within
    `with faults.noted()`. The error comes at the end, or after `MOST_FAULTS`.
    """

    def __init__(self) -> None:
        self._errors: list[InputError] = []

    def __enter__(self) -> Faults:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._errors and (failure is None or failure is _Enough):
            raise joined(self._errors, may_be_more=failure is _Enough) from None

    @contextlib.contextmanager
    def noted(self) -> Iterator[None]:
        """Record an InputError raised in the block, and continue."""
        try:
            yield
        except InputError as error:
            self._errors.append(error)
            if len(self._errors) == MOST_FAULTS:
                raise _Enough from None


class _Enough(Exception):
    """Stops the reading once `MOST_FAULTS` faults are found."""


def joined(errors: Sequence[InputError], may_be_more: bool) -> InputError:
    """Combine several errors of one file into one."""
    first, *others = sorted(errors, key=lambda error: error.line or 0)
    sentences = [first.cause]
    if alike := [str(error.line) for error in others if error.cause == first.cause]:
        sentences.append(f"So too on line {', '.join(alike)}")
    sentences += [
        f"Line {error.line}: {error.cause}"
        for error in others
        if error.cause != first.cause
    ]
    if may_be_more:
        sentences.append("There may be more")
    error = type(first)(". ".join(sentences), first.line, first.file)
    error.lines = {line for each in errors for line in each.lines}
    return error


def located(cause: str, line: int | None, file: str | None) -> str:
    """Prefix a message with its file and line, as in `march.csv, line 14: cause`."""
    place = []
    if file:
        place.append(file.replace("\n", "?"))
    if line:
        place.append(f"line {line}")
    return f"{', '.join(place)}: {cause}" if place else cause


def quoted(text: str) -> str:
    """Quote a user's text, shortened and with control codes escaped."""
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "…"
    return repr(text)


def printable(text: str) -> str:
    """Replace terminal control codes and text-direction controls with "?"."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "?", text)


@contextlib.contextmanager
def contained(kinds: tuple[type[Exception], ...] = _OUR_FAULTS) -> Iterator[None]:
    """Turn a bug that one input triggers into an InputError, to set that input aside.

    It catches MemoryError and the given `kinds`. With DEFORM_DEBUG set, those kinds are
    raised unchanged.
    """
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("it needs more memory than there is. Split it") from None
    except kinds as error:
        if os.environ.get("DEFORM_DEBUG"):
            raise
        raise InputError(unexpected(error)) from None


def unexpected(error: Exception) -> str:
    """Return the message for an error that is a bug in deform."""
    return (
        f"an unexpected {type(error).__name__}: {error}. "
        "Please report it; DEFORM_DEBUG=1 shows the details"
    )
