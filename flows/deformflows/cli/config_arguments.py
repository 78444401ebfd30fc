"""The arguments that name a site's config, and those that override it."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

WORD_WITH_URL = re.compile(r"\S*://\S*")


def config_path(text: str) -> Path:
    """Refuse a URL here, since the error about a missing file would print it."""
    if WORD_WITH_URL.search(text):
        raise ArgumentTypeError(
            "this is a URL, not a file. To set the webhook, write "
            "--set alarms.webhook=URL"
        )
    return Path(text)


def add_overrides(parser: ArgumentParser) -> None:
    """Add the options --output and --set."""
    parser.add_argument(
        "--output",
        metavar="DIR",
        type=Path,
        help="the output folder, in place of paths.output",
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a setting, such as tests.alpha=0.01",
    )
