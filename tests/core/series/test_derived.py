from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dense
from core.surveys import without
from deformcore import adjust, simulate_epoch, simulate_network
from deformcore.series.derived.following import DerivedSeries
from deformcore.series.derived.kinds import KINDS
from deformcore.series.rules import Visit
from deformtasks.site import limits
from trials import derived as study

NETWORK = simulate_network(18, 6, survey="3d", neighbours=6)
AXES = (0, 1, 2)


def follow(surveys):
    """Each epoch's quantities, with the state stored and restored in between.

    The shared errors are left out, since a dense adjustment does not have them.
    """
    monitor, series = study.monitor_for(AXES), DerivedSeries(study.GROUPS)
    for number, survey in enumerate(surveys):
        solution = adjust(survey, variance_components=False).solution
        solution = replace(solution, responses=solution.responses[..., :0])
        result = monitor.advance(Visit(solution, number / 12, np.zeros(0)))
        found = series.advance(result)
        yield {(each.name, each.quantity): each for each in found}
        monitor = monitor.from_arrays(monitor.rules, monitor.to_arrays())
        series = DerivedSeries(study.GROUPS, series.to_arrays())


@pytest.fixture(scope="module")
def two_epochs():
    """What the series finds, and the dense displacements and covariance, in mm."""
    random = np.random.default_rng(0)
    movement = random.normal(0, 0.01, (18, 3)) * ~NETWORK.reference[:, None]
    block = study.rows_of(NETWORK, "block")
    movement[block] = movement[block[0]]
    surveys = [simulate_epoch(NETWORK, random, shift) for shift in (0, movement)]
    a, b = (dense.adjust(survey, list(AXES)) for survey in surveys)
    variance = (a.vtpv + b.vtpv) / (a.dof + b.dof)
    covariance = 1e6 * variance * (a.cofactors + b.cofactors)
    *_, found = follow(surveys)
    return found, a, 1e3 * (b.coordinates - a.coordinates), covariance


def among(covariance, rows):
    chosen = (3 * np.array(rows)[:, None] + AXES).ravel()
    return covariance[np.ix_(chosen, chosen)]


@pytest.mark.parametrize("kind", study.MEMBERS)
def test_values_and_sigmas_equal_a_dense_computation(two_epochs, kind):
    found, first, moved, covariance = two_epochs
    rows = study.rows_of(NETWORK, kind)

    def textbook(nudge=0.0):
        return study.textbook(kind, first.coordinates[rows], moved[rows] + nudge)

    nudges = 1e-3 * np.eye(3 * len(rows)).reshape(-1, len(rows), 3)
    for quantity, value in textbook().items():
        slopes = [textbook(n)[quantity] - textbook(-n)[quantity] for n in nudges]
        gradient = np.array(slopes) / 2e-3
        sigma = np.sqrt(gradient @ among(covariance, rows) @ gradient)
        assert found[kind, quantity].value == pytest.approx(value, abs=0.002 * sigma)
        assert found[kind, quantity].sigma == pytest.approx(sigma, rel=0.002)


def test_the_rigidity_test_equals_a_weighted_fit_of_a_rigid_body(two_epochs):
    found, first, moved, covariance = two_epochs
    rows = study.rows_of(NETWORK, "block")
    place = first.coordinates[rows] - first.coordinates[rows].mean(axis=0)
    design = np.vstack(
        [
            [[1, 0, 0, 0, h, -n], [0, 1, 0, -h, 0, e], [0, 0, 1, n, -e, 0]]
            for e, n, h in place
        ]
    )
    whitener = np.linalg.inv(np.linalg.cholesky(among(covariance, rows)))
    left = np.linalg.lstsq(whitener @ design, whitener @ moved[rows].ravel())[1][0]
    p = stats.f.sf(left / 9, 9, 2 * first.dof)
    assert 0.001 < p < 0.999
    assert found["block", "rigid_p"].value == pytest.approx(p, rel=0.01)


@pytest.mark.slow
def test_the_intervals_hold_the_truth_under_errors_that_the_adjustment_lacks():
    setting = replace(study.SETTINGS["re-centring of 0.6 mm"], epochs=10)
    trials = [study.trial(setting, seed) for seed in range(8)]
    held = [each for trial in trials for these in trial.values() for each in these]
    assert len(held) > 700
    assert 0.90 < np.mean(held) < 0.99


def test_a_fit_does_without_a_missed_point_and_the_other_kinds_wait():
    random = np.random.default_rng(1)
    east = NETWORK.coordinates[:, 0] - NETWORK.coordinates[:, 0].mean()
    tilted = np.outer(2e-4 * east * ~NETWORK.reference, [0, 0, 1])
    surveys = [simulate_epoch(NETWORK, random, shift) for shift in (0, 0, tilted)]
    surveys[2] = without(surveys[2], *map(NETWORK.names.index, ("P1", "P6")))
    *_, found = follow(surveys)
    assert {name for name, _ in found} == study.MEMBERS.keys() - {"distance", "profile"}
    tilt = found["tilt", "tilt_east"]
    assert tilt.missing == ("P1",)
    assert tilt.value == pytest.approx(0.2, abs=3 * tilt.sigma)
    assert tilt.value > 5 * tilt.sigma


def test_a_quantity_starts_with_the_first_epoch_that_has_all_its_points():
    random = np.random.default_rng(2)
    early = np.zeros((18, 3))
    early[NETWORK.names.index("P3"), 2] = -0.020
    surveys = [simulate_epoch(NETWORK, random, s) for s in (0, early, early, 2 * early)]
    surveys[:2] = [without(survey, NETWORK.names.index("P4")) for survey in surveys[:2]]
    found = [each.get(("difference", "difference")) for each in follow(surveys)]
    assert found[:2] == [None, None]
    assert found[2].value == 0
    assert found[2].sigma == 0
    assert found[3].value == pytest.approx(-20, abs=3 * found[3].sigma)


def test_without_pillars_a_closure_is_known_and_a_shift_is_not():
    random = np.random.default_rng(3)
    surveys = [simulate_epoch(NETWORK, random) for _ in range(3)]
    surveys[2] = without(surveys[2], *range(6))
    *_, found = follow(surveys)
    assert abs(found["distance", "change"].value) < 3
    assert ("block", "shift_east") not in found
    assert ("strain", "rotation") not in found


def test_the_config_knows_the_quantities_that_the_core_computes():
    assert {kind: each.quantities for kind, each in limits.KINDS.items()} == {
        kind: tuple(quantity for formula in formulas for quantity in formula.units)
        for kind, formulas in KINDS.items()
    }
