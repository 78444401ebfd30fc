"""The series' least squares, against separate dense fits."""

from types import SimpleNamespace

import numpy as np
import pytest
from deformcore.series.regression import (
    covariance_matrices,
    falls_without_each,
    fit,
    scan,
    weight_matrices,
    without,
)
from deformcore.series.verdicts import TRANSITIONS, Evidence, State, as_normal
from scipy import stats

from deformcore.series.noise.model import Courses
from deformcore.series.noise.processes import Process, slot_covariances

EPOCHS = 12


def slots_of(sizes, interval=0.01):
    last = np.cumsum(sizes) - 1
    first = last - np.array(sizes) + 1
    return SimpleNamespace(
        sizes=np.array(sizes),
        first_epoch=first,
        start=interval * first,
        end=interval * last,
    )


def test_the_covariances_of_merged_slots_are_the_means_of_those_of_their_epochs():
    sizes = [1, 40, 17, 5, 2, 1, 1, 1]
    whole = slot_covariances(slots_of([1] * sum(sizes)))
    means = np.repeat(np.diag(1 / np.array(sizes)), sizes, axis=1)
    merged = slot_covariances(slots_of(sizes))
    np.testing.assert_allclose(merged, means @ whole @ means.T, rtol=1e-6, atol=1e-9)


def test_the_processes_have_their_correlations_and_one_scale():
    covariance = slot_covariances(slots_of([1] * 5))
    correlation = covariance[:, 0, 1] / covariance[:, 0, 0]
    named = [Process.WHITE, Process.QUICK, Process.SLOW, Process.LAZY]
    np.testing.assert_allclose(correlation[named], [0, 0.5, 0.8, 0.95], atol=0.005)
    np.testing.assert_allclose(covariance[:, 0, 0] - covariance[:, 0, 1], 1, rtol=0.011)


class Case:
    """One course with a condition, a missing epoch and correlated noise."""

    def __init__(self):
        random = np.random.default_rng(0)
        self.time = np.cumsum(random.uniform(0.1, 1, EPOCHS))
        self.time -= self.time[-1]
        self.condition, self.offset = random.normal(size=(2, EPOCHS))
        stated = random.uniform(0.5, 2, EPOCHS)
        self.present = np.arange(EPOCHS) != 4
        processes = slot_covariances(slots_of([1] * EPOCHS))
        variances = random.uniform(0, 0.3, len(Process))
        self.covariance = np.diag(stated) + np.tensordot(variances, processes, 1)
        arrays = (self.offset, stated, 1.0 * self.present, self.time)
        self.courses = Courses(
            *(array[None, None] for array in arrays),
            conditions=self.condition[None, None, :, None],
            within=np.zeros((1, 1, 1, 2)),
        )
        covariance = covariance_matrices(
            self.courses, variances[None, None], processes, np.ones(EPOCHS)
        )
        self.weights = weight_matrices(self.courses, covariance)

    def dense(self, *terms, left_out=None):
        """The estimates, their covariance and the weighted sum of squares."""
        rows = self.present & (np.arange(EPOCHS) != left_out)
        root = np.linalg.cholesky(self.covariance[np.ix_(rows, rows)])
        design = np.column_stack([np.ones(EPOCHS), self.condition, *terms])
        design = np.linalg.solve(root, design[rows])
        offset = np.linalg.solve(root, self.offset[rows])
        values = np.linalg.lstsq(design, offset)[0]
        form = ((design @ values - offset) ** 2).sum()
        return values, np.linalg.pinv(design.T @ design), form


def test_the_scan_equals_separate_fits():
    case = Case()
    starts = np.append(case.time[0], case.time[:-1])
    fitted = fit(case.courses, case.weights)
    trials = scan(fitted, case.weights, case.courses.time, starts)
    still = case.dense()[2]
    for slot in range(EPOCHS):
        terms = [
            np.arange(EPOCHS) >= slot,
            np.maximum(case.time - starts[slot], 0),
            np.arange(EPOCHS) == slot,
        ]
        for kind, term in zip(trials, terms):
            expected = still - case.dense(term)[2]
            assert kind.fall[0, 0, slot] == pytest.approx(expected, abs=1e-7)


def test_a_fit_without_an_epoch_equals_the_dense_one():
    case = Case()
    step = 1.0 * (np.arange(EPOCHS) >= 7)
    weights = without(case.weights, (np.arange(EPOCHS) == 9)[None])
    terms = [step[None, None], case.courses.time]
    fitted = fit(case.courses, weights, terms)
    values, covariance, _ = case.dense(step, case.time, left_out=9)
    np.testing.assert_allclose(fitted.values[0, 0], values, atol=1e-7)
    np.testing.assert_allclose(fitted.covariance[0, 0], covariance, atol=1e-7)

    falls = falls_without_each(fit(case.courses, case.weights), terms[0])[0, 0]
    expected = [
        case.dense(left_out=slot)[2] - case.dense(step, left_out=slot)[2]
        for slot in range(EPOCHS)
    ]
    np.testing.assert_allclose(falls, expected, atol=1e-7)


@pytest.mark.parametrize("dof", [3, 10, 100])
def test_the_normal_score_is_a_little_less_rare_than_students_t(dof):
    t = np.array([2.0, 5.0, 20.0])
    exact = stats.norm.isf(stats.t.sf(t, dof))
    ratio = np.sqrt(as_normal(t**2, np.array(dof))) / exact
    assert ((ratio > 0.93) & (ratio < 1.002)).all()


def test_no_movement_is_confirmed_in_the_epoch_that_first_shows_it():
    assert all(set(TRANSITIONS[state]) == set(Evidence) for state in State)
    assert State.CONFIRMED not in TRANSITIONS[State.QUIET].values()
