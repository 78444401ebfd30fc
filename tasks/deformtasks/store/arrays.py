"""Named arrays in one file: a line of JSON with their types and shapes, then the bytes.

It loads ten times faster than `.npz`, and a new epoch has to load every earlier one.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from deformcore.network import Array

from .files import replacing


def save_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    """Make or replace the file `path` with the named `arrays`, in one step."""
    header = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(json.dumps(header).encode() + b"\n")
        for array in arrays.values():
            file.write(array.tobytes())


def load_arrays(path: Path) -> dict[str, Array]:
    """Return the arrays of the file `path` by name. They are read-only."""
    arrays = {}
    with path.open("rb") as file:
        for name, (kind, shape) in json.loads(file.readline()).items():
            size = np.dtype(kind).itemsize * math.prod(shape)
            arrays[name] = np.frombuffer(file.read(size), kind).reshape(shape)
    return arrays
