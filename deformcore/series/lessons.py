"""Set the noise of a series: learn it, or assume it while there are too few epochs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array

from .datum.choice import DOUBTFUL
from .datum.doubt import offsets_for_learning
from .datum.fitter import DatumFitter
from .datum.shared_errors import left_responses, ordinary_variances, unseen_covariance
from .history import Footing, History
from .movements import Movements
from .noise.learning import Alternatives, learn
from .noise.model import Courses, Noise, own_axes
from .noise.plausibility import plausible_noise
from .noise.processes import Process, weather_variance
from .regression import covariance_matrices, fit, scan, weight_matrices
from .roughness import first_guess
from .rules import MM, Rules

_FIRST_LESSON = 2  # two epochs cannot tell noise from movement, but three can
_FAMILIAR = 5  # the epoch from which those before it are enough to learn from
_CEILING_DOF = 50.0  # a ceiling has its caution in it already
_LONGEST_PAUSE = 16  # epochs between two lessons
_FEW_POINTS = 30  # fewer do not show how rough the roughest of them may be
_LASTING_DOUBT = 8  # epochs, after which more lessons will not settle it


def lesson_is_due(fitter: DatumFitter) -> bool:
    """Return whether the noise is to be learned in the epoch of `fitter`.

    A lesson costs several epochs' tests, and a long series' noise changes slowly.
    """
    history = fitter.history
    if history.epoch < _FIRST_LESSON + fitter.rules.conditions:
        return False
    pause = min(history.epoch // 6, _LONGEST_PAUSE)
    return bool(
        history.epoch - fitter.noise.epoch >= pause
        or fitter.changed
        or is_newly_in_doubt(fitter)
        or (history.first_seen == history.epoch).any()
    )


def is_newly_in_doubt(fitter: DatumFitter) -> bool:
    """Return whether the datum of `fitter` is in doubt, and has not been for long."""
    lasting = (fitter.history.footing[-_LASTING_DOUBT:] == Footing.DOUBTFUL).all()
    return fitter.state.status in DOUBTFUL and not lasting


def is_unfamiliar(noise: Noise, courses: Courses, epoch: int, rules: Rules) -> bool:
    """Return whether `epoch` is early, and `noise` is much of the `courses`' error."""
    if epoch >= _FAMILIAR + rules.conditions:
        return False
    return bool(noise.variances.sum(axis=2).mean() > courses.variance.mean() / 2)


def learn_noise(fitter: DatumFitter, movements: Movements) -> None:
    """Learn the noise from the history.

    Parameters
    ----------
    fitter : DatumFitter
        The latest epoch's. Its noise is changed.
    movements : Movements
        The reports so far. What they confirm is not taken for noise.
    """
    history, noise, rules = fitter.history, fitter.noise, fitter.rules
    turn = own_axes(history, rules.axes)
    noise.variances = (np.swapaxes(turn, 1, 2) @ noise.turn) ** 2 @ noise.variances
    noise.turn = turn

    taken = ~history.spoilt & (history.footing != Footing.BLIND)[:, None]
    familiar = history.epoch >= _FAMILIAR + rules.conditions
    if familiar and history.footing[-1] == Footing.FIRM:
        # If many points step at once, their first epoch after it looks like noise.
        taken[-1] = False
    offsets = offsets_for_learning(history, fitter.basis)
    courses = Courses.of(history, turn, taken, offsets)
    known, outdated = movements.course(courses, history)
    courses = replace(courses, count=courses.count * ~outdated[:, None, :])

    vertical = np.array(rules.axes) == 2
    noise.variances, noise.dof = learn(
        courses,
        known,
        _alternatives(courses, known, noise, fitter.processes, history),
        fitter.processes,
        history.sizes,
        classes=[np.flatnonzero(axes) for axes in (~vertical, vertical) if axes.any()],
        reference=fitter.roster.reference,
        trim=not _is_unproven(fitter),
    )
    _apply_ceilings(fitter, Courses.of(history, turn, taken, offsets))
    noise.epoch = history.epoch
    fitter.changed = False
    _apply_floors(fitter)


def _is_unproven(fitter: DatumFitter) -> bool:
    """Whether neither redundancy nor many points vouch for the stated sigmas."""
    return fitter.epoch.placed.solution.dof == 0 and len(fitter.free) < _FEW_POINTS


def _alternatives(
    courses: Courses,
    known: list[Array],
    noise: Noise,
    processes: Array,
    history: History,
) -> Alternatives:
    """Each course's best step, creep and spike under the noise so far, of size 1."""
    covariance = covariance_matrices(courses, noise.variances, processes, history.sizes)
    weights = weight_matrices(courses, covariance)
    starts = history.creep_starts
    trials = scan(fit(courses, weights, known), weights, courses.time, starts)
    step, creep, spike = (kind.fall.argmax(axis=2)[..., None] for kind in trials)
    slots = np.arange(len(history))
    ramp = np.maximum(courses.time - starts[creep], 0.0) * (courses.count > 0)
    return Alternatives(
        step=1.0 * (slots >= step),
        creep=ramp / np.maximum(ramp.max(axis=2, keepdims=True), 1e-300),
        spike=1.0 * (slots == spike),
    )


def assume_noise(fitter: DatumFitter) -> None:
    """Give the noise of `fitter` its floors, and what nearly all points suggest."""
    history, noise = fitter.history, fitter.noise
    noise.turn = own_axes(history, fitter.rules.axes)
    noise.variances[:] = 0.0
    # Conditions could move all points, and have not been fitted yet.
    if len(history) > 1 and not fitter.rules.conditions:
        noise.guess = first_guess(history, fitter.basis, fitter.roster.reference)
        noise.variances[..., Process.WHITE] = noise.guess * fitter.state.gain[:, None]
    _apply_floors(fitter)


def _apply_ceilings(fitter: DatumFitter, courses: Courses) -> None:
    """Cut down the noise of the courses that are too wide and smooth to be noise."""
    history, noise = fitter.history, fitter.noise
    weights = np.eye(len(history)) * (courses.count > 0)[..., None]
    left = left_responses(fitter.alignment, history, fitter.epoch)
    variances = ordinary_variances(left.shape[2])
    # A constant displaces all targets alike, so the reference points always show it.
    variances[SharedError.CONSTANT :: len(SharedError)] = 0.0
    floor = (MM * fitter.rules.noise) ** 2 / np.maximum(courses.count, 1.0)
    plausible = plausible_noise(
        replace(courses, variance=courses.variance + floor),
        fit(replace(courses, within=0 * courses.within), weights).residual,
        fitter.references,
        fitter.state.gain,
        shared=(np.swapaxes(noise.turn, 1, 2) @ left) ** 2 @ variances,
    )
    noise.restless = np.any(plausible.restless, axis=1)
    scatter = fitter.scatter
    too_large = scatter > plausible.ceiling
    noise.variances[too_large] *= (plausible.ceiling[too_large] / scatter[too_large])[
        :, None
    ]
    noise.dof[too_large] = np.maximum(noise.dof[too_large], _CEILING_DOF)


def _apply_floors(fitter: DatumFitter) -> None:
    """Raise the noise to the user's floor, and to what unseen shared errors may add."""
    history, noise, alignment = fitter.history, fitter.noise, fitter.alignment
    floor = (MM * fitter.rules.noise) ** 2 * fitter.free
    if floor.any():
        floor = np.maximum(alignment.passed_on(history, fitter.free, floor), floor)
        floor = np.einsum("nab,na->nb", noise.turn**2, floor)
        noise.variances[..., Process.WHITE] += (floor - fitter.scatter).clip(0)
    if history.amounts.shape[1]:
        unseen = unseen_covariance(
            alignment, history, fitter.epoch, fitter.own_variance
        )
        unseen = ((unseen @ noise.turn) * noise.turn).sum(axis=1)
        lacking = (floor + unseen - fitter.scatter).clip(0)
        noise.variances[..., Process.WEATHER] += lacking / weather_variance(history)
