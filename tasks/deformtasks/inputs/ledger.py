"""The ledger of the file versions that have been in the inbox.

Their bytes are kept in the store, so a file may leave the inbox once it has been seen.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from deformtasks.errors import InputError
from deformtasks.site.loading import Site
from deformtasks.store.files import Signature, sha256_of_bytes
from deformtasks.store.manifest import Manifest
from deformtasks.store.raw import Version
from deformtasks.store.records import Record
from deformtasks.store.results import Store

from . import inbox
from .keeping import Keeper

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
    unsettled
        The signatures of the other files, which were too young to be trusted.
    sides
        The versions of the files beside the inbox, by the settings that name them.
    """

    versions: list[Version] = []
    signatures: dict[str, Signature] = {}
    unsettled: dict[str, Signature] = {}
    sides: list[Version] = []

    def chunks(self) -> set[str]:
        """Return the units that hold the bytes of the files that have grown."""
        return {p.unit for each in (*self.versions, *self.sides) for p in each.chunks}


@dataclass
class InboxScan:
    """The result of scanning the inbox.

    Attributes
    ----------
    versions
        The ledger's versions, with the new ones.
    spent
        The chunks that are no longer needed, since their bytes are now in other units.
    present
        The names of the files that are in the inbox now.
    waiting
        Those that are still being written, and wait for the next run.
    ignored
        The hidden, lock and temporary files.
    notices
        Sentences about folders and links that could not be read.
    """

    versions: list[Version] = field(default_factory=list)
    spent: set[str] = field(default_factory=set)
    present: set[str] = field(default_factory=set)
    waiting: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def scan_inbox(
    site: Site,
    store: Store,
    previous: Manifest | None,
    side_files: Mapping[str, bytes],
    settle_seconds: float = 0.0,
) -> InboxScan:
    """Copy what is new in the inbox into the store, and add it to the ledger.

    A lost ledger is restored from the inputs of the `previous` manifest. `side_files`
    has the bytes of each file beside the inbox by its setting, and they are stored too,
    for audits. A new or changed file waits until it is `settle_seconds` old.
    """
    path = store.root / "ledger.json"
    stored = Ledger.load(path)
    ledger = stored or Ledger(versions=previous.inputs if previous else [])
    if not ledger.versions:
        inbox.require(site)
    keeper = Keeper(ledger.versions, store)
    scanner = _Scanner(keeper, ledger.signatures, settle_seconds)
    with inbox.listed(site, ledger.signatures | ledger.unsettled) as listing:
        for name, file in listing.files.items():
            scanner.look_at(name, file)
    if previous:
        logs = previous.resumption.logs if site.config.input.cycle_seconds else {}
        sound = {log.sha256 for log in logs.values()}
        keeper.forget_extended(sound.union(previous.sensors.files))

    sides = Keeper(ledger.sides, store)
    for setting, data in side_files.items():
        sides.keep(setting, data)
    sides.forget_extended({sides.current_hash(setting) for setting in side_files})

    updated = Ledger(
        versions=keeper.versions,
        signatures=scanner.signatures,
        unsettled=scanner.unsettled,
        sides=sides.versions,
    )
    if updated != stored:
        updated.save(path)
    found = scanner.found
    found.versions = updated.versions
    found.spent = ledger.chunks() - updated.chunks()
    found.notices = listing.notices
    return found


class _Scanner:
    """One pass over the inbox, which compares each file with the ledger."""

    def __init__(
        self, keeper: Keeper, signatures: Mapping[str, Signature], settle_seconds: float
    ) -> None:
        self.found = InboxScan()
        self.signatures: dict[str, Signature] = {}
        self.unsettled: dict[str, Signature] = {}
        self._keeper = keeper
        self._old_signatures = signatures
        self._settle_seconds = settle_seconds

    def look_at(self, name: str, file: inbox.InputFile) -> None:
        if inbox.is_clutter(name):
            self.found.ignored.append(name)
            return
        try:
            before = file.signature()
            self.found.present.add(name)
            if before == self._old_signatures.get(name) and self._keeper.has(name):
                self.signatures[name] = before
            else:
                self._fetch(name, file, before)
        except FileNotFoundError:
            pass  # it was removed during the scan
        except InputError as error:
            self._keeper.note_failure(name, error.cause)

    def _fetch(self, name: str, file: inbox.InputFile, before: Signature) -> None:
        age, data = _age(before), file.read()
        too_young = not file.appears_whole and age < self._settle_seconds
        is_unsteady = too_young or file.signature(again=True) != before
        if is_unsteady and self._keeper.current_hash(name) != sha256_of_bytes(data):
            self.found.waiting.append(name)
            self.unsettled[name] = before
            return
        self._keeper.keep(name, data, written=time.time() - age)
        is_trusted = file.appears_whole or age > _TRUSTED_AGE
        (self.signatures if is_trusted else self.unsettled)[name] = before


def _age(file: Signature) -> float:
    """A file's age in seconds. Its modification time may wrongly be in the future."""
    now = time.time_ns()
    written = file.modified_ns if file.modified_ns < now else file.changed_ns
    return (now - min(written, now)) / 1e9
