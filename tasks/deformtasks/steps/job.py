"""A job: some units of one step, and the plain function that computes them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from functools import cache
from typing import NamedTuple, TypeVar

from deformtasks.readers import isolation
from deformtasks.text import counted

T = TypeVar("T")


class Step(StrEnum):
    """The kinds of job. Each has a module here, and a Prefect task."""

    INGEST = "ingest"
    ADJUST = "adjust"
    COMPARE = "compare"
    PRIOR = "prior model"
    SERIES = "series"
    SENSORS = "sensors"
    COMPACT = "compact"


class Message(NamedTuple):
    """A sentence for the run's log, with its `logging` level.

    Jobs return their messages, since they may run in another process or machine.
    """

    text: str
    level: int = logging.INFO


class Job:
    """Work that can be done in any process that sees the store.

    It is not a dataclass, because Prefect would then traverse the work's arguments.

    Parameters
    ----------
    step
        The kind of job.
    subjects
        The files or epochs that it is about, in order. A pair counts by its later one.
    work
        Reads the store, writes the units `makes`, and returns messages. It must be
        picklable, like a `functools.partial` of a module-level function.
    needs, makes
        The units that it reads, and those that it writes.
    seconds
        A rough guess of its duration, which decides whether workers are started.
    count
        How many files, epochs or pairs it computes. The default is one per subject.
    """

    def __init__(
        self,
        step: Step,
        subjects: Sequence[str],
        work: Callable[[], list[Message]],
        *,
        needs: Sequence[str],
        makes: Sequence[str],
        seconds: float,
        count: int | None = None,
    ) -> None:
        self.step = step
        self.subjects = subjects
        self.needs = needs
        self.makes = makes
        self.seconds = seconds
        self.count = len(subjects) if count is None else count
        self._work = work

    @property
    def name(self) -> str:
        """What it does, such as `adjust 2021 to 2025`."""
        subjects = span(self.subjects)
        if self.step == Step.COMPARE:
            subjects = f"{counted(self.count, 'pair')} ending in {subjects}"
        return f"{self.step} {subjects}"

    def __call__(self) -> list[Message]:
        """Do the work, and return its messages."""
        _use_one_thread()
        if self.step != Step.INGEST:  # all files have been read by now
            isolation.stop_idle()
        return self._work()


@cache
def _use_one_thread() -> None:
    """Matrices are small and jobs are many, so BLAS threads would only compete."""
    import scipy.linalg  # noqa: F401  (only a BLAS that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def span(names: Sequence[str]) -> str:
    """Return the first and the last of `names`, as in `2021 to 2025`."""
    return names[0] if names[0] == names[-1] else f"{names[0]} to {names[-1]}"


def in_batches(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    """Yield `items` in order, `size` at a time. The last batch may be shorter."""
    for start in range(0, len(items), size):
        yield items[start : start + size]
