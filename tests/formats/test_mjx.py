"""Parameters carried into MJX, judged by MuJoCo's compilation of the saved design."""

import copy
import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import pacdm_jax as pj
from pacdm_jax.formats.mjcf.state.principal_axes import principal_axes
from tests.formats.mjcf_files import compiled, forward, four_bar, gap, moved, written
from tests.formats.mujoco_scenes import ARM, DRIVES, WALKER, placed, scene
from tests.formats.test_mjcf_generated import qpos_of
from tests.formats.test_mjcf_generated import scene as generated
from tests.judges import MuJoCo, model_path

mjx = pytest.importorskip("mujoco.mjx")
pytestmark = pytest.mark.slow  # importing MJX alone takes seconds


def carried(mech, model):
    """MuJoCo's model with the arrays that `to_mjx` changes, and their names."""
    before, model = mjx.put_model(model), copy.copy(model)
    after = pj.to_mjx(mech, before)
    fields = (field.name for field in dataclasses.fields(before))
    names = {name for name in fields if getattr(before, name) is not getattr(after, name)}
    for name in names:
        getattr(model, name)[:] = getattr(after, name)
    model.body_sameframe[:] = model.site_sameframe[:] = 0  # shortcuts that MJX does not take
    return model, names


def redesigned(mech, random, entries):
    mech = pj.parameterize(mech, **{f"p{i}": entry for i, entry in enumerate(entries)})
    return moved(mech, **{k: x + random.uniform(-0.01, 0.01) for k, x in mech.structure.parameters})


def assert_agree(mech, old, folder, random):
    """At home, and far from it with every loop open."""
    pj.save(mech, folder / "new.xml")
    (ours, names), saved = carried(mech, old), compiled(folder / "new.xml")
    home = np.array(mech.structure.home)
    assert gap(forward(ours, qpos=pj.to_qpos(mech, home))) < 1e-10
    for q in (home, home + random.uniform(-0.3, 0.3, len(home))):
        a, b = forward(ours, qpos=pj.to_qpos(mech, q)), forward(saved, qpos=qpos_of(mech, q, saved))
        for name in ("xpos", "xmat", "site_xpos", "site_xmat", "cinert", "actuator_length"):
            assert_allclose(getattr(a, name), getattr(b, name), atol=1e-10, err_msg=name)
        assert_allclose(np.abs(a.efc_pos[: a.ne]), np.abs(b.efc_pos[: b.ne]), atol=1e-10)
    return names


@pytest.mark.parametrize("seed", range(2))
def test_a_generated_scene_is_as_it_would_be_saved(seed, tmp_path):
    random = np.random.default_rng(seed)
    path = written(tmp_path, generated(random))
    mech, model = pj.load(path), compiled(path)
    places = ("base.x", "base.rx", "rod.y", "rod.child.x", "rocker.rz", "loop.x", "dial.rx")
    free = {model.joint(j).name for j in np.flatnonzero(model.jnt_type == 0)}
    entries = [n + x for n in "ab" for x in places if n + x.split(".")[0] not in free]
    mech = redesigned(mech, random, entries)
    model.geom_contype[:] = model.geom_conaffinity[:] = 0
    assert {"body_pos", "body_quat", "jnt_pos"} <= assert_agree(mech, model, tmp_path, random)


def test_gimbals_balls_and_anchors_are_as_they_would_be_saved(tmp_path):
    (mech, model), random = scene("walker"), np.random.default_rng(0)
    places = ["roll_ball.x", "roll_ball.rz", "roll_ball.child.y", "loop.length", "loop.child.z"]
    places += ["neck.rx", "neck.child.z", "rocker.child.rz", "crank.ry"]
    names = assert_agree(redesigned(mech, random, places), model, tmp_path, random)
    assert names == {"body_pos", "body_quat", "jnt_pos", "jnt_axis", "eq_data"}


def test_sites_and_sliders_are_as_they_would_be_saved(tmp_path):
    (mech, _), random = scene("arm"), np.random.default_rng(0)
    mech = redesigned(mech, random, ["a.z", "e.x", "slide.rx", "ram (end).length"])
    # MJX has no slider-crank, so it is given the same arrays with a plain motor.
    model = mujoco.MjModel.from_xml_string(ARM)
    plain = copy.copy(model)
    plain.actuator_trntype[2] = plain.actuator_trnid[2, 0] = 0
    ours, names = carried(mech, plain)
    assert names == {"site_pos", "site_quat", "actuator_cranklength"}
    pj.save(mech, tmp_path / "new.xml")
    for name in names:
        assert_allclose(
            getattr(ours, name), getattr(compiled(tmp_path / "new.xml"), name), atol=1e-13
        )


def test_masses_and_springs_are_as_they_would_be_saved(tmp_path):
    text = WALKER.replace('name="rocker" axis', 'name="rocker" stiffness="3" axis').replace(
        "<actuator>",
        '<tendon><fixed name="t" stiffness="2"><joint joint="crank" coef="2"/></fixed></tendon>'
        "<actuator>",
    )
    measures = {
        "head": ("mass", "center_y", "ixx", "ixy"),
        "base": ("density",),
        "rocker": ("stiffness", "rest", "damping", "armature"),
        "neck": ("stiffness", "damping"),
        "t": ("stiffness", "rest", "damping"),
    }
    entries = {f"{x}_{m}": f"{x}.{m}" for x, own in measures.items() for m in own}
    mech = pj.parameterize(pj.load(text, DRIVES["walker"]), **entries)
    values = {k: x + (1e-4 if "_ix" in k else 0.05) for k, x in mech.structure.parameters}
    pj.save(mech := moved(mech, **values), tmp_path / "new.xml")
    ours, names = carried(mech, mujoco.MjModel.from_xml_string(text))
    saved = compiled(tmp_path / "new.xml")
    assert len(names) == 12
    for name in names - {"body_inertia", "body_iquat"}:  # their axes may be in any order
        assert_allclose(getattr(ours, name), getattr(saved, name), atol=1e-12, err_msg=name)
    assert_allclose(forward(ours).cinert, forward(saved).cinert, atol=1e-12)


def test_a_damper_that_is_added_to_a_joint_counts_beside_the_files():
    text = WALKER.replace('name="rocker" axis', 'name="rocker" stiffness="3" damping="1" axis')
    model = mujoco.MjModel.from_xml_string(text)
    b = pj.Builder.from_mechanism(pj.load(text, DRIVES["walker"]))
    b.dynamics("rocker", damping=b.parameter("damper", 2.0))
    ours, names = carried(b.build().with_parameters(damper=4.0), model)
    assert names == {"dof_damping"} and ours.joint("rocker").damping == 1 + 4
    b.dynamics("rocker", stiffness=1.0)
    with pytest.raises(ValueError, match="one spring for 'rocker'"):
        carried(b.build(), model)


def test_principal_axes_give_the_tensor_back_also_with_equal_moments():
    random = np.random.default_rng(0)
    turns, near = (Rotation.random(60, rng=random).as_matrix() for _ in range(2))
    moments = random.choice([1.0, 1.0, 1 + 1e-9, 1e-4, 0.5, 2.0], (60, 1, 3))
    tensors = turns * moments @ turns.mT
    found, axes = map(np.array, jax.vmap(principal_axes)(tensors, near))
    assert_allclose(axes * found[:, None] @ axes.mT, tensors, atol=2e-14)
    assert_allclose(np.linalg.det(axes), 1)
    slope = jax.grad(lambda x: sum(map(jnp.sum, principal_axes(x * np.eye(3), np.eye(3)))))(1.0)
    assert slope == pytest.approx(3)


def test_what_cannot_be_carried_is_refused():
    mech, model = scene("walker")
    with pytest.raises(TypeError, match=r"mjx\.put_model"):
        pj.to_mjx(mech, model)
    with pytest.raises(ValueError, match="other bodies"):
        pj.to_mjx(pj.load(WALKER.replace("head", "skull"), DRIVES["walker"]), mjx.put_model(model))
    for entry, cause in {
        "base.x": "moves the free joint",
        "neck.child.rx": "turns the ball",
    }.items():
        with pytest.raises(ValueError, match=cause):
            pj.to_mjx(pj.parameterize(mech, x=entry), mjx.put_model(model))
    text = four_bar(equalities="").replace('<site name="tip" pos=".4 0 0"/>', "")
    text = text.replace("</body></body>", '<body name="tip" pos=".4 0 0"/></body></body>')
    mech = pj.load(text, loops=[("tip", "end")])
    mech = pj.parameterize(mech, x=f"{mech.structure.graph.connections[-1].name}.x")
    with pytest.raises(ValueError, match="no place for 'x'"):
        pj.to_mjx(mech, mjx.put_model(mujoco.MjModel.from_xml_string(text)))


def test_a_thousand_random_cassies_start_closed_and_step():
    source = MuJoCo(model_path("mjcf/cassie/cassie.xml")).model  # without meshes or contacts
    robot = pj.load(source)
    order = ("left-plantar", "left-achilles", "right-plantar", "right-achilles")  # the file's
    rods = {name: f"{name}-rod.link_length" for name in order}
    robot = pj.parameterize(pj.drive(robot, robot.active + robot.held), **rods)
    assert robot.parameters["left-achilles"] == pytest.approx(0.5012)
    home = np.array(robot.structure.home)[robot.structure.places(robot.active)]
    spread = np.repeat([0.1, 1.0, 0.03], [10, 6, 4])  # the motors, the base and the springs
    model = mjx.put_model(source)

    def reset(key):
        sizes, offsets, velocity = (
            jax.random.uniform(k, (20,), minval=-1) for k in jax.random.split(key, 3)
        )
        lengths = {x: robot.parameters[x] + 0.003 * sizes[i] for i, x in enumerate(rods)}
        design = robot.with_parameters(**lengths)
        found = pj.assemble(design, home + spread * offsets)
        state = {"qpos": pj.to_qpos(design, found.q), "qvel": pj.to_qvel(design, found.q, velocity)}
        return design, mjx.make_data(model).replace(**state), found.ok

    @jax.jit
    def step(*batches):
        # Not by vmap: on two cores, jaxlib 0.10.2 can deadlock in its batched Cholesky.
        return jax.lax.map(lambda x: mjx.step(pj.to_mjx(x[0], model), x[1]), batches)

    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        designs, start, ok = jax.jit(jax.vmap(reset))(jax.random.split(jax.random.key(0), 1024))
        data = first = step(designs, start)  # its constraints are those before the step
        nominal = {x: jnp.full(1024, robot.parameters[x]) for x in rods}
        unchanged = step(eqx.tree_at(lambda x: x.parameters, designs, nominal), start)
        for _ in range(9):
            data = step(designs, data)

    def gaps(data):
        return np.abs(data._impl.efc_pos[:, :12])

    rates = np.array(first._impl.efc_J)[:, :12] @ np.array(start.qvel)[..., None]
    assert ok.all() and first._impl.ne == 12
    assert gaps(first).max() < 1e-12 and np.abs(rates).max() < 1e-12
    assert np.median(gaps(unchanged).max(axis=1)) > 1e-3  # so the lengths did reach MJX
    varied = np.r_[0:7, source.jnt_qposadr[source.jnt_stiffness > 0]]
    assert np.ptp(np.array(start.qpos)[:, varied], axis=0).min() > 0.05
    assert np.isfinite(data.qvel).all()
    travel = np.array(data.qpos - start.qpos)[:, :2] / (10 * source.opt.timestep)
    assert np.corrcoef(travel.ravel(), np.ravel(start.qvel[:, :2]))[0, 1] > 0.99
    lengths = np.transpose([designs.parameters[x] for x in order])
    anchors = jax.jit(jax.vmap(lambda design: pj.to_mjx(design, model).eq_data[:, 0]))(designs)
    assert_allclose(anchors, lengths, atol=1e-15)
    for own, qpos, qvel in zip(lengths, np.array(start.qpos), np.array(start.qvel), strict=True):
        source.eq_data[:, 0] = own  # MuJoCo itself, with the lengths put in by hand
        judge = placed(source, qpos, qvel)
        assert gap(judge) < 1e-12 and np.abs(judge.efc_vel[:12]).max() < 1e-12
