"""Figures typed in from Prószyński & Łapiński (2021)."""

import numpy as np
import pytest

from deformcore import crossing, support

RANKS = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 20, 50]
# Tables 1 and 2: the significance and the detectability thresholds, for each number
# of degrees of freedom.
THRESHOLDS = {
    0: (
        [3.8, 6.0, 7.8, 9.5, 11.1, 12.6, 14.1, 15.5, 16.9, 18.3, 31.4, 67.5],
        [7.8, 9.6, 10.9, 11.9, 12.8, 13.6, 14.4, 15.0, 15.6, 16.2, 21.0, 30.2],
    ),
    5: (
        [6.6, 11.6, 16.2, 20.8, 25.3, 29.7, 34.1, 38.5, 43.0, 47.4, 91.2, 222.2],
        [12.3, 18.7, 24.5, 30.1, 35.7, 41.2, 46.7, 52.1, 57.5, 62.9, 116.8, 277.9],
    ),
    10: (
        [5.0, 8.2, 11.1, 13.9, 16.6, 19.3, 21.9, 24.6, 27.2, 29.8, 55.5, 131.9],
        [9.7, 13.2, 16.2, 19.0, 21.7, 24.3, 26.9, 29.5, 32.0, 34.5, 59.1, 131.8],
    ),
    20: (
        [4.4, 7.0, 9.3, 11.5, 13.6, 15.6, 17.6, 19.6, 21.5, 23.5, 42.5, 98.3],
        [8.7, 11.2, 13.3, 15.1, 16.8, 18.4, 20.0, 21.5, 23.0, 24.4, 38.4, 78.4],
    ),
    100: (
        [3.9, 6.2, 8.1, 9.9, 11.5, 13.1, 14.7, 16.3, 17.8, 19.3, 33.5, 73.9],
        [8.0, 9.9, 11.3, 12.5, 13.6, 14.5, 15.4, 16.2, 17.0, 17.8, 24.3, 40.1],
    ),
}
# Tables 3 and 4: the two parts of the support measure.
SUPPORT = {
    0: (
        [
            0.50,
            0.58,
            0.64,
            0.69,
            0.73,
            0.76,
            0.79,
            0.81,
            0.84,
            0.86,
            0.96,
            0.98,
            0.995,
            0.998,
        ],
        [
            0.49,
            0.62,
            0.72,
            0.79,
            0.86,
            0.92,
            0.98,
            0.97,
            0.92,
            0.89,
            0.67,
            0.56,
            0.49,
            0.45,
        ],
    ),
    20: (
        [
            0.51,
            0.58,
            0.63,
            0.67,
            0.70,
            0.72,
            0.74,
            0.76,
            0.77,
            0.78,
            0.85,
            0.88,
            0.89,
            0.90,
        ],
        [
            0.50,
            0.62,
            0.70,
            0.76,
            0.81,
            0.85,
            0.88,
            0.91,
            0.94,
            0.96,
            0.90,
            0.85,
            0.82,
            0.80,
        ],
    ),
}


@pytest.mark.parametrize("dof", THRESHOLDS)
def test_tables_1_and_2(dof):
    found = [support(rank, dof) for rank in RANKS]
    np.testing.assert_allclose(
        [[s.significance for s in found], [s.detectability for s in found]],
        THRESHOLDS[dof],
        atol=0.06,
    )


@pytest.mark.parametrize("dof", SUPPORT)
def test_tables_3_and_4(dof):
    found = [support(rank, dof) for rank in [*range(1, 11), 20, 30, 40, 50]]
    np.testing.assert_allclose(
        [[s.power for s in found], [s.closeness for s in found]],
        SUPPORT[dof],
        atol=0.0075,
    )


@pytest.mark.parametrize(
    ("option", "rank", "threshold", "alpha", "miss", "classic_miss"),
    [
        ("midway", 1, 5.85, 0.016, 0.500, 0.500),
        ("midway", 2, 7.81, 0.020, 0.427, 0.417),
        ("midway", 3, 9.36, 0.025, 0.370, 0.358),
        ("midway", 10, 17.27, 0.069, 0.138, 0.145),
        ("midway", 20, 26.19, 0.160, 0.032, 0.045),
        ("midway", 30, 34.16, 0.274, 0.007, 0.014),
        ("detectability", 1, 7.85, 0.005, 0.500, 0.500),
        ("detectability", 2, 9.64, 0.008, 0.435, 0.417),
        ("detectability", 3, 10.90, 0.012, 0.379, 0.358),
        ("detectability", 10, 16.24, 0.093, 0.130, 0.145),
        ("detectability", 20, 20.96, 0.399, 0.019, 0.045),
        ("detectability", 30, 24.55, 0.747, 0.002, 0.014),
    ],
)
def test_tables_5_and_6(option, rank, threshold, alpha, miss, classic_miss):
    found = support(rank, threshold=option)
    assert found.significance == pytest.approx(threshold, abs=0.01)
    assert (found.alpha, 1 - found.power, 1 - support(rank).power) == pytest.approx(
        (alpha, miss, classic_miss), abs=0.001
    )


@pytest.mark.parametrize(
    ("rank", "threshold", "miss", "least_dof"),
    [(1, 5.92, 0.5, 7), (2, 8.40, 0.430, 10), (3, 10.46, 0.377, 23)],
)
def test_table_7_and_the_least_redundancy(rank, threshold, miss, least_dof):
    found = support(rank, alpha=0.015)
    assert found.significance == pytest.approx(threshold, abs=0.01)
    assert 1 - found.power == pytest.approx(miss, abs=0.001)
    inside = (
        r
        for r in range(2, 40)
        if support(rank, r, 0.015).significance < support(rank, r).detectability
    )
    assert next(inside) == least_dof


def test_the_crossing_of_the_two_thresholds():
    assert [round(crossing(dof), 2) for dof in (0, 10, 20, 100)] == [
        7.37,
        49.89,
        11.95,
        7.93,
    ]
    assert crossing(5) is None
    assert [round(support(rank).detectability, 2) for rank in (1, 2, 3)] == [
        7.85,
        9.63,
        10.90,
    ]
