"""Find the points that the observations do not determine.

Such points are reported and left out. A pseudoinverse would hide them.
"""

from __future__ import annotations

import numpy as np

from deformcore.linalg.cholesky import Cholesky
from deformcore.network import Array, NetworkError

from .equations import Equations

_RIDGE = 1e-13  # just enough weight on every unknown to make the matrix invertible
_STILL = 1e-5  # a coordinate that moves less than this in a trial motion is determined


def loose_coordinates(equations: Equations, used: Array) -> Array:
    """Return a (points, 3) mask of the coordinates that are not determined.

    These can move relative to the main part of the network without changing any used
    observation. Raises NetworkError if the whole network has a larger datum defect than
    its types of observation imply.
    """
    # Only the geometry matters, so each row gets unit length in place of its weight.
    squares = equations.design.with_entries(equations.design.plain.data**2).plain
    norms = np.sqrt(squares @ (np.arange(equations.unknowns) < equations.positions))
    if not norms.all():
        norms[norms == 0] = np.median(norms[norms > 0]) if norms.any() else 1.0
    diagonal = equations.weights.row == equations.weights.column
    normal = equations.normal(diagonal * (used / norms**2)[equations.weights.row])
    strength = equations.strength(normal)
    strength[strength == 0] = 1.0
    normal[equations.pattern.plan.diagonal] += _RIDGE * strength
    factor = Cholesky(equations.pattern.plan, normal)

    # Inverse iteration gives a random vector in the null space, or 0 if there is none.
    motion = np.random.default_rng(0).standard_normal(equations.unknowns)
    for _ in range(5):
        motion = factor.solve(_RIDGE * strength * motion)
        field = equations.spread(motion)
        if np.abs(field).max() < _STILL:
            return np.zeros_like(equations.free)
    loose = _against_main_part(equations, field / np.abs(field).max())
    if not loose.any():
        raise NetworkError(
            "the observations leave the whole network free to move. "
            "Add a distance or a tie"
        )
    return loose


def _against_main_part(equations: Equations, field: Array) -> Array:
    """Mask the coordinates that move relative to the largest rigid part."""
    network, free = equations.network, equations.free
    worth = np.where(network.auxiliary, 0.01, np.where(network.reference, 3.0, 1.0))
    # In a tie between two parts, the one with the earlier points is kept.
    worth *= 1 + 1e-9 * np.arange(len(worth))[::-1]
    plans, heights = _relative_motions(equations, field)
    loose = np.zeros_like(free)
    for axes, candidates in ((slice(0, 2), plans), (slice(2, 3), heights)):
        moving = (np.abs(candidates) > _STILL) & free[:, axes].any(axis=1)
        loose[:, axes] = moving[np.argmin(moving @ worth)][:, None]
    return loose & free


def _relative_motions(
    equations: Equations, field: Array
) -> tuple[list[Array], list[Array]]:
    """Express the motion `field` relative to each sight in a sample of sights.

    Returns the motions in the plane, as north + i east, and those in height.
    """
    observations = equations.network.observations
    free, coordinates = equations.free, equations.coordinates
    plan = field[:, 1] + 1j * field[:, 0]
    height = field[:, 2]
    place = np.nan_to_num(coordinates[:, 1] + 1j * coordinates[:, 0])
    plan_anchored = equations.anchored[:, 0].any()
    height_anchored = equations.anchored[:, 2].any()
    sample = np.unique(np.linspace(0, len(observations) - 1, 60).astype(int))
    plans, heights = [plan], [height]
    for station, target in zip(
        observations.station[sample], observations.target[sample]
    ):
        base = place[target] - place[station]
        if free[station, 0] and free[target, 0] and base != 0 and not plan_anchored:
            turn = (plan[target] - plan[station]) * (place - place[station]) / base
            plans.append(plan - plan[station] - turn)
        if free[station, 2] and not height_anchored:
            heights.append(height - height[station])
    return plans, heights
