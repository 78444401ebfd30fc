"""What only a store of format 1 needs. `tables/legacy.py` reads its tables."""

from __future__ import annotations

from collections.abc import Sequence

from .raw import Version, whole
from .results import Store


def with_growth(store: Store, version: Version, earlier: Sequence[Version]) -> Version:
    """Note whether a `version` extends the `earlier` ones, which format 1 did not."""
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
