"""Packs: units that hold the results of many epochs.

An item is one result, such as an adjusted epoch. Its key is a hash of its inputs. A
pack has a Parquet file for each of its tables, with the items' rows one after another,
and an index that says which rows belong to which item.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from .files import digest, write_bytes
from .records import Record
from .results import Store


class ItemKind(StrEnum):
    """The kinds of item. Each has its folder in the store."""

    EPOCH = "epoch"
    PAIRS = "pairs"
    PRIOR = "prior"
    SERIES = "series"


TABLES_OF = {
    ItemKind.EPOCH: ("epochs", "coordinates", "observations", "variance_components"),
    ItemKind.PAIRS: ("pairs", "localization", "displacements"),
    ItemKind.PRIOR: ("prior_displacements",),
    ItemKind.SERIES: (
        "series",
        "shared_errors",
        "derived",
        "conditions",
        "behaviour",
        "rates",
    ),
}


class Pack(Record):
    """A pack's entry in the manifest, which is also the pack's own record.

    Attributes
    ----------
    unit
        Its id.
    items, size
        How many items it has, and how many bytes.
    span
        The earliest and the latest time of their epochs, in seconds since 1970, if any
        has a time.
    """

    unit: str
    items: int
    size: int
    span: tuple[float, float] | None


class Item(NamedTuple):
    """The location of an item: its pack, and its position in that pack."""

    pack: str
    number: int


@dataclass
class Index:
    """The contents of a pack. Each list has an entry for each item.

    Attributes
    ----------
    keys, times
        The items' keys, and their epochs' times in seconds since 1970.
    records
        What planning needs to know of each, as JSON.
    rows
        How many rows each has, by table.
    blobs
        How many bytes each has in the pack's file `arrays`.
    """

    keys: list[str] = field(default_factory=list)
    times: list[float | None] = field(default_factory=list)
    records: list[str] = field(default_factory=list)
    rows: dict[str, list[int]] = field(default_factory=dict)
    blobs: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, store: Store, pack: str) -> Index:
        """Read the index of a pack."""
        return cls(**json.loads(store.path(pack, "index").read_bytes()))

    def save(self, path: Path) -> None:
        """Write the index atomically."""
        write_bytes(path, json.dumps(vars(self), separators=(",", ":")).encode())


def pack_id(kind: ItemKind, keys: Sequence[str]) -> str:
    """Return the id of the pack that holds the items with these keys."""
    return f"{kind}/{digest(keys)}"
