"""The figures of the period reports that have been made.

With them, a report that is made again can say whether it differs, and why. Each version
of a period's figures is one file in the folder `reports`.
"""

from __future__ import annotations

import datetime as dt
import logging
from pathlib import Path

from deformtasks.alarms.causes import Grounds
from deformtasks.store.files import digest
from deformtasks.store.records import Record
from deformtasks.tables.publication import Period

logger = logging.getLogger(__name__)

_FOLDER = "reports"


class Issue(Record):
    """One report for a period.

    Attributes
    ----------
    made, run
        When it was made, and from which run.
    figures
        What it says of each point, derived entry or the site, as it prints that.
    epochs
        How many epochs the series had by the period's end.
    grounds
        What its results depended on, other than the readings.
    """

    made: dt.datetime
    run: int
    figures: dict[str, list[str]]
    epochs: int
    grounds: Grounds


def earlier_issues(root: Path, period: Period) -> list[Issue]:
    """Return the reports that were made for this period, the first one first."""
    paths = sorted((root / _FOLDER).glob(f"{_key(period)}-*.json"))
    return list(filter(None, map(Issue.load, paths)))


def keep(root: Path, period: Period, issue: Issue) -> None:
    """Save a report's figures, unless the last one for the period has the same."""
    if any(last.figures == issue.figures for last in earlier_issues(root, period)[-1:]):
        return
    name = f"{_key(period)}-{issue.made:%Y%m%dT%H%M%S%f}.json"
    try:
        issue.save(root / _FOLDER / name)
    except OSError as error:
        logger.warning(
            "The report's figures could not be kept, so a later one for this period "
            "cannot be compared with it: %s",
            error,
        )


def _key(period: Period) -> str:
    return digest([time.timestamp() for time in period])
