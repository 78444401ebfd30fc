"""The `deform` command: its arguments, its exit status, and errors without a traceback."""

from __future__ import annotations

import argparse
import errno
import gc
import io
import logging
import os
import signal
import sys
import typing
from collections.abc import Sequence
from pathlib import Path

from deformtasks import __version__
from deformtasks.errors import DeformError, unexpected
from deformtasks.runtime import relax_collector
from deformtasks.tables.schemas import TABLES

_STATUS = """exit status: 0 done, whether or not points moved; 1 failed, and the earlier publication stands;
2 wrong usage or config; 3 published, but this run set a file or an epoch aside"""


def _parser(arguments: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "deform",
        description="Find which surveyed points moved, by how much, since when, and how surely.",
        epilog=_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"deform {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, site: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            allow_abbrev=False,
        )
        if site:
            sub.add_argument(
                "config", metavar="CONFIG", type=Path, help="the site's TOML file"
            )
        if site or name == "adjust":
            sub.add_argument(
                "--output",
                metavar="DIR",
                type=Path,
                help="the output folder, in place of paths.output",
            )
            sub.add_argument(
                "--set",
                metavar="KEY=VALUE",
                action="append",
                default=[],
                help="override a setting, such as tests.alpha=0.01",
            )
        return sub

    init = command("init", "start a site", site=False)
    init.add_argument(
        "--example",
        metavar="NAME",
        help="a bundled simulated site: dam, building or tunnel",
    )
    command(
        "check",
        "read the config and every file, report every problem, and write nothing",
    )
    run = command("run", "ingest what is new, adjust, compare and publish")
    table = command("table", "print one published table")
    table.add_argument("name", metavar="NAME", choices=TABLES, help=", ".join(TABLES))
    table.add_argument(
        "--format",
        choices=("csv", "json", "parquet"),
        help="default: by the ending of --to, else aligned text",
    )
    report = command("report", "write the dashboard as one self-contained HTML file")
    for sub in (table, report):
        sub.add_argument("--to", metavar="FILE", type=Path, help="the file to write")
        sub.add_argument(
            "--run",
            metavar="RUN",
            type=int,
            help="an earlier run, in place of the latest",
        )
    serve = command(
        "serve", "run on the schedule, and serve the dashboard and the HTTP feed"
    )
    serve.add_argument(
        "--port",
        metavar="N",
        type=int,
        default=8765,
        help="on 127.0.0.1 (default: 8765)",
    )
    reprocess = command(
        "reprocess", "verify the store, and recompute what changed settings affect"
    )
    for sub in (run, reprocess):
        sub.add_argument(
            "--direct", action="store_true", help="do the same work without Prefect"
        )
    runs = command("runs", "list the kept runs")
    diff = command("diff", "show what changed between two runs, and why")
    diff.add_argument(
        "runs", metavar="RUN", type=int, nargs="*", help="default: the last two"
    )
    adjust = command("adjust", "adjust one epoch, with no store", site=False)
    adjust.add_argument(
        "files",
        metavar="FILE",
        type=Path,
        nargs="+",
        help="CSV, .xlsx, .gkf, Leica GSI or DiNi M5",
    )
    adjust.add_argument(
        "--config",
        metavar="CONFIG",
        type=Path,
        help="default: the file's own datum and precisions",
    )
    design = command("design", "show what a planned survey could detect")
    design.add_argument(
        "files",
        metavar="FILE",
        type=Path,
        nargs="*",
        help="planned sights (default: plan.csv, else the inbox's last file)",
    )
    for sub in (runs, adjust, design):
        sub.add_argument("--json", action="store_true", help="print JSON")
    simulate = command("simulate", "write a simulated site, with its truth", site=False)
    for sub in (init, simulate):
        sub.add_argument(
            "folder", metavar="DIR", type=Path, help="the new site's folder"
        )
    if "simulate" in arguments:
        _scenario_options(simulate)
    return parser


def _scenario_options(parser: argparse.ArgumentParser) -> None:
    from deformtasks.commands.scenario import Scenario

    for name, field in Scenario.model_fields.items():
        choices = typing.get_args(field.annotation) or None
        parser.add_argument(
            "--" + name.replace("_", "-"),
            type=type(field.default),
            choices=choices,
            default=field.default,
            metavar=None if choices else "N",
            help=f"{field.description} (default: {field.default})",
        )


def _explain(error: OSError) -> str:
    remedies = {
        errno.ENOSPC: "Free some space",
        errno.EDQUOT: "Free some space",
        errno.EFBIG: "Raise the limit on file size",
    }
    remedy = remedies.get(
        error.errno or 0, "Check the path, and that the folder may be written to"
    )
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}. {remedy}, and run again. Nothing that was published is lost"


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    options = _parser(arguments).parse_args(arguments)
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    relax_collector()
    from deformflows import console

    from . import commands

    console.log_to_stderr()
    try:
        status = getattr(commands, options.command)(options)
        sys.stdout.flush()
        return status or 0
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        message, status = "stopped. The next run goes on from what was finished", 1
    except Exception as error:
        if os.environ.get("DEFORM_DEBUG"):
            raise
        known = error if isinstance(error, DeformError) else None
        message = str(
            known
            or (_explain(error) if isinstance(error, OSError) else unexpected(error))
        )
        status = known.status if known else 1
    finally:
        signal.signal(signal.SIGTERM, previous)
    logging.getLogger(__name__).error("Error: %s", message)
    return status


def entry() -> None:
    """The console script."""
    os.environ.setdefault(
        "PYDANTIC_DISABLE_PLUGINS", "1"
    )  # looking for them opens every installed package
    status = main()
    gc.freeze()  # spares the interpreter a last walk through every object, a tenth of a short command's time
    sys.exit(status)
