"""Support for stores of format 1. `tables/legacy.py` reads their tables."""

from __future__ import annotations

from collections.abc import Sequence

from .raw import Version, whole
from .results import Store


def with_growth(store: Store, version: Version, earlier: Sequence[Version]) -> Version:
    """Fill in whether a version extends the one before. Format 1 omits that."""
    if version.extends is not None:
        return version
    known: dict[str, object] = {"replaces": True, "extends": ""}
    last = next((each for each in reversed(earlier) if each.sha256), None)
    try:
        data = store.path(whole(version.sha256), "bin").read_bytes()
    except OSError:
        return version.model_copy(update=known)
    known["size"] = len(data)
    if last and last.is_start_of(data):
        known |= {"extends": last.sha256, "born": last.first_arrival}
    return version.model_copy(update=known)
