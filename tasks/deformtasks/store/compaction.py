"""When to join small stored pieces into larger ones.

Each run adds a small piece to the end of a sequence. Joining the last few, and those
again, keeps the pieces few, and copies each byte only a few times in its life.
"""

from __future__ import annotations

from collections.abc import Sequence

_LEAST_AT_THE_END = 8
_LEAST_ELSEWHERE = 4
_LIGHT = 0.25  # the mean share up to which pieces are worth copying
_FULL = 1 + 1e-9


def to_join(shares: Sequence[float], new: int = 0) -> list[range]:
    """Choose the neighbours to join.

    Parameters
    ----------
    shares
        Each piece's size, as a share of the largest that is worth making.
    new
        How many of the last pieces came together. Those are joined sooner.

    Returns
    -------
    list of range
        The positions of each group. Groups do not overlap, and are in order.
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
    # A piece at the end is copied only if the result is at least twice its size.
    for first in range(start, len(shares) - _LEAST_AT_THE_END + 1):
        if shares[first] <= sum(shares[first + 1 :]) * _FULL:
            return [*groups, range(first, len(shares))]
    last = range(max(start, len(shares) - new), len(shares))
    is_light = sum(shares[last.start :]) <= _LIGHT * len(last)
    return [*groups, last] if len(last) > 1 and is_light else groups


def joined_with_last(shares: Sequence[float]) -> int:
    """Return the first of the pieces with these `shares` that the last takes in."""
    groups = to_join(shares)
    is_in_group = groups and groups[-1].stop == len(shares)
    return groups[-1].start if is_in_group else len(shares) - 1
