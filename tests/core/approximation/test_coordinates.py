from dataclasses import replace

import numpy as np
import pytest

from core.surveys import PLAIN
from deformcore import (
    Kind,
    Network,
    Observations,
    adjust,
    simulate_epoch,
    simulate_network,
)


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


D, S = Kind.DIRECTION, Kind.DISTANCE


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
