"""The commands and options of `deform`, with their help.

`deform --help` loads this module, so it imports no heavy library.
"""

from __future__ import annotations

import typing
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from deformtasks import __version__
from deformtasks.tables.schemas import TABLES

from .config_arguments import WORD_WITH_URL, add_overrides, config_path
from .service_arguments import serve_options, user_options

_DESCRIPTION = (
    "Find which surveyed points moved, by how much, since when, and how surely."
)
_EXIT_STATUS = (
    "exit status: 0 done, whether or not points moved; "
    "1 failed, and the earlier publication stands; "
    "2 wrong usage or config; "
    "3 published, but this run set a file or an epoch aside"
)


class _Parser(ArgumentParser):
    """A parser that hides URLs in its errors. Its subparsers do so too.

    The URLs of alarms are secrets, and errors end up in logs. A space in place of the
    `=` in `--set alarms.webhook=URL` is enough to make the URL a stray argument.
    """

    def error(self, message: str) -> NoReturn:
        super().error(WORD_WITH_URL.sub("(a URL, not shown)", message))


def parse(arguments: Sequence[str]) -> Namespace:
    """Parse the words after `deform`. The command's name is in `command`.

    Exits after printing the help or the version, or with status 2 on wrong usage.
    """
    parser = _Parser("deform", description=_DESCRIPTION, epilog=_EXIT_STATUS)
    parser.add_argument("--version", action="version", version=f"deform {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> ArgumentParser:
        sentence = summary[0].upper() + summary[1:] + "."
        return commands.add_parser(
            name, help=summary, description=sentence, allow_abbrev=False
        )

    init = command("init", "start a site")
    check = command(
        "check",
        "read the config and every file, report every problem, and write nothing",
    )
    run = command("run", "ingest what is new, adjust, compare and publish")
    table = command("table", "print one published table")
    report = command(
        "report",
        "write the dashboard as one HTML file, or a report to sign: of the whole site, "
        "a period, an epoch or a pair",
    )
    export = command("export", "write the results for Excel, a GIS or CAD")
    ack = command("ack", "record who has seen some alarms")
    veto = command("veto", "leave a wrong reading, or an epoch, out of the results")
    rezero = command("rezero", "let some points' displacements count from an epoch")
    note = command("note", "make an entry in the site's diary")
    undo = command("undo", "revoke a veto or a re-zeroing")
    serve = command(
        "serve", "run sites on their schedules, and serve their pages and HTTP feeds"
    )
    user = command("user", "add, change, remove or list the users of a service")
    reprocess = command(
        "reprocess", "verify the store, and recompute what changed settings affect"
    )
    runs = command("runs", "list the kept runs")
    diff = command("diff", "show what changed between two runs, and why")
    adjust = command("adjust", "adjust one epoch, with no store")
    design = command("design", "show what a planned survey could detect")
    simulate = command("simulate", "write a simulated site, with its truth")

    _init_options(init)
    _add_site(check)
    _run_options(run)
    _table_options(table)
    _report_options(report)
    _export_options(export)
    _ack_options(ack)
    _veto_options(veto)
    _rezero_options(rezero)
    _note_options(note)
    _undo_options(undo)
    serve_options(serve)
    user_options(user)
    _run_options(reprocess)
    _runs_options(runs)
    _diff_options(diff)
    _adjust_options(adjust)
    _design_options(design)
    if "simulate" in arguments:  # its options need pydantic, which is slow to import
        _simulate_options(simulate)
    return parser.parse_args(arguments)


def _init_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--example",
        metavar="NAME",
        help="a simulated site: dam, building, tunnel, excavation, drive or reservoir",
    )
    _add_new_folder(parser)


def _run_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument(
        "--direct", action="store_true", help="do the same work without Prefect"
    )


def _table_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument("name", metavar="NAME", choices=TABLES, help=", ".join(TABLES))
    parser.add_argument(
        "--format",
        choices=("csv", "json", "parquet", "xlsx"),
        help="default: by the ending of --to, else aligned text",
    )
    _add_file_and_run(parser)


def _report_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    _add_file_and_run(parser, "a .html or a .pdf (default: report.html in the output)")
    parser.add_argument(
        "--since", metavar="DATE", help="report on the period from this date or time"
    )
    parser.add_argument(
        "--until", metavar="DATE", help="and up to this one, which is not part of it"
    )
    computation = parser.add_mutually_exclusive_group()
    computation.add_argument(
        "--epoch", metavar="EPOCH", help="report this epoch's adjustment, for a checker"
    )
    computation.add_argument(
        "--pair",
        metavar=("EARLIER", "LATER"),
        nargs=2,
        help="report the comparison of these epochs, for a checker",
    )


def _export_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    _add_file_and_run(parser, "a .xlsx, .gpkg, .geojson or .dxf", required=True)


def _ack_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument(
        "ids", metavar="ID", nargs="+", help="an alarm's id, or its first characters"
    )
    parser.add_argument("--by", metavar="NAME", required=True, help="who has seen it")
    parser.add_argument("--note", metavar="TEXT", help="what was found or done")


def _veto_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument(
        "--epoch", "--time", required=True, help="the epoch's id, or a reading's time"
    )
    parser.add_argument(
        "--point",
        "--sensor",
        metavar="NAME",
        help="leave out only this point's or sensor's readings",
    )
    _add_author_and_reason(parser)


def _rezero_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument(
        "--point",
        "--sensor",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME",
        help="the points or sensors to re-zero",
    )
    parser.add_argument(
        "--epoch",
        "--time",
        required=True,
        help="the new zero epoch's id, or its time",
    )
    _add_author_and_reason(parser)


def _note_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument("--by", metavar="NAME", required=True, help="who writes it")
    parser.add_argument("--text", required=True, help="what happened")
    parser.add_argument("--time", help="when, in the site's time zone (default: now)")
    parser.add_argument(
        "--point",
        "--sensor",
        metavar="NAME",
        help="the point or sensor that it concerns (default: all)",
    )


def _undo_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument(
        "entries",
        metavar="ENTRY",
        type=int,
        nargs="+",
        help="its number in the table journal",
    )
    _add_author_and_reason(parser)


def _add_author_and_reason(parser: ArgumentParser) -> None:
    parser.add_argument("--by", metavar="NAME", required=True, help="who decides it")
    parser.add_argument("--reason", metavar="TEXT", required=True, help="why")


def _runs_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    _add_json(parser)


def _diff_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument(
        "runs", metavar="RUN", type=int, nargs="*", help="default: the last two"
    )


def _adjust_options(parser: ArgumentParser) -> None:
    add_overrides(parser)
    parser.add_argument(
        "files",
        metavar="FILE",
        type=Path,
        nargs="+",
        help="CSV, .xlsx, .gkf, GSI, M5, SDR, RW5, JobXML or SINEX",
    )
    parser.add_argument(
        "--config",
        metavar="CONFIG",
        type=config_path,
        help="default: the file's own datum and precisions",
    )
    _add_json(parser)


def _design_options(parser: ArgumentParser) -> None:
    _add_site(parser)
    parser.add_argument(
        "files",
        metavar="FILE",
        type=Path,
        nargs="*",
        help="planned sights (default: plan.csv, else the inbox's last file)",
    )
    _add_json(parser)


def _simulate_options(parser: ArgumentParser) -> None:
    from deformtasks.commands.scenario import Scenario, option_of

    _add_new_folder(parser)
    for name, field in Scenario.model_fields.items():
        choices = typing.get_args(field.annotation) or None
        parser.add_argument(
            option_of(name),
            type=type(field.default),
            choices=choices,
            default=field.default,
            metavar=None if choices else "N",
            help=f"{field.description} (default: {field.default})",
        )


def _add_site(parser: ArgumentParser) -> None:
    parser.add_argument(
        "config", metavar="CONFIG", type=config_path, help="the site's TOML file"
    )
    add_overrides(parser)


def _add_file_and_run(
    parser: ArgumentParser, file: str = "the file to write", required: bool = False
) -> None:
    parser.add_argument("--to", metavar="FILE", type=Path, help=file, required=required)
    parser.add_argument(
        "--run", metavar="RUN", type=int, help="an earlier run, in place of the latest"
    )


def _add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def _add_new_folder(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="the new site's folder"
    )
