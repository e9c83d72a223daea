"""Dynamics however a mechanism is described: every example, by paths, and in other units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.paths import mechanism, module, revolute, translate
from tests.dynamics.judge import applied_wrenches, needed_wrenches, slope
from tests.judges import poses
from tests.marks import slow_after

GRAVITY = (1.0, -2.0, -9.0)
# Andrews' spring is no part of this balance. It has published forces to meet instead.
EXAMPLES = sorted(set(pj.examples.__all__) - {"andrews"}, key=lambda x: (x != "four_bar", x))


def assert_newtons_laws(mech):
    """The drives give the power that the bodies need, and the joints give each body its wrench."""
    q, tree = np.array(mech.structure.home), mech.structure.tree_paths
    velocity, acceleration = np.random.default_rng(0).uniform(-1, 1, (2, len(mech.active)))
    needed = needed_wrenches(mech, q, velocity, acceleration, GRAVITY)
    expected = []
    for rates in np.asarray(pj.jacobian(mech, q)).T:
        pace, placed, power = 2 * np.abs(rates).max(), poses(mech, q, tree), 0.0
        for body, wrench in needed.items():
            rate = pace * slope(lambda t, r=rates / pace, x=body: poses(mech, q + t * r, tree)[x])
            twist = rate @ np.linalg.inv(placed[body])
            power += wrench @ twist[[2, 0, 1, 0, 1, 2], [1, 2, 0, 3, 3, 3]]
        expected.append(power)
    found = pj.inverse_dynamics(mech, q, velocity, acceleration, gravity=GRAVITY)
    assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())
    assert_allclose(pj.forward_dynamics(mech, q, velocity, found, gravity=GRAVITY), acceleration)
    applied = applied_wrenches(
        mech, q, pj.reactions(mech, q, velocity, acceleration, None, GRAVITY)
    )
    for body, wrench in needed.items():
        assert_allclose(applied[body], wrench, atol=1e-8 * np.abs([*needed.values()]).max())


@pytest.mark.parametrize("name", slow_after(1, EXAMPLES))
def test_every_example(name):
    assert_newtons_laws(getattr(pj.examples, name)())


def test_a_coordinate_in_two_places_moves_both_bodies():
    """As through a belt, the elbow turns by as much as the shoulder."""
    upper = [revolute("a"), translate(1.0)]
    frames = {"elbow": upper, "hand": [*upper, revolute("a"), translate(1.0)]}
    arm = mechanism([], active="a", frames=frames)
    arm, a = pj.weigh(pj.weigh(arm, "elbow", mass=2.0), "hand", mass=3.0), 0.4
    weight = 10 * (2 * np.cos(a) + 3 * (np.cos(a) + 2 * np.cos(2 * a)))
    assert_allclose(pj.forces(arm, [a], gravity=(0, -10.0)), [weight])
    assert_allclose(pj.mass_matrix(arm, [a]), [[2 + 3 * (5 + 4 * np.cos(a))]])
    assert_allclose(pj.inverse_dynamics(arm, [a], 1.0, 0.0), [-6 * np.sin(a)])


@pytest.mark.slow
def test_a_coordinate_in_two_places_of_a_loop():
    """A five-bar whose cranks are geared by sharing their angle."""
    left = [revolute("a"), translate(0.3), revolute("b"), translate(1.0)]
    right = [translate(1.0), revolute("a", "-z"), translate(0.2), revolute("c"), translate(0.9)]
    mech = mechanism(
        [module("loop", [left, [*right, revolute("d")]])],
        active="a",
        guess={"a": 0.5, "b": 0.4, "c": 2.4, "d": -1.0},
        frames={"1": left[:1], "2": left[:3], "3": right[:2], "4": right[:4]},
    )
    for frame in mech.frames:
        mech = pj.weigh(mech, frame, mass=int(frame), center=(0.1, 0.02), inertia=(0.1, 0.1, 0.1))
    assert_newtons_laws(mech)


def loader(unit, k):
    """`k` of the unit make a metre."""
    b = pj.Builder(unit=unit)
    b.revolute("lift", "world", "boom")
    b.prismatic("reach", "boom", "fly", at=(1.0 * k, 0), axis="x")
    b.cylinder("ram", "world", "boom", (0.2 * k, -0.4 * k), (0.7 * k, 0))
    b.body("boom", mass=30, center=(0.5 * k, 0), inertia=np.array([1, 3, 3]) * k**2)
    b.body("fly", mass=10, center=(0.3 * k, 0.1 * k), inertia=np.array([1, 2, 2]) * k**2)
    b.frame("tip", "fly", (0.6 * k, 0))
    b.dynamics("lift", armature=0.5 * k**2, damping=4.0 * k, stiffness=20.0 * k, rest=0.1)
    b.dynamics("reach", armature=2.0, damping=7.0 / k, stiffness=90.0 / k, rest=0.1 * k)
    b.spring("stay", "world", "tip", (0, 1.0 * k), stiffness=50 / k, length=k, damping=3 / k)
    b.revolute("door", "boom", "door", (0.2 * k, 0), axis="x")  # on two hinges, which share
    b.close("second hinge", "boom", "door", (0.6 * k, 0), (0.4 * k, 0), kind="hinge", axis="x")
    b.revolute("flap", "boom", "flap", (0.1 * k, 0), (0, 0.2 * k))
    b.close("weld", "flap", "boom", (0.3 * k, 0), "home")
    for body in ("door", "flap"):
        b.body(body, mass=4, center=(0.1 * k, 0.3 * k))
    guess = {"ram": 0.7 * k, "reach": 0.2 * k}
    return b.build(active=["ram", "reach", "door"], guess=guess, motors="lift")


@pytest.mark.parametrize("unit", slow_after(0, ["mm", "in"]))
def test_only_lengths_change_with_the_unit(unit):
    def results(unit):
        k = {"m": 1.0, "mm": 1e3, "in": 1 / 0.0254}[unit]
        mech, drives = loader(unit, k), np.array([k, k, 1])
        rates = np.array([[0.3, -0.2, 0.4], [0.5, 0.8, -0.1]]) * drives
        q, torque_first = np.array(mech.structure.home), np.array([k, k, k, 1, 1, 1])
        acting = {"loads": {"tip": [1, 2, 3, 4, 5, 6] * torque_first}, "gravity": GRAVITY}
        efforts, pins = k / drives, pj.reactions(mech, q, *rates, **acting)
        readings = {"ram": 0.71 * k, "reach": 0.2 * k, "door": 0.1, "lift": 0.3}
        return [
            pj.forces(mech, q, **acting) / efforts,
            pj.inverse_dynamics(mech, q, *rates, **acting) / efforts,
            pj.forward_dynamics(mech, q, rates[0], [100, 20, 3] * efforts, **acting) / drives,
            pj.motor_forces(mech, q, [100, 20, 3] * efforts) / np.append(efforts, k),
            pj.fit(mech, readings).check().active / drives,
            [wrench / torque_first for wrench in pins.values()],
            np.array([*pins.indeterminate.values()], float),
        ]

    for ours, metric in zip(results(unit), results("m"), strict=True):
        assert_allclose(ours, metric, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("unit, k", [("mm", 1e3), ("um", 1e6)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_fit_fails_past_the_stroke_in_any_unit(unit, k, dtype):
    b = pj.Builder(unit=unit)
    b.revolute("crank", "world", "crank")
    b.revolute("rod", "crank", "rod", (0.1 * k, 0))
    b.prismatic("x", "world", "slider", axis="x")
    b.revolute("wrist", "rod", "slider", (0.4 * k, 0))
    mech = b.build(active="x", guess={"crank": 1, "rod": -1.2, "x": 0.44 * k})
    found = pj.fit(mech, {"x": np.array([0.45 * k, 0.503 * k, 0.55 * k], dtype)})
    assert found.status.tolist() == [pj.Status.OK, *[pj.Status.OUT_OF_REACH] * 2]
    assert found.active[0, 0] == pytest.approx(0.45 * k)
