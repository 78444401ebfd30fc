"""The files that are in the inbox now. The inbox is only ever read."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from deformtasks.dates import natural
from deformtasks.errors import ConfigError, InputError
from deformtasks.site.loading import Site
from deformtasks.text import refuse_large

_HIDDEN_STARTS = (".", "~$", "__macosx")
_CLUTTER_ENDINGS = (
    ".tmp",
    ".part",
    ".partial",
    ".crdownload",
    ".filepart",
    ".swp",
    "~",
    "thumbs.db",
    "desktop.ini",
)


def is_clutter(name: str) -> bool:
    """Return whether the path `name` is a hidden, lock or half-downloaded file."""
    parts = name.lower().split("/")
    hidden = any(part.startswith(_HIDDEN_STARTS) for part in parts)
    return hidden or parts[-1].endswith(_CLUTTER_ENDINGS)


def clutter_notice(name: str) -> str:
    """Return the notice that a file is ignored."""
    return f"{name} is a lock, hidden or temporary file, and is ignored."


def require(site: Site) -> None:
    """Raise ConfigError if the inbox is not a folder."""
    if not site.inbox.is_dir():
        raise ConfigError(
            f"the inbox {site.inbox} is no folder. Create it, or set paths.inbox"
        )


class Listing(NamedTuple):
    """The inbox's files by relative path, and notices of what could not be read."""

    files: dict[str, Path]
    notices: list[str]


def listing(site: Site) -> Listing:
    """List the inbox in natural order, without configs and the files they name.

    Links to folders are followed, and each folder is listed once.
    """
    site_files = {path.resolve() for path in site.side_files.values()}
    their_names = {path.name for path in site_files}  # resolving every path is slow
    found = {}
    notices: list[str] = []
    for path in _walk(site, notices):
        if path.suffix == ".toml":
            continue
        if path.name in their_names and path.resolve() in site_files:
            continue
        found[_name_of(path, site)] = path
    return Listing({name: found[name] for name in sorted(found, key=natural)}, notices)


def _walk(site: Site, notices: list[str]) -> Iterator[Path]:
    """Visit real folders before linked ones, so a link never changes a file's name."""
    visited = {site.output.resolve(), site.folder.resolve()} - {site.inbox.resolve()}
    waiting = deque([site.inbox] if site.inbox.is_dir() else [])
    while waiting:
        folder = waiting.popleft()
        if folder.resolve() in visited:
            continue
        visited.add(folder.resolve())
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
        except OSError as error:
            notices.append(f"The folder {folder} cannot be read ({error.strerror}).")
            continue
        for entry in entries:
            path = folder / entry.name
            if entry.is_symlink() and not _leads_somewhere(path):
                if not is_clutter(name := _name_of(path, site)):
                    notices.append(f"{name} is a link to nothing, and is not read.")
            elif entry.is_dir() and entry.is_symlink():
                waiting.append(path)
            elif entry.is_dir():
                waiting.appendleft(path)
            elif entry.is_file():
                yield path


def _leads_somewhere(link: Path) -> bool:
    try:
        return link.exists()
    except OSError:  # it leads into a folder that we may not read
        return False


def _name_of(path: Path, site: Site) -> str:
    name = path.relative_to(site.inbox).as_posix()
    return name.encode("utf-8", "backslashreplace").decode()


def read_input(path: Path) -> bytes:
    """Read an input file. Raises InputError if it is unreadable or too large."""
    try:
        refuse_large(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"it cannot be read ({error.strerror}). Check the name and the permissions"
        ) from None
