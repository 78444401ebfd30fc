"""The progress of a stage: a moving bar on a terminal, and a few lines in a log."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

from .workers import Stage

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 15.0


@contextlib.contextmanager
def progress(stage: Stage) -> Iterator[Callable[[], None]]:
    """Show a stage's progress and log its duration.

    Yields a function to call after each job.
    """
    started = time.monotonic()
    total = len(stage.jobs)
    display = _bar if sys.stderr.isatty() else _lines
    with display(stage.title, total) as advance:
        yield advance
    seconds = time.monotonic() - started
    logger.info("%s: %d of %d tasks in %.1f s", stage.title, total, total, seconds)


@contextlib.contextmanager
def _bar(title: str, total: int) -> Iterator[Callable[[], None]]:
    from rich import progress as parts
    from rich.console import Console

    bar = parts.Progress(
        parts.TextColumn("{task.description}"),
        parts.BarColumn(),
        parts.MofNCompleteColumn(),
        parts.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    with bar:
        task = bar.add_task(title, total=total)
        yield lambda: bar.advance(task)


@contextlib.contextmanager
def _lines(title: str, total: int) -> Iterator[Callable[[], None]]:
    done = 0
    last_line = time.monotonic()

    def advance() -> None:
        nonlocal done, last_line
        done += 1
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            logger.info("%s: %d of %d tasks", title, done, total)

    yield advance
