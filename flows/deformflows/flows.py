"""The Prefect flows. Deployments name this module's path, so it must stay here."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

from prefect import flow

from deformflows.orchestration import run_log, secrets, tasks
from deformtasks.errors import DeformError
from deformtasks.pipeline.run import Outcome, Run, open_run
from deformtasks.site.loading import Site, load_site
from deformtasks.store import heartbeat

from .console import announce, log_to_stderr
from .orchestration.access import require_server
from .orchestration.engine import engine_for
from .orchestration.supervision import die_with_service

logger = logging.getLogger(__name__)


@flow(name="deform-ingest", persist_result=False)
def ingest(
    config: str, output: str | None = None, overrides: list[str] | None = None
) -> None:
    """Take in what is new in the inbox, and publish.

    Parameters
    ----------
    config
        The path of the site's TOML file.
    output
        The output folder, in place of `paths.output`.
    overrides
        Settings for this run alone, such as `["tests.alpha=0.01"]`.
    """
    _run_site(config, output, overrides or [], reprocess=False)


@flow(name="deform-reprocess", persist_result=False)
def reprocess(
    config: str, output: str | None = None, overrides: list[str] | None = None
) -> None:
    """Verify the store, recompute what changed settings affect, and publish.

    Parameters
    ----------
    config
        The path of the site's TOML file.
    output
        The output folder, in place of `paths.output`.
    overrides
        Settings for this run alone, such as `["tests.alpha=0.01"]`.
    """
    _run_site(config, output, overrides or [], reprocess=True)


def _pipeline(run: Run) -> Outcome:
    """Ingest, adjust, compare pairs and extend the series, then publish."""
    with run_log.logging_to_flow_run(), engine_for(run) as engine:
        for stage in run.stages:
            engine.perform(stage)
        outcome = tasks.publish(run, wait_for=engine.futures)
    run_log.record_outcome(run.site, outcome)
    run_log.await_task_states(len(engine.futures) + 1)
    return outcome


def _run_site(
    config: str, output: str | None, overrides: Sequence[str], reprocess: bool
) -> None:
    die_with_service()
    log_to_stderr()
    try:
        site = _loaded(Path(config), Path(output) if output else None, overrides)
        with open_run(site, reprocess, site.config.schedule.settle_seconds) as run:
            outcome = _pipeline(run) if run.has_work() else run.idle()
    except (DeformError, OSError) as error:
        logger.error("Error: %s", error)
        raise
    if outcome.fresh:  # so that the log of a service stays short
        announce(site, outcome)


def _loaded(config: Path, output: Path | None, overrides: Sequence[str]) -> Site:
    """Load the site. Record a broken config in the output folder, if one is given."""
    try:
        return load_site(config, output, secrets.revealed(overrides))
    except DeformError as error:
        if output:
            heartbeat.note_failure(output, error)
        raise


class _LeftBehind:
    """Holds an open run, and drops it when Dask pickles the flow for its workers."""

    def __init__(self, run: Run) -> None:
        self.run = run

    def __getstate__(self) -> None:
        return None


def finish_as_flow(run: Run, config: Path, overrides: Sequence[str]) -> Outcome:
    """Do the work of a run that the command line has opened, as a flow run.

    The command line opens a run itself, so that one with nothing to do never waits for
    Prefect. In Prefect's history, the flow run appears as `ingest` or `reprocess`.
    `config` and `overrides` are only recorded there, as its parameters.
    """
    require_server()
    public = reprocess if run.reprocess else ingest
    title = f"{run.site.config.name}, run {run.number}"
    held = _LeftBehind(run)

    @flow(
        name=public.name,
        description=public.description,
        flow_run_name=lambda: title,  # a plain string would be taken for a template
        persist_result=False,
    )
    def opened(config: str, output: str, overrides: list[str]) -> Outcome:
        return _pipeline(held.run)

    try:
        output = str(run.site.output)
        return opened(str(config.resolve()), output, secrets.concealed(overrides))
    finally:
        run_log.flush_logs()
