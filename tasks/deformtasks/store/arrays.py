"""Named arrays in one file: a line of JSON with their types and shapes, then their bytes.

It loads ten times faster than `.npz`, and a new epoch has to load every earlier one.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from deformcore.network import Array

from .units import replacing


def save_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(
            json.dumps(
                {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
            ).encode()
            + b"\n"
        )
        for array in arrays.values():
            file.write(array.tobytes())


def load_arrays(path: Path) -> dict[str, Array]:
    """The arrays are read-only."""
    with path.open("rb") as file:
        return {
            name: np.frombuffer(
                file.read(np.dtype(kind).itemsize * math.prod(shape)), kind
            ).reshape(shape)
            for name, (kind, shape) in json.loads(file.readline()).items()
        }
