"""Tell where one set of directions ends and the next begins. Few files mark it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from deformtasks.readers.survey import Observation

# No error of pointing is this large, in radians, so the circle must have been shifted.
_SHIFT = 0.002


@dataclass(slots=True)
class Sighting:
    """One pointing of the telescope, and the observations made in it.

    `direction` is the circle reading reduced to face I, in radians, or NaN.
    """

    target: str
    second_face: bool
    direction: float
    observations: list[Observation]


class SetCounter:
    """Takes the sightings in order, and labels their observations `set-up/set`.

    A new set starts when the circle has been shifted, or when a target comes again in
    the same face. Two repeats are exempt: the target that was just read, and the set's
    first target, on which a surveyor closes the round.
    """

    def __init__(self) -> None:
        self._set_up_line = 0
        self._set_number = 0
        self._sightings: list[Sighting] = []  # of the current set
        self._by_target: dict[str, dict[bool, Sighting]] = {}  # the first in each face

    def start_set_up(self, line: int) -> None:
        """Begin the first set of a new set-up, which is labelled by its line."""
        self._set_up_line = line
        self.start_set()

    def add(self, sighting: Sighting) -> None:
        """Put a sighting into the current set, or into a new one.

        This fills in the `set` of its observations. The next sighting may change it.
        """
        earlier = list(self._by_target.get(sighting.target, {}).values())
        if earlier and _is_shifted(sighting, earlier[0]):
            self.start_set()
        elif self._starts_another_round(sighting, earlier):
            first, last = self._sightings[0], self._sightings[-1]
            self.start_set()
            if last.target == first.target:
                # What looked like the closing sight was the first of the new set.
                self._append(last)
        self._append(sighting)

    def _starts_another_round(
        self, sighting: Sighting, earlier: list[Sighting]
    ) -> bool:
        if not any(seen.second_face == sighting.second_face for seen in earlier):
            return False
        exempt = (self._sightings[0].target, self._sightings[-1].target)
        return sighting.target not in exempt

    def start_set(self) -> None:
        """Begin another set of the same set-up."""
        self._set_number += 1
        self._sightings, self._by_target = [], {}

    def _append(self, sighting: Sighting) -> None:
        self._sightings.append(sighting)
        faces = self._by_target.setdefault(sighting.target, {})
        faces.setdefault(sighting.second_face, sighting)
        label = f"{self._set_up_line}/{self._set_number}"
        for observation in sighting.observations:
            observation.set = label


def _is_shifted(sighting: Sighting, earlier: Sighting) -> bool:
    turn = math.remainder(sighting.direction - earlier.direction, math.tau)
    return abs(turn) > _SHIFT
