"""Errors that a user can act on. The command line prints them without a traceback."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator, Sequence

_LONGEST_QUOTE = 40  # characters
_OUR_FAULTS = (ValueError, ArithmeticError, LookupError, RecursionError)
MOST_FAULTS = 5  # that one message names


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
        self.lines = {line}  # all that it names

    def __str__(self) -> str:
        return located(self.cause, self.line, self.file)

    def in_file(self, file: str) -> InputError:
        """Return this error with the name `file`, unless it already names a file."""
        return InputError(self.cause, self.line, self.file or file)


class NoReadings(InputError):
    """A file that holds no readings. A log starts like that."""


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
        """Go on after an InputError in the block."""
        try:
            yield
        except InputError as error:
            self._errors.append(error)
            if len(self._errors) == MOST_FAULTS:
                raise _Enough from None


class _Enough(Exception):
    """As many faults are found as a message names."""


def joined(errors: Sequence[InputError], may_be_more: bool) -> InputError:
    """Return the `errors` of one file as one, and say so if there `may_be_more`."""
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
        place.append(file.replace("\n", "?"))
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
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "?", text)


@contextlib.contextmanager
def contained(kinds: tuple[type[Exception], ...] = _OUR_FAULTS) -> Iterator[None]:
    """Keep a fault of ours on one input from holding up the whole site.

    Parameters
    ----------
    kinds
        The kinds of error to contain, beside a lack of memory.

    Raises
    ------
    InputError
        In place of such an error within the block, so that the input is set aside.
        With DEFORM_DEBUG set, the original error passes.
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
    """Return the message for an `error` that is a fault of ours."""
    return (
        f"an unexpected {type(error).__name__}: {error}. "
        "Please report it; DEFORM_DEBUG=1 shows the details"
    )
