"""The ledger of every file version that has ever been in the inbox. Their bytes are kept in the store."""

from __future__ import annotations

import hashlib
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

from deformtasks.dates import natural
from deformtasks.errors import ConfigError, InputError
from deformtasks.site.loading import Site
from deformtasks.store.units import Record, Store, read_json, signature, write_json
from deformtasks.text import refuse_large

_PASSING = (".tmp", ".part", ".partial", ".crdownload", ".filepart", ".swp", "~")
_CLUTTER = ("thumbs.db", "desktop.ini")


@dataclass
class Version:
    """One content of one path. `arrival` counts the scans that found something; `problem` kept it from being read."""

    file: str
    sha256: str
    arrival: int
    problem: str = ""

    @property
    def raw(self) -> str:
        return f"raw/{self.sha256}"


@dataclass
class Scan:
    """The ledger, with each path's current version last."""

    versions: list[Version]
    present: set[str] = field(default_factory=set)
    waiting: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


def is_clutter(name: str) -> bool:
    """Hidden files, office lock files and unfinished downloads."""
    parts = name.lower().split("/")
    return any(part.startswith((".", "~$", "__macosx")) for part in parts) or parts[
        -1
    ].endswith(_PASSING + _CLUTTER)


def clutter_notice(name: str) -> str:
    return f"{name} is a lock, hidden or temporary file, and is ignored."


def require(site: Site) -> None:
    if not site.inbox.is_dir():
        raise ConfigError(
            f"the inbox {site.inbox} is no folder. Create it, or set paths.inbox"
        )


def listing(site: Site) -> dict[str, Path]:
    """The inbox's files by their names within it, in natural order."""
    beside = {path.resolve() for path in site.side_files.values()}
    names = {path.name for path in beside}
    paths = (
        path
        for path in site.inbox.rglob("*")
        if path.is_file() and path.suffix != ".toml"
    )
    found = {
        path.relative_to(site.inbox)
        .as_posix()
        .encode("utf-8", "backslashreplace")
        .decode(): path
        for path in paths
        if path.name not in names or path.resolve() not in beside
    }
    return {name: found[name] for name in sorted(found, key=natural)}


def read_input(path: Path) -> bytes:
    try:
        refuse_large(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"it cannot be read ({error.strerror}). Check the name and the permissions"
        ) from None


def scan(
    site: Site, store: Store, manifest: Record | None, settle_seconds: float = 0.0
) -> Scan:
    """Copy what is new into the store, and add it to the ledger."""
    path = store.root / "ledger.json"
    stored = read_json(path)
    ledger = stored or {
        "versions": manifest["inputs"] if manifest else [],
        "signatures": {},
    }
    result = Scan([Version(**entry) for entry in ledger["versions"]])
    if not result.versions:
        require(site)
    current = {version.file: version for version in result.versions}
    arrival = max((version.arrival for version in result.versions), default=0) + 1
    signatures = {}
    for name, file in listing(site).items():
        if is_clutter(name):
            result.ignored.append(name)
            continue
        known = current.get(name)
        try:
            mark = signature(file)
            result.present.add(name)
            if (
                known
                and not known.problem
                and mark == ledger["signatures"].get(name)
                and store.record(known.raw)
            ):
                signatures[name] = mark
                continue
            age = time.time() - (mark[1] if mark[1] < time.time_ns() else mark[2]) / 1e9
            data = read_input(file)
            version = Version(name, hashlib.sha256(data).hexdigest(), arrival)
            unchanged = known and known.sha256 == version.sha256
            if not unchanged and (
                (settle_seconds and age < settle_seconds) or signature(file) != mark
            ):
                result.waiting.append(name)
                continue
        except FileNotFoundError:  # it left while we looked
            continue
        except InputError as error:
            version = Version(name, "", arrival, error.cause)
        else:
            if not store.record(version.raw):
                store.put_bytes(version.raw, "bin", data)
                store.commit(version.raw, ["bin"], {})
            if age > 2:  # a younger file could change again within the clock's tick
                signatures[name] = mark
        if not known or (known.sha256, known.problem) != (
            version.sha256,
            version.problem,
        ):
            others = [
                v
                for v in result.versions
                if v.file != name or v.sha256 not in ("", version.sha256)
            ]
            result.versions = [*others, version]
    updated = {
        "versions": [asdict(version) for version in result.versions],
        "signatures": signatures,
    }
    if updated != stored:
        write_json(path, updated)
    return result
