"""The state of a series as named arrays, and back."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from deformcore.network import Array


class Stored:
    """A series that is made from its `rules` alone.

    Its other attributes, and those of its `movements`, are records of arrays and plain
    numbers.
    """

    movements: Any

    def __init__(self, rules: Any) -> None:
        self.rules = rules

    def _parts(self) -> dict[str, object]:
        parts = vars(self) | vars(self.movements)
        return {k: v for k, v in parts.items() if k not in ("rules", "movements")}

    def to_arrays(self) -> dict[str, Array]:
        """Return the whole state as arrays to store, each named as "part.field"."""
        return {
            f"{name}.{field}": np.asarray(value)
            for name, part in self._parts().items()
            for field, value in vars(part).items()
        }

    @classmethod
    def from_arrays(cls, rules: Any, arrays: dict[str, Array]) -> Self:
        """Restore a series from the output of `to_arrays`."""
        series = cls(rules)
        if differing := arrays.keys() ^ series.to_arrays().keys():
            raise ValueError(f"not the state of this monitor: {sorted(differing)}")
        parts = series._parts()
        for key, value in arrays.items():
            name, field = key.split(".")
            setattr(parts[name], field, value.copy() if value.ndim else value.item())
        return series
