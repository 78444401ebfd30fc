"""Find the points that the observations do not determine, so that no pseudoinverse hides them."""

from __future__ import annotations

import numpy as np

from deformcore.linalg.cholesky import Cholesky
from deformcore.network import Array, NetworkError

from .equations import Equations

_RIDGE = 1e-13
_STILL = 1e-5


def loose_coordinates(equations: Equations, used: Array) -> Array:
    """A (points, 3) mask of the coordinates that can move against the main part of the network."""
    # The question is one of geometry, so each row gets unit length in place of its weight.
    norms = np.sqrt(equations.design[:, : equations.positions].power(2).sum(axis=1))
    norms[norms == 0] = np.median(norms[norms > 0]) if norms.any() else 1.0
    diagonal = equations.weights.row == equations.weights.column
    normal = equations.normal(diagonal * (used / norms**2)[equations.weights.row])
    strength = equations.strength(normal)
    strength[strength == 0] = 1.0
    normal[equations.plan.diagonal] += _RIDGE * strength
    factor = Cholesky(equations.plan, normal)

    # Inverse iteration leaves a random motion that no observation resists.
    motion = np.random.default_rng(0).standard_normal(equations.unknowns)
    for _ in range(5):
        motion = factor.solve(_RIDGE * strength * motion)
        field = equations.spread(motion)
        if np.abs(field).max() < _STILL:
            return np.zeros_like(equations.free)
    loose = _against_main_part(equations, field / np.abs(field).max())
    if not loose.any():
        raise NetworkError(
            "the observations leave the whole network free to move. Add a distance or a tie"
        )
    return loose


def _against_main_part(equations: Equations, field: Array) -> Array:
    """What still moves, once the motion of the largest rigid part is taken out."""
    network, free = equations.network, equations.free
    observations = network.observations
    plan, height = field[:, 1] + 1j * field[:, 0], field[:, 2]
    place = np.nan_to_num(
        equations.coordinates[:, 1] + 1j * equations.coordinates[:, 0]
    )
    sample = np.unique(np.linspace(0, len(observations) - 1, 60).astype(int))
    plans, heights = [plan], [height]
    for a, b in zip(observations.station[sample], observations.target[sample]):
        if (
            free[a, 0]
            and free[b, 0]
            and place[a] != place[b]
            and not equations.anchored[:, 0].any()
        ):
            plans.append(
                plan
                - plan[a]
                - (plan[b] - plan[a]) * (place - place[a]) / (place[b] - place[a])
            )
        if free[a, 2] and not equations.anchored[:, 2].any():
            heights.append(height - height[a])

    worth = np.where(network.auxiliary, 0.01, 1.0 + 2.0 * network.reference)
    worth *= (
        1 + 1e-9 * np.arange(len(worth))[::-1]
    )  # equal parts: keep the one with the first point
    loose = np.zeros_like(free)
    for axes, candidates in ((slice(0, 2), plans), (slice(2, 3), heights)):
        moving = (np.abs(candidates) > _STILL) & free[:, axes].any(axis=1)
        loose[:, axes] = moving[np.argmin(moving @ worth)][:, None]
    return loose & free
