"""Records of arrays that grow as new points appear, and that can be stored."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np


def per_point(fill: float, axis: int = 0) -> Any:
    """Declare an array field whose `axis` runs over the points. New ones get `fill`."""
    return field(metadata={"fill": fill, "axis": axis})


@dataclass(eq=False)
class Growing:
    """A part of a monitor's state. Its fields are arrays and plain numbers."""

    def add_points(self, count: int) -> None:
        """Append `count` points to every field that is declared `per_point`."""
        for declared in fields(self):
            if "fill" in declared.metadata:
                array = getattr(self, declared.name)
                padding = [(0, 0)] * array.ndim
                padding[declared.metadata["axis"]] = (0, count)
                fill = declared.metadata["fill"]
                grown = np.pad(array, padding, constant_values=fill)
                setattr(self, declared.name, grown)
