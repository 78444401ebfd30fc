import numpy as np
import pytest

from deformcore import (
    adjust,
    simulate_epoch,
    simulate_network,
)
from deformcore.comparison.epoch_pair import EpochPair
from deformcore.comparison.pair_search import Pooled, subsets_of
from deformcore.comparison.stable_set.walks import Walks


def test_every_subset_has_the_form_that_a_direct_test_gives():
    network, random = simulate_network(9, 7), np.random.default_rng(5)
    a, b = (adjust(simulate_epoch(network, random)).solution for _ in range(2))
    pair = EpochPair.of(a, b)
    (subsets,) = subsets_of([Pooled(pair, 1.0, 0)], pair.reference)
    stays, forms = subsets.every(5)
    assert len(stays) == 2**7 - 1 - 7
    for stay, form in zip(stays, forms):
        (alone,) = subsets_of([Pooled(pair, 1.0, 0)], np.append(stay, [False, False]))
        direct = alone.bordered[-1, -1]
        assert (form, Walks([subsets], stay).form[0]) == pytest.approx(
            (direct, direct), abs=1e-4
        )
