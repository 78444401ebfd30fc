"""The seeds of the studies, and a way to run them on all cores."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

# The published figures start here. Develop on lower seeds, and raise this after any
# change that these figures have prompted.
FIRST_SEED = 8000

T = TypeVar("T")


def published(count: int) -> range:
    """Return the first `count` of the seeds that figures are published from."""
    return range(FIRST_SEED, FIRST_SEED + count)


def in_parallel(trial: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """Map a `trial` over its `arguments`, in one process with one thread a core."""
    context = get_context("spawn")
    with ProcessPoolExecutor(None, context, threadpool_limits, (1,)) as pool:
        return list(pool.map(trial, *arguments))
