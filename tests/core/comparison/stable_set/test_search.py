import numpy as np
import pytest

from core.surveys import pair_of
from deformcore import (
    design,
    simulate_network,
)
from trials.stable_set import ROWS, study


@pytest.mark.parametrize("row", [ROWS[3], ROWS[5], ROWS[8]], ids=str)
@pytest.mark.slow
def test_largest_beats_the_textbook_where_pillars_drift(row):
    counts = study(row, trials=60, seed=0)
    assert counts["largest"] >= 54 > 40 > max(counts["stepwise"], counts["iwst"])
    assert counts["wrongly"] <= 1


@pytest.mark.parametrize("search", ["largest", "stepwise"])
@pytest.mark.parametrize(
    ("survey", "points"),
    [("plane", 8), ("plane", 12), ("plane", 40), ("levelling", 4), ("levelling", 70)],
)
@pytest.mark.slow
def test_two_equal_groups_that_moved_against_each_other_are_never_verified(
    survey, points, search
):
    network, movement = (
        simulate_network(points, points, survey=survey, layout="oval"),
        np.zeros((points, 3)),
    )
    movement[: points // 2] = 0.02
    random = np.random.default_rng(6)
    statuses = [
        pair_of(network, random, movement, search=search).datum_status
        for _ in range(10)
    ]
    assert (
        statuses.count("ambiguous") >= 9
        if search == "largest"
        else statuses.count("verified") <= 1
    )


def test_when_all_pillars_disagree_there_is_no_datum():
    network, random = simulate_network(10, 5), np.random.default_rng(7)
    pair = pair_of(network, random, random.normal(0, 0.2, (10, 3)))
    assert pair.datum_status == "none"
    assert not any(step.accepted for step in pair.steps)


def test_thirty_settled_benchmarks_of_seventy_all_leave_the_datum():
    network, random = (
        simulate_network(70, 70, survey="levelling", neighbours=4),
        np.random.default_rng(8),
    )
    sigma = design(network).pair.points.sigma[:, 2]
    for _ in range(10):
        settled, movement = random.permutation(70) < 30, np.zeros((70, 3))
        movement[settled, 2] = -random.uniform(5, 20, 30) * sigma[settled]
        pair = pair_of(network, random, movement)
        assert not pair.in_datum[settled].any()
        assert pair.in_datum[~settled].mean() >= 0.9


def test_the_search_copes_with_two_hundred_reference_points():
    network, random = simulate_network(200, 200), np.random.default_rng(9)
    bank = network.coordinates[:, 0] < np.quantile(network.coordinates[:, 0], 0.4)
    pair = pair_of(
        network, random, bank[:, None] * random.normal(0.01, 0.001, (200, 3))
    )
    assert pair.datum_status == "verified"
    assert pair.in_datum[bank].sum() == 0
    assert pair.in_datum[~bank].mean() > 0.95
