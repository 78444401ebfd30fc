"""Build the inputs of the noise estimate and of the tests."""

from __future__ import annotations

import numpy as np

from . import tuning
from .datum.alignment import stations_change
from .datum.fit import DatumFit, DatumState
from .detection.movements import Movements
from .least_squares import weight_matrices
from .noise.estimation import NoiseInputs
from .noise.processes import Process
from .rules import MM
from .state.history import Tie
from .state.knocks import Knocks
from .trajectories import Trajectories, along, own_axes
from .weighted import Weighted, set_apart

_FREE = 1e3  # a factor on a step's variance, which makes the step practically free


def noise_inputs(
    fit: DatumFit, datum: DatumState, movements: Movements, knocks: Knocks
) -> NoiseInputs:
    """Choose the positions that count as evidence of noise.

    A point is allowed a free step at each of its known onsets and knocks.
    """
    history, ends, geometry = fit.history, fit.ends, fit.geometry
    # Where all points are reference points, none is known to be more stable.
    reference = geometry.roster.reference & ~geometry.roster.reference.all()
    is_long = ends.epochs >= tuning.ENOUGH_EPOCHS
    taken = (history.tie != Tie.NONE)[:, None] & ~(history.outlier & is_long)
    # An object point's latest epoch is left out, as it is tested under this noise.
    # So is that of a reference point which the search rejected, after 3 epochs.
    taken &= reference | (history.own_first < ends.last_seen.max(axis=1))
    taken[-1] &= history.anchoring[-1] | (ends.epochs <= 3)

    # In a short series, a reference point's report may come from too small a noise.
    is_believed = is_long | ~reference | movements.first.confirmed
    steps = movements.steps(history, is_believed, is_long)
    steps[knocks.rows, history.bin_of(knocks.epochs)] = True

    turn, added = own_axes(history), datum.added(geometry.rules.noise)
    return NoiseInputs(
        trajectories=Trajectories.of(history, turn, added, taken),
        processes=fit.processes,
        steps=steps,
        reference=reference,
        gain=datum.gain_along(turn),
        groups=geometry.groups,
        oscillating=not history.is_automatic,
    )


def weighted_series(fit: DatumFit, datum: DatumState, knocks: Knocks) -> Weighted:
    """Return all points' testable positions, with their covariances.

    The step of each knock is left free.
    """
    history, noise, rules = fit.history, fit.noise, fit.geometry.rules
    added = datum.added(rules.noise)
    trajectories = Trajectories.of(history, noise.turn, added, history.testable)
    variances = noise.variances.copy()
    if stations_change(history):
        # Another station makes the stated variance smaller, but not the noise that may
        # have been hidden in the larger one.
        of_one = trajectories.variance * trajectories.count
        least = of_one.min(axis=2, where=trajectories.count > 0, initial=np.inf)
        variances[..., Process.WEATHER] += (noise.unit - least).clip(0)
    variances[..., Process.WEATHER] += along(noise.turn, datum.unseen)
    covariance = fit.processes.covariance(variances, trajectories.count)
    bins = np.arange(len(history))
    covariance[..., bins, bins] += trajectories.variance
    sizes = knocks.variances + knocks.steps**2 * ~knocks.taken_out[:, None]
    for row, epoch, size in zip(knocks.rows, knocks.epochs, sizes.max(axis=1)):
        after = ((history.last_epoch - epoch + 1) / history.sizes).clip(0, 1)
        covariance[row] += _FREE * size * np.outer(after, after)
    present = trajectories.count > 0
    covariance = set_apart(covariance, present)
    return Weighted(
        rows=np.arange(len(variances)),
        trajectories=trajectories,
        noise=noise,
        processes=fit.processes,
        covariance=covariance,
        weights=weight_matrices(covariance, present),
        dof=fit.geometry.dof,
        ignore_below=MM * rules.ignore_below,
        is_automatic=history.is_automatic,
    )
