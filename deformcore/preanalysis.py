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
    """What a planned survey can achieve.

    Attributes
    ----------
    epoch : Adjustment
        The accuracy and the reliability of one survey: see its `cofactors`,
        `redundancy` and `mdb`.
    pair : Comparison
        What two such surveys can detect: see `sigma`, `mdd_min` and `mdd_max` in its
        `points`.
    """

    epoch: Adjustment
    pair: Comparison


def design(network: Network, *, alpha: float = 0.05, beta: float = 0.20) -> Design:
    """Analyse planned sights and their precisions, before anything is measured.

    The stated precisions are taken as true, and all reference points as stable.

    Parameters
    ----------
    network : Network
        The planned points and sights. Every observed point needs coordinates. The
        values of the observations are ignored.
    alpha : float
        The significance level of the tests that will compare two surveys.
    beta : float
        The chance that those tests miss the smallest detectable displacement.

    Returns
    -------
    Design
        The adjustment of an error-free survey as `epoch`, and the comparison of two
        such surveys as `pair`.

    Raises
    ------
    NetworkError
        If a sight lacks coordinates, or the network cannot be adjusted.

    Examples
    --------
    >>> from deformcore import simulate_network
    >>> planned = design(simulate_network(points=12, reference=6))
    >>> planned.epoch.dof
    159
    >>> bool(planned.pair.points.mdd_max.max() < 0.002)
    True
    """
    value = linearise(network.observations, network.coordinates).value
    if np.isnan(value).any():
        rows = np.flatnonzero(np.isnan(value))
        raise NetworkError(
            "a planned sight needs the coordinates of both its points", rows.tolist()
        )
    flawless = replace(network, observations=replace(network.observations, value=value))
    epoch = adjust(flawless, variance_components=False, reject=False)
    pair = compare(
        epoch, epoch, search=None, alpha=alpha, beta=beta, known_variance=True
    )
    return Design(epoch=epoch, pair=pair)
