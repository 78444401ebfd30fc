"""The datum: the motions of a whole network that do not change its observations.

Coordinates are east, north and height in metres, shaped (points, 3). Masks and weights
of coordinates have the same shape, unless another is given. `active` masks the
coordinates that the observations involve.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .network import LENGTHS, POSITIONS, VECTORS, Array, Kind, Observations

# Below this rotation or change of scale, the linear S-transformation is off by
# less than 0.0002 mm in a kilometre.
LINEAR = 2e-5


class Motion(IntEnum):
    """The ways in which a whole network can move.

    EAST, NORTH and HEIGHT are shifts. TURN is a clockwise rotation about the vertical,
    and the two tilts are rotations about horizontal axes. PLAN_SCALE stretches east
    and north alone, and SCALE stretches all three axes.
    """

    EAST = 0
    NORTH = 1
    HEIGHT = 2
    TURN = 3
    TILT_EAST = 4
    TILT_NORTH = 5
    PLAN_SCALE = 6
    SCALE = 7


def _motion_fields() -> Array:
    """Each motion as a (3, 4) matrix that acts on (east, north, height, 1)."""
    fields = np.zeros((len(Motion), 3, 4))
    fields[:3, :, 3] = np.eye(3)
    rotation_planes = {
        Motion.TURN: (0, 1),
        Motion.TILT_EAST: (0, 2),
        Motion.TILT_NORTH: (1, 2),
    }
    for motion, (first_axis, second_axis) in rotation_planes.items():
        fields[motion, first_axis, second_axis] = 1
        fields[motion, second_axis, first_axis] = -1
    fields[Motion.PLAN_SCALE, :2, :2] = np.eye(2)
    fields[Motion.SCALE, :, :3] = np.eye(3)
    return fields


_FIELDS = _motion_fields()


class Transformation(NamedTuple):
    """A finite motion, which takes the position x to `linear @ x + shift`.

    `linear` is the (3, 3) rotation and scale, and `shift` is the translation in metres.
    """

    linear: Array
    shift: Array


def free_motions(observations: Observations, active: Array) -> tuple[Motion, ...]:
    """Find the datum defect: the motions that these types of observation leave free.

    Held points and observed positions are not taken into account here. `Datum.of`
    removes the motions that they prevent.
    """
    present = np.flatnonzero(np.bincount(observations.kind))
    kinds = set(present.tolist()) - set(POSITIONS)
    motions = [Motion(axis) for axis in range(3) if active[:, axis].any()]
    if Motion.EAST not in motions:
        return tuple(motions)
    if kinds.isdisjoint({Kind.AZIMUTH, *VECTORS[:2]}):
        motions.append(Motion.TURN)
    if kinds == {Kind.SLOPE_DISTANCE}:
        motions += [Motion.TILT_EAST, Motion.TILT_NORTH]
    if kinds.isdisjoint({*LENGTHS, *VECTORS[:2]}):
        if Kind.ZENITH not in kinds:
            motions.append(Motion.PLAN_SCALE)
        elif Kind.HEIGHT_DIFFERENCE not in kinds:
            motions.append(Motion.SCALE)
    return tuple(motions)


def centroid(coordinates: Array, mask: Array) -> Array:
    """Average the masked coordinates on each axis. An axis with none gives 0."""
    total = np.where(mask, coordinates, 0.0).sum(axis=0)
    return total / np.maximum(mask.sum(axis=0), 1)


def _per_radius(fields: Array, offsets: Array) -> Array:
    """Rescale rotations and scales to move the farthest point as much as a shift."""
    radius = max(float(np.abs(offsets).max(initial=0.0)), 1e-3)
    return fields / np.array([radius, radius, radius, 1.0])


@dataclass(frozen=True, eq=False)
class Datum:
    """The independent motions that a network is free to make.

    Attributes
    ----------
    fields : array, shape (defect, 3, 4)
        Each motion as a matrix that takes a point's offset from `centre`, followed by
        a 1, to the point's displacement.
    centre : array, shape (3,)
        The centre of the rotations and the scales, in metres.
    anchored : bool
        Whether any coordinate is held or observed as a position.
    """

    fields: Array
    centre: Array
    anchored: bool = False

    @classmethod
    def of(
        cls,
        motions: tuple[Motion, ...],
        coordinates: Array,
        active: Array,
        anchored: Array,
    ) -> Datum:
        """Build the datum that remains when the anchored coordinates cannot move.

        Anchored coordinates are those that are held or observed as positions. The datum
        has the combinations of `motions` that move some active coordinate and no
        anchored one.
        """
        centre = np.where(
            anchored.any(axis=0),
            centroid(coordinates, anchored),
            centroid(coordinates, active),
        )
        fields = _per_radius(_FIELDS[list(motions)], (coordinates - centre)[active])
        for mask, moving in ((anchored, False), (active, True)):
            if mask.any() and len(fields):
                rows = cls(fields, centre).basis(coordinates)[mask]
                strength, mix = np.linalg.eigh(rows.T @ rows)
                keep = (strength > 1e-12 * len(rows)) == moving
                if not keep.all():
                    fields = np.tensordot(mix[:, keep].T, fields, 1)
        return cls(fields, centre, bool(anchored.any()))

    @property
    def defect(self) -> int:
        """The number of free motions."""
        return len(self.fields)

    @cached_property
    def _portable(self) -> bool:
        """Whether the span of the motions is independent of `centre` and of scaling."""
        if not self.defect:
            return True
        matches = (np.sign(self.fields)[:, None] == _FIELDS).all(axis=(2, 3))
        unmixed = bool(matches.any(axis=1).all())
        return unmixed and not self.anchored

    @cached_property
    def key(self) -> bytes:
        """A cache key. Datums that share it have the same `own_basis`, bit for bit."""
        if self._portable:
            return np.sign(self.fields).tobytes()
        return self.fields.tobytes() + self.centre.tobytes()

    def own_basis(self, coordinates: Array, active: Array) -> Array:
        """Compute a G with the same span as `basis`, about the epoch's own centroid.

        An epoch caches results that depend on this matrix. They must not depend on the
        other epoch of the pair, from which `centre` may have come. If a change of
        centre could change the span, the result is `basis` itself.
        """
        if not self._portable:
            return self.basis(coordinates)
        centre = centroid(coordinates, active)
        fields = _per_radius(np.sign(self.fields), (coordinates - centre)[active])
        return Datum(fields, centre).basis(coordinates)

    def basis(self, coordinates: Array) -> Array:
        """Compute the matrix G, shaped (points, 3, defect) (Radu & Coșarcă 48-51).

        It gives how far each free motion moves each coordinate. A NaN coordinate is
        taken to lie at the centre.
        """
        points = np.ones((len(coordinates), 4))
        points[:, :3] = np.where(np.isnan(coordinates), 0.0, coordinates - self.centre)
        return (points @ self.fields.T.reshape(4, -1)).reshape(
            len(points), 3, self.defect
        )

    def spans(self, coordinates: Array, mask: Array) -> bool:
        """Return whether the masked coordinates are enough to define the datum.

        They are enough if every free motion moves at least one of them.
        """
        rows = self.basis(coordinates)[mask]
        return self.defect == 0 or bool(np.linalg.eigvalsh(rows.T @ rows)[0] > 1e-10)

    def widened(self, coordinates: Array, mask: Array, fallback: Array) -> Array:
        """Add coordinates from `fallback` to a mask that cannot define the datum.

        A mask that is large enough is returned unchanged. Otherwise the fallback's
        heights are added, or else its plan positions, or else both.
        """
        nothing = [False, False, False]
        heights = [False, False, True]
        plan = [True, True, False]
        for axes in (nothing, heights, plan):
            wider = mask | (fallback & np.array(axes))
            if self.spans(coordinates, wider):
                return wider
        return mask | fallback

    def fit(self, moving: Array, onto: Array, weight: Array) -> Transformation:
        """Fit `moving` onto `onto` by weighted least squares, using the free motions.

        Unlike an S-transformation, this is exact for large rotations. A weight of 0
        leaves a coordinate out.
        """
        used = weight > 0
        root = np.sqrt(weight[used])
        start = np.nan_to_num(moving - self.centre)
        goal = np.nan_to_num(onto - self.centre)
        total = np.eye(4)
        total[:3, :3] = self._first_turn(start, goal, weight[:, 0])
        for _ in range(30):
            now = start @ total[:3, :3].T + total[:3, 3]
            rows = self.basis(now + self.centre)[used] * root[:, None]
            amount = np.linalg.lstsq(rows, (goal - now)[used] * root, rcond=None)[0]
            total = _exponential(np.tensordot(amount, self.fields, 1)) @ total
            if np.abs(amount).max(initial=0.0) < 1e-7:
                break
        linear = total[:3, :3]
        return Transformation(linear, total[:3, 3] + self.centre - linear @ self.centre)

    def _first_turn(self, start: Array, goal: Array, weight: Array) -> Array:
        """A starting rotation in closed form: Gauss-Newton cannot find a half turn."""
        if not weight.any() or not np.abs(self.fields[:, 0, 1]).any():
            return np.eye(3)

        def centred(coordinates: Array) -> Array:
            places = coordinates[:, 1] + 1j * coordinates[:, 0]
            return places - np.average(places, weights=weight)

        before, after = centred(start), centred(goal)
        angle = np.angle(np.sum(weight * after * before.conj()))
        return _exponential(angle * _FIELDS[Motion.TURN])[:3, :3]

    def fit_robustly(self, moving: Array, onto: Array, mask: Array) -> Transformation:
        """Fit the masked coordinates like `fit`, but minimise the sum of distances.

        A few points that are far off then have little influence.
        """
        weight = mask.astype(float)
        for _ in range(25):
            linear, shift = self.fit(moving, onto, weight)
            gap = np.where(
                mask,
                np.nan_to_num(moving) @ linear.T + shift - np.nan_to_num(onto),
                0.0,
            )
            weight = mask / np.maximum(np.linalg.norm(gap, axis=1, keepdims=True), 1e-3)
        return Transformation(linear, shift)


def _exponential(field: Array) -> Array:
    """The finite motion that a (3, 4) field generates, as a (4, 4) matrix."""
    from scipy.linalg import expm

    return expm(np.vstack([field, np.zeros(4)]))


def projector(basis: Array, mask: Array) -> Array:
    """Compute E of the S-transformation S = I - G E' (Radu & Coșarcă 41-45).

    `basis` is G, shaped (points, axes, defect). `mask`, shaped (points, axes), selects
    the coordinates that define the new datum. E has the shape of G, and is 0 outside
    the mask.
    """
    rows = basis * mask[:, :, None]
    flat = rows.reshape(mask.size, basis.shape[2])
    return (flat @ np.linalg.inv(flat.T @ flat)).reshape(basis.shape)


def transformed(vectors: Array, basis: Array, mask: Array) -> Array:
    """S-transform corrections or displacements to the datum that `mask` defines.

    This subtracts the free motion that best fits the masked vectors. `vectors`, in
    metres, and `mask` are shaped (points, axes). `basis` is G, shaped
    (points, axes, defect).
    """
    rows = basis[mask]
    return vectors - basis @ np.linalg.solve(rows.T @ rows, rows.T @ vectors[mask])
