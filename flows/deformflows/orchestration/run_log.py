"""What a flow run leaves in Prefect: its log, its artifacts and its tasks' states."""

from __future__ import annotations

import contextlib
import logging
import textwrap
import time
from collections.abc import Iterator

from prefect import get_client, get_run_logger
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run

from deformflows.console import OUR_LOGGERS, summary_of, warnings_of
from deformtasks.pipeline.run import Outcome
from deformtasks.site.loading import Site
from deformtasks.store.files import digest
from deformtasks.tables.publication import Publication

_PATIENCE = 30  # seconds
_OF_POINTS = [
    *("point", "role", "verdict", "level", "confirmed", "onset_epoch", "movement"),
    *("d_mm", "d_east_mm", "d_north_mm", "d_height_mm"),
]


class _RunLog(logging.Handler):
    """Passes each record on to the log of the flow run that made this handler."""

    def __init__(self) -> None:
        super().__init__()
        self._logger = get_run_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.log(record.levelno, record.getMessage())


@contextlib.contextmanager
def logging_to_flow_run() -> Iterator[None]:
    """Copy our log into that of the current flow run, for the length of a block."""
    handler = _RunLog()
    for name in OUR_LOGGERS:
        logging.getLogger(name).addHandler(handler)
    try:
        yield
    finally:
        for name in OUR_LOGGERS:
            logging.getLogger(name).removeHandler(handler)


def record_outcome(site: Site, outcome: Outcome) -> None:
    """Put a run's warnings in its log, and its summary and moved points in artifacts.

    A site's artifacts of one kind share a key, so Prefect shows them as one history.
    """
    warnings = warnings_of(outcome)
    for text in warnings:
        get_run_logger().warning(text)
    summary = "\n\n".join([summary_of(site, outcome), *warnings])
    create_markdown_artifact(
        # Indented text is a code block, so that no name is read as Markdown.
        textwrap.indent(summary, "    "),
        key=f"deform-summary-{digest(site.output)[:6]}",
        description=f"The summary of run {outcome.manifest.run}",
    )
    points = Publication(site.output, outcome.manifest).rows("points", _OF_POINTS)
    moved = [row for row in points if row.pop("verdict") == "moved"]
    moved.sort(key=lambda row: -(row["d_mm"] or 0))
    create_table_artifact(
        [{key: _rounded(value) for key, value in row.items()} for row in moved],
        key=f"deform-moved-{digest(site.output)[:6]}",
        description=f"The points that have moved, in run {outcome.manifest.run}",
    )


def _rounded(value: object) -> object:
    return round(value, 2) if isinstance(value, float) else value


def await_task_states(tasks: int) -> None:
    """Wait until the server has recorded this number of tasks as completed.

    It records them a little late, and may be stopped right after this run.
    """
    query = {
        "flow_runs": {"id": {"any_": [flow_run.id]}},
        "task_runs": {"state": {"type": {"any_": ["COMPLETED"]}}},
    }
    deadline = time.monotonic() + _PATIENCE
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            if client.request("POST", "/task_runs/count", json=query).json() >= tasks:
                return
            time.sleep(0.1)


def flush_logs() -> None:
    """Send the buffered log lines, before the server is stopped."""
    APILogHandler().flush()
