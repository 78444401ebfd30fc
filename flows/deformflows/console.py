"""What the user sees: results on stdout, and the log of a run on stderr."""

from __future__ import annotations

import contextlib
import logging
import sys
from typing import TYPE_CHECKING

from deformtasks.errors import printable

if TYPE_CHECKING:
    from deformtasks.pipeline.run import Outcome
    from deformtasks.site.loading import Site

logger = logging.getLogger(__name__)

OUR_LOGGERS = ("deformtasks", "deformflows")


class _Stderr(logging.Handler):
    """A handler that looks up `sys.stderr` each time, as a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        # A closed pipe, as after `head`, must not stop the run.
        with contextlib.suppress(OSError):
            print(printable(record.getMessage()), file=sys.stderr, flush=True)


def log_to_stderr() -> None:
    """Print our log as plain lines. Calling this again changes nothing."""
    for name in OUR_LOGGERS:
        package = logging.getLogger(name)
        if not any(isinstance(handler, _Stderr) for handler in package.handlers):
            package.addHandler(_Stderr())
            package.setLevel(logging.INFO)
            package.propagate = False  # or Prefect's handler would print each again


def summary_of(site: Site, outcome: Outcome) -> str:
    """Return the summary to show after a run."""
    if not outcome.fresh:
        from deformtasks.alarms.state import site_state

        state = site_state(site.output, outcome.manifest)
        standing = f"Nothing new. Run {outcome.manifest.run} stands, in {site.output}."
        return printable("\n".join([standing, *state.lines()]))

    from deformtasks.presentation.summary import summary
    from deformtasks.tables.publication import Publication

    return printable(summary(Publication(site.output, outcome.manifest)))


def warnings_of(outcome: Outcome) -> list[str]:
    """Return a run's notices, followed by what it set aside."""
    return outcome.notices + [f"Set aside: {text}" for text in outcome.set_aside]


def announce(site: Site, outcome: Outcome) -> None:
    """Print a run's summary, and log its warnings."""
    print(summary_of(site, outcome), flush=True)
    for text in warnings_of(outcome):
        logger.warning(text)
