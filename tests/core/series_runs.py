"""Simulated series of surveys, and a monitor that follows them."""

import numpy as np

from deformcore import simulate_epoch, simulate_network
from deformcore.series.monitor import Monitor
from deformcore.series.rules import Rules
from trials import sites

NETWORK = simulate_network(20, 8)


def surveys(movement, network=NETWORK, seed=0):
    """`movement` is (epochs, points, 3), in mm."""
    random = np.random.default_rng(seed)
    return [simulate_epoch(network, random, shift / 1e3) for shift in movement]


def follow(surveys, axes=(0, 1), conditions=None, **rules):
    """The result after monthly surveys, and the verdicts after each."""
    visits = sites.visits_of(surveys, conditions=conditions)
    monitor = Monitor(Rules(axes, len(visits[0].conditions), **rules))
    verdicts = []
    for result in sites.follow(monitor, visits):
        verdicts.append(result.verdict)
    return result, verdicts
