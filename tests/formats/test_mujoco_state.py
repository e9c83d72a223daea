"""Positions, velocities and forces in MuJoCo's layout, with MuJoCo as the judge."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.compose.from_graph import expanded
from pacdm_jax.compose.home.cluster import Cluster
from tests.formats.mjcf_files import four_bar, gap, moved
from tests.formats.mujoco_scenes import ARM, placed, scene, stepped
from tests.judges import MuJoCo, active_at_home, loaded, model_path, poses

SLOW = pytest.mark.slow
BOTH = ["walker", pytest.param("arm", marks=SLOW)]


def closed(name):
    mech, model = scene(name)
    return mech, model, np.array(moved(mech, {"walker": 0.6, "arm": 0.01}[name]).structure.home)


def anywhere(model, random, count, spread):
    """With the loops open."""
    directions = random.normal(size=(count, model.nv))
    return np.array([stepped(model, model.qpos0, x, spread) for x in directions])


def test_from_qpos_puts_every_body_where_mujoco_has_it():
    (mech, model), random = scene("walker"), np.random.default_rng(0)
    assert "roll_ball_x" in mech.coordinates
    qpos = anywhere(model, random, 12, 2.0)
    qpos[:, 3:7] *= random.choice([-1.0, 2.0], (12, 1))
    for row, q in zip(qpos, np.array(pj.from_qpos(mech, qpos)), strict=True):
        data, ours = placed(model, row), poses(mech, q)
        for name in ("base", "head", "rod", "rocker"):
            body = data.body(name)
            assert_allclose(ours[name][:3], np.c_[body.xmat.reshape(3, 3), body.xpos], atol=1e-13)
        again = placed(model, pj.to_qpos(mech, q))
        assert_allclose(again.body("rod").xmat, data.body("rod").xmat, atol=1e-13)


@SLOW
def test_from_qpos_gives_mujocos_lengths_and_closes_the_rods_that_it_lacks():
    mech, model = scene("arm")
    qpos = anywhere(model, np.random.default_rng(1), 20, 1.5)
    for row, q in zip(qpos, np.array(pj.from_qpos(mech, qpos)), strict=True):
        lengths = q[mech.structure.places(["sum", "rope", "ram"])]
        assert_allclose(lengths, placed(model, row).actuator_length, atol=1e-13)
        for system in mech.structure.systems:
            cluster = Cluster(system, {})
            assert cluster.gaps(q[mech.structure.places(cluster.names)]).max() < 1e-12


@pytest.mark.parametrize("name", BOTH)
def test_qvel_is_the_rate_of_qpos_and_keeps_the_loops_closed(name):
    mech, model, q = closed(name)
    velocity = np.random.default_rng(2).normal(size=len(mech.active))
    qvel, rates = pj.to_qvel(mech, q, velocity), np.array(pj.velocities(mech, q, velocity))
    expected, h = np.zeros(model.nv), 1e-7
    ends = (pj.to_qpos(mech, q + x * rates) for x in (-h, h))
    mujoco.mj_differentiatePos(model, expected, 2 * h, *ends)
    assert_allclose(qvel, expected, atol=1e-6 * np.abs(expected).max())
    data = placed(model, pj.to_qpos(mech, q), qvel)
    assert gap(data) < 1e-12 and np.abs(data.efc_vel[: data.ne]).max(initial=0) < 1e-12
    assert_allclose(data.actuator_velocity, velocity[-model.nu :], atol=1e-12)
    assert_allclose(pj.from_qpos(mech, data.qpos), q, atol=1e-12)


def test_qfrc_is_what_mujocos_actuators_give_for_tendons_and_sliders():
    mech, model, q = closed("arm")
    data = placed(model, pj.to_qpos(mech, q))
    data.ctrl[:] = forces = np.array([1.0, -2.0, 3.0])
    mujoco.mj_forward(model, data)
    assert_allclose(pj.to_qfrc(mech, q, forces), data.qfrc_actuator, atol=1e-12)


@SLOW
def test_qfrc_does_the_drives_work_in_any_motion():
    (mech, model, q), drives = closed("walker"), ["base", "neck", "crank", "roll_ball"]
    # More than the loop would allow, to have each kind of joint among them.
    mech = pj.Mechanism(replace(mech.structure, active=expanded(mech.structure.graph, drives)))
    random, h = np.random.default_rng(3), 1e-6
    forces, qpos = random.normal(size=len(mech.active)), pj.to_qpos(mech, q)
    ends = np.array([[stepped(model, qpos, v, x) for v in np.eye(model.nv)] for x in (-h, h)])
    before, after = np.array(pj.from_qpos(mech, ends))[..., mech.structure.places(mech.active)]
    assert_allclose(pj.to_qfrc(mech, q, forces), (after - before) @ forces / (2 * h), atol=1e-8)


@SLOW
def test_the_forces_that_hold_a_pose_hold_it_in_mujoco():
    mech, model, q = closed("walker")
    data = placed(model, pj.to_qpos(mech, q))
    qfrc = pj.to_qfrc(mech, q, pj.forces(mech, q, gravity=model.opt.gravity))
    free = np.array(pj.to_qvel(mech, q, np.eye(len(mech.active))))
    assert np.abs(free @ data.qfrc_bias).max() > 10
    # The two links that the ball stands for weigh 2e-4 N.
    assert_allclose(free @ qfrc, free @ data.qfrc_bias, atol=3e-4)


@SLOW
def test_spare_motors_have_their_share():
    text = four_bar(actuators='<motor joint="crank"/><motor joint="rocker"/>')
    mech = pj.load(text)
    assert len(mech.active) == 1 and mech.motors == ("crank", "rocker")
    assert_allclose(pj.to_qfrc(mech, mech.home, [2.0, 3.0]), [2, 0, 3])
    assert_allclose(pj.to_qfrc(mech, mech.home, [2.0]), [2, 0, 0])
    assert_allclose(pj.to_qfrc(mech, mech.home, {"crank": 2.0}), [2, 0, 0])


@SLOW
@pytest.mark.parametrize(
    ("name", "function"),
    [("walker", pj.to_qpos), ("walker", pj.to_qvel), ("arm", pj.from_qpos), ("arm", pj.to_qfrc)],
)
def test_they_have_derivatives_under_jit_and_vmap_in_float32(name, function):
    (mech, _, q), random = closed(name), np.random.default_rng(4)
    batch = np.array([q, mech.structure.home])  # home has balls at zero
    batch = pj.to_qpos(mech, batch) if function is pj.from_qpos else batch
    more = [random.normal(size=len(mech.active))] * (function in (pj.to_qvel, pj.to_qfrc))

    def total(q, mech):
        return jnp.sin(function(mech, q, *more)).sum(-1)

    slopes = jax.jit(jax.vmap(jax.grad(total), (0, None)))(batch.astype("float32"), mech)
    assert slopes.dtype == "float32"
    steps = 1e-6 * np.eye(batch.shape[-1])
    before, after = total(batch[:, None] + np.array([-steps, steps])[:, None], mech)
    expected = np.array(after - before) / 2e-6
    assert_allclose(slopes, expected, atol=1e-4 * np.abs(expected).max())


def test_qpos_is_numpy_in_float64_unless_it_is_traced():
    mech, _, q = closed("walker")
    qpos = pj.to_qpos(mech, jnp.asarray(q, "float32"))
    assert isinstance(qpos, np.ndarray) and qpos.dtype == float and qpos.flags.writeable
    assert_allclose(jax.jit(pj.to_qpos)(mech, q), pj.to_qpos(mech, q), atol=1e-14)


def test_wrong_arguments_are_named():
    mech, _, q = closed("walker")
    with pytest.raises(ValueError, match=r"`qpos` must have shape \[..., 16\]"):
        pj.from_qpos(mech, q)
    for function, argument in ((pj.to_qvel, "velocity"), (pj.to_qfrc, "forces")):
        with pytest.raises(ValueError, match=f"`{argument}` must have shape"):
            function(mech, q, np.zeros(14))
        with pytest.raises(ValueError, match="loaded from MJCF: `save` and `load`"):
            function(pj.examples.four_bar(), np.zeros(4), [0.0])
    with pytest.raises(ValueError, match="bends 'ram_rod'"):
        bent = pj.parameterize(pj.load(ARM, ["upper", "fore", "ram"]), x="ram (end).x")
        pj.from_qpos(bent, np.zeros(3))


@SLOW
@pytest.mark.parametrize("file", ["robotiq_2f85/2f85.xml", "mj_slider_crank/slider_crank.xml"])
def test_on_other_authors_files(file):
    mech, judge = loaded(f"mjcf/{file}"), MuJoCo(model_path(f"mjcf/{file}"))
    q, x = np.array(mech.structure.home), np.arange(1.0, 1 + len(active_at_home(mech)))
    data = placed(judge.model, pj.to_qpos(mech, q), pj.to_qvel(mech, q, x))
    assert_allclose(pj.from_qpos(mech, data.qpos), q, atol=1e-10)
    assert_allclose(data.actuator_velocity, x, atol=1e-10)
    assert_allclose(np.array(pj.to_qfrc(mech, q, x)) @ data.qvel, x @ x, rtol=1e-10)
