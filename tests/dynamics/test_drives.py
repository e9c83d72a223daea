"""The mass matrix, and inverse and forward dynamics, against closed forms and Newton's laws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pacdm_jax as pj
from tests.dynamics import cases
from tests.dynamics.cases import DOWN
from tests.dynamics.judge import needed_wrenches, slope
from tests.judges import active_at_home, poses

GRAVITY = (1.0, -2.0, -9.0)


def moving_state(mechanism, seed):
    random = np.random.default_rng(seed)
    shift, velocity, acceleration = random.normal(size=(3, len(mechanism.active)))
    q = pj.assemble(mechanism, active_at_home(mechanism) + 2e-3 * shift).check().q
    return np.asarray(q), velocity, acceleration


def test_andrews_squeezer_starts_as_published():
    mech = pj.examples.andrews()
    assert pj.mass_matrix(mech, mech.home) == pytest.approx(2.320276331250e-6, rel=1e-9)
    found = pj.forward_dynamics(mech, mech.home, 0.0, 0.033)
    assert found == pytest.approx(14222.4439199541, abs=1e-8)


def test_the_double_four_bar_has_its_equation_and_loses_digits_only_as_documented():
    mech, random = cases.double_four_bar(), np.random.default_rng(0)
    angles = random.choice([-1, 1], 400) * 10 ** random.uniform(-4, 0.4, 400)
    found = pj.assemble(mech, angles).check()
    exact = -3.5 * 9.81 / 3 * np.cos(angles)
    errors = pj.forward_dynamics(mech, found.q, 5.0, 0.0, gravity=DOWN)[:, 0] - exact
    assert (np.abs(errors) < 20 * np.finfo(float).eps * 5.0**2 / found.rcond**3).all()


@pytest.mark.parametrize("method", ["tuned", pytest.param("careful", marks=pytest.mark.slow)])
def test_accelerations_near_a_crossing_on_a_curved_branch_are_as_good_as_rounding_allows(method):
    """In a crossed parallelogram, tan(rocker / 2) = -3 tan(crank / 2)."""
    b = pj.Builder()
    b.revolute("crank", "world", "crank")
    b.revolute("coupler", "crank", "coupler", (1, 0))
    b.revolute("rocker", "world", "rocker", (2, 0))
    b.close("pin", "coupler", "rocker", (2, 0), (1, 0), kind="point")
    mech = b.build(active="crank", guess={"crank": 1.0, "coupler": -2.1, "rocker": -2.0})
    # In fits and starts, as the stages of an integrator come.
    angles = np.geomspace(0.5, 1e-4, 400) * np.random.default_rng(0).uniform(1, 1.02, 400)
    path = pj.track(mech, angles, settings=pj.Settings(method=method)).check()
    exact = jax.vmap(jax.grad(jax.grad(lambda x: 2 * jnp.arctan(-3 * jnp.tan(x / 2)))))(angles)
    errors = pj.accelerations(mech, path.q, 1.0, 0.0)[:, 2] - exact
    assert (np.abs(errors) < 200 * np.finfo(float).eps / angles**3).all()


@pytest.mark.parametrize("seed", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in (1, 2))])
def test_the_drives_give_the_power_that_the_bodies_need(seed):
    mech = cases.random_machine(seed)
    q, velocity, acceleration = moving_state(mech, seed)
    needed = needed_wrenches(mech, q, velocity, acceleration, GRAVITY)
    load, expected = np.array([1.0, 2.0, -1.0, 0.5, -2.0, 3.0]), []
    for rates in np.asarray(pj.jacobian(mech, q)).T:
        pace, power = 2 * np.abs(rates).max(), 0.0
        for name, wrench in (needed | {"tool": -load}).items():
            pose = poses(mech, q)[name]
            rate = pace * slope(lambda t, r=rates / pace, n=name: poses(mech, q + t * r)[n])
            twist = rate if name == "tool" else rate @ np.linalg.inv(pose)
            spin = (rate[:3, :3] @ pose[:3, :3].T)[[2, 0, 1], [1, 2, 0]]
            power += wrench @ [*spin, *twist[:3, 3]]
        expected.append(power)

    forces = pj.inverse_dynamics(mech, q, velocity, acceleration, {"tool": load}, GRAVITY)
    np.testing.assert_allclose(forces, expected, atol=1e-8 * np.abs(expected).max())
    back = pj.forward_dynamics(mech, q, velocity, forces, {"tool": load}, GRAVITY)
    np.testing.assert_allclose(back, acceleration, atol=1e-8)
    still = np.zeros_like(velocity)
    columns = pj.inverse_dynamics(mech, q, still, np.eye(len(still)), {"tool": 0 * load})
    np.testing.assert_allclose(pj.mass_matrix(mech, q), columns, rtol=1e-10, atol=1e-10)
    at_rest = pj.inverse_dynamics(mech, q, still, still, {"tool": load}, GRAVITY)
    np.testing.assert_allclose(at_rest, pj.forces(mech, q, {"tool": load}, gravity=GRAVITY))


def test_springs_dampers_and_armature_add_what_they_should():
    mech = cases.hoist()
    q, velocity, acceleration = moving_state(mech, 0)

    def length(active):
        boom = poses(mech, pj.assemble(mech, active).q)["boom"]
        return np.linalg.norm(boom[:3] @ [1.5, 0, 0, 1] - [0, 0.2, 2])

    active = q[mech.structure.places(mech.active)]
    gradient = np.array([slope(lambda t, e=e: length(active + t * e), 2e-3) for e in np.eye(2)])
    stay = 30.0 * (length(active) - 1.2) + 0.5 * gradient @ velocity
    slew = 0.2 * acceleration[0] + 0.3 * velocity[0] + 4.0 * (active[0] - 0.1)
    needed = needed_wrenches(mech, q, velocity, acceleration, (0, 0, 0))
    # The slew turns everything about the world's z.
    expected = sum(x[2] for x in needed.values()) + slew + stay * gradient[0]
    assert pj.inverse_dynamics(mech, q, velocity, acceleration)[0] == pytest.approx(expected)


def test_gradients_and_the_linearization_match_differences():
    mech = cases.hoist()
    q, velocity, forces = moving_state(mech, 1)
    names = list(mech.parameters)

    @jax.jit
    def accelerations(x):
        changed = mech.with_parameters(**dict(zip(names, x[6:], strict=True)))
        q = pj.assemble(changed, x[:2]).q
        return pj.forward_dynamics(changed, q, x[2:4], x[4:6], gravity=GRAVITY)

    x = np.array(
        [*q[mech.structure.places(mech.active)], *velocity, *forces, *mech.parameters.values()]
    )
    expected = np.array(
        [slope(lambda t, e=e: accelerations(x + t * e), 1e-3) for e in np.eye(len(x))]
    ).T
    np.testing.assert_allclose(jax.jacrev(accelerations)(x), expected, rtol=1e-7, atol=1e-8)
    found = pj.linearize(mech, q, velocity, forces, gravity=GRAVITY)
    np.testing.assert_allclose(np.hstack(found[1:]), expected[:, :6], rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(found.acceleration, accelerations(x))


def test_batches_names_planar_loads_and_float32():
    mech = cases.planar_slider_crank()
    angles = np.linspace(0.1, 1.2, 6, dtype=np.float32).reshape(2, 3)
    q = pj.assemble(mech, {"crank": angles}).q
    mass = pj.mass_matrix(mech, q)
    assert (mass.shape, mass.dtype) == ((2, 3, 1, 1), np.float32)
    np.testing.assert_allclose(mass[..., 0, 0], 2 / 3 + 2 * np.sin(angles) ** 2, rtol=1e-5)
    forces = pj.inverse_dynamics(mech, q, {}, {}, {"slider": (3.0, 0.0)}, gravity=(0, -9.81))
    np.testing.assert_allclose(
        forces[..., 0], 6 * np.sin(angles) + 9.81 * np.cos(angles), rtol=1e-5
    )
    with pytest.raises(ValueError, match=r"`q` has \[2, 3\], `velocity` has \[4\]"):
        pj.inverse_dynamics(mech, q, np.zeros((4, 1)), 0.0)


def arm(mass):
    b = pj.Builder()
    b.revolute("shoulder", "world", "upper")
    b.revolute("elbow", "upper", "fore", (1, 0))
    b.body("fore", mass=mass, center=(1, 0))
    b.body("upper", mass=1.0 - mass, center=(0.5, 0))
    return b.build(active=["shoulder", "elbow"], guess={"elbow": 1.0})


def test_what_has_no_mass_is_named():
    bare = pj.paths.mechanism([], active="a", frames={"tip": [pj.paths.revolute("a")]})
    with pytest.raises(ValueError, match="mass_matrix: no moving body has a mass"):
        pj.mass_matrix(bare, bare.home)
    with pytest.raises(ValueError, match=r"motion of 'elbow' meets no inertia\. Give 'fore'"):
        pj.forward_dynamics(arm(0.0), [0.0, 1.0], [0, 0], [0, 0])


def test_a_pose_with_a_singular_mass_matrix_gives_no_number():
    """Stretched out, the arm can fold without moving its one point mass."""
    found = pj.forward_dynamics(arm(1.0), [[0.3, 1.0], [0.3, 0.0]], [0, 0], [1.0, 0])
    assert np.isfinite(found[0]).all() and np.isnan(found[1]).all()


def test_a_first_call_may_be_traced_with_a_driven_ball_in_a_loop():
    mech = cases.random_machine(5)
    found = jax.eval_shape(lambda q: pj.forward_dynamics(mech, q, 0, 0), mech.home)
    assert found.shape == (len(mech.active),)


def test_the_builder_names_what_is_wrong_with_a_spring():
    b = pj.Builder()
    b.revolute("hinge", "world", "door")
    with pytest.raises(ValueError, match="its damping is -1"):
        b.dynamics("hinge", damping=-1)
    b.spring("closer", "world", "dor", stiffness=1.0)
    with pytest.raises(ValueError, match=r"spring 'closer'.*did you mean 'door'"):
        b.build(active="hinge")
