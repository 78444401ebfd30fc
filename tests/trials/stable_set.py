"""How often each search names exactly the reference points that stayed.

All data are simulated. There are 12 reference points on an oval of 800 m by 500 m, and
each sights its 6 nearest at 1 arcsec and 1 mm.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from deformcore import adjust, compare, simulate_epoch, simulate_network


class Scenario(NamedTuple):
    """How many points move, whether as neighbours in one direction, and how far."""

    moved: int
    together: bool
    least_mm: float
    most_mm: float

    @property
    def label(self):
        if not self.moved:
            return "none"
        manner = "together" if self.together else "at random"
        return f"{self.moved} {manner}, {self.least_mm}–{self.most_mm} mm"


ROWS = [
    Scenario(0, False, 0, 0),
    Scenario(4, False, 4, 8),
    Scenario(6, False, 4, 8),
    Scenario(8, False, 4, 8),
    Scenario(4, True, 4, 8),
    Scenario(6, True, 4, 8),
    Scenario(8, True, 4, 8),
    Scenario(6, True, 8, 20),
    Scenario(8, True, 8, 20),
]
METHODS = ("stepwise", "iwst", "largest")


def movement(random, scenario):
    """Draw the displacements of the 12 points, in metres."""
    moved = scenario.moved
    if scenario.together:
        points = (random.integers(12) + np.arange(moved)) % 12
        azimuth = random.uniform(0, 2 * np.pi) + random.uniform(-0.5, 0.5, moved)
    else:
        points = random.choice(12, moved, replace=False)
        azimuth = random.uniform(0, 2 * np.pi, moved)
    length = random.uniform(scenario.least_mm, scenario.most_mm, moved) / 1000
    displacement = np.zeros((12, 3))
    displacement[points, 0] = length * np.sin(azimuth)
    displacement[points, 1] = length * np.cos(azimuth)
    return displacement


def study(row, trials, seed):
    """Count, for each method, the trials in which it finds exactly the right set.

    "verified" counts the datums that "largest" verifies, and "wrongly" those of them
    that have a moved point.
    """
    network = simulate_network(12, 12, layout="oval", neighbours=6)
    random = np.random.default_rng(seed)
    counts = Counter()
    for _ in range(trials):
        displacement = movement(random, row)
        stayed = ~displacement.any(axis=1)
        epochs = [
            adjust(simulate_epoch(network, random, d)) for d in (0.0, displacement)
        ]
        for method in METHODS:
            pair = compare(*epochs, search=method)
            counts[method] += (
                pair.datum_status != "none" and (pair.in_datum == stayed).all()
            )
            if method == "largest" and pair.datum_status == "verified":
                counts["verified"] += 1
                counts["wrongly"] += (pair.in_datum & ~stayed).any()
    return counts
