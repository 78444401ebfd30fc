"""The files that are in the inbox now. The inbox is only ever read."""

from __future__ import annotations

import contextlib
import os
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

from deformtasks.dates import natural
from deformtasks.errors import ConfigError, InputError
from deformtasks.site.loading import Site
from deformtasks.store.files import Signature, signature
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
    """Raise ConfigError if a local inbox is not a folder."""
    if site.inbox and not site.inbox.is_dir():
        raise ConfigError(
            f"the inbox {site.inbox} is no folder. Create it, or set paths.inbox"
        )


class InputFile(Protocol):
    """A file to be read. Its `str` says where it is. `name` has no folders."""

    @property
    def name(self) -> str: ...

    @property
    def appears_whole(self) -> bool:
        """Whether it cannot be seen while it is being written."""

    def signature(self, again: bool = False) -> Signature:
        """Return its size and times: as listed, or `again` as they are now.

        Raises FileNotFoundError if it has gone.
        """

    def read(self) -> bytes:
        """Return its bytes. Raises InputError if it is unreadable or too large."""


class LocalFile:
    """An `InputFile` on this machine."""

    appears_whole = False

    def __init__(self, path: Path) -> None:
        self.name, self._path = path.name, path

    def __str__(self) -> str:
        return str(self._path)

    def signature(self, again: bool = False) -> Signature:
        return signature(self._path)

    def read(self) -> bytes:
        return read_input(self._path)


class Listing(NamedTuple):
    """The inbox's files by relative path, and notices of what could not be read."""

    files: dict[str, InputFile]
    notices: list[str]


@contextlib.contextmanager
def listed(
    site: Site, known: Mapping[str, Signature] | None = None
) -> Iterator[Listing]:
    """List the inbox in natural order, without configs and the files they name.

    The files can be read within the block. A remote inbox that cannot be listed whole
    raises DeformError. `known` has the signatures of the last look.
    """
    with contextlib.ExitStack() as stack:
        notices: list[str] = []
        files: Mapping[str, InputFile]
        if site.inbox:
            files = _local_files(site, site.inbox, notices)
        else:
            from .remote import RemoteInbox

            files = stack.enter_context(RemoteInbox(site)).files(known or {})
        names = sorted((n for n in files if not n.endswith(".toml")), key=natural)
        yield Listing({name: files[name] for name in names}, notices)


def _local_files(site: Site, inbox: Path, notices: list[str]) -> dict[str, LocalFile]:
    """Links to folders are followed, and each folder is listed once."""
    site_files = {path.resolve() for path in site.side_files.values()}
    their_names = {path.name for path in site_files}  # resolving every path is slow
    return {
        _name_of(path, inbox): LocalFile(path)
        for path in _walk(site, inbox, notices)
        if not (path.name in their_names and path.resolve() in site_files)
    }


def _walk(site: Site, inbox: Path, notices: list[str]) -> Iterator[Path]:
    """Visit real folders before linked ones, so a link never changes a file's name."""
    visited = {site.output.resolve(), site.folder.resolve()} - {inbox.resolve()}
    waiting = deque([inbox] if inbox.is_dir() else [])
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
                if not is_clutter(name := _name_of(path, inbox)):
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


def _name_of(path: Path, inbox: Path) -> str:
    name = path.relative_to(inbox).as_posix()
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
