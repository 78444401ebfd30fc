import numpy as np
import pytest

from deformcore import (
    adjust,
    simulate_epoch,
    simulate_network,
)
from deformcore.comparison.epoch_pair import EpochPair
from deformcore.comparison.stable_set.subsets import Walk


def test_every_subset_has_the_form_that_a_direct_test_gives():
    network, random = simulate_network(9, 7), np.random.default_rng(5)
    a, b = (adjust(simulate_epoch(network, random)).solution for _ in range(2))
    pair = EpochPair.of(a, b)
    subsets = pair.subsets(pair.reference, 1.0, 0)
    stays, forms = subsets.every(5)
    assert len(stays) == 2**7 - 1 - 7
    for stay, form in zip(stays, forms):
        direct = pair.subsets(np.append(stay, [False, False]), 1.0, 0).bordered[-1, -1]
        assert (form, Walk(subsets, stay).form) == pytest.approx(
            (direct, direct), abs=1e-4
        )
