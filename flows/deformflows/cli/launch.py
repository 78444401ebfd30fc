"""Start a command, and end it with an exit status and no traceback."""

from __future__ import annotations

import errno
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence

from deformtasks.errors import DeformError, unexpected
from deformtasks.runtime import relax_collector

from .arguments import parse

logger = logging.getLogger(__name__)

_REMEDIES = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space",
    errno.EFBIG: "Raise the limit on file size",
}
_USUAL_REMEDY = "Check the path, and that the folder may be written to"


def entry() -> None:
    """Run `deform` as the console script, and exit with its status."""
    # Looking for pydantic's plugins opens every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    status = main()
    # This skips the garbage collection at exit, a tenth of a short command's time.
    gc.freeze()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command in this process, and return its exit status.

    `arguments` are the words after `deform`, by default from `sys.argv`. As in `parse`,
    help, version and wrong usage raise SystemExit.
    """
    options = parse(sys.argv[1:] if arguments is None else arguments)
    _prepare_process()
    # A request to terminate is treated like Ctrl-C, so that the command cleans up.
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)

    # These are imported only now, so that --help does not wait for them.
    from deformflows import console
    from deformflows.orchestration.secrets import read_block
    from deformtasks.site.secrets import read_blocks_with

    from .commands import COMMANDS

    console.log_to_stderr()
    read_blocks_with(read_block)
    try:
        status = COMMANDS[options.command](options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The pipe was closed, as by `head`. The flush at exit must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        failure = DeformError("stopped. The next run goes on from what was finished")
    except Exception as error:
        if os.environ.get("DEFORM_DEBUG"):
            raise
        failure = _for_the_user(error)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    logger.error("Error: %s", str(failure))
    return failure.status


def _prepare_process() -> None:
    # The work is spread over processes, so threads within each would only compete.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A name that the terminal cannot encode must not end the command.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    relax_collector()


def _for_the_user(error: Exception) -> DeformError:
    """Turn any error into one that says what to do."""
    if isinstance(error, DeformError):
        return error
    if not isinstance(error, OSError):
        return DeformError(unexpected(error))
    place = f"{error.filename}: " if error.filename else ""
    remedy = _REMEDIES.get(error.errno or 0, _USUAL_REMEDY)
    return DeformError(
        f"{place}{error.strerror or error}. {remedy}, and run again. "
        "Nothing that was published is lost"
    )
