"""Short series whose points move in assorted shapes. All data are simulated.

A movement's size is its largest displacement, in true sigmas of a displacement, which
include the field errors. The stated noise is what the adjustment gives a coordinate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deformcore import design
from deformcore.datum import Datum, projector
from deformcore.field_errors import FieldErrors
from deformcore.network import Array

from . import sites

# Each gives a course from the time, which runs from 0 to 1, and a random generator.
Shape = Callable[[Array, np.random.Generator], Array]


def _step(time: Array, random: np.random.Generator) -> Array:
    return 1.0 * (time >= random.choice(time[2:]))


def _late_creep(time: Array, random: np.random.Generator) -> Array:
    return np.maximum(time - random.choice(time[:-2]), 0)


def _out_and_back(time: Array, random: np.random.Generator) -> Array:
    if len(time) < 4:
        return np.array([0, 1, random.uniform(0, 0.5)])
    first = random.integers(1, len(time) - 2)
    last = random.integers(first + 1, len(time) - 1)
    return 1.0 * ((time >= time[first]) & (time <= time[last]))


def _stairs(time: Array, random: np.random.Generator) -> Array:
    return sum(1.0 * (time >= random.choice(time[n:])) for n in (1, 1, 2))


def _swing(time: Array, random: np.random.Generator) -> Array:
    turns = random.uniform(0.4, max(len(time) / 4, 0.7))
    return np.sin(2 * np.pi * (turns * time + random.uniform()))


def _season(time: Array, random: np.random.Generator) -> Array:
    """As two or four surveys a year see it."""
    epochs = np.arange(len(time))
    return np.sin(2 * np.pi * epochs / random.choice([2, 4]) + random.uniform(0.3, 1.2))


def _smooth_walk(time: Array, random: np.random.Generator) -> Array:
    return random.standard_normal(len(time)).cumsum().cumsum()


SHAPES: dict[str, Shape] = {
    "step": _step,
    "creep": lambda time, _: time,
    "late creep": _late_creep,
    "settlement": lambda time, r: -np.expm1(-time / max(r.uniform(0.15, 0.6), time[1])),
    "hyperbola": lambda time, r: time / (max(r.uniform(0.1, 1), time[1]) + time),
    "logarithm": lambda time, r: np.log1p(time / r.uniform(0.05, 0.5)),
    "speeding up": lambda time, r: time ** r.uniform(2, 4),
    "S-curve": lambda time, r: np.tanh(
        (time - r.uniform(0.4, 0.7)) / r.uniform(0.1, 0.3)
    ),
    "stairs": _stairs,
    "out and back": _out_and_back,
    "swing": _swing,
    "season": _season,
    "random walk": lambda time, r: r.standard_normal(len(time)).cumsum(),
    "smooth walk": _smooth_walk,
}
# No series can tell these from errors, so they are only tried by name.
_FAULTS: dict[str, Shape] = {
    "first epoch": lambda time, _: 1.0 * (time > 0),
    "zigzag": lambda time, r: r.standard_normal(len(time)),
}

OBJECTS_ALONE = "re-centring, 1×, of the object points alone"
# Each gives the errors from the stated sigma of a coordinate, in metres.
ERRORS: dict[str, Callable[[float], FieldErrors]] = {
    "none": lambda _: FieldErrors(),
    "re-centring, 1×": lambda stated: FieldErrors(recentring=stated),
    "re-centring, 2×": lambda stated: FieldErrors(recentring=2 * stated),
    "wander, 1.5×": lambda stated: FieldErrors(wander=1.5 * stated),
    "twelvefold uneven": lambda stated: FieldErrors(recentring=stated, uneven=12),
    "Student's t, 1.5×": lambda s: FieldErrors(recentring=1.5 * s, student_dof=4),
    "flicker, 1×": lambda stated: FieldErrors(flicker=stated),
    OBJECTS_ALONE: lambda stated: FieldErrors(recentring=stated),
    "scale": lambda _: FieldErrors(scale_ppm=3),
    "new instrument": lambda _: FieldErrors(
        instrument_epoch=3, instrument_ppm=3, instrument_constant=0.0008
    ),
}
OF_SIGHTS = ("scale", "new instrument")


@dataclass(frozen=True)
class Campaign:
    """A kind of campaign.

    Attributes
    ----------
    epochs, references, objects : int
        How many it has of each. Without references, its coordinates are observed.
    errors : str
        A key of `ERRORS`.
    size : float
        That of the movements, in true sigmas.
    moving : int
        How many object points move.
    shape : str
        A key of `SHAPES`, if all of them move in that one.
    """

    epochs: int
    references: int
    errors: str = "none"
    size: float = 0.0
    moving: int = 0
    shape: str = ""
    objects: int = 12

    def setting(self, seed: int) -> sites.Setting:
        """Return its network for a `seed`, which takes the kinds of survey in turn."""
        surveys = (
            ("levelling", "plane", "3d") if self.references > 2 else ("levelling",)
        )
        if self.errors in OF_SIGHTS:
            surveys = ("plane",)
        if not self.references:
            surveys = ("heights", "positions")
        return sites.Setting(
            layout="hub" if self.errors in OF_SIGHTS else "grid",
            survey=surveys[seed % len(surveys)],
            points=self.references + self.objects,
            reference=self.references,
            neighbours=5,
            epochs=self.epochs,
        )


class Outcome(NamedTuple):
    """What one campaign was told.

    Attributes
    ----------
    verdicts, confirmed : array, shape (epochs, points)
        Each point's verdict after each epoch, and whether a movement was confirmed.
    shapes : list of str
        The shape of each point's movement, or nothing if it is still.
    first_alone : array of bool, shape (points,)
        The moving points whose later epochs agree with each other to 3 sigmas.
    """

    verdicts: Array
    confirmed: Array
    shapes: list[str]
    first_alone: Array


def _site(campaign: Campaign, seed: int) -> tuple[sites.Site, Array]:
    """A site, and the true covariance of each point's displacement in its datum."""
    setting = campaign.setting(seed)
    site = sites.Site.of(setting, seed)
    planned = design(site.network).epoch
    variances = np.diagonal(planned.cofactors, axis1=1, axis2=2)
    stated = np.sqrt(np.median(variances[setting.reference :, list(site.axes)]))
    field = ERRORS[campaign.errors](float(stated))
    site = sites.Site.of(replace(setting, errors=field), seed)
    if campaign.errors == OBJECTS_ALONE:
        site.errors.of_points[:, : setting.reference] = 0.0
        site.errors.size[: setting.reference] = 0.0

    # Each is half the variance of the change from the first epoch to the last.
    own = field.recentring**2 + field.wander**2 * (1 - 0.8 ** (setting.epochs - 1))
    own += field.flicker**2 * (2 + np.log(setting.epochs - 1)) / np.pi
    own = own * site.errors.size**2
    noise = own[:, None, None] * np.eye(3)
    if setting.reference:
        solution = planned.solution
        free, places = solution.index >= 0, solution.coordinates
        datum = Datum.of(solution.motions, places, free, solution.anchored)
        basis = datum.basis(places) * free[..., None]
        dual = projector(basis, free & solution.reference[:, None])
        of_datum = np.einsum("nad,n,nae->de", dual, own, dual)
        noise += basis @ of_datum @ np.swapaxes(basis, 1, 2)
    return site, 2 * (planned.cofactors + noise)


def run(campaign: Campaign, seed: int) -> Outcome:
    """Simulate and follow one `campaign` from a `seed`."""
    site, covariance = _site(campaign, seed)
    random, count, axes = site.random, len(covariance), list(site.axes)
    time = np.linspace(0, 1, campaign.epochs)
    movement = np.zeros((campaign.epochs, count, 3))
    shapes, first_alone = [""] * count, np.zeros(count, bool)
    for row in range(count - campaign.moving, count):
        # On a third of the sites, all points move in one shape.
        names = [campaign.shape] if campaign.shape else list(SHAPES)
        shapes[row] = (
            names[seed // 9 % len(names)]
            if seed // 3 % 3 == 0
            else random.choice(names)
        )
        course = (SHAPES | _FAULTS)[shapes[row]](time, random)
        course = (course - course[0]) / np.abs(course - course[0]).max()
        first_alone[row] = np.ptp(course[1:]) * campaign.size < 3
        way = random.standard_normal(len(axes))
        way /= np.sqrt(way @ np.linalg.solve(covariance[row][np.ix_(axes, axes)], way))
        movement[:, row, axes] = campaign.size * course[:, None] * way
    results = sites.follow(sites.monitor_for(site), site.visits(movement))
    verdicts, confirmed = zip(*((each.verdict, each.confirmed) for each in results))
    return Outcome(np.array(verdicts), np.array(confirmed), shapes, first_alone)
