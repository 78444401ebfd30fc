"""The options of `deform serve` and `deform user`."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from .config_arguments import add_overrides, config_path

_PUBLIC_URL = re.compile(r"https?://[\w.:\[\]-]+(/[\w.~%/-]*)?", re.ASCII)


def serve_options(parser: ArgumentParser) -> None:
    """Add the options of `deform serve`."""
    parser.add_argument(
        "configs",
        metavar="CONFIG",
        type=config_path,
        nargs="+",
        help="each site's TOML file. The name of its folder is part of its address",
    )
    add_overrides(parser)
    parser.add_argument(
        "--port",
        metavar="N",
        type=int,
        default=8765,
        help="the port to answer on (default: 8765)",
    )
    parser.add_argument(
        "--host",
        metavar="ADDRESS",
        default="127.0.0.1",
        help="the address to answer on, such as 0.0.0.0 in a container (default: "
        "127.0.0.1, this machine alone)",
    )
    parser.add_argument(
        "--allow-host",
        metavar="NAME",
        action="append",
        default=[],
        help="a host name by which the service may be reached, beside localhost",
    )
    parser.add_argument(
        "--users",
        metavar="FILE",
        type=Path,
        help="let in only these users, as `deform user add` wrote them (default: "
        "anyone may read, and nobody may write)",
    )
    parser.add_argument(
        "--public-url",
        metavar="URL",
        type=_public_url,
        default="",
        help="the address at which people reach the service. Messages link to it",
    )
    parser.add_argument(
        "--runs",
        metavar="N",
        type=_at_least_one,
        default=2,
        help="how many sites may run at once, beside as many whose runs have lasted "
        "over a minute (default: 2)",
    )


def user_options(parser: ArgumentParser) -> None:
    """Add the actions of `deform user`, with their options."""
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    add, remove, listing = (
        actions.add_parser(name, help=summary, allow_abbrev=False)
        for name, summary in (
            ("add", "add a user, or change one. That ends the user's sessions"),
            ("remove", "remove a user"),
            ("list", "list the users, with their roles and sites"),
        )
    )
    for action in (add, remove, listing):
        action.add_argument("file", metavar="FILE", type=Path, help="the file of users")
    for action in (add, remove):
        action.add_argument("name", metavar="NAME", help="the user's name")
    add.add_argument(
        "--role",
        choices=("viewer", "operator"),
        required=True,
        help="a viewer reads and downloads, and an operator also adds to the journal",
    )
    add.add_argument(
        "--site",
        metavar="SLUG",
        nargs="+",
        action="extend",
        required=True,
        help="the names of the folders of all the user's sites",
    )
    add.add_argument(
        "--password-stdin",
        action="store_true",
        help="read the password from the standard input, in place of asking for it",
    )


def _public_url(text: str) -> str:
    if text and not _PUBLIC_URL.fullmatch(text):
        raise ArgumentTypeError("give http or https, a host name, and any path")
    return text


def _at_least_one(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise ArgumentTypeError("give a whole number from 1 on")
    return int(text)
