"""The series' least squares, against separate dense fits."""

import numpy as np
import pytest

from deformcore.series.detection.shapes import _earliest_ends
from deformcore.series.least_squares import fit, weight_matrices
from deformcore.series.trajectories import Trajectories, _turned_within, _without_drift
from deformcore.series.weighted import Weighted, set_apart

EPOCHS = np.arange(12)
STEP = 1.0 * (EPOCHS >= 7)


class Case:
    """One trajectory with a condition, a missing epoch and correlated noise."""

    def __init__(self):
        random = np.random.default_rng(0)
        self.time = np.cumsum(random.uniform(0.1, 1, 12))
        self.condition, self.offset = random.normal(size=(2, 12))
        stated = random.uniform(0.5, 2, 12)
        self.present = EPOCHS != 4
        self.covariance = np.diag(stated) + 0.8 ** np.abs(EPOCHS[:, None] - EPOCHS)
        self.trajectories = Trajectories(
            turn=np.ones((1, 1, 1)),
            offset=self.offset[None, None],
            count=1.0 * self.present[None, None],
            variance=stated[None, None],
            time=self.time[None, None],
            epoch=EPOCHS[None],
            conditions=self.condition[None, None, :, None],
            within=np.zeros((1, 1, 1, 2)),
        )
        present = self.present[None, None]
        covariance = set_apart(self.covariance[None, None].copy(), present)
        self.weights = weight_matrices(covariance, present)
        self.fitted = fit(self.trajectories, self.weights)
        self.series = Weighted(
            [0], self.trajectories, None, None, covariance, self.weights, 0, 0.0, False
        )

    def dense(self, *terms, left_out=None):
        """The estimates, their covariance and the weighted sum of squares."""
        rows = self.present & (left_out != EPOCHS)
        root = np.linalg.cholesky(self.covariance[np.ix_(rows, rows)])
        design = np.column_stack([np.ones(12), self.condition, *terms])
        design = np.linalg.solve(root, design[rows])
        offset = np.linalg.solve(root, self.offset[rows])
        values = np.linalg.lstsq(design, offset)[0]
        form = ((design @ values - offset) ** 2).sum()
        return values, np.linalg.pinv(design.T @ design), form

    def gain(self, term, left_out=None):
        return self.dense(left_out=left_out)[2] - self.dense(term, left_out=left_out)[2]


CASE = Case()


def test_the_gain_of_every_step_spike_and_excursion_is_that_of_its_own_fit():
    expected = [
        [CASE.gain((first <= EPOCHS) & (last >= EPOCHS)) for last in EPOCHS]
        for first in EPOCHS
    ]
    np.testing.assert_allclose(CASE.fitted.interval_gains()[0], expected, atol=1e-7)


def test_the_gain_of_every_creep_is_that_of_its_own_fit():
    these = CASE.trajectories
    gains = CASE.fitted.creep_gains(these.time, these.starts)[0]
    terms = [these.creep(start)[0, 0] for start in these.starts.T]
    np.testing.assert_allclose(gains, [CASE.gain(term) for term in terms], atol=1e-7)


def test_the_gain_of_any_term_is_that_of_its_own_fit():
    terms = np.column_stack([CASE.time, np.exp(-CASE.time)])
    gains = CASE.fitted.gains(terms[None, None])[0, 0]
    np.testing.assert_allclose(gains, [CASE.gain(term) for term in terms.T], atol=1e-7)


def test_a_contrast_gives_the_estimate_of_its_term():
    contrast = CASE.fitted.contrast(STEP[None, None])[0, 0]
    values, covariance, _ = CASE.dense(STEP)
    assert contrast @ CASE.offset == pytest.approx(values[-1])
    assert contrast @ CASE.covariance @ contrast == pytest.approx(covariance[-1, -1])


def test_a_fit_without_an_epoch_equals_the_dense_one():
    weights = CASE.series.weights_without((EPOCHS == 9)[None])
    fitted = fit(CASE.trajectories, weights, [STEP[None, None], CASE.trajectories.time])
    values, covariance, form = CASE.dense(STEP, CASE.time, left_out=9)
    np.testing.assert_allclose(fitted.values[0, 0], values, atol=1e-7)
    np.testing.assert_allclose(fitted.covariance[0, 0], covariance, atol=1e-7)
    assert fitted.misfit[0] == pytest.approx(form)
    assert fitted.dof[0] == 6


def test_the_gains_without_each_epoch_are_those_of_separate_fits():
    gains = CASE.fitted.gains_without_each(STEP[None, None])[0, 0]
    np.testing.assert_allclose(gains, [CASE.gain(STEP, n) for n in EPOCHS], atol=1e-7)


@pytest.mark.parametrize("merges", [1, 2, 30])
def test_the_merged_differences_give_the_conditions_without_the_drift(merges):
    random, angle = np.random.default_rng(merges), 0.5
    turn = np.array([[[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]])
    terms = random.normal(size=(merges, 4)) * [1, 1, 1e3, 1e6]
    factors = random.normal(size=(4, 2)) / np.array([[1], [1], [1e3], [1e6]])
    rows = [np.column_stack([terms, terms @ factors[:, axis]]) for axis in range(2)]
    within = np.array([[terms.T @ each for each in rows]])
    reduced = _without_drift(_turned_within(within, turn))[0, 0]

    left = terms[:, 1:] - terms[:, :1] @ np.linalg.lstsq(terms[:, :1], terms[:, 1:])[0]
    dense = left.T @ np.column_stack([left, left @ (factors @ turn[0])[1:, 0]])
    scale = np.outer([1, 1e3, 1e6], [1, 1e3, 1e6, 1])
    assert reduced / scale == pytest.approx(dense / scale, abs=1e-6)


def test_an_excursion_ends_no_sooner_than_its_second_epoch_on_every_axis():
    count = np.random.default_rng(0).choice([0, 0, 1, 1, 1.2, 4], (60, 2, 9))
    count[:5, 1] = 0  # these points lack an axis
    for own, ends in zip(count, _earliest_ends(count)):
        own = own[own.any(axis=1)]
        for first, end in enumerate(ends):
            enough = [(own[:, first : n + 1].sum(axis=1) > 1.5).all() for n in range(9)]
            assert enough == [n >= end for n in range(9)]


@pytest.mark.parametrize("correlation", [0.5, 1.001])
def test_weights_invert_a_covariance_even_if_rounding_left_it_indefinite(correlation):
    covariance = np.tile([[1, correlation], [correlation, 1]], (2, 30, 1, 1))
    covariance = covariance.swapaxes(0, 1)  # its layout in memory must not matter
    weights = weight_matrices(covariance, np.ones((30, 2, 2), bool))
    assert np.abs(weights @ covariance - np.eye(2)).max() < 1e-9
