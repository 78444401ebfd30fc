"""Progress of a stage: a moving count on a terminal, and a few plain lines in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Self

_LOG_SECONDS = 15.0


class Progress:
    def __init__(self, title: str, total: int, say: Callable[[str], None]) -> None:
        self._title, self._total, self._say = title, total, say
        self._done, self._live = 0, sys.stderr.isatty()
        self._started = self._said = time.monotonic()

    def __enter__(self) -> Self:
        self._show()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._live:
            print("\r" + " " * len(self._line()) + "\r", end="", file=sys.stderr)
        if not failure:
            self._say(f"{self._line()} in {time.monotonic() - self._started:.1f} s")

    def advance(self) -> None:
        self._done += 1
        self._show()

    def _line(self) -> str:
        return f"{self._title}: {self._done} of {self._total} tasks"

    def _show(self) -> None:
        if self._live:
            print("\r" + self._line(), end="", file=sys.stderr, flush=True)
        elif time.monotonic() - self._said > _LOG_SECONDS:
            self._said = time.monotonic()
            self._say(self._line())
