"""Simulated surveys, and the ways in which the tests of the core vary them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from deformcore import (
    adjust,
    compare,
    simulate_epoch,
)

PLAIN = {"variance_components": False, "reject": False}


def only(network, keep):
    return replace(
        network, observations=network.observations.take(np.flatnonzero(keep))
    )


def with_observations(network, **changes):
    return replace(network, observations=replace(network.observations, **changes))


def correlated(network):
    block = [[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]]
    return with_observations(
        network,
        correlation=sparse.block_diag(
            [block] * (len(network.observations) // 3), "csr"
        ),
    )


def without(survey, *points):
    """The `points` are given by their rows."""
    o = survey.observations
    return only(survey, ~(np.isin(o.station, points) | np.isin(o.target, points)))


def pair_of(network, random, movement=0.0, **options):
    return compare(
        *(adjust(simulate_epoch(network, random, d)) for d in (0.0, movement)),
        **options,
    )
