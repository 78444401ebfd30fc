"""An inbox at a URL, through fsspec.

A fault of the connection fails the run, so that it is never taken for an empty inbox or
a bad file. The libraries' own messages may hold the URL, so none is passed on.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import logging
import re
import time
from collections.abc import Iterator, Mapping
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlsplit

import fsspec

from deformtasks.errors import ConfigError, DeformError, InputError
from deformtasks.site.loading import Site
from deformtasks.site.secrets import revealed
from deformtasks.store.files import Signature, digest
from deformtasks.text import refuse_large

from .known_hosts import host_key_options

Info = dict[str, Any]

_TIMEOUT = 30  # seconds without an answer
_MOST_FILES, _DEEPEST = 200_000, 20
_S3, _SSH = ("s3", "s3a"), ("sftp", "ssh")
_CREDENTIALS = dict.fromkeys(_S3, ("key", "secret")) | dict.fromkeys(
    (*_SSH, "ftp", "smb"), ("username", "password")
)
# Each kind of file system has its own word for these.
_TIME_KEYS = ("mtime", "LastModified", "last_modified", "created")
_VERSION_KEYS = ("ETag", "etag")


class RemoteInbox:
    """A connection to a site's inbox, for the length of a `with` block."""

    def __init__(self, site: Site) -> None:
        self.name = site.inbox_name
        for library in ("paramiko", "botocore", "aiobotocore", "s3fs", "fsspec"):
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        with self.failing():
            url = revealed(site.config.paths.inbox)
            self.protocol = url.partition(":")[0].lower()
            self.system, root = _connect(url, self.protocol)
            self._root = root.rstrip("/")
            if self.protocol in _SSH:
                self.system.ftp.get_channel().settimeout(_TIMEOUT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.protocol in _SSH:
            self.system.client.close()

    @contextlib.contextmanager
    def failing(self, *passed: type[Exception]) -> Iterator[None]:
        """Turn any fault in a block but those `passed` into a DeformError."""
        try:
            yield
        except passed:
            raise
        except ImportError:
            raise ConfigError(
                f"the inbox {self.name} needs another package. In the checkout, run "
                'pip install ".[s3]" or ".[sftp]", or install fsspec\'s own for it'
            ) from None
        except Exception as error:
            cause = _cause(error)
            raise DeformError(
                f"the inbox {self.name} cannot be read: {cause}"
            ) from None

    def files(self, known: Mapping[str, Signature]) -> dict[str, RemoteFile]:
        """List all files by their relative paths, given their `known` signatures."""
        files = {}
        with self.failing():
            for info in self._walk():
                name = info["name"].removeprefix(self._root).removeprefix("/")
                if name and not name.endswith("/"):  # that only marks a folder
                    files[name] = RemoteFile(self, name, info, known.get(name))
                if len(files) > _MOST_FILES:
                    raise DeformError(f"it has over {_MOST_FILES:,} files")
        return files

    def _walk(self) -> Iterator[Info]:
        # An empty prefix does not exist, and only `find` tells that from a fault. For
        # other file systems, `find` leaves out a folder that it cannot list.
        if self.protocol in _S3:
            yield from self.system.find(self._root, detail=True).values()
            return
        folders = [(self._root or "/", 0)]
        while folders:
            folder, depth = folders.pop()
            if depth > _DEEPEST:
                raise DeformError(
                    f"its folders are over {_DEEPEST} deep, or form a loop"
                )
            for info in self._list(folder, depth):
                if info["type"] == "link" or info.get("islink"):
                    with contextlib.suppress(FileNotFoundError):
                        info = self.system.info(info["name"])
                if info["type"] == "file":
                    yield info
                elif info["type"] == "directory" and _is_visible(info, folder):
                    folders.append((info["name"], depth + 1))

    def _list(self, folder: str, depth: int) -> list[Info]:
        try:
            return self.system.ls(folder, detail=True)
        except PermissionError:
            if not depth:
                raise
            raise DeformError(
                f"its folder {folder} may not be read. Check its permissions"
            ) from None


class RemoteFile:
    """An `InputFile` in a remote inbox.

    Its signature's `changed_ns` is a hash of its version if the server gives one, which
    lies after any real time. Otherwise it is when this size and time were first seen.
    """

    def __init__(
        self, inbox: RemoteInbox, name: str, info: Info, known: Signature | None
    ) -> None:
        self.name, self._within = name.rpartition("/")[2], name
        self.appears_whole = any(info.get(key) for key in _VERSION_KEYS)
        self._inbox, self._path = inbox, info["name"]
        self._listed = _signature(info, known)

    def __str__(self) -> str:
        return f"{self._inbox.name.rstrip('/')}/{self._within}"

    def signature(self, again: bool = False) -> Signature:
        if not again or self.appears_whole:
            return self._listed
        with self._inbox.failing(FileNotFoundError):
            self._inbox.system.invalidate_cache()
            return _signature(self._inbox.system.info(self._path), self._listed)

    def read(self) -> bytes:
        refuse_large(self._listed.size)
        with self._inbox.failing(FileNotFoundError, InputError):
            try:
                return self._inbox.system.cat_file(self._path)
            except PermissionError as error:
                if _is_about_credentials(error):
                    raise
                raise InputError("it may not be read. Check its permissions") from None


def _is_about_credentials(error: PermissionError) -> bool:
    """S3 has one code for an object that is closed to us, and many for a bad key."""
    response = getattr(error.__cause__, "response", None)
    return isinstance(response, dict) and response["Error"]["Code"] != "AccessDenied"


def _is_visible(info: Info, parent: str) -> bool:
    """A hidden folder, such as `.ssh`, holds only clutter and may be closed to us."""
    name = info["name"].rstrip("/")
    return name != parent.rstrip("/") and not name.rpartition("/")[2].startswith(".")


def _signature(info: Info, known: Signature | None) -> Signature:
    modified = next((info[key] for key in _TIME_KEYS if info.get(key)), None)
    if isinstance(modified, dt.datetime):
        modified = modified.timestamp()
    size = info["size"] or 0
    modified_ns = int(1e9 * modified) if isinstance(modified, float | int) else 0
    if version := next((info[key] for key in _VERSION_KEYS if info.get(key)), None):
        return Signature(size, modified_ns, 2**62 + int(digest(version)[:15], 16))
    # Without a time, nothing shows a change, so the file is read at every look.
    if modified_ns and known and known[:2] == (size, modified_ns):
        return known
    return Signature(size, modified_ns, time.time_ns())


def _connect(url: str, protocol: str) -> tuple[Any, str]:
    """Return a file system that has nothing cached, and the URL's path in it.

    fsspec does not decode the credentials in a URL, and takes none for S3. So those and
    the query are passed as options.
    """
    if protocol not in _CREDENTIALS:
        return fsspec.core.url_to_fs(url, skip_instance_cache=True)
    parts = urlsplit(url)
    if "@" in parts.path + parts.query + parts.fragment and ":" in parts.netloc:
        raise DeformError("write any / ? # or @ in its password as %2F %3F %23 or %40")
    options: Info = dict(parse_qsl(parts.query))
    for option, given in zip(_CREDENTIALS[protocol], (parts.username, parts.password)):
        if given:
            options[option] = unquote(given)
    if protocol in _SSH:
        waits = ("timeout", "banner_timeout", "auth_timeout", "channel_timeout")
        options |= dict.fromkeys(waits, _TIMEOUT)
        options |= host_key_options(parts.hostname or "", parts.port or 22)
    address = f"{protocol}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    return fsspec.core.url_to_fs(address, skip_instance_cache=True, **options)


def _cause(error: Exception) -> str:
    kind = type(error).__name__
    if isinstance(error, DeformError):
        return str(error)
    if isinstance(error, PermissionError) or re.search("Authentic|Credential", kind):
        return (
            "the credentials are refused or missing. Check them, and their permissions"
        )
    if isinstance(error, UnicodeDecodeError):
        return f"the name {error.object!r} in it is not UTF-8. Rename that file"
    if isinstance(error, FileNotFoundError):
        return "it does not exist. Check paths.inbox"
    return f"{kind}. Check paths.inbox, its credentials, and that its server is up"
