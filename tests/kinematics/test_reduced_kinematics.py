"""Rates, forces and measures, against published figures, closed forms and MuJoCo."""

import jax
import jax.numpy as jnp
import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.examples import crane_study
from tests.closed_forms import four_bar_jax
from tests.judges import MuJoCo, active_at_home, loaded, model_path, poses

LENGTHS = (1.0, 0.5, 1.2, 0.8)
FOUR_BAR = pj.examples.four_bar(*LENGTHS)
TURNS = jnp.linspace(0.0, 6.0, 7)
FOUR_BAR_Q = four_bar_jax(LENGTHS, TURNS)
CRANE = pj.examples.crane()

# Position, velocity and acceleration at the end. Test Set for IVP Solvers, as in deTestSet.
ANDREWS = {
    "beta": (15.81077119629904, 1139.920302151208, -24631.76316945196),
    "Theta": (-15.75637105984298, -1424.379294994111, 51850.37701610329),
    "gamma": (0.04082224013073101, 11.03291221937134, 324102.5686413781),
    "Phi": (-0.5347301163226948, 19.29337464421385, 566749.3645176213),
    "delta": (0.5244099658805304, 0.5735699284790808, 16743.62929479361),
    "Omega": (0.5347301163226948, -19.29337464421385, -566749.3645176222),
    "eps": (1.048080741042263, 0.3231791658026955, 9826.520791458422),
}


def exact_crane(active):
    q = np.zeros(16)
    q[CRANE.structure.places(CRANE.active)] = active
    passive = crane_study.law_of_cosines(CRANE.parameters, active)
    q[CRANE.structure.places(crane_study.PASSIVE)] = passive
    return q


def twist_between(before, after, step):
    turn = pj.lie.so3.log(after[:3, :3] @ before[:3, :3].T)
    return np.concatenate([turn, after[:3, 3] - before[:3, 3]]) / step


def test_andrews_published_velocities_and_accelerations():
    mech = pj.examples.andrews()
    q, velocity, acceleration = np.array([ANDREWS[name] for name in mech.coordinates]).T
    found = pj.velocities(mech, q, velocity[:1])
    assert_allclose(found, velocity, rtol=0, atol=1e-6 * np.abs(velocity).max())
    found = pj.accelerations(mech, q, velocity[:1], acceleration[:1])
    assert_allclose(found, acceleration, rtol=0, atol=1e-6 * np.abs(acceleration).max())


def test_rates_broadcast_and_their_gradients_match_the_closed_form():
    def ours(rocker):
        q = four_bar_jax((*LENGTHS[:3], rocker), TURNS)
        return pj.accelerations(FOUR_BAR.with_parameters(rocker=rocker), q, [2.0], [[-3.0]])

    def exact(rocker):
        def q(time):
            return four_bar_jax((*LENGTHS[:3], rocker), TURNS + 2 * time - 1.5 * time**2)

        return jax.jacfwd(jax.jacfwd(q))(0.0)

    for transform in (lambda f: f, jax.jacrev):
        assert_allclose(jax.jit(transform(ours))(0.8), jax.jit(transform(exact))(0.8), atol=1e-10)


def test_crane_jacobian_twist_and_forces_match_virtual_work_by_differences():
    active, h = np.array([0.4, 0.15, 0.35, 0.6, 0.3, 2.5, -0.7]), 1e-6
    ends = [[poses(CRANE, exact_crane(active + x)) for x in (-e, e)] for e in h * np.eye(7)]
    moves = {
        frame: np.array([twist_between(a[frame], b[frame], 2 * h) for a, b in ends]).T
        for frame in ("tip", "rocker")
    }
    q, velocity = exact_crane(active), np.arange(7.0)
    assert_allclose(pj.frame_jacobian(CRANE, q, "tip"), moves["tip"], atol=1e-8)
    assert_allclose(pj.twist(CRANE, q, "tip", velocity), moves["tip"] @ velocity, atol=1e-7)
    wrench, weights = np.array([1.0, -2, 3, 4, 5, -6]), np.array([[0, 0, -1.0], [0, 0, -2]])
    work = wrench @ moves["tip"] + weights @ moves["rocker"][3:]
    assert_allclose(pj.forces(CRANE, q, {"tip": wrench, "rocker": weights}), -work, atol=1e-7)
    volume = np.linalg.svd(moves["tip"][3:], compute_uv=False).prod()
    assert_allclose(pj.manipulability(CRANE, q, "tip"), volume, rtol=1e-8)


def test_a_frame_beyond_a_ball_moves_as_its_pose_does():
    mech = pj.examples.ankle()
    q, h = np.asarray(pj.assemble(mech, [0.5, -0.2]).check().q), 1e-6
    rate = np.asarray(pj.velocities(mech, q, [1.0, 2.0]))
    before, after = (poses(mech, q + x * rate)["left_rod"] for x in (-h, h))
    found = pj.twist(mech, q, "left_rod", [1.0, 2.0])
    assert_allclose(found, twist_between(before, after, 2 * h), atol=1e-8)


@pytest.mark.parametrize(
    "name",
    [
        "mjcf/xarm7_hand/hand.xml",
        pytest.param("mjcf/cassie/cassie.xml", marks=pytest.mark.slow),
    ],
)
def test_weight_is_mujocos_bias_force_projected_by_e(name):
    mech, judge = loaded(name), MuJoCo(model_path(name))
    q = np.asarray(pj.assemble(mech, active_at_home(mech) + 0.03).check().q)
    model, data, gravity = judge.model, judge.data, np.array([1.0, -2.0, -9.81])
    model.opt.gravity[:] = gravity
    judge.set(mech, q)
    mujoco.mj_fwdVelocity(model, data)
    # MuJoCo's velocity of a ball is not the rate of a rotation vector, so it converts E itself.
    columns, h = np.zeros((len(mech.active), model.nv)), 1e-6
    for column, rate in zip(columns, np.asarray(pj.jacobian(mech, q)).T, strict=True):
        ends = (pj.to_qpos(mech, q + x * rate) for x in (-h, h))
        mujoco.mj_differentiatePos(model, column, 2 * h, *ends)
    expected = columns @ data.qfrc_bias
    found = pj.forces(mech, q, gravity=gravity)
    assert_allclose(found, expected, rtol=0, atol=1e-8 * np.abs(expected).max())


def test_the_builders_masses_may_be_parameters():
    b = pj.Builder()
    b.revolute("hinge", "world", "arm")
    b.body("arm", mass=b.parameter("mass", 2.0), center=(0.5, 0))
    arm = b.build(active="hinge")

    def torque(mass):
        return pj.forces(arm.with_parameters(mass=mass), [0.3], gravity=(0, -10, 0))[0]

    assert_allclose(jax.value_and_grad(torque)(2.0), np.cos(0.3) * np.array([10, 5]))


def test_transmission_is_the_sine_of_the_textbook_angle():
    found = pj.transmission(FOUR_BAR, FOUR_BAR_Q, "elbow")
    assert_allclose(found, np.abs(np.sin(FOUR_BAR_Q[:, 3])), atol=1e-12)

    engine = pj.examples.slider_crank(offset=0.05)
    slope = engine.home[engine.coordinates.index("pin")]
    assert_allclose(pj.transmission(engine, engine.home, "pin"), np.cos(slope), atol=1e-12)

    q = exact_crane(np.array([0, 0.4, 0.1, 0, 0, 3, 0]))
    lever = np.arctan2(CRANE.parameters["lift_pin_y"], CRANE.parameters["lift_pin_x"])
    assert_allclose(pj.transmission(CRANE, q, "q4"), np.abs(np.sin(q[3] + lever)), atol=1e-12)

    ankle = pj.examples.ankle()  # its rods stand square to their cranks at home
    assert_allclose(pj.transmission(ankle, ankle.home, "left_top"), 1, atol=1e-12)


def test_conditioning_is_that_of_analyze_and_has_a_derivative():
    def least(q):
        return pj.analyze(FOUR_BAR, q)[0].rcond

    rates = jnp.tile(jnp.array([[1.0, -2.0, 0.5, 1.0]]), (len(TURNS), 1))
    value, slope = jax.jvp(lambda q: pj.conditioning(FOUR_BAR, q), (FOUR_BAR_Q,), (rates,))
    assert_allclose(value, [least(q) for q in FOUR_BAR_Q], atol=1e-12)
    ends = [pj.conditioning(FOUR_BAR, FOUR_BAR_Q + h * rates) for h in (-1e-6, 1e-6)]
    assert_allclose(slope, (ends[1] - ends[0]) / 2e-6, atol=1e-7)


def test_manipulability_of_a_lost_direction_is_zero_with_a_finite_gradient():
    def measure(q, axes):
        return pj.manipulability(FOUR_BAR, q, "coupler", axes=axes)

    assert_allclose(measure(FOUR_BAR_Q[1], "xy"), LENGTHS[1])
    assert_allclose(pj.manipulability(FOUR_BAR, FOUR_BAR_Q[1], "crank", axes="rz"), 1)
    value, gradient = jax.value_and_grad(measure)(FOUR_BAR_Q[1], "z")
    assert value == 0 and (gradient == 0).all()


def massless(mech):
    for body in ("crank", "coupler", "rocker"):
        mech = pj.weigh(mech, body, mass=0)
    return mech


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda q: pj.velocities(FOUR_BAR, q, [[1.0, 2.0]]), "`velocity` must have shape"),
        (lambda q: pj.velocities(FOUR_BAR, q, np.ones((3, 1))), "do not broadcast"),
        (lambda q: pj.residual(FOUR_BAR, q, defect=np.ones((3, 6))), "do not broadcast"),
        (lambda q: pj.analyze(FOUR_BAR.with_parameters(rocker=np.nan), q[0]), "'rocker' must"),
        (lambda q: pj.twist(FOUR_BAR, q, "elbo", [1.0]), "did you mean 'elbow'"),
        (lambda q: pj.forces(FOUR_BAR, q), "nothing to hold"),
        (lambda q: pj.forces(FOUR_BAR, q, {"elbow": (1, 2, 3, 4)}), "load on 'elbow'"),
        (
            lambda q: pj.forces(massless(FOUR_BAR), q, gravity=(0, -9.81)),
            "no moving body has a mass",
        ),
        (lambda q: pj.transmission(FOUR_BAR, q, "knee"), "no pin of a loop is named 'knee'"),
        (lambda q: pj.manipulability(FOUR_BAR, q, "elbow", axes="xw"), "no axis is named 'w'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(FOUR_BAR_Q)


def test_several_frames_at_once_are_each_frames_pose():
    crane = pj.examples.crane()
    q, frames = np.random.default_rng(0).normal(size=(2, 3, 16)), ["tip", "rocker", "tip"]
    each = np.stack([pj.pose(crane, q, frame) for frame in frames], axis=-3)
    assert_allclose(pj.pose(crane, q, frames), each, atol=1e-14)
