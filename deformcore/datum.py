"""The datum: the motions of a whole network that its observations cannot see."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from .network import LENGTHS, POSITIONS, VECTORS, Array, Kind, Observations

# Below this rotation or change of scale, the linear S-transformation is off by
# less than 0.0002 mm in a kilometre.
LINEAR = 2e-5


class Motion(IntEnum):
    EAST = 0
    NORTH = 1
    HEIGHT = 2
    TURN = 3
    TILT_EAST = 4
    TILT_NORTH = 5
    PLAN_SCALE = 6
    SCALE = 7


# Each motion as an affine field on (east, north, height, 1). TURN is clockwise.
_FIELDS = np.zeros((len(Motion), 3, 4))
_FIELDS[:3, :, 3] = np.eye(3)
for _motion, (_i, _j) in {
    Motion.TURN: (0, 1),
    Motion.TILT_EAST: (0, 2),
    Motion.TILT_NORTH: (1, 2),
}.items():
    _FIELDS[_motion, _i, _j], _FIELDS[_motion, _j, _i] = 1, -1
_FIELDS[Motion.PLAN_SCALE, :2, :2] = np.eye(2)
_FIELDS[Motion.SCALE, :, :3] = np.eye(3)


def free_motions(observations: Observations, active: Array) -> tuple[Motion, ...]:
    """The defect that follows from the observation types, before any point is held."""
    kinds = set(np.flatnonzero(np.bincount(observations.kind)).tolist()) - set(
        POSITIONS
    )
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
    """The mean of the masked coordinates on each axis; 0 on an axis that has none."""
    return np.where(mask, coordinates, 0.0).sum(axis=0) / np.maximum(
        mask.sum(axis=0), 1
    )


def _per_radius(fields: Array, offsets: Array) -> Array:
    """Rotations and scales in a unit that moves the farthest point about as much as a shift does."""
    radius = max(float(np.abs(offsets).max(initial=0.0)), 1e-3)
    return fields / np.array([radius, radius, radius, 1.0])


@dataclass(frozen=True, eq=False)
class Datum:
    """Independent free motions, as (defect, 3, 4) affine fields about `centre`."""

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
        """Those combinations of `motions` that move some `active` coordinate and no `anchored` one."""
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
        return len(self.fields)

    @cached_property
    def _portable(self) -> bool:
        """Whether any centre and any unit of rotation give the same span."""
        plain = (
            (np.sign(self.fields)[:, None] == _FIELDS)
            .all(axis=(2, 3))
            .any(axis=1)
            .all()
        )
        return not self.defect or (bool(plain) and not self.anchored)

    @cached_property
    def key(self) -> bytes:
        """Datums with one key have the same `own_basis`, to the last bit."""
        return (
            np.sign(self.fields).tobytes()
            if self._portable
            else self.fields.tobytes() + self.centre.tobytes()
        )

    def own_basis(self, coordinates: Array, active: Array) -> Array:
        """As `basis`, about these coordinates' own centre, so that what is cached does not depend on who asked."""
        if not self._portable:
            return self.basis(coordinates)
        centre = centroid(coordinates, active)
        return Datum(
            _per_radius(np.sign(self.fields), (coordinates - centre)[active]), centre
        ).basis(coordinates)

    def basis(self, coordinates: Array) -> Array:
        """The matrix G (Radu & Coșarcă 48-51), shaped (points, 3, defect)."""
        points = np.ones((len(coordinates), 4))
        points[:, :3] = np.where(np.isnan(coordinates), 0.0, coordinates - self.centre)
        return (points @ self.fields.T.reshape(4, -1)).reshape(
            len(points), 3, self.defect
        )

    def spans(self, coordinates: Array, mask: Array) -> bool:
        """Whether the masked coordinates are enough to carry the datum."""
        rows = self.basis(coordinates)[mask]
        return self.defect == 0 or bool(np.linalg.eigvalsh(rows.T @ rows)[0] > 1e-10)

    def widened(self, coordinates: Array, mask: Array, fallback: Array) -> Array:
        """`mask`, with the fallback's heights, plan positions or both added if it is too small."""
        for axes in ([False] * 3, [False, False, True], [True, True, False]):
            wider = mask | (fallback & np.array(axes))
            if self.spans(coordinates, wider):
                return wider
        return mask | fallback

    def fit(self, moving: Array, onto: Array, weight: Array) -> tuple[Array, Array]:
        """The finite motion x -> L x + shift that takes `moving` nearest to `onto`. Returns L and shift."""
        used = weight > 0
        root = np.sqrt(weight[used])
        start, goal = (
            np.nan_to_num(moving - self.centre),
            np.nan_to_num(onto - self.centre),
        )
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
        return linear, total[:3, 3] + self.centre - linear @ self.centre

    def _first_turn(self, start: Array, goal: Array, weight: Array) -> Array:
        """A closed-form start, since Gauss-Newton alone cannot find a half turn."""
        if not weight.any() or not np.abs(self.fields[:, 0, 1]).any():
            return np.eye(3)
        a, b = (
            z - np.average(z, weights=weight)
            for z in (x[:, 1] + 1j * x[:, 0] for x in (start, goal))
        )
        return _exponential(
            np.angle(np.sum(weight * b * a.conj())) * _FIELDS[Motion.TURN]
        )[:3, :3]

    def fit_robustly(
        self, moving: Array, onto: Array, mask: Array
    ) -> tuple[Array, Array]:
        """As `fit`, with the least sum of distances, so that a few far points do not drag it."""
        weight = mask.astype(float)
        for _ in range(25):
            linear, shift = self.fit(moving, onto, weight)
            gap = np.where(
                mask,
                np.nan_to_num(moving) @ linear.T + shift - np.nan_to_num(onto),
                0.0,
            )
            weight = mask / np.maximum(np.linalg.norm(gap, axis=1, keepdims=True), 1e-3)
        return linear, shift


def _exponential(field: Array) -> Array:
    from scipy.linalg import expm

    return expm(np.vstack([field, np.zeros(4)]))


def projector(basis: Array, mask: Array) -> Array:
    """E with S = I - G E': the S-transformation to the masked coordinates (Radu & Coșarcă 41-45)."""
    rows = basis * mask[:, :, None]
    flat = rows.reshape(mask.size, basis.shape[2])
    return (flat @ np.linalg.inv(flat.T @ flat)).reshape(basis.shape)


def transformed(vectors: Array, basis: Array, mask: Array) -> Array:
    """(points, 3) corrections or displacements, S-transformed to the masked coordinates."""
    rows = basis[mask]
    return vectors - basis @ np.linalg.solve(rows.T @ rows, rows.T @ vectors[mask])
