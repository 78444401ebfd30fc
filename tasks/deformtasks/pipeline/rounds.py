"""Cut the epochs into rounds.

One round's series and pairs run in parallel with the next round's adjustments, so no
core waits for the series. A later run can resume from a checkpoint between two rounds.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from deformtasks.inputs.files import Epoch
from deformtasks.inputs.idle_settings import require_baseline
from deformtasks.site.config import Config

_ROUND = 128  # epochs
_POINTS_IN_A_ROUND = 30_000  # a round with more is halved
_SHORTEST_ROUND = 8
_BETWEEN_OLD_CHECKPOINTS = 512
_BETWEEN_RECENT_CHECKPOINTS = 32
_RECENT = 64


class Round(NamedTuple):
    """A round's epochs, the next epoch, and whether a checkpoint lies between."""

    epochs: list[Epoch]
    following: Epoch | None
    kept: bool


def is_kept(count: int, total: int) -> bool:
    """Return whether there is a checkpoint after `count` of `total` epochs."""
    if count % _BETWEEN_OLD_CHECKPOINTS == 0 or count == total:
        return True
    return count % _BETWEEN_RECENT_CHECKPOINTS == 0 and count >= total - _RECENT


def rounds_of(epochs: Iterator[Epoch], count: int, config: Config) -> Iterator[Round]:
    """Yield the rounds of a run. `count` epochs come before the given ones.

    The iterator is read only a little ahead of each round. The first round reaches at
    least to the config's baseline. Raises ConfigError if there is no such epoch.
    """
    waiting = [] if count else _up_to_baseline(epochs, config)
    least = max(len(waiting), 1)
    while True:
        room = least + _ROUND + _RECENT + 1 - len(waiting)
        waiting += islice(epochs, max(room, 0))
        if not waiting:
            return
        # More epochs may follow. Which of this round's are kept does not depend on
        # them, since `waiting` reaches more than `_RECENT` epochs beyond it.
        total = count + len(waiting)
        length = _length_for(waiting[0])
        size = next(
            size
            for size in range(least, len(waiting) + 1)
            if (count + size) % length == 0 or is_kept(count + size, total)
        )
        count += size
        chosen, waiting = waiting[:size], waiting[size:]
        yield Round(chosen, waiting[0] if waiting else None, is_kept(count, total))
        least = 1


def _length_for(epoch: Epoch) -> int:
    """The most epochs in a round. The series cannot start before the first is over."""
    points, length = sum(len(source.part.points) for source in epoch.sources), _ROUND
    while length > _SHORTEST_ROUND and length * points > _POINTS_IN_A_ROUND:
        length //= 2
    return length


def _up_to_baseline(epochs: Iterator[Epoch], config: Config) -> list[Epoch]:
    taken = []
    while config.baseline and (epoch := next(epochs, None)):
        taken.append(epoch)
        if epoch.id == config.baseline:
            break
    require_baseline(config, [epoch.id for epoch in taken if not epoch.excluded])
    return taken
