"""Results go to stdout, and progress and warnings to stderr."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from deformtasks.errors import printable

if TYPE_CHECKING:
    from deformtasks.pipeline.run import Outcome
    from deformtasks.site.loading import Site


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def announce(site: Site, outcome: Outcome, quiet: bool = False) -> None:
    """How a run ended. A `quiet` one that had nothing new says nothing, so that a service's log stays short."""
    if outcome.fresh:
        from deformtasks.presentation.summary import summary
        from deformtasks.tables.publication import Publication

        print(
            printable(summary(Publication(site.output, outcome.manifest))), flush=True
        )
    elif quiet:
        return
    else:
        print(
            f"Nothing new. Run {outcome.manifest['run']} stands, in {site.output}.",
            flush=True,
        )
    for message in [
        *outcome.notices,
        *(f"Set aside: {message}" for message in outcome.set_aside),
    ]:
        say(message)
