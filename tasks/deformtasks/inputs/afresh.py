"""Keep the history of a file that names its epochs, when it is started afresh."""

from __future__ import annotations

from collections.abc import Sequence

from .files import File


def earlier_versions_in_force(versions: Sequence[File]) -> list[File]:
    """Return the earlier versions of a file that still supply epochs.

    If a version adds a new epoch and drops the oldest ones, the dropped epochs stay in
    use. Any other change is a correction, and the later version replaces the earlier.

    `versions` are those of one path that hold readings, oldest first. The `labels` of
    each returned version are set to the epochs that it supplies.
    """
    *earlier, latest = versions
    taken = set(latest.labels)
    in_force = []
    for older, newer in reversed(list(zip(earlier, versions[1:]))):
        if "" in older.record.epochs or "" in newer.record.epochs:
            break
        behind = _left_behind(older, newer)
        older.labels = [label for label in behind if label not in taken]
        taken.update(newer.record.epochs, older.labels)
        last = list(older.record.epochs)[-1:]
        if _ends_amid_an_epoch(older, newer) and newer.labels[:1] == last:
            older.labels += last
        if older.labels:
            older.status = "ingested"
            in_force.append(older)
    return in_force


def _left_behind(older: File, newer: File) -> list[str]:
    old, new = older.record.epochs, newer.record.epochs
    has_moved_on = not new.keys() <= old.keys()
    if _is_relabelled(older, newer):
        return []
    if not (has_moved_on or _ends_amid_an_epoch(older, newer)):
        return []
    labels = list(old)
    shared = [place for place, label in enumerate(labels) if label in new]
    return labels[: min(shared, default=len(labels))]


def _is_relabelled(older: File, newer: File) -> bool:
    """Whether the same epochs are there under other labels."""
    old, new = (
        [tuple(part.min_hashes) for part in file.record.epochs.values()]
        for file in (older, newer)
    )
    return len(set(old)) == len(old) and new[: len(old)] == old


def _ends_amid_an_epoch(older: File, newer: File) -> bool:
    """Whether `older` has the first readings of an epoch, and `newer` the rest."""
    old, new = older.record.epochs, newer.record.epochs
    if len(old) < 2 or list(old)[-1:] != list(new)[:1]:
        return False
    *_, before, label = old
    first, rest = old[label], new[label]
    are_parts = max(first.size, rest.size) < old[before].size
    return are_parts and set(first.min_hashes).isdisjoint(rest.min_hashes)
