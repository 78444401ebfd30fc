from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from core.surveys import pair_of, without
from deformcore import (
    Kind,
    adjust,
    compare,
    simulate_epoch,
    simulate_network,
)
from deformcore.comparison import global_form
from deformcore.comparison.congruence import Criteria, compare_all


@pytest.mark.parametrize("survey", ["plane", "levelling", "3d", "gnss"])
@pytest.mark.slow
def test_with_nothing_moved_every_test_rejects_at_its_level(survey):
    network, random = (
        simulate_network(12, 6, survey=survey, neighbours=6),
        np.random.default_rng(0),
    )
    # Each epoch meets two others, so the pairs are all but independent.
    epochs = [adjust(simulate_epoch(network, random)) for _ in range(700)]
    pairs = [compare(a, b) for a, b in pairwise(epochs)]
    rates = {
        "global": np.mean([not pair.congruence.passed for pair in pairs]),
        "point": np.mean([pair.points.significant for pair in pairs]),
        "ratio": np.mean(
            [pair.points.ratio > pair.points.ratio_critical for pair in pairs]
        ),
        "risk": np.mean([pair.points.ratio_risk < 0.05 for pair in pairs]),
        "t": np.nanmean(
            [
                np.abs(pair.points.t[:, 2 * (survey != "plane")])
                > pair.points.t_critical
                for pair in pairs
            ]
        ),
    }
    assert rates == pytest.approx(dict.fromkeys(rates, 0.05), abs=0.02)


@pytest.mark.parametrize("directions_only", [False, True])
def test_rough_coordinates_and_a_far_origin_change_no_statistic(directions_only):
    network, random = simulate_network(16, 7), np.random.default_rng(1)
    if directions_only:
        network = replace(
            network,
            observations=network.observations.take(
                np.flatnonzero(network.observations.of(Kind.DIRECTION))
            ),
        )
    movement = np.zeros((16, 3))
    movement[[1, 9], 0] = 0.01
    # The epochs have different pillars, so rough coordinates turn their datums
    # against each other.
    surveys = [
        without(simulate_epoch(network, random, d), lost)
        for d, lost in ((0.0, 3), (movement, 4))
    ]
    exact = compare(*map(adjust, surveys))
    assert len(exact.names) == 14
    for change in (random.uniform(-1, 1, (16, 3)), np.array([3e6, 5e6, 0])):
        other = compare(
            *(adjust(replace(s, coordinates=s.coordinates + change)) for s in surveys)
        )
        assert other.congruence.statistic == pytest.approx(
            exact.congruence.statistic, rel=1e-4
        )
        np.testing.assert_allclose(
            other.points.statistic, exact.points.statistic, rtol=1e-4, atol=1e-4
        )
        assert (other.in_datum == exact.in_datum).all()


def test_a_pillar_that_moved_by_metres_leaves_the_others_exact():
    network, movement = simulate_network(16, 7), np.zeros((16, 3))
    movement[2, :2] = 3.0, -2.0
    pair = pair_of(network, np.random.default_rng(2), movement)
    assert pair.in_datum[:7].tolist() == [True, True, False, True, True, True, True]
    np.testing.assert_allclose(pair.displacement[:, :2], movement[:, :2], atol=0.002)


def test_epochs_of_different_defects_are_compared_under_the_larger():
    network, random = simulate_network(12, 6), np.random.default_rng(3)
    angles = replace(
        network,
        observations=network.observations.take(
            np.flatnonzero(network.observations.of(Kind.DIRECTION))
        ),
    )
    later = replace(
        simulate_epoch(angles, random), coordinates=network.coordinates * 1.01
    )
    pair = compare(adjust(simulate_epoch(network, random)), adjust(later))
    assert pair.congruence.rank == 24 - 4
    assert pair.scale is None
    assert np.abs(pair.displacement[:, :2]).max() < 0.002


@pytest.mark.parametrize(
    ("survey", "reference", "ranks"),
    [("levelling", 1, [0, 1]), ("plane", 2, [1, 1, 2])],
)
def test_a_minimal_datum_is_tested_only_as_far_as_its_rank_goes(
    survey, reference, ranks
):
    network = replace(
        simulate_network(9, 3, survey=survey),
        reference=np.arange(9) < reference,
        datum=np.empty(0),
    )
    tests = pair_of(network, np.random.default_rng(0)).points
    assert tests.rank[: len(ranks)].tolist() == ranks
    assert (np.isnan(tests.statistic) == (tests.rank == 0)).all()


def test_a_change_of_scale_is_reported_and_can_be_freed():
    network, random = (
        simulate_network(20, 10, layout="oval", length_sigma=0.0004),
        np.random.default_rng(4),
    )
    first, second = simulate_epoch(network, random), simulate_epoch(network, random)
    second.observations.value[second.observations.of(Kind.DISTANCE)] *= 1 + 8e-6
    tested, freed = (
        compare(adjust(first), adjust(second), free_scale=free)
        for free in (False, True)
    )
    assert tested.scale.significant
    assert tested.scale.value == pytest.approx(8e-6, abs=3 * tested.scale.sigma)
    assert any("ppm" in note for note in tested.notes)
    assert tested.congruence.passed is False
    assert freed.congruence.passed is True
    assert freed.in_datum.sum() == 10


@pytest.mark.slow
def test_a_point_displaced_by_its_mdd_is_found_four_times_in_five():
    network, random = simulate_network(30, 8, layout="hub"), np.random.default_rng(10)
    epoch = adjust(simulate_epoch(network, random), variance_components=False)
    # The true variance is 1, so the estimated one is divided out of the figures.
    planned = compare(epoch, epoch)
    size, azimuth = (
        planned.points.mdd_max / np.sqrt(planned.variance),
        planned.points.ellipse_azimuth,
    )
    movement = (
        size[:, None]
        * np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * size])
        * ~network.reference[:, None]
    )
    found = [
        pair_of(network, random, movement).points.significant[8:] for _ in range(150)
    ]
    assert np.mean(found) == pytest.approx(0.80, abs=0.03)


@pytest.mark.parametrize("survey", ["plane", "levelling", "3d"])
def test_many_pairs_at_once_equal_the_direct_solution_of_each(survey, monkeypatch):
    network = simulate_network(70, 8, survey=survey)
    network, random = (
        replace(network, auxiliary=np.arange(70) % 10 == 9),
        np.random.default_rng(13),
    )
    movement, noise = (
        np.zeros((70, 3)),
        np.where(network.observations.kind == Kind.DIRECTION, 4.0, 1.0),
    )
    movement[[1, 30]] = 0.01
    surveys = [
        simulate_epoch(network, random, noise=noise**power)
        for power in (0, 0, 0, 1, -1, 3, 0, 0, 0)
    ]
    surveys[1].observations.value[5] += 0.05
    earlier = [
        adjust(without(s, 3) if number > 5 else s).solution
        for number, s in enumerate(surveys)
    ]
    later = adjust(simulate_epoch(network, random, movement)).solution
    direct, calls = global_form._sparse_gram, []
    monkeypatch.setattr(
        global_form,
        "_sparse_gram",
        lambda *arguments: calls.append(1) or direct(*arguments),
    )
    results = compare_all(earlier, later, Criteria())
    assert len(calls) <= 2  # the iteration did the rest
    monkeypatch.setattr(global_form, "_ITERATIONS", 0)
    for a, result in zip(earlier, results):
        alone = compare(replace(a), replace(later))
        assert result.congruence.statistic == pytest.approx(
            alone.congruence.statistic, rel=1e-6
        )
        np.testing.assert_allclose(
            result.points.statistic, alone.points.statistic, rtol=1e-6
        )


def test_a_result_does_not_depend_on_what_its_epochs_were_compared_with_before():
    network, random = simulate_network(200, 12, seed=3), np.random.default_rng(3)
    first, second, third = (simulate_epoch(network, random) for _ in range(3))
    used, later = adjust(first), adjust(third)
    compare(used, adjust(second))
    again, fresh = compare(used, later), compare(adjust(first), adjust(third))
    np.testing.assert_array_equal(again.covariance, fresh.covariance)
    assert again.congruence == fresh.congruence


@pytest.mark.parametrize("free_scale", [False, True])
@pytest.mark.parametrize("search", ["largest", "stepwise", "iwst", None])
@pytest.mark.parametrize("reference", [7, 18])
def test_pairs_compared_together_give_what_each_gives_alone(
    reference, search, free_scale
):
    network, random = simulate_network(24, reference), np.random.default_rng(1)
    earlier = []
    for moved in (0, 1, 0, 3, 2, 5):
        movement = np.zeros((24, 3))
        rows = random.choice(reference, moved, replace=False)
        movement[rows, :2] = random.normal(0, 0.01, (moved, 2))
        earlier.append(adjust(simulate_epoch(network, random, movement)).solution)
    quarter_turn = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    earlier[2] = earlier[2].mapped(quarter_turn, np.zeros(3))
    later = adjust(simulate_epoch(network, random)).solution
    together = compare_all(earlier, later, Criteria(search, free_scale=free_scale))
    if search:
        assert len({result.in_datum.tobytes() for result in together}) > 2
    for epoch, result in zip(earlier, together):
        alone = compare(epoch, later, search=search, free_scale=free_scale)
        assert (result.datum_status, result.notes) == (alone.datum_status, alone.notes)
        np.testing.assert_array_equal(result.in_datum, alone.in_datum)
        np.testing.assert_allclose(result.displacement, alone.displacement, atol=1e-12)
        assert result.scale.value == pytest.approx(alone.scale.value)
        assert result.congruence.statistic == pytest.approx(alone.congruence.statistic)
        assert [step.statistic for step in result.steps] == pytest.approx(
            [step.statistic for step in alone.steps]
        )
