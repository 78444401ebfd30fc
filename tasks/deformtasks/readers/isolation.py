"""Read files in a process of their own, so that no file can stop a run.

That process is watched. If a file makes it crash, or takes far more memory or time than
its size explains, only that file is refused.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil

from deformtasks.errors import DeformError, InputError, contained
from deformtasks.runtime import die_with, relax_collector

if TYPE_CHECKING:
    from deformtasks.site.config import InputSettings

    from .survey import Survey

_MB = 2**20
_WATCH_EVERY = 0.05  # seconds
_PATIENCE = 20  # the limit on elapsed time, as a multiple of the allowed CPU time
_LONGEST_WAIT = 20  # seconds, after which an idle process ends and frees its memory
_REMEDY = "Save it again, as plain CSV if you can, or split it"


class Allowance(NamedTuple):
    """The CPU time in seconds and the memory in bytes allowed for reading a file."""

    seconds: float
    memory: float


def allowance_for(size: int) -> Allowance:
    """Return the limits for a file of `size` bytes.

    They are generous, because a workbook unpacks to far more than its size.
    """
    return Allowance(seconds=60 + 20 * size / _MB, memory=1500 * _MB + 150 * size)


class _Died(Exception):
    """The process ended without an answer."""


class _ReadingProcess:
    """A process that calls one function after another."""

    def __init__(self) -> None:
        path = os.pathsep.join(filter(None, sys.path))
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                f"import {__name__} as reader; reader.serve({os.getpid()})",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        )
        self._is_ready = False
        self._thread = ThreadPoolExecutor(1)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, work: Callable[[], Any], allowance: Allowance) -> Any:
        if not self._is_ready:
            try:
                self._is_ready = self._receive()
            except _Died:
                raise DeformError(
                    "the process that reads files could not start. Is memory short?"
                ) from None
        answer = self._thread.submit(self._exchange, work)
        self._watch(answer, allowance)
        return answer.result()

    def stop(self) -> None:
        self._process.kill()
        self._thread.shutdown()
        with contextlib.suppress(OSError), self._process:
            pass  # leaving the block closes the pipes, and waits for the process

    def _exchange(self, work: Callable[[], Any]) -> Any:
        assert self._process.stdin
        try:
            pickle.dump(work, self._process.stdin)
            self._process.stdin.flush()
        except OSError:
            raise _Died from None
        return self._receive()

    def _receive(self) -> Any:
        assert self._process.stdout
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise _Died from None

    def _watch(self, answer: Future[Any], allowance: Allowance) -> None:
        deadline = time.monotonic() + _PATIENCE * allowance.seconds
        with contextlib.suppress(psutil.Error):  # it has died, as `answer` will say
            process = psutil.Process(self._process.pid)
            before = sum(process.cpu_times()[:2])
            while not wait([answer], _WATCH_EVERY).done:
                if process.memory_info().rss > allowance.memory:
                    raise InputError(
                        "reading it needs more memory than the limit of "
                        f"{allowance.memory / _MB:,.0f} MB for its size. {_REMEDY}"
                    )
                spent = sum(process.cpu_times()[:2]) - before
                if spent > allowance.seconds or time.monotonic() > deadline:
                    raise InputError(
                        f"reading it takes longer than the limit of "
                        f"{allowance.seconds:,.0f} s for its size. {_REMEDY}"
                    )


_idle: SimpleQueue[_ReadingProcess] = SimpleQueue()


def start_early() -> None:
    """Have a process ready, so that its start overlaps the caller's own imports."""
    if _idle.empty():
        _idle.put(_ReadingProcess())


@atexit.register
def stop_idle() -> None:
    """End the processes that are not reading, which frees their memory."""
    with contextlib.suppress(Empty):
        while True:
            _idle.get_nowait().stop()


def apart(work: Callable[[], Any], allowance: Allowance) -> Any:
    """Call `work` in another process. A crash or an exceeded limit is an InputError."""
    # Something other than the file may have killed the process, so try twice.
    for _ in range(2):
        reader = _take()
        try:
            result = reader.call(work, allowance)
        except BaseException as error:
            reader.stop()
            if isinstance(error, _Died):
                continue
            raise
        _idle.put(reader)
        if isinstance(result, InputError):
            raise result
        return result
    raise InputError(f"reading it crashed, or ran out of memory. {_REMEDY}")


def _take() -> _ReadingProcess:
    try:
        reader = _idle.get_nowait()
    except Empty:
        return _ReadingProcess()
    if reader.is_alive:
        return reader
    reader.stop()
    return _take()


def read_apart(data: bytes, settings: InputSettings) -> Survey:
    """Call `read_survey` in another process."""
    from .registry import read_survey

    if os.environ.get("DEFORM_DEBUG"):  # so that the traceback shows
        return read_survey(data, settings)
    return apart(partial(read_survey, data, settings), allowance_for(len(data)))


def serve(parent: int) -> None:
    """Run the reading process, until it has been idle too long or its parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with(parent)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    from . import registry  # noqa: F401  (imported before any file is timed)

    relax_collector()
    answer: Any = True
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        answer = work = None
        idle = threading.Timer(_LONGEST_WAIT, os._exit, [0])
        idle.start()
        try:
            work = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)
        idle.cancel()
        try:
            with contained((Exception,)):
                answer = work()
        except InputError as error:
            answer = error
