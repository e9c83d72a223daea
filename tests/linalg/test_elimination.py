import numpy as np
import pytest
from numpy.testing import assert_allclose

from pacdm_jax.kernel.expression import evaluate, symbol
from pacdm_jax.linalg.sparse_elimination import Factorization


@pytest.mark.parametrize("seed", range(20))
def test_elimination_solves_and_keeps_the_determinant(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    pattern = (rng.random((n, n)) < 0.3) | np.eye(n, dtype=bool)[rng.permutation(n)]
    constant = rng.random((n, n)) < 0.3
    matrix = rng.normal(size=(n, n)) * pattern
    rows = [
        {j: matrix[i, j] if constant[i, j] else symbol(f"{i} {j}") for j in np.flatnonzero(row)}
        for i, row in enumerate(pattern)
    ]
    square = Factorization(rows, range(n))
    repeated = Factorization([*rows, {j: 2 * x for j, x in rows[0].items()}], range(n))
    ratios = []
    for _ in range(5):
        matrix = np.where(constant, matrix, rng.normal(size=(n, n))) * pattern
        values, side = {f"{i} {j}": x for (i, j), x in np.ndenumerate(matrix)}, rng.normal(size=n)
        for factors, given in ((square, [*side]), (repeated, [*side, 2 * side[0]])):
            assert_allclose(matrix @ evaluate(factors.solve(given), values), side, atol=1e-9)
        ratios.append(
            np.prod(evaluate([x for block in square.pivots for *_, x in block], values))
            / np.linalg.det(matrix)
        )
    assert_allclose(ratios, np.sign(ratios[0]), rtol=1e-9)
