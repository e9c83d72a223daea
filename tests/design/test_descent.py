"""The optimiser alone, on problems whose answers are known. Nothing here compiles."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from pacdm_jax.design import Stop
from pacdm_jax.design.augmented_lagrangian import AugmentedLagrangian, Derivatives
from pacdm_jax.linalg.penalty_qp import PenaltyQp, solve_penalty_qp, violated


@pytest.mark.parametrize("seed", range(20))
def test_a_step_is_the_least_of_its_model(seed):
    random = np.random.default_rng(seed)
    size, rows = random.integers(1, 12), random.integers(0, 60)
    root, target = random.normal(size=(size + 1, size)), random.normal(0, 3, size + 1)
    gaps, normals = random.normal(-1, 1, rows), random.normal(size=(size, rows))
    equal, penalty = random.random(rows) < 0.05, 10 ** random.uniform(0, 6)
    lower, upper = random.choice([0, 0.3, np.inf], (2, size)) * [[-1], [1]] + [[0], [1e-3]]
    model = PenaltyQp(-target @ root, root.T @ root, gaps, normals, equal, penalty)
    step = solve_penalty_qp(model, lower, upper)

    # The same as linear least squares, with a slack for each inequality.
    slacks, weight = np.eye(rows)[:, ~equal], penalty**0.5
    count = slacks.shape[1]
    theirs = scipy.optimize.lsq_linear(
        np.block([[root, np.zeros((size + 1, count))], [weight * normals.T, -weight * slacks]]),
        np.r_[target, weight * gaps],
        (np.r_[lower, np.zeros(count)], np.r_[upper, np.full(count, np.inf)]),
        "bvls",
        tol=1e-14,
        max_iter=1000,
    )
    left = np.r_[root @ step - target, weight * violated(gaps - step @ normals, equal)]
    assert left @ left / 2 == pytest.approx(theirs.cost, rel=1e-9)
    assert ((lower <= step) & (step <= upper)).all()


def optimized(outputs, equal, y):
    """`outputs` gives the cost and then the constraints. Its slopes are by complex steps."""

    def point(y):
        derivatives = (
            np.array([outputs(*(y + 1e-30j * unit)) for unit in np.eye(len(y))]).imag * 1e30
        )
        value, *constraints = outputs(*y)
        return SimpleNamespace(
            y=y,
            value=value,
            constraints=np.array(constraints),
            equal=np.array(equal, bool),
            derivatives=Derivatives(derivatives[:, 0], derivatives[:, 1:], None),
        )

    with np.errstate(all="ignore"):
        optimizer = AugmentedLagrangian(
            point(np.array(y, float)), np.array([[-5, -5], [5, 5]]), float, 1e-10
        )
        for _ in range(200):
            if optimizer.stop is None:
                optimizer.advance(point(optimizer.trial))
    return optimizer


@pytest.mark.parametrize(
    ("outputs", "equal", "answer"),
    [
        (lambda x, y: [(y - x * x) ** 2 + (1 - x) ** 2 / 100], [], (1, 1)),  # a curved valley
        (lambda x, y: [2 * (x * x + y * y) - x, x * x + y * y - 1], [True], (1, 0)),  # a circle
        (lambda x, y: [x + y, 2 - x * x - y * y, x + 4], [False, False], (-1, -1)),
        (lambda x, y: [x * x + y * y, x + y - 2, 2 * (x + y - 2)], [True, True], (1, 1)),  # twice
        (lambda x, y: [-x, y - x / 2], [True], (5, 2.5)),  # no curvature
    ],
)
@pytest.mark.parametrize("start", [(-1.2, 1), (0.5, 2)])
def test_known_minima(outputs, equal, answer, start):
    optimizer = optimized(outputs, equal, start)
    assert optimizer.stop == Stop.CONVERGED
    assert_allclose(optimizer.point.y, answer, atol=1e-6)


def test_constraints_that_conflict_are_infeasible():
    optimizer = optimized(lambda x, y: [x, 1 - x * x - y * y, x + y - 3], [False, False], (0, 0))
    assert optimizer.stop == Stop.INFEASIBLE
