"""The ledger of every file version that has ever been in the inbox.

Their bytes are kept in the store, so a file may leave the inbox once it has been seen.
"""

from __future__ import annotations

import hashlib
import time
from dataclasses import dataclass, field
from pathlib import Path

from deformtasks.errors import InputError
from deformtasks.site.loading import Site
from deformtasks.store.files import Signature, signature
from deformtasks.store.manifest import Manifest, Version
from deformtasks.store.records import Record
from deformtasks.store.units import Store

from . import inbox

# A younger file could change again within one tick of the file system's clock, and
# keep its signature.
_TRUSTED_AGE = 2.0  # seconds


class Ledger(Record):
    """The content of `ledger.json`.

    Attributes
    ----------
    versions
        Every version of every file. Each file's current version is its last.
    signatures
        The signature of each file when it was last read. While that stays the same,
        the file is not read again.
    """

    versions: list[Version] = []
    signatures: dict[str, Signature] = {}


@dataclass
class InboxScan:
    """What a look at the inbox found.

    Attributes
    ----------
    versions
        The ledger's versions, with the new ones.
    present
        The names of the files that are in the inbox now.
    waiting
        Those that are still being written, and wait for the next run.
    ignored
        The hidden, lock and temporary files.
    notices
        Sentences about what could not be looked at.
    """

    versions: list[Version]
    present: set[str] = field(default_factory=set)
    waiting: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def scan_inbox(
    site: Site, store: Store, previous: Manifest | None, settle_seconds: float = 0.0
) -> InboxScan:
    """Copy what is new in the inbox into the store, and add it to the ledger.

    Parameters
    ----------
    site, store
        The site, and its store.
    previous
        The current manifest, whose inputs stand in for a lost ledger.
    settle_seconds
        A new or changed file waits until it is this old.

    Returns
    -------
    InboxScan
        All versions, and what else the user should hear of.
    """
    path = store.root / "ledger.json"
    stored = Ledger.load(path)
    ledger = stored or Ledger(versions=previous.inputs if previous else [])
    if not ledger.versions:
        inbox.require(site)
    scanner = _Scanner(ledger, store, settle_seconds)
    listing = inbox.listing(site)
    for name, file in listing.files.items():
        scanner.look_at(name, file)
    scanner.found.versions = _with_growth(scanner.found.versions, store)
    scanner.found.notices = listing.notices
    updated = Ledger(versions=scanner.found.versions, signatures=scanner.signatures)
    if updated != stored:
        updated.save(path)
    return scanner.found


class _Scanner:
    """One pass over the inbox, which compares each file with the ledger."""

    def __init__(self, ledger: Ledger, store: Store, settle_seconds: float) -> None:
        self.found = InboxScan(list(ledger.versions))
        self.signatures: dict[str, Signature] = {}
        self._ledger = ledger
        self._store = store
        self._settle_seconds = settle_seconds
        self._current = {version.file: version for version in ledger.versions}
        self._arrival = 1 + max((v.arrival for v in ledger.versions), default=0)

    def look_at(self, name: str, path: Path) -> None:
        if inbox.is_clutter(name):
            self.found.ignored.append(name)
            return
        try:
            before = signature(path)
            self.found.present.add(name)
            if self._is_untouched(name, before):
                self.signatures[name] = before
            else:
                self._fetch(name, path, before)
        except FileNotFoundError:
            pass  # it left while we looked
        except InputError as error:
            self._enter(name, sha256="", problem=error.cause)

    def _is_untouched(self, name: str, now: Signature) -> bool:
        known = self._current.get(name)
        if known is None or known.problem:
            return False
        return now == self._ledger.signatures.get(name) and self._store.has(known.raw)

    def _fetch(self, name: str, path: Path, before: Signature) -> None:
        age = _age(before)
        data = inbox.read_input(path)
        sha256 = hashlib.sha256(data).hexdigest()
        known = self._current.get(name)
        is_new = known is None or known.sha256 != sha256
        too_young = self._settle_seconds > 0 and age < self._settle_seconds
        if is_new and (too_young or signature(path) != before):
            self.found.waiting.append(name)
            return
        self._store.keep_input(data)
        if age > _TRUSTED_AGE:
            self.signatures[name] = before
        self._enter(name, sha256, written=time.time() - age)

    def _enter(
        self, name: str, sha256: str, problem: str = "", written: float | None = None
    ) -> None:
        """Make this the file's current version, unless it is that already."""
        known = self._current.get(name)
        if known and (known.sha256, known.problem) == (sha256, problem):
            return
        # A failure to fetch the file is forgotten. Content that returns moves up.
        others = [
            other
            for other in self.found.versions
            if other.file != name or other.sha256 not in ("", sha256)
        ]
        new = Version(
            file=name,
            sha256=sha256,
            arrival=self._arrival,
            problem=problem,
            seen=time.time(),
            written=written,
        )
        self.found.versions = [*others, new]


def _with_growth(versions: list[Version], store: Store) -> list[Version]:
    """Note of each version that is not yet looked at whether it extends the last."""
    noted = []
    before: dict[str, Version] = {}
    for version in versions:
        if version.extends is None:
            earlier = before.get(version.file)
            grew = earlier is not None and _begins_with(version, earlier, store)
            extends = earlier.sha256 if earlier and grew else ""
            version = version.model_copy(update={"extends": extends})
        if version.sha256:
            before[version.file] = version
        noted.append(version)
    return noted


def _begins_with(version: Version, earlier: Version, store: Store) -> bool:
    try:
        size = store.path(earlier.raw, "bin").stat().st_size
        with store.path(version.raw, "bin").open("rb") as file:
            return hashlib.sha256(file.read(size)).hexdigest() == earlier.sha256
    except OSError:
        return False


def _age(file: Signature) -> float:
    """In seconds. A logger's clock may have dated the file in the future."""
    now = time.time_ns()
    written = file.modified_ns if file.modified_ns < now else file.changed_ns
    return (now - written) / 1e9
