"""Give up on a call that takes too long.

A timeout on each read does not limit the total time, since a server can send its reply
a few bytes at a time.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from deformtasks.errors import DeformError

T = TypeVar("T")


class Attempt(Generic[T]):
    """A call that starts at once in a daemon thread, with a time limit in seconds."""

    def __init__(self, call: Callable[[], T], seconds: float) -> None:
        self._end = time.monotonic() + seconds
        self._future: Future[T] = Future()
        threading.Thread(target=self._run, args=(call,), daemon=True).start()

    def _run(self, call: Callable[[], T]) -> None:
        try:
            self._future.set_result(call())
        except Exception as error:
            self._future.set_exception(error)

    def result(self) -> T:
        """Wait for the result. Raise DeformError if the call fails or is late.

        Of any other error only the type is named, since its message may hold a secret
        URL.
        """
        try:
            return self._future.result(max(self._end - time.monotonic(), 0))
        except TimeoutError:
            raise DeformError("no answer in time") from None
        except DeformError:
            raise
        except Exception as error:
            raise DeformError(type(error).__name__) from None
