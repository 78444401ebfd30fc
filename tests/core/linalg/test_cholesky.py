import numpy as np
import pytest

from deformcore.linalg.cholesky import Cholesky
from deformcore.linalg.ordering import elimination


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
