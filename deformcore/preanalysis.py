"""What a planned survey can achieve, before anything is measured."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .adjustment.epoch import Adjustment, adjust
from .comparison.congruence import Comparison, compare
from .network import Network, NetworkError
from .observation_models import linearise


@dataclass(frozen=True, eq=False)
class Design:
    """`epoch` has one survey's accuracy and reliability; `pair` what two such surveys can detect."""

    epoch: Adjustment
    pair: Comparison


def design(network: Network, *, alpha: float = 0.05, beta: float = 0.20) -> Design:
    """Analyse the sights and their precisions. The observations' values are ignored."""
    value = linearise(network.observations, network.coordinates).value
    if np.isnan(value).any():
        rows = np.flatnonzero(np.isnan(value))
        raise NetworkError(
            "a planned sight needs the coordinates of both its points", rows.tolist()
        )
    flawless = replace(network, observations=replace(network.observations, value=value))
    epoch = adjust(flawless, variance_components=False, reject=False)
    return Design(
        epoch,
        compare(epoch, epoch, search=None, alpha=alpha, beta=beta, known_variance=True),
    )
