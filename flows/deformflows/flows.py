"""The Prefect flows. Deployments name this module's path, so it must stay here."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

from prefect import flow
from prefect.runtime import deployment

from deformflows.orchestration import run_log, secrets, tasks
from deformtasks.errors import DeformError
from deformtasks.pipeline.run import Outcome, Run, open_run
from deformtasks.site.loading import Site, load_site
from deformtasks.site.secrets import read_blocks_with
from deformtasks.steps.job import Step
from deformtasks.store import heartbeat

from .console import announce, log_to_stderr
from .orchestration.access import require_server
from .orchestration.engine import engine_for
from .orchestration.events import Events
from .orchestration.supervision import die_with_service, is_of_a_service

logger = logging.getLogger(__name__)

_A_WORKERS_WAIT = 86400  # seconds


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
    """The work of a run. A stage has only the jobs whose results the store lacks."""
    events = Events(run.site)
    with run_log.logging_to_flow_run(), engine_for(run) as engine:
        for stage in run.stages:  # what one stage finds decides the next
            engine.assign(tasks.ingest, files=stage.of(Step.INGEST))
            engine.assign(tasks.adjust, epochs=stage.of(Step.ADJUST))
            engine.assign(tasks.compare, pairs=stage.of(Step.COMPARE))
            engine.assign(tasks.prior_model, epochs=stage.of(Step.PRIOR))
            engine.assign(tasks.series, epochs=stage.of(Step.SERIES))
            engine.assign(tasks.sensors, readings=stage.of(Step.SENSORS))
            engine.assign(tasks.compact, results=stage.of(Step.COMPACT))
            engine.perform(stage)
        outcome = tasks.publish(run, wait_for=engine.futures)
        events.emit()
    has_database = bool(run.site.config.feed.database)
    feed = tasks.feed_database if has_database else Run.feed_database
    outcome = feed(run, outcome)
    run_log.record_outcome(run.site, outcome)
    run_log.await_task_states(len(engine.futures) + 1 + has_database)
    return outcome


def _idle(run: Run) -> Outcome:
    """With nothing new, a run catches up on what an earlier one could not deliver."""
    Events(run.site).emit()
    return run.idle()


def _run_site(
    config: str, output: str | None, overrides: Sequence[str], reprocess: bool
) -> None:
    die_with_service()
    log_to_stderr()
    read_blocks_with(secrets.read_block)
    try:
        site = _loaded(Path(config), Path(output) if output else None, overrides)
        settle_seconds = site.config.schedule.settle_seconds
        with open_run(site, reprocess, settle_seconds, _wait_seconds(site)) as run:
            outcome = _pipeline(run) if run.has_work() else _idle(run)
    except (DeformError, OSError) as error:
        logger.error("Error: %s", error)
        raise
    if outcome.fresh:  # so that the log of a service stays short
        announce(site, outcome)
    if _is_on_a_worker() and (fault := heartbeat.read(site.output).error):
        raise DeformError(fault)  # a lost inbox, which does not stop a publication


def _is_on_a_worker() -> bool:
    return bool(deployment.id) and not is_of_a_service()


def _wait_seconds(site: Site) -> float:
    """A worker may start several runs of a site at once, and those take turns."""
    settings = site.config.run
    if _is_on_a_worker() and "wait_seconds" not in settings.model_fields_set:
        return _A_WORKERS_WAIT
    return settings.wait_seconds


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
