"""One function for each command. Each imports what it needs, so that none pays for another's libraries."""

from __future__ import annotations

import contextlib
import json
import logging
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from deformflows.console import announce
from deformflows.orchestration import environment
from deformtasks.errors import ConfigError, printable
from deformtasks.site.loading import Site, load_site
from deformtasks.store import manifest
from deformtasks.store.files import replacing

if TYPE_CHECKING:
    import pyarrow as pa

    from deformtasks.tables.publication import Publication

logger = logging.getLogger(__name__)


def _site(options: Namespace) -> Site:
    return load_site(options.config, options.output, options.set)


def _publication(site: Site, run: int | None = None) -> Publication:
    from deformtasks.tables.publication import Publication

    return Publication(site.output, manifest.published(site.output, run))


@contextlib.contextmanager
def _sink(path: Path | None) -> Iterator[BinaryIO]:
    if path is None:
        yield sys.stdout.buffer
    elif (
        path.exists() and not path.is_file()
    ):  # a device or a pipe must not be replaced
        with path.open("wb") as file:
            yield file
    else:
        with replacing(path) as scratch, scratch.open("wb") as file:
            yield file


def _print_tables(tables: Mapping[str, pa.Table], as_json: bool) -> None:
    from deformtasks.tables import export

    sink = sys.stdout.buffer
    for number, (name, content) in enumerate(tables.items()):
        if as_json:
            sink.write(f'{"," if number else "{"}"{name}":'.encode())
            export.write_json([content], sink)
        elif len(content):
            sink.write(f"{name.replace('_', ' ').capitalize()}\n".encode())
            # One epoch's id and its message, which is on stderr, would only widen every line.
            hidden = {"epoch", "message"} if "epoch" in content.column_names else set()
            export.write_text(
                [content.drop_columns(hidden & set(content.column_names))], sink
            )
            sink.write(b"\n")
    sink.write(b"}\n" * as_json)


def init(options: Namespace) -> None:
    from deformtasks.commands.init import start_site

    start_site(options.folder, options.example)
    first = (
        ""
        if options.example
        else f"put your surveys in {options.folder / 'inbox'}, and "
    )
    print(
        f"Started a site. Next, {first}run: deform run {options.folder / 'site.toml'}"
    )


def simulate(options: Namespace) -> None:
    from pydantic import ValidationError

    from deformtasks.commands.scenario import Scenario
    from deformtasks.commands.simulate import simulate_site

    try:
        scenario = Scenario(
            **{name: getattr(options, name) for name in Scenario.model_fields}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        option = "".join(f"--{name}: ".replace("_", "-") for name in problem["loc"])
        raise ConfigError(
            option + problem["msg"].removeprefix("Value error, ")
        ) from None
    simulate_site(options.folder, scenario)
    print(
        f"Simulated a site, with its truth beside it. Next, run: deform run {options.folder / 'site.toml'}"
    )


def check(options: Namespace) -> int:
    from deformtasks.commands.check import Finding, check_site

    site = _site(options)
    in_schedule = [Finding("problem", text) for text in _schedule_problems(site)]
    problems = 0
    for finding in chain(in_schedule, check_site(site)):
        print(printable(f"{finding.grade:8}{finding.message}"))
        if finding.grade == "problem":
            problems += 1
    if not problems:
        print("No problems.")
        return 0
    print(f"Problems: {problems}. A run would go on without these.")
    return ConfigError.status if in_schedule else 3


def _schedule_problems(site: Site) -> list[str]:
    """Prefect judges a cron expression, as it will in `deform serve`."""
    if not site.config.schedule.cron:
        return []
    environment.set_defaults()
    from deformflows.service.rhythm import rhythm_of

    try:
        rhythm_of(site.config)
    except ConfigError as error:
        return [str(error)]
    return []


def run(options: Namespace, reprocess: bool = False) -> int:
    from deformtasks.pipeline.run import open_run

    site = _site(options)
    with open_run(site, reprocess) as current:
        if not current.has_work():
            outcome = current.idle()
        elif options.direct:
            outcome = current.directly()
        else:
            from deformflows.orchestration.server import prefect_api

            with prefect_api(site.output, meanwhile=current.start_early):
                from deformflows.flows import finish_as_flow

                outcome = finish_as_flow(current, options.config, options.set)
    announce(site, outcome)
    return 3 if outcome.set_aside else 0


def reprocess(options: Namespace) -> int:
    return run(options, reprocess=True)


def table(options: Namespace) -> None:
    from deformtasks.tables import arrow, export

    ending = options.to.suffix.lower()[1:] if options.to else ""
    form = options.format or (
        ending if ending in ("csv", "json", "parquet") else "text"
    )
    if form == "parquet" and not options.to and sys.stdout.isatty():
        raise ConfigError("Parquet is binary. Give --to FILE")
    publication = _publication(_site(options), options.run)
    publication.check(options.name)
    with _sink(options.to) as sink:
        export.write(
            publication.pieces(options.name), arrow.schema(options.name), form, sink
        )


def report(options: Namespace) -> None:
    from deformtasks.presentation.report import page

    site = _site(options)
    text, path = (
        page(_publication(site, options.run)),
        options.to or site.output / "report.html",
    )
    with _sink(path) as sink:
        sink.write(text.encode())
    print(f"The report is {path}")


def runs(options: Namespace) -> None:
    from deformtasks.presentation.diff import runs_table
    from deformtasks.tables.export import aligned

    rows = runs_table(manifest.history(_site(options).output))
    print(json.dumps(rows, indent=1) if options.json else aligned(rows))


def diff(options: Namespace) -> None:
    from deformtasks.presentation.diff import difference

    site = _site(options)
    kept = [entry.run for entry in manifest.history(site.output)]
    if len(options.runs) > 2:
        raise ConfigError("give at most two runs")
    if len(kept) == 1 and not options.runs:
        print(f"There is only run {kept[0]}, so nothing has changed yet.")
        return
    old, new = [*options.runs, kept[-1]][:2] if options.runs else kept[-2:]
    print(printable(difference(_publication(site, old), _publication(site, new))))


def adjust(options: Namespace) -> None:
    from deformtasks.commands.adjust import adjust_files

    tables, notes = adjust_files(
        options.files, _site(options) if options.config else None, options.set
    )
    _print_tables(tables, options.json)
    sys.stdout.flush()
    for note in notes:
        logger.warning(note)


def design(options: Namespace) -> None:
    from deformtasks.commands.design import design_tables

    tables, notes = design_tables(_site(options), options.files)
    for note in notes:
        logger.warning(note)
    _print_tables(tables, options.json)
    if not options.json and not len(tables["weak_spots"]):
        sys.stdout.buffer.write(b"No weak spots.\n")


def serve(options: Namespace) -> None:
    from deformflows.service.serve import serve_site

    serve_site(_site(options), options.config, options.set, options.port)
