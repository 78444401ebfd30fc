"""Principal axes of many small covariance blocks at once."""

from __future__ import annotations

import numpy as np

from deformcore.network import Array


def plane_axes(blocks: Array) -> tuple[Array, Array, Array]:
    """The larger and smaller variance in the plane, and the major axis's azimuth in [0, pi).

    Nowel & Kamiński 10-13.
    """
    east, north, cross = blocks[:, 0, 0], blocks[:, 1, 1], blocks[:, 0, 1]
    mean, half = (east + north) / 2, (north - east) / 2
    radius = np.sqrt(half * half + cross * cross)
    azimuth = np.arctan2(cross, half) / 2
    azimuth += np.pi * (azimuth < 0)
    return np.maximum(mean + radius, 0.0), np.maximum(mean - radius, 0.0), azimuth


def principal(vectors: Array, blocks: Array) -> tuple[Array, Array]:
    """Each block's variances, largest first, and the vector's squared parts along them. Both (axes, rows)."""
    if not blocks[:, 0, 0].any() and not blocks[:, 1, 1].any():
        return blocks[None, :, 2, 2], vectors[None, :, 2] ** 2
    if not blocks[:, 2, 2].any():
        major, minor, azimuth = plane_axes(blocks)
        sine, cosine, east, north = (
            np.sin(azimuth),
            np.cos(azimuth),
            vectors[:, 0],
            vectors[:, 1],
        )
        return np.array([major, minor]), np.array(
            [east * sine + north * cosine, east * cosine - north * sine]
        ) ** 2
    variances, axes = np.linalg.eigh(blocks)
    return variances.T[::-1], np.einsum("nij,ni->jn", axes, vectors)[::-1] ** 2
