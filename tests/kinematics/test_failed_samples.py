"""A `Solution` in place of `q`: NaN and no derivative for its failed samples, in every function."""

import inspect
import warnings
from functools import cache

import jax
import jax.numpy as jnp
import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pacdm_jax as pj
from tests.marks import slow_after

MODEL = """<mujoco><default><geom size="0.05"/></default><worldbody>
  <body><joint name="crank"/><geom pos="0.3 0 0"/>
    <body pos="0.6 0 0"><joint name="coupler"/><geom/><site name="tip" pos="0.4 0.5 0"/></body>
  </body>
  <body pos="1 0 0"><joint name="rocker"/><geom pos="0 0.2 0"/><site name="end" pos="0 0.5 0"/>
  </body></worldbody>
  <equality><connect name="elbow" site1="tip" site2="end"/></equality>
  <actuator><motor joint="crank"/></actuator></mujoco>"""
TURNS = np.array([0.3, 3.0, 0.6, np.nan])  # the second is out of reach
GOOD = np.array([True, False, True, False])
DOWN = (0.0, -9.81)

# Each takes the mechanism, `q`, and one more argument, which has an entry for the drive.
CALLS = {
    "pose": lambda m, q, x: pj.pose(m, q, ["tip", "end"]),
    "velocities": lambda m, q, x: pj.velocities(m, q=q, velocity=x),
    "to_qpos": lambda m, q, x: pj.to_qpos(m, q),
    "jacobian": lambda m, q, x: pj.jacobian(m, q),
    "accelerations": lambda m, q, x: pj.accelerations(m, q, x, x),
    "frame_jacobian": lambda m, q, x: pj.frame_jacobian(m, q, "tip"),
    "twist": lambda m, q, x: pj.twist(m, q, "tip", x),
    "forces": lambda m, q, x: pj.forces(m, q, {"tip": jnp.tile(x, 2)}, gravity=DOWN),
    "motor_forces": lambda m, q, x: pj.motor_forces(m, q, pj.inverse_dynamics(m, q, x, x)),
    "manipulability": lambda m, q, x: pj.manipulability(m, q, "tip"),
    "transmission": lambda m, q, x: pj.transmission(m, q, "elbow"),
    "conditioning": lambda m, q, x: pj.conditioning(m, q),
    "residual": lambda m, q, x: pj.residual(m, q, defect=jnp.tile(x, 3)),
    "residual_jacobian": lambda m, q, x: pj.residual_jacobian(m, q),
    "mass_matrix": lambda m, q, x: pj.mass_matrix(m, q),
    "inverse_dynamics": lambda m, q, x: pj.inverse_dynamics(m, q, x, x, gravity=DOWN),
    "forward_dynamics": lambda m, q, x: pj.forward_dynamics(m, q, x, x, gravity=DOWN),
    "linearize": lambda m, q, x: pj.linearize(m, q, x, x).by_position,
    "reactions": lambda m, q, x: pj.reactions(m, q, x, x, gravity=DOWN)["elbow"],
    "to_qvel": lambda m, q, x: pj.to_qvel(m, q, x),
    "to_qfrc": lambda m, q, x: pj.to_qfrc(m, q, x),
}


@cache
def linkage():
    return pj.parameterize(pj.load(mujoco.MjModel.from_xml_string(MODEL)), crank="coupler.x")


def solved(dtype=np.float64):
    found = pj.assemble(linkage(), TURNS.astype(dtype))
    assert_array_equal(found.ok, GOOD)
    return found


def test_no_function_of_q_is_forgotten():
    public = {name: getattr(module, name) for module in (pj, pj.design) for name in module.__all__}
    functions = {name: x for name, x in public.items() if inspect.isfunction(x)}
    of_q = {name for name, x in functions.items() if "q" in inspect.signature(x).parameters}
    assert of_q == {*CALLS, "analyze", "simulate"}


@pytest.mark.parametrize("name", slow_after(3, CALLS))
def test_failed_samples_are_nan_and_good_ones_keep_every_bit(name):
    for dtype, x in ((np.float64, [0.7]), (np.float32, [[[0.7]], [[0.2]]])):
        path, x = solved(dtype), np.array(x, dtype)
        found, plain = (np.array(CALLS[name](linkage(), q, x)) for q in (path, path.q))
        assert found.dtype == plain.dtype
        plain[(slice(None),) * plain.shape.index(4) + (~GOOD,)] = np.nan
        assert_array_equal(found, plain)


@pytest.mark.parametrize("name", CALLS)
def test_the_solution_of_another_mechanism_is_refused(name):
    other = jax.tree.map(lambda x: x, solved())
    object.__setattr__(other, "_coordinates", ("a", "b", "c"))
    with pytest.raises(ValueError, match="another mechanism: its coordinates are 'a', 'b'"):
        CALLS[name](linkage(), other, np.ones(1))


@pytest.mark.parametrize("call", [pj.Mechanism.with_home, pj.design.shortfall, pj.analyze])
def test_nor_is_it_a_home_or_a_pose_to_examine(call):
    other = jax.tree.map(lambda x: x[0], solved())
    object.__setattr__(other, "_coordinates", ("a", "b", "c"))
    with pytest.raises(ValueError, match="another mechanism"):
        call(linkage(), other)


@pytest.mark.parametrize("name", slow_after(1, sorted(CALLS, key=lambda x: x != "velocities")))
def test_failed_samples_add_nothing_to_any_derivative(name):
    path = solved()
    # Every slope is NaN there, as some are at a singular pose.
    q = np.where(GOOD[:, None], path.q, np.nan)

    def whole(crank, q, x):
        poses = jax.tree.map(lambda leaf: q if leaf is path.q else leaf, path)
        return CALLS[name](linkage().with_parameters(crank=crank), poses, x)

    def good(crank, q, x):
        return CALLS[name](linkage().with_parameters(crank=crank), q[GOOD], x)

    at = jnp.array(0.6), jnp.asarray(q), jnp.array([0.7])
    found = jax.jit(jax.grad(lambda *x: jnp.nansum(whole(*x) ** 2), (0, 1, 2)))(*at)
    exact = jax.jit(jax.grad(lambda *x: jnp.sum(good(*x) ** 2), (0, 1, 2)))(*at)
    for a, b in zip(found, exact, strict=True):
        assert_allclose(a, b, rtol=1e-11, atol=1e-12, equal_nan=False)
    rates = jax.jit(lambda *x: jax.jvp(whole, x, jax.tree.map(jnp.ones_like, x))[1])(*at)
    assert np.isfinite(rates).all() and not rates[~GOOD].any()


@pytest.mark.slow
def test_second_derivatives_pass_through_a_batch_of_designs_of_which_one_fails():
    def work(crank, turns, whole):
        design = linkage().with_parameters(crank=crank)
        path = pj.assemble(design, turns)
        return jnp.nansum(pj.forces(design, path if whole else path.q, gravity=DOWN) ** 2)

    found = jax.vmap(jax.hessian(lambda x: work(x, TURNS, True)))(jnp.array([0.6, np.nan]))
    assert_allclose(found, [jax.hessian(work)(0.6, TURNS[GOOD], False), 0], rtol=1e-10)


def test_a_failed_start_or_guess_fails_again():
    mech, path = linkage(), solved()
    for given in ({"start": path}, {"guess": path}):
        for active in (np.full(4, 0.5), {"crank": np.full(4, 0.5)}):
            assert_array_equal(pj.assemble(mech, active, **given).ok, GOOD)
    assert_array_equal(pj.assemble(mech, {}, start=path).ok, GOOD)
    with pytest.raises(pj.SolveError, match="the start is a sample that failed"):
        pj.assemble(mech, np.full(4, 0.5), start=path).check()


def test_a_failed_guess_is_not_taken_for_other_held_values():
    b = pj.Builder()
    b.revolute("a", "world", "A")
    b.revolute("b", "A", "B")
    arm = b.build(active="a", hold="b")
    with warnings.catch_warnings(action="error"):
        pj.assemble(arm, [0.0, 1.0], guess=pj.assemble(arm, [0.0, np.nan]))


def test_analyze_takes_one_pose_and_raises_the_cause_of_a_failure():
    good, failed = (jax.tree.map(lambda x, i=i: x[i], solved()) for i in (0, 1))
    assert pj.analyze(linkage(), good) == pj.analyze(linkage(), good.q)
    with pytest.raises(pj.SolveError, match="out of reach"):
        pj.analyze(linkage(), failed)


@pytest.mark.slow
def test_the_results_of_reach_fit_and_simulate_serve_too():
    mech, path, times = linkage(), solved(), np.linspace(0, 0.05, 3)
    tips = pj.pose(mech, path, "end")[:, :2, 3]
    run = pj.simulate(mech, path, 0.0, times, gravity=DOWN)
    assert_array_equal(run.ok.T, [GOOD] * 3)
    assert_allclose(run.until, GOOD * times[-1])
    assert np.isnan(pj.velocities(mech, run, run.velocity)[~GOOD]).all()
    reached = pj.reach(mech, {"end": tips}, near=0.4)
    for found in (reached, pj.fit(mech, {"rocker": jnp.where(GOOD, path["rocker"], np.nan)})):
        assert_allclose(pj.pose(mech, found, "end")[:, :2, 3], tips, atol=1e-8)
    assert "<html" in pj.viz.page(mech, reached)
    assert_array_equal(pj.track(mech, np.full((4, 2, 1), 0.5), start=reached).ok.T, [GOOD] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["reverse", "forward"])
def test_a_simulation_from_a_failed_sample_has_no_derivative(mode):
    def swing(crank, gain, turns):
        design = linkage().with_parameters(crank=crank)
        start, times = pj.assemble(design, turns), np.linspace(0, 0.05, 3)
        run = pj.simulate(
            design,
            start,
            gain,
            times,
            lambda t, q, v: gain * jnp.sin(q[:1]),
            DOWN,
            derivatives=mode,
        )
        return run.q.sum(where=run.ok[..., None]) + run.velocity.sum()

    slopes = (jax.grad if mode == "reverse" else jax.jacfwd)(swing, (0, 1))
    assert_allclose(slopes(0.6, 0.1, TURNS), slopes(0.6, 0.1, TURNS[GOOD]), rtol=1e-9)
