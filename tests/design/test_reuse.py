"""A second call compiles nothing, and never answers for data that have changed since."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pacdm_jax as pj
from pacdm_jax.design.traced_function import Traced

from .test_design import FOUR_BAR, MOTION, NOISE, TRUE, exact, measurements


@pytest.fixture
def compiled():
    """The names of what XLA has compiled."""
    names = []

    def listener(event, _, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listener)
    jax.jit(lambda x: x + 1)(0.0)
    assert names, "the listener hears nothing"
    yield names
    jax.monitoring.unregister_event_duration_listener(listener)


def test_new_data_bounds_and_starts_compile_nothing_and_get_their_own_answer(compiled):
    swing = np.empty(len(MOTION))

    def miss(_, q):
        return q[:, 2] - swing

    # The first start lacks part of the motion.
    for again, (crank, rocker, starts) in enumerate([(0.5, 0.9, [0.2]), (0.4, 1.0, [0.1, 1.2])]):
        swing[:] = exact(crank=crank, rocker=rocker)[:, 2]
        compiled.clear()
        found = pj.design.least_squares(
            FOUR_BAR.with_parameters(crank=crank),
            MOTION + 2 * np.pi * 1e-15 * again,
            miss,
            vary={"rocker": (0.1, 1.3 + again)},
            starts={"rocker": starts},
        )
        assert found.check().values["rocker"] == pytest.approx(rocker, abs=1e-9)
        assert np.isnan([x.history.cost[0] for x in (found, *found.others)]).any()
    assert not compiled


def test_new_lambdas_of_the_same_operations_compile_nothing(compiled):
    for least, turn in ((0.5, 1.0), (0.6, 1.5)):
        compiled.clear()
        found = pj.design.minimize(
            FOUR_BAR,
            lambda values, turn=turn: turn * values["turn"] * np.ones((1, 1)),
            lambda mech, q: (
                jax.nn.relu(mech.parameters["rocker"])
                + pj.forces(mech, q, {"elbow": (0, 0, 1.0)}).sum()  # across the plane, so zero
                + pj.pose(mech, q, "elbow")[0, 2, 3]
            ),
            vary={"rocker": (0.3, 2), "turn": (0, 3)},
            extras={"turn": 1.0},
            constraints=lambda mech, q, least=least: {
                "long": mech.parameters["rocker"] - least,
                "sound": pj.transmission(mech, q, "elbow") - 0.1,
            },
            equalities=lambda _, q: q[0, 0] - 2.0,
        )
        assert found.check().values == pytest.approx({"rocker": least, "turn": 2 / turn}, abs=1e-8)
    assert not compiled


def test_a_second_calibration_compiles_nothing(compiled):
    fits = []
    for seed in (0, 1):
        noise = {name: x * (1 + seed) for name, x in NOISE.items()}
        compiled.clear()
        fits += [
            pj.design.calibrate(FOUR_BAR, MOTION, measurements(seed), vary=[*TRUE], noise=noise)
        ]
    assert not compiled
    assert fits[1].values != fits[0].values
    assert fits[1].std["rocker"] == pytest.approx(2 * fits[0].std["rocker"], rel=0.01)


def _by_a_rule(x, goal):
    """Only the rule knows of `goal`, so the slope is that of (x - goal)^2."""
    flat = jax.custom_jvp(lambda x: 0 * x)
    flat.defjvp(lambda x, rate: (flat(*x), 2 * (x[0] - goal) * rate[0]))
    return flat(x)


@pytest.mark.parametrize(
    "miss",
    [
        lambda x, goal: x - goal,
        lambda x, goal: x - 1 if goal == 1 else x + -1.25,
        lambda x, goal: x - jnp.array([1, 1.25])[int(goal > 1)],
        lambda x, goal: x ** (1 + int(goal > 1)) - goal**2,
        lambda x, goal: jax.jit(lambda x: x - goal)(x),
        lambda x, goal: jax.jit(lambda x: x - np.full(2, goal))(x),
        lambda x, goal: jax.lax.fori_loop(0, 2, lambda _, y: y + (x - goal), 0.0),
        lambda x, goal: jax.lax.cond(x > 0, lambda: x - goal, lambda: x),
    ],
)
def test_one_function_follows_what_it_closes_over(miss):
    def residuals(mech, _):
        return miss(mech.parameters["rocker"], goal)

    for goal in (1.0, 1.25):
        found = pj.design.least_squares(FOUR_BAR, MOTION, residuals, vary="rocker")
        assert found.check().values["rocker"] == pytest.approx(goal, abs=1e-9)


def test_a_changed_derivative_rule_is_not_taken_for_the_old_one():
    def slope(goal):
        traced = Traced.of(lambda x: _by_a_rule(x, goal), 0.0)
        return run(traced)

    run = jax.jit(lambda function: jax.grad(function)(0.0))
    assert (slope(1.0), slope(3.0)) == (-2, -6)
