"""Named arrays as bytes: a line of JSON with their types and shapes, then the data.

This loads ten times faster than `.npz`, which matters because a new epoch may be
compared with every earlier one.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from deformcore.network import Array

_LENGTH = (
    8  # bytes of the prefix, which holds the uncompressed size, or 0 if uncompressed
)


def arrays_to_bytes(arrays: Mapping[str, Array], compress: bool) -> bytes:
    """Serialize named arrays. Compression makes this slower."""
    header = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    line = json.dumps(header, separators=(",", ":")).encode() + b"\n"
    data = b"".join([line, *(array.tobytes() for array in arrays.values())])
    if not compress:
        return bytes(_LENGTH) + data
    return len(data).to_bytes(_LENGTH) + pa.compress(data, "zstd", asbytes=True)


def arrays_from_bytes(data: bytes) -> dict[str, Array]:
    """Return the arrays in `data` by name. They are read-only."""
    start = _LENGTH
    if size := int.from_bytes(data[:_LENGTH]):
        data, start = pa.decompress(data[_LENGTH:], size, "zstd", asbytes=True), 0
    end = data.index(b"\n", start) + 1
    arrays = {}
    for name, (kind, shape) in json.loads(data[start:end]).items():
        start, end = end, end + np.dtype(kind).itemsize * math.prod(shape)
        # The slice is a copy, so that the array is aligned in memory.
        arrays[name] = np.frombuffer(data[start:end], kind).reshape(shape)
    return arrays
