"""Principal axes of many small covariance blocks at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformcore.network import Array


class PlaneAxes(NamedTuple):
    """The axes of the points' standard ellipses.

    Attributes
    ----------
    major, minor : array, shape (points,)
        The variances along the two axes, in m².
    azimuth : array, shape (points,)
        The azimuth of the major axis, from 0 to π.
    """

    major: Array
    minor: Array
    azimuth: Array


class PrincipalParts(NamedTuple):
    """Vectors resolved along the principal axes of their covariances.

    Attributes
    ----------
    variances : array, shape (axes, points)
        The variance along each axis, largest first, in m².
    parts : array, shape (axes, points)
        The square of the vector's component along each axis, in m².
    """

    variances: Array
    parts: Array


def plane_axes(blocks: Array) -> PlaneAxes:
    """Find the axes of each point's ellipse in the plane (Nowel & Kamiński 10-13).

    `blocks` are the covariances of east, north and height in m², shaped (points, 3, 3).
    """
    east, north, cross = blocks[:, 0, 0], blocks[:, 1, 1], blocks[:, 0, 1]
    mean = (east + north) / 2
    half = (north - east) / 2
    radius = np.sqrt(half * half + cross * cross)
    azimuth = np.arctan2(cross, half) / 2
    azimuth += np.where(azimuth < 0, np.pi, 0.0)
    return PlaneAxes(
        major=np.maximum(mean + radius, 0.0),
        minor=np.maximum(mean - radius, 0.0),
        azimuth=azimuth,
    )


def principal(vectors: Array, blocks: Array) -> PrincipalParts:
    """Resolve each point's vector along the principal axes of its covariance.

    `vectors` are in metres, shaped (points, 3). `blocks` are their covariances in m²,
    shaped (points, 3, 3), and 0 on a missing axis. The result has one axis if only
    heights have a variance, two if no height has one, and three otherwise.
    """
    if not blocks[:, 0, 0].any() and not blocks[:, 1, 1].any():
        return PrincipalParts(blocks[None, :, 2, 2], vectors[None, :, 2] ** 2)
    if not blocks[:, 2, 2].any():
        major, minor, azimuth = plane_axes(blocks)
        sine, cosine = np.sin(azimuth), np.cos(azimuth)
        east, north = vectors[:, 0], vectors[:, 1]
        along = east * sine + north * cosine
        across = east * cosine - north * sine
        return PrincipalParts(np.array([major, minor]), np.array([along, across]) ** 2)
    variances, axes = np.linalg.eigh(blocks)
    components = np.einsum("nij,ni->jn", axes, vectors)
    return PrincipalParts(variances.T[::-1], components[::-1] ** 2)
