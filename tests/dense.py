"""The textbook computation, with dense matrices and numerical derivatives.

It shares no code with the product beyond the records that hold a network.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from deformcore import Kind


def model(kind, station, target, back, rise):
    """The value of one observation, from the coordinates of its points."""
    east, north, up = target - station + (0, 0, rise)
    if kind == Kind.ANGLE:
        return math.atan2(east, north) - math.atan2(*(back - station)[:2])
    return {
        Kind.HEIGHT_DIFFERENCE: up,
        Kind.DISTANCE: math.hypot(east, north),
        Kind.SLOPE_DISTANCE: math.hypot(east, north, up),
        Kind.DIRECTION: math.atan2(east, north),
        Kind.AZIMUTH: math.atan2(east, north),
        Kind.ZENITH: math.atan2(math.hypot(east, north), up),
        Kind.VECTOR_EAST: east,
        Kind.VECTOR_NORTH: north,
        Kind.VECTOR_HEIGHT: up,
    }[kind]


@dataclass
class Dense:
    """An adjusted epoch, with its full cofactor matrix."""

    coordinates: np.ndarray  # (points, axes)
    cofactors: np.ndarray
    motions: np.ndarray
    vtpv: float
    dof: int
    residual: np.ndarray
    redundancy: np.ndarray


def transform(motions, points):
    """The S-transformation to the masked points."""
    selected = motions * np.repeat(points, len(motions) // len(points))[:, None]
    return np.eye(len(motions)) - motions @ np.linalg.solve(
        selected.T @ motions, selected.T
    )


def adjust(network, axes):
    """Adjust a free network on these axes, by a pseudoinverse of the normal matrix."""
    o = network.observations
    places = network.coordinates - network.coordinates.mean(axis=0)
    start = places.copy()
    size = len(places) * len(axes)
    sets = sorted(set(o.orientation[o.kind == Kind.DIRECTION]))
    covariance = np.outer(o.sigma, o.sigma) * (
        np.eye(len(o)) if o.correlation is None else o.correlation.toarray()
    )
    weight = np.linalg.inv(covariance)
    zeros = {}
    for _ in range(4):
        design = np.zeros((len(o), size + len(sets)))
        misclosure = np.zeros(len(o))
        for row in range(len(o)):
            ends = [o.station[row], o.target[row], o.back[row]]

            def value(end=0, axis=0, step=0.0, row=row, ends=ends, places=places):
                moved = places[ends].copy()
                moved[end, axis] += step
                return model(o.kind[row], *moved, o.rise[row])

            for end in range(3 if o.kind[row] == Kind.ANGLE else 2):
                for column, axis in enumerate(axes):
                    change = math.remainder(
                        value(end, axis, 1e-3) - value(end, axis, -1e-3), math.tau
                    )
                    design[row, ends[end] * len(axes) + column] = change / 2e-3
            misclosure[row] = o.value[row] - value()
            if o.kind[row] == Kind.DIRECTION:
                misclosure[row] -= zeros.setdefault(o.orientation[row], misclosure[row])
                design[row, size + sets.index(o.orientation[row])] = 0.01
            if Kind.DIRECTION <= o.kind[row] <= Kind.ZENITH:
                misclosure[row] = math.remainder(misclosure[row], math.tau)
        normal = design.T @ weight @ design
        inverse = np.linalg.pinv(normal, 1e-11, hermitian=True)
        motions = null_space(normal, 1e-11)[:size]
        step = inverse @ design.T @ weight @ misclosure
        datum = transform(motions, network.reference)
        places = places.copy()
        total = datum @ ((places - start)[:, axes].ravel() + step[:size])
        places[:, axes] = start[:, axes] + total.reshape(-1, len(axes))
    residual = design @ step - misclosure
    return Dense(
        coordinates=(places + network.coordinates.mean(axis=0))[:, axes],
        cofactors=datum @ inverse[:size, :size] @ datum.T,
        motions=motions,
        vtpv=residual @ weight @ residual,
        dof=len(o) - len(normal) + motions.shape[1],
        residual=residual,
        redundancy=1 - np.einsum("ij,ji->i", design @ inverse, design.T @ weight),
    )


def compare(a, b, stable):
    """Compare two epochs of the same points, in the datum of the `stable` ones.

    Returns the displacements, their covariance blocks and the global statistic.
    """
    count, axes = a.coordinates.shape
    variance = (a.vtpv + b.vtpv) / (a.dof + b.dof)
    datum = transform(b.motions, stable)
    displacement = datum @ (b.coordinates - a.coordinates).ravel()
    covariance = variance * datum @ (a.cofactors + b.cofactors) @ datum.T
    form = (
        displacement @ np.linalg.pinv(covariance, 1e-9, hermitian=True) @ displacement
    )
    blocks = np.einsum("iaib->iab", covariance.reshape(count, axes, count, axes))
    return (
        displacement.reshape(count, axes),
        blocks,
        form / (count * axes - b.motions.shape[1]),
    )
