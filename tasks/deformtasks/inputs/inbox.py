"""The files that are in the inbox now. The inbox is only ever read."""

from __future__ import annotations

from pathlib import Path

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
    """Return the sentence that tells the user that the file `name` is ignored."""
    return f"{name} is a lock, hidden or temporary file, and is ignored."


def require(site: Site) -> None:
    """Raise ConfigError if the inbox of `site` is no folder."""
    if not site.inbox.is_dir():
        raise ConfigError(
            f"the inbox {site.inbox} is no folder. Create it, or set paths.inbox"
        )


def listing(site: Site) -> dict[str, Path]:
    """List the inbox, without configs and the files that the config names.

    Parameters
    ----------
    site
        The site.

    Returns
    -------
    dict
        Each file's full path by its name within the inbox, in natural order.
    """
    site_files = {path.resolve() for path in site.side_files.values()}
    their_names = {path.name for path in site_files}  # resolving every path is slow
    found = {}
    for path in site.inbox.rglob("*"):
        if not path.is_file() or path.suffix == ".toml":
            continue
        if path.name in their_names and path.resolve() in site_files:
            continue
        name = path.relative_to(site.inbox).as_posix()
        found[name.encode("utf-8", "backslashreplace").decode()] = path
    return {name: found[name] for name in sorted(found, key=natural)}


def read_input(path: Path) -> bytes:
    """Return the bytes of the file `path`; InputError if unreadable or too large."""
    try:
        refuse_large(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"it cannot be read ({error.strerror}). Check the name and the permissions"
        ) from None
