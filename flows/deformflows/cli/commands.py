"""One function for each command.

Each takes the options that `arguments.parse` read, and returns the exit status. Each
imports what it needs, so that it does not wait for other commands' libraries to load.
"""

from __future__ import annotations

import importlib
import json
import logging
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from deformflows.console import announce
from deformflows.orchestration import environment
from deformtasks.errors import ConfigError, printable
from deformtasks.site.loading import Site, load_site
from deformtasks.store import manifest

from .destinations import WRITTEN_BY, ending_of, opened, table_format

if TYPE_CHECKING:
    import pyarrow as pa

    from deformtasks.commands.entering import Author
    from deformtasks.tables.publication import Publication

logger = logging.getLogger(__name__)

_DONE = 0
_SET_ASIDE = 3  # a file or an epoch was left out, or would be


def _site(options: Namespace) -> Site:
    return load_site(options.config, options.output, options.set)


def _publication(site: Site, run: int | None = None) -> Publication:
    from deformtasks.tables.publication import Publication

    return Publication(site.output, manifest.published(site.output, run))


def _print_tables(tables: Mapping[str, pa.Table], as_json: bool) -> None:
    if as_json:
        _write_as_json(tables, sys.stdout.buffer)
    else:
        _write_as_text(tables, sys.stdout.buffer)


def _write_as_json(tables: Mapping[str, pa.Table], sink: BinaryIO) -> None:
    from deformtasks.tables import export

    sink.write(b"{")
    for number, (name, content) in enumerate(tables.items()):
        if number > 0:
            sink.write(b",")
        sink.write(f'"{name}":'.encode())
        export.write_json([content], sink)
    sink.write(b"}\n")


def _write_as_text(tables: Mapping[str, pa.Table], sink: BinaryIO) -> None:
    from deformtasks.tables import export

    for name, content in tables.items():
        if not len(content):
            continue
        if "epoch" in content.column_names:
            # One epoch's id and its message, which is on stderr, would only widen
            # every line.
            hidden = {"epoch", "message"} & set(content.column_names)
            content = content.drop_columns(hidden)
        heading = name.replace("_", " ").capitalize()
        sink.write(f"{heading}\n".encode())
        export.write_text([content], sink)
        sink.write(b"\n")


def init(options: Namespace) -> int:
    """Start a new site."""
    from deformtasks.commands.init import start_site

    start_site(options.folder, options.example)
    next_step = f"run: deform run {options.folder / 'site.toml'}"
    if not options.example:
        next_step = f"put your surveys in {options.folder / 'inbox'}, and {next_step}"
    print(f"Started a site. Next, {next_step}")
    return _DONE


def simulate(options: Namespace) -> int:
    """Write a simulated site."""
    from pydantic import ValidationError

    from deformtasks.commands.scenario import Scenario, option_of
    from deformtasks.commands.simulate import simulate_site

    given = vars(options)
    try:
        scenario = Scenario(**{name: given[name] for name in Scenario.model_fields})
    except ValidationError as error:
        problem = error.errors()[0]
        message = problem["msg"].removeprefix("Value error, ")
        if problem["loc"]:
            message = f"{option_of(str(problem['loc'][0]))}: {message}"
        raise ConfigError(message) from None
    simulate_site(options.folder, scenario)
    print(
        "Simulated a site, with its truth beside it. "
        f"Next, run: deform run {options.folder / 'site.toml'}"
    )
    return _DONE


def check(options: Namespace) -> int:
    """Print the problems in a site's config and files."""
    from deformtasks.commands.check import CheckResult, check_site

    site = _site(options)
    in_schedule = [CheckResult("problem", text) for text in _schedule_problems(site)]
    problems = 0
    for finding in chain(in_schedule, check_site(site)):
        print(printable(f"{finding.grade:8}{finding.message}"))
        if finding.grade == "problem":
            problems += 1
    if not problems:
        print("No problems.")
        return _DONE
    print(f"Problems: {problems}. A run would go on without these.")
    return ConfigError.status if in_schedule else _SET_ASIDE


def _schedule_problems(site: Site) -> list[str]:
    """Let Prefect validate the cron expression, as it will in `deform serve`."""
    if not site.config.schedule.cron:
        return []
    import tempfile

    # Importing Prefect makes its home folder, and a check must leave nothing behind.
    with tempfile.TemporaryDirectory() as home:
        environment.forget_other_servers(Path(home))
        environment.set_defaults()
        from deformflows.service.timetable import rhythm_of

    try:
        rhythm_of(site.config)
    except ConfigError as error:
        return [str(error)]
    return []


def run(options: Namespace, reprocess: bool = False) -> int:
    """Bring a site's publication up to date, and print its summary.

    With `reprocess`, verify the store first. The exit status is 3 if this run set a
    file or an epoch aside.
    """
    from deformtasks.pipeline.run import open_run

    site = _site(options)
    with open_run(site, reprocess) as current:
        if not current.has_work():
            outcome = current.idle()
        elif options.direct:
            outcome = current.directly()
        else:
            from deformflows.orchestration.server import prefect_api

            def meanwhile() -> None:
                importlib.import_module("deformflows.flows")
                current.start_early()

            with prefect_api(site.output, meanwhile=meanwhile):
                from deformflows.flows import finish_as_flow

                outcome = finish_as_flow(current, options.config, options.set)
    announce(site, outcome)
    return _SET_ASIDE if outcome.set_aside else _DONE


def reprocess(options: Namespace) -> int:
    """Verify the store, and then run the site."""
    return run(options, reprocess=True)


def table(options: Namespace) -> int:
    """Write one published table."""
    from deformtasks.tables import arrow, export

    form = table_format(options.to, options.format)
    if form in ("parquet", "xlsx") and not options.to and sys.stdout.isatty():
        raise ConfigError(f"{form} is binary. Give --to FILE")
    publication = _publication(_site(options), options.run)
    publication.check(options.name)  # before even a header is written
    if form == "xlsx":
        from deformtasks.presentation.exports.workbook import write_table

        with opened(options.to) as sink:
            write_table(publication, options.name, sink)
        return _DONE
    pieces = publication.pieces(options.name)
    with opened(options.to, is_for_excel=form == "csv") as sink:
        export.write(pieces, arrow.schema(options.name), form, sink)
    return _DONE


def report(options: Namespace) -> int:
    """Write a report, as HTML or PDF."""
    from .reports import write_report

    print(f"The report is {write_report(_site(options), options)}")
    return _DONE


def export(options: Namespace) -> int:
    """Write the results for another program."""
    from deformtasks.presentation.exports import write_export

    ending = ending_of(options.to, "export")
    if ending not in WRITTEN_BY["export"]:
        raise ConfigError("--to needs the ending .xlsx, .gpkg, .geojson or .dxf")
    publication = _publication(_site(options), options.run)
    with opened(options.to) as sink:
        notices = write_export(publication, ending, sink)
    for notice in notices:
        logger.warning(notice)
    print(f"Run {publication.manifest.run} is exported to {options.to}")
    return _DONE


def _enter(options: Namespace, action: Callable[[Author], list[str]]) -> int:
    """Add to the journal, and show that in the feed at once."""
    from deformtasks.commands.entering import Author
    from deformtasks.presentation import database, feed

    site = _site(options)
    for sentence in action(Author(site, options.by)):
        print(printable(sentence))
    if error := feed.try_refresh(site.output):
        logger.warning("The entry stands, but the feed is stale: %s", error)
    for notice in database.refresh(site):
        logger.warning(notice)
    return _DONE


def ack(options: Namespace) -> int:
    """Record who has seen some alarms."""
    return _enter(options, lambda by: by.acknowledge(options.ids, options.note))


def veto(options: Namespace) -> int:
    """Leave an epoch, or a point's readings in it, out of later runs."""
    return _enter(
        options, lambda by: by.veto(options.epoch, options.point, options.reason)
    )


def rezero(options: Namespace) -> int:
    """Give some points a new zero epoch in later runs."""
    return _enter(
        options, lambda by: by.rezero(options.point, options.epoch, options.reason)
    )


def note(options: Namespace) -> int:
    """Make an entry in the diary."""
    return _enter(
        options, lambda by: by.note(options.text, options.time, options.point)
    )


def undo(options: Namespace) -> int:
    """Revoke vetoes or re-zeroings."""
    return _enter(options, lambda by: by.undo(options.entries, options.reason))


def runs(options: Namespace) -> int:
    """List the kept runs."""
    from deformtasks.presentation.diff import runs_table
    from deformtasks.tables.export import aligned

    rows = runs_table(manifest.history(_site(options).output))
    print(json.dumps(rows, indent=1) if options.json else aligned(rows))
    return _DONE


def diff(options: Namespace) -> int:
    """Print what changed between two runs. The exit status is 0 even if they differ.

    If one run is given, it is compared with the latest. If none, the last two are.
    """
    from deformtasks.presentation.diff import difference

    site = _site(options)
    kept = [entry.run for entry in manifest.history(site.output)]
    if len(options.runs) > 2:
        raise ConfigError("give at most two runs")
    if len(options.runs) == 2:
        old, new = options.runs
    elif len(options.runs) == 1:
        old = options.runs[0]
        new = kept[-1]
    elif len(kept) > 1:
        old, new = kept[-2:]
    else:
        print(f"There is only run {kept[0]}, so nothing has changed yet.")
        return _DONE
    print(printable(difference(_publication(site, old), _publication(site, new))))
    return _DONE


def adjust(options: Namespace) -> int:
    """Adjust the given files as one epoch, and print the result."""
    from deformtasks.commands.adjust import adjust_files

    site = _site(options) if options.config else None
    printout = adjust_files(options.files, site, options.set)
    _print_tables(printout.tables, options.json)
    sys.stdout.flush()  # so that on a terminal the notes come last
    for note in printout.notes:
        logger.warning(note)
    return _DONE


def design(options: Namespace) -> int:
    """Print what a planned survey could detect."""
    from deformtasks.commands.design import design_tables

    printout = design_tables(_site(options), options.files)
    for note in printout.notes:
        logger.warning(note)
    _print_tables(printout.tables, options.json)
    if not options.json and not len(printout.tables["weak_spots"]):
        sys.stdout.buffer.write(b"No weak spots.\n")
    return _DONE


def serve(options: Namespace) -> int:
    """Serve the sites until the process is stopped."""
    from deformflows.service.serve import Options, serve

    given = vars(options) | {"overrides": options.set}
    serve(options.configs, Options(*(given[name] for name in Options._fields)))
    return _DONE


def user(options: Namespace) -> int:
    """Add, change, remove or list a service's users."""
    from .users import ACTIONS

    print(printable(ACTIONS[options.action](options)))
    return _DONE


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "init": init,
    "check": check,
    "run": run,
    "table": table,
    "report": report,
    "export": export,
    "ack": ack,
    "veto": veto,
    "rezero": rezero,
    "note": note,
    "undo": undo,
    "serve": serve,
    "user": user,
    "reprocess": reprocess,
    "runs": runs,
    "diff": diff,
    "adjust": adjust,
    "design": design,
    "simulate": simulate,
}
