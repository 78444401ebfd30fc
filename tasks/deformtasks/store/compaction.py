"""When to join small stored parts, such as packs or chunks, into larger ones.

Each run appends a small part to a sequence. Joining the last few, and later joining the
results, keeps the parts few while each byte is copied only a few times.
"""

from __future__ import annotations

from collections.abc import Sequence

_LEAST_AT_THE_END = 8
_LEAST_ELSEWHERE = 4
_LIGHT = 0.25  # new parts are joined at once if their mean share is at most this
_FULL = 1 + 1e-9


def to_join(shares: Sequence[float], new: int = 0) -> list[range]:
    """Return the ranges of neighbouring parts to join, in order and disjoint.

    `shares` are the parts' sizes, as fractions of the largest size worth making. The
    last `new` parts were added together, and are joined sooner.
    """
    groups = []
    start = 0
    total = 0.0
    for position, share in enumerate(shares):
        if total + share > _FULL:
            if position - start >= _LEAST_ELSEWHERE:
                groups.append(range(start, position))
            start, total = position, 0.0
        total += share
    # A part at the end is copied only if the result is at least twice its size.
    for first in range(start, len(shares) - _LEAST_AT_THE_END + 1):
        if shares[first] <= sum(shares[first + 1 :]) * _FULL:
            return [*groups, range(first, len(shares))]
    last = range(max(start, len(shares) - new), len(shares))
    is_light = sum(shares[last.start :]) <= _LIGHT * len(last)
    return [*groups, last] if len(last) > 1 and is_light else groups


def joined_with_last(shares: Sequence[float]) -> int:
    """Return the position of the first part that is joined with the last one."""
    groups = to_join(shares)
    is_in_group = groups and groups[-1].stop == len(shares)
    return groups[-1].start if is_in_group else len(shares) - 1
