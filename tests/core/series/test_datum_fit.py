"""The fit of all epochs to the datum, against one dense adjustment of them all."""

from dataclasses import replace

import numpy as np
import pytest

from core.surveys import without
from deformcore.field_errors import FieldErrors
from deformcore.series.datum.covariances import OwnCovariance
from trials.sites import Setting, Site, follow, monitor_for, visits_of


@pytest.fixture(scope="module")
def result():
    """Six epochs with errors of scale. Two of them lack a reference point."""
    errors = FieldErrors(recentring=0.0004, scale_ppm=10)
    site = Site.of(Setting(errors, "hub", "plane", 12, 7, epochs=6), 0)
    surveys = [site.errors.survey(site.network, n, site.random) for n in range(6)]
    surveys[2], surveys[4] = without(surveys[2], 1), without(surveys[4], 3)
    *_, last = follow(monitor_for(site), visits_of(surveys))
    return last


def dense_fit(history, alignment):
    """Each bin's motions and shared errors, with each datum point's place unknown."""
    carriers, bins = alignment.weight > 0, len(history)
    places, unknowns = carriers.sum(), alignment.defect + len(alignment.variances)
    rows, right = [], []
    for number in range(bins):
        responses = history.responses[number]
        design = np.zeros((places, bins, unknowns))
        design[:, number] = alignment.design(responses)[carriers]
        raw = history.offset[number] + responses @ history.amounts[number]
        used = (history.count[number] > 0) & history.anchoring[number, :, None]
        root = np.sqrt(alignment.weight * used)[carriers]
        rows.append(
            root[:, None] * np.hstack([design.reshape(places, -1), np.eye(places)])
        )
        right.append(root * raw[carriers])
    prior = np.append(np.zeros(alignment.defect), alignment.variances**-0.5)
    rows.append(np.diag(np.append(np.tile(prior, bins), np.zeros(places))))
    right.append(np.zeros(len(rows[-1])))
    values = np.linalg.lstsq(np.vstack(rows), np.concatenate(right))[0]
    return values[:-places].reshape(bins, unknowns)


def test_the_fit_converges_to_the_joint_least_squares_solution(result):
    history = replace(result.fit.history, offset=result.fit.history.offset.copy())
    alignment = result.fit.alignment(result.datum)
    alignment = replace(alignment, variances=np.array([25.0, 0.25, 1.0]))
    unknowns = dense_fit(history, alignment)
    unknowns[:, : alignment.defect] -= unknowns[0, : alignment.defect]
    raw = history.offset + np.einsum("snak,sk->sna", history.responses, history.amounts)
    fitted = np.einsum("snak,sk->sna", alignment.design(history.responses), unknowns)
    history.shift(*alignment.correction(history))
    present = history.count > 0
    assert np.abs(fitted).max() > 1
    found, expected = (each - each[0] for each in (history.offset, raw - fitted))
    np.testing.assert_allclose(found[present], expected[present], atol=0.01)


def test_a_covariance_in_the_datum_is_its_dense_s_transformation(result):
    alignment = result.fit.alignment(result.datum)
    alignment = replace(alignment, variances=0 * alignment.variances)
    free, random = result.fit.geometry.free, np.random.default_rng(0)
    variances = random.uniform(0.5, 2, free.shape)
    errors = OwnCovariance(np.eye(2) * variances[..., None], free)
    found = alignment.transformed(errors, result.fit.history.responses[-1], free)

    basis, weight = alignment.basis.reshape(free.size, -1), alignment.weight.ravel()
    weighted = basis.T * weight
    transformation = np.eye(free.size) - basis @ np.linalg.solve(
        weighted @ basis, weighted
    )
    expected = transformation * variances.ravel() @ transformation.T
    np.testing.assert_allclose(found.among(np.arange(12)), expected, atol=1e-6)
    np.testing.assert_allclose(found.blocks[9], expected[18:20, 18:20], atol=1e-6)
