"""Give up on a call that takes too long.

A timeout on each read does not bound an exchange, since a server can drip its reply.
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
    """A `call` that starts at once, and has so many `seconds`.

    It runs in a thread that does not hold up the end of the process.
    """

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
        """Return what the call did.

        Raises
        ------
        DeformError
            If it failed or is late. Only the error's type is named, since its message
            may hold a secret URL.
        """
        try:
            return self._future.result(max(self._end - time.monotonic(), 0))
        except TimeoutError:
            raise DeformError("no answer in time") from None
        except DeformError:
            raise
        except Exception as error:
            raise DeformError(type(error).__name__) from None
