from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import dense
from deformcore import (
    Kind,
    Network,
    NetworkError,
    Observations,
    adjust,
    compare,
    simulate_epoch,
    simulate_network,
)
from deformcore.adjustment import solution as solution_module
from deformcore.linalg.cholesky import Cholesky
from deformcore.linalg.ordering import elimination

PLAIN = {"variance_components": False, "reject": False}
AXES = {"plane": [0, 1], "levelling": [2], "3d": [0, 1, 2], "gnss": [0, 1, 2]}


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
        assert (fast.dof, fast.vtpv) == (plain.dof, pytest.approx(plain.vtpv, rel=1e-6))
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


@pytest.mark.parametrize("shape", ["random", "chain", "star"])
def test_the_selected_inverse_equals_the_full_one(shape):
    random, size = np.random.default_rng(0), 500
    links = {
        "random": random.integers(size, size=(2, 900)),
        "chain": np.array([np.arange(size - 1), np.arange(1, size)]),
        "star": np.array([np.arange(size) % 2, np.arange(size)]),
    }[shape]
    matrix = np.zeros((size, size))
    matrix[links[0], links[1]] = random.uniform(-1, 1, links.shape[1])
    matrix += matrix.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 1)
    row, column = np.nonzero(np.tril(matrix))
    factor = Cholesky(elimination(row, column), matrix[row, column])
    np.testing.assert_allclose(
        factor.selected_inverse(), np.linalg.inv(matrix)[row, column], atol=1e-12
    )
    np.testing.assert_allclose(
        factor.solve(matrix[:, :3]), np.eye(size)[:, :3], atol=1e-12
    )


@pytest.mark.parametrize(
    ("kinds", "defect"),
    [
        ([Kind.HEIGHT_DIFFERENCE], 1),
        ([Kind.DIRECTION, Kind.DISTANCE], 3),
        ([Kind.DIRECTION], 4),
        ([Kind.AZIMUTH, Kind.DISTANCE], 2),
        ([Kind.AZIMUTH], 3),
        ([Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE_DISTANCE], 4),
        ([Kind.DIRECTION, Kind.ZENITH], 5),
        ([Kind.SLOPE_DISTANCE], 6),
        ([Kind.VECTOR_EAST, Kind.VECTOR_NORTH, Kind.VECTOR_HEIGHT], 3),
        ([Kind.DIRECTION, Kind.HEIGHT_DIFFERENCE], 5),
    ],
)
def test_the_defect_follows_from_the_observation_types(kinds, defect):
    random = np.random.default_rng(0)
    station, target = (
        np.repeat(end, len(kinds)) for end in np.nonzero(~np.eye(7, dtype=bool))
    )
    observations = Observations(
        np.tile(kinds, 42), station, target, 0.0 * station, np.full(len(station), 1e-4)
    )
    survey = simulate_epoch(
        Network("ABCDEFG", random.uniform(0, 100, (7, 3)), observations), random
    )
    result = adjust(survey, **PLAIN)
    assert (result.defect, result.notes) == (defect, ())
    assert (
        result.dof
        == dense.adjust(survey, np.flatnonzero(np.isfinite(result.coordinates[0]))).dof
    )


@pytest.mark.parametrize("estimator", ["foerstner", "henderson"])
def test_variance_components_recover_misstated_precisions(estimator):
    network, random = simulate_network(150, 10), np.random.default_rng(2)
    noise = np.where(network.observations.kind == Kind.DIRECTION, 3.0, 0.5)
    found = adjust(
        simulate_epoch(network, random, noise=noise), estimator=estimator
    ).components
    assert found.status == ("estimated", "estimated")
    assert (np.abs(found.factor - [0.25, 9.0]) < 3 * found.factor_sigma).all()
    assert (found.factor_sigma < 0.06 * found.factor).all()


def test_both_estimators_agree_and_their_sigma_is_the_true_scatter():
    network, random = simulate_network(14, 5, neighbours=5), np.random.default_rng(3)
    surveys = [simulate_epoch(network, random) for _ in range(200)]
    found = [adjust(survey, reject=False).components for survey in surveys]
    np.testing.assert_allclose(
        adjust(surveys[0], reject=False, estimator="henderson").components.factor,
        found[0].factor,
        1e-5,
    )
    scatter = np.std([f.factor for f in found], axis=0)
    np.testing.assert_allclose(
        np.mean([f.factor_sigma for f in found], axis=0), scatter, rtol=0.15
    )


def test_a_group_without_redundancy_takes_the_common_factor():
    network = simulate_network(20, 5)
    kind = network.observations.kind.copy()
    kind[0] = Kind.AZIMUTH
    survey = simulate_epoch(
        with_observations(network, kind=kind, group=kind), np.random.default_rng(0)
    )
    result = adjust(survey)
    assert result.components.status == (
        "estimated",
        "estimated",
        "common: too little redundancy",
    )
    assert result.components.factor[2] == pytest.approx(result.vtpv / result.dof)
    assert np.isnan(result.statistic[0])


@pytest.mark.parametrize("estimator", ["foerstner", "henderson"])
def test_a_negative_estimate_falls_back_to_one_common_factor(estimator):
    # The second group sits exactly on the first one's mean, so it has no variance of its own.
    values = [1.003, 0.997, 1.002, 0.998, 1.0, 1.0]
    observations = Observations(
        [0] * 6, [0] * 6, [1] * 6, values, [0.001] * 6, group=[0, 0, 0, 0, 1, 1]
    )
    found = adjust(
        Network("AB", np.full((2, 3), np.nan), observations), estimator=estimator
    ).components
    assert found.status == ("common: negative estimate",) * 2
    np.testing.assert_allclose(found.factor, 26 / 5)


@pytest.mark.parametrize("misstated", [(1, 1), (5, 5), (0.2, 0.2), (5, 0.2)])
@pytest.mark.parametrize("survey", ["plane", "3d", "gnss"])
def test_three_blunders_are_rejected_whatever_the_stated_precisions(survey, misstated):
    network, random, exact = (
        simulate_network(25, 8, survey=survey),
        np.random.default_rng(4),
        0,
    )
    network = correlated(network) if survey == "gnss" else network
    observations = network.observations
    stated = observations.sigma * np.where(
        observations.kind == Kind.DIRECTION, *misstated
    )
    checked = np.flatnonzero(adjust(network, **PLAIN).redundancy > 0.45)
    for _ in range(8):
        rows, value = (
            random.choice(checked, 3, replace=False),
            simulate_epoch(network, random).observations.value,
        )
        value[rows] += 10 * observations.sigma[rows] * random.choice([-1, 1], 3)
        result = adjust(with_observations(network, value=value, sigma=stated))
        assert not result.used[rows].any()
        exact += (~result.used).sum() == 3
    assert exact >= 7


def test_a_clean_epoch_loses_an_observation_at_the_stated_rate():
    network, random = simulate_network(10, 5, neighbours=4), np.random.default_rng(5)
    losses = [
        adjust(
            simulate_epoch(network, random), variance_components=False, alpha=0.1
        ).outlier.any()
        for _ in range(400)
    ]
    assert 0.05 < np.mean(losses) < 0.15


def test_a_blunder_that_cannot_be_placed_never_reaches_the_coordinates():
    network = simulate_network(20, 5, survey="levelling")
    spur = np.flatnonzero(network.observations.station == 19)[:2]
    keep = (network.observations.station != 19) & (network.observations.target != 19)
    keep[spur] = True
    survey = simulate_epoch(network, np.random.default_rng(0))
    survey.observations.value[spur[0]] += 0.05
    result = adjust(only(survey, keep))
    assert result.outlier.sum() == 2
    assert np.isnan(result.coordinates[19]).all()
    assert "no test can tell" in result.notes[0]


@pytest.mark.parametrize("size", [0.5, 3.0, 40.0])
@pytest.mark.parametrize("row", [10, 11])
def test_a_gross_error_is_rejected_and_nothing_else(row, size):
    survey = simulate_epoch(simulate_network(16, 5), np.random.default_rng(0))
    clean = adjust(only(survey, np.arange(len(survey.observations)) != row))
    survey.observations.value[row] += size
    result = adjust(survey)
    assert np.flatnonzero(~result.used).tolist() == [row]
    np.testing.assert_allclose(result.coordinates, clean.coordinates, rtol=0, atol=1e-6)


@pytest.mark.parametrize("survey", ["plane", "3d", "levelling", "gnss"])
@pytest.mark.parametrize("known", [0, 1, 4])
def test_missing_approximate_coordinates_change_no_residual(survey, known):
    full = simulate_epoch(
        simulate_network(60, 6, survey=survey), np.random.default_rng(0)
    )
    bare = replace(
        full,
        coordinates=np.where(np.arange(60)[:, None] < known, full.coordinates, np.nan),
    )
    np.testing.assert_allclose(
        adjust(bare, **PLAIN).residual, adjust(full, **PLAIN).residual, atol=1e-7
    )


D, S, A = Kind.DIRECTION, Kind.DISTANCE, Kind.ANGLE


@pytest.mark.parametrize(
    "sights",
    [
        [(D, "A", "B"), (D, "A", "P"), (S, "A", "P")],
        [(D, "A", "B"), (D, "A", "P"), (D, "B", "A"), (D, "B", "P")],
        [(D, "P", "A"), (D, "P", "B"), (D, "P", "C")],
        [(D, "P", "A"), (D, "P", "B"), (S, "P", "A"), (S, "P", "B")],
        [(S, "P", "A"), (S, "P", "B"), (S, "P", "C")],
        [
            (S, "A", "P"),
            (D, "P", "A"),
            (D, "P", "Q"),
            (S, "P", "Q"),
            (D, "Q", "P"),
            (D, "Q", "B"),
            (S, "Q", "B"),
        ],
    ],
    ids=[
        "polar",
        "intersection",
        "resection",
        "free station",
        "arcs",
        "traverse without orientation",
    ],
)
def test_each_classic_construction_finds_the_point(sights):
    truth = np.array(
        [[0, 0, 0], [300, 20, 0], [120, 260, 0], [90, 70, 0], [210, 110, 0]], float
    )
    kind, station, target = np.array(
        [(k, "ABCPQ".index(a), "ABCPQ".index(b)) for k, a, b in sights]
    ).T
    network = Network(
        "ABCPQ",
        truth,
        Observations(kind, station, target, 0.0 * kind, np.full(len(kind), 1e-4)),
    )
    given = np.repeat(np.arange(5)[:, None] < 3, 3, axis=1)
    survey = simulate_epoch(network, np.random.default_rng(0), noise=0.0)
    result = adjust(
        replace(survey, coordinates=np.where(given, truth, np.nan), held=given)
    )
    np.testing.assert_allclose(result.coordinates[3, :2], [90, 70], atol=1e-6)


def test_one_distance_to_a_side_point_does_not_give_the_network_a_scale():
    network = simulate_network(12, 5)
    o = network.observations
    spur = (o.target == 11) & (o.station == o.station[o.target == 11][0])
    keep = spur | ((o.kind == Kind.DIRECTION) & (o.station != 11) & (o.target != 11))
    result = adjust(only(simulate_epoch(network, np.random.default_rng(0)), keep))
    assert (result.defect, np.isfinite(result.coordinates[:, 0]).sum()) == (4, 11)
    assert "P7" in result.notes[0]


def test_a_zero_sigma_is_refused_with_its_row():
    network = simulate_network(8, 4)
    network.observations.sigma[5] = 0
    with pytest.raises(NetworkError) as error:
        adjust(network)
    assert error.value.rows == (5,)
