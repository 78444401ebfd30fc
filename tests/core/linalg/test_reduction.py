import numpy as np
import pytest

from deformcore.linalg.reduction import reduced_normal


@pytest.mark.parametrize("size", [40, 300])
@pytest.mark.parametrize("others", ["none", "uncoupled", "coupled"])
def test_a_reduced_normal_matrix_inverts_a_block_of_the_inverse(size, others):
    random = np.random.default_rng(size)
    unknowns = random.permutation(size)[: size if others == "none" else size // 2]
    lower = np.tril(random.normal(size=(size, size)), -1)
    lower *= random.random((size, size)) < 0.05
    if others == "uncoupled":
        rest = np.delete(np.arange(size), unknowns)
        lower[np.ix_(rest, rest)] = 0.0
    normal = lower + lower.T + 30 * np.eye(size)
    row, column = np.nonzero(np.tril(normal))
    times = reduced_normal(row, column, normal[row, column], unknowns)
    vector = random.normal(size=len(unknowns))
    block = np.linalg.inv(normal)[np.ix_(unknowns, unknowns)]
    np.testing.assert_allclose(block @ times(vector), vector, atol=1e-10)
