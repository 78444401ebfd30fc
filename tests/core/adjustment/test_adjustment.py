from dataclasses import replace

import numpy as np
import pytest

import dense
from core.surveys import PLAIN, correlated, only
from deformcore import (
    Kind,
    NetworkError,
    adjust,
    compare,
    simulate_epoch,
    simulate_network,
)
from deformcore.adjustment import solution as solution_module

AXES = {"plane": [0, 1], "levelling": [2], "3d": [0, 1, 2], "gnss": [0, 1, 2]}


@pytest.mark.parametrize(
    "kept_cofactors", [400_000, 0], ids=["kept rows", "solved rows"]
)
@pytest.mark.parametrize(
    ("survey", "layout", "points"),
    [
        ("plane", "grid", 70),
        ("plane", "hub", 120),
        ("levelling", "grid", 200),
        ("3d", "oval", 45),
        ("gnss", "grid", 60),
    ],
)
@pytest.mark.slow
def test_results_equal_the_dense_textbook_computation(
    survey, layout, points, kept_cofactors, monkeypatch
):
    monkeypatch.setattr(solution_module, "_KEPT_ENTRIES", kept_cofactors)
    network = simulate_network(points, 6, survey=survey, layout=layout, neighbours=5)
    network = correlated(network) if survey == "gnss" else network
    random, axes = np.random.default_rng(1), AXES[survey]
    movement = np.zeros((points, 3))
    movement[[2, 20]] = 0.008
    surveys = [simulate_epoch(network, random, d) for d in (0.0, movement)]
    ours, theirs = (
        [adjust(s, **PLAIN) for s in surveys],
        [dense.adjust(s, axes) for s in surveys],
    )
    for fast, plain in zip(ours, theirs):
        assert fast.dof == plain.dof
        assert fast.vtpv == pytest.approx(plain.vtpv, rel=1e-6)
        np.testing.assert_allclose(
            fast.coordinates[:, axes], plain.coordinates, rtol=0, atol=1e-7
        )
        variances = fast.cofactors.diagonal(axis1=1, axis2=2)[:, axes].ravel()
        np.testing.assert_allclose(variances, plain.cofactors.diagonal(), rtol=1e-5)
        np.testing.assert_allclose(fast.residual, plain.residual, atol=1e-8)
        np.testing.assert_allclose(fast.redundancy, plain.redundancy, atol=1e-5)
    pair = compare(*ours)
    assert pair.in_datum[:6].tolist() == [True, True, False, True, True, True]
    displacement, blocks, statistic = dense.compare(*theirs, pair.in_datum)
    np.testing.assert_allclose(
        pair.displacement[:, axes], displacement, rtol=0, atol=1e-6
    )
    assert pair.congruence.statistic == pytest.approx(statistic, rel=1e-4)
    forms = np.einsum("ni,nij,nj->n", displacement, np.linalg.inv(blocks), displacement)
    np.testing.assert_allclose(
        pair.points.statistic, forms / len(axes), rtol=1e-3, atol=1e-3
    )


def test_one_distance_to_a_side_point_does_not_give_the_network_a_scale():
    network = simulate_network(12, 5)
    o = network.observations
    spur = (o.target == 11) & (o.station == o.station[o.target == 11][0])
    keep = spur | ((o.kind == Kind.DIRECTION) & (o.station != 11) & (o.target != 11))
    result = adjust(only(simulate_epoch(network, np.random.default_rng(0)), keep))
    assert result.defect == 4
    assert np.isfinite(result.coordinates[:, 0]).sum() == 11
    assert "P7" in result.notes[0]


def test_a_zero_sigma_is_refused_with_its_row():
    network = simulate_network(8, 4)
    network.observations.sigma[5] = 0
    with pytest.raises(NetworkError) as error:
        adjust(network)
    assert error.value.rows == (5,)


def test_an_epoch_gives_the_same_after_one_of_its_own_design_or_of_another():
    network, random = simulate_network(70, 8), np.random.default_rng(0)
    survey, alike = (simulate_epoch(network, random) for _ in range(2))
    held = replace(alike, held=np.repeat(alike.reference[:, None], 3, axis=1))
    results = []
    for before in (held, alike):
        adjust(before)
        results.append(adjust(survey))
    np.testing.assert_array_equal(results[0].coordinates, results[1].coordinates)
    np.testing.assert_array_equal(results[0].cofactors, results[1].cofactors)
