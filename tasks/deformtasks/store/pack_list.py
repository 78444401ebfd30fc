"""The packs of one kind, in which a run finds existing items and places new ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from typing import NamedTuple, TypeVar

from .compaction import to_join
from .packs import Index, Item, ItemKind, Pack, pack_id
from .records import Record
from .results import RecordCache

R = TypeVar("R", bound=Record)

# Packs are limited because they are read whole, and copied if one item changes.
_MOST_ITEMS = 1024
_MOST_BYTES = 32 * 2**20


class PackSlice(NamedTuple):
    """The items of a pack from the number `start` up to, but excluding, `stop`."""

    pack: str
    start: int
    stop: int


class PackCopy(NamedTuple):
    """A pack that is to be made by copying slices of other packs."""

    unit: str
    slices: list[PackSlice]


def sound_items(published: Sequence[Pack], records: RecordCache) -> int:
    """Count the items before the first pack that is damaged or missing."""
    count = 0
    for pack in published:
        if not records.has(pack.unit):
            break
        count += pack.items
    return count


class PackList:
    """The items of one kind, in the order of the new publication.

    `published` are the packs of the last publication, in order. Their first `settled`
    items are known to stay, and are not read. `count` is how many items the new
    publication has so far.
    """

    def __init__(
        self,
        kind: ItemKind,
        published: Sequence[Pack],
        settled: int,
        records: RecordCache,
    ) -> None:
        self.kind = kind
        self.count = settled
        self._records = records
        self._packs = {pack.unit: pack for pack in published}
        self._indexes: dict[str, Index] = {}
        self._items: dict[str, Item] = {}
        self._settled: list[PackSlice] = []
        self._wanted: list[str] = []
        for pack in published:
            staying = min(settled, pack.items)
            settled -= staying
            if staying:
                self._settled.append(PackSlice(pack.unit, 0, staying))
            if staying < pack.items and records.has(pack.unit):
                self._enter(pack.unit, self._index(pack.unit).keys, start=staying)
        self._published = list(self._items.values())

    def _enter(self, pack: str, keys: Sequence[str], start: int = 0) -> None:
        for number in range(start, len(keys)):
            self._items.setdefault(keys[number], Item(pack, number))

    def _index(self, pack: str) -> Index:
        if pack not in self._indexes:
            self._indexes[pack] = Index.of(self._records.store, pack)
        return self._indexes[pack]

    def __contains__(self, key: str) -> bool:
        return key in self._items

    def __getitem__(self, key: str) -> Item:
        return self._items[key]

    def find(self, key: str, position: int) -> Item:
        """Return the item with this `key`, or else the settled one at `position`."""
        if key in self._items:
            return self._items[key]
        for part in self._settled:
            if position < part.stop:
                return Item(part.pack, position)
            position -= part.stop
        raise KeyError(key)

    def record(self, item: Item, kind: type[R]) -> R:
        """Return the record of an item. Its pack must have been written."""
        return kind.model_validate_json(self._index(item.pack).records[item.number])

    def published(self, kind: type[R]) -> Iterator[tuple[Item, R]]:
        """Yield each published item after the settled ones, with its record."""
        for item in self._published:
            yield item, self.record(item, kind)

    def expect(self, keys: Sequence[str]) -> str | None:
        """Register new items, which will be written as one pack.

        Returns the pack's id, or None if the pack exists already, as it may after a
        killed run.
        """
        pack = pack_id(self.kind, keys)
        self._enter(pack, keys)
        return None if self._records.has(pack) else pack

    def want(self, key: str) -> int:
        """Append an item to the new publication, and return its position."""
        self._wanted.append(key)
        self.count += 1
        return self.count - 1

    def arrange(self) -> tuple[list[str], list[PackCopy]]:
        """Arrange the wanted items in packs, once all are computed.

        Returns the packs of the new publication in order, and the copies to make for
        those that do not exist yet.
        """
        slices = self._slices()
        group_of = list(range(len(slices)))
        # No earlier run refers to a new pack, so joining new packs costs no disk space.
        new = len(
            list(takewhile(lambda part: part.pack not in self._packs, reversed(slices)))
        )
        for group in to_join([self._share(part) for part in slices], new):
            group_of[group.start : group.stop] = [group.start] * len(group)
        units = []
        copies = []
        for _, positions in groupby(range(len(slices)), group_of.__getitem__):
            members = [slices[position] for position in positions]
            first = members[0]
            if members == [PackSlice(first.pack, 0, self.pack(first.pack).items)]:
                units.append(first.pack)
                continue
            keys = [
                k for r in members for k in self._index(r.pack).keys[r.start : r.stop]
            ]
            units.append(pack_id(self.kind, keys))
            if not self._records.has(units[-1]):
                copies.append(PackCopy(units[-1], members))
        return units, copies

    def _slices(self) -> list[PackSlice]:
        slices = list(self._settled)
        for pack, number in map(self._items.__getitem__, self._wanted):
            if slices and (slices[-1].pack, slices[-1].stop) == (pack, number):
                slices[-1] = slices[-1]._replace(stop=number + 1)
            else:
                slices.append(PackSlice(pack, number, number + 1))
        return slices

    def _share(self, part: PackSlice) -> float:
        pack = self.pack(part.pack)
        items = part.stop - part.start
        return max(items / _MOST_ITEMS, items / pack.items * pack.size / _MOST_BYTES)

    def pack(self, unit: str) -> Pack:
        """Return the manifest's entry for a pack."""
        return self._packs.get(unit) or self._records.get(unit, Pack)
