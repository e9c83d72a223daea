"""The mass matrix and the passive forces are MuJoCo's: as loaded, and as changed and saved."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.formats.mjcf.writing import new_model as new
from pacdm_jax.formats.mjcf.writing import revised_model as revision
from tests.formats.cases import seeds
from tests.formats.mjcf_dynamics import assert_same_dynamics, dynamics, tree
from tests.formats.mjcf_files import (
    BARS,
    assert_refused,
    compiled,
    four_bar,
    mjcf,
    moved,
    saved,
    written,
)
from tests.judges import MuJoCo, loaded, model_path


@pytest.mark.parametrize("seed", seeds(4, 24))
def test_a_generated_tree_has_mujocos_mass_matrix_and_passive_forces(seed, tmp_path):
    random = np.random.default_rng(seed)
    model = compiled(path := written(tmp_path, tree(random)))
    if seed % 2:  # MuJoCo cannot read this, so the plain copy is tried as often
        path.write_text(path.read_text(), "utf-16")
    mech = pj.load(path, ["cable"] if seed % 3 == 0 else None)
    assert not any("not modelled" in note for note in mech.notes)
    assert_same_dynamics(mech, model, random)


@pytest.mark.parametrize("seed", seeds(2, 24))
def test_a_generated_tree_is_saved_with_other_masses_springs_and_dimensions(seed, tmp_path):
    random = np.random.default_rng(seed)
    old = compiled(path := written(tmp_path, tree(random, flags=False)))
    linear = ("stiffness", "damping", "armature")
    entries = [
        *(f"b{i}.{x}" for i in (0, 2) for x in ("mass", "center_y", "ixx", "iyz")),
        *("b1.density", "b4.density", "s1.x", "s4.z", "j3a.y", "j1a.rest", "sum.rest"),
        *(f"{name}.{x}" for name in ("j1a", "j2a", "j4a", "sum", "cable") for x in linear),
        *("strut.stiffness", "strut.rest"),
    ]
    chosen = {f"p{i}": str(x) for i, x in enumerate(random.choice(entries, 6, replace=False))}
    # A driven cable would turn a ball, and so its spring's rest, to follow a new dimension.
    driven = seed % 2 and not any(x.endswith((".x", ".y", ".z")) for x in chosen.values())
    mech = pj.parameterize(pj.load(path, ["cable"] if driven else None), **chosen)
    assert_same_dynamics(mech, old, random)
    values = {
        name: 1.02 * x + (0.0 if ".i" in chosen[name] else 0.01)
        for name, x in mech.structure.parameters
    }
    model = saved(mech := moved(mech, **values), tmp_path)
    assert_same_dynamics(mech, model, random)
    assert model.names == old.names and np.array_equal(model.geom_size, old.geom_size)


def test_cassie_has_mujocos_mass_matrix_and_passive_forces():
    name = "mjcf/cassie/cassie.xml"
    assert_same_dynamics(loaded(name), MuJoCo(model_path(name)).model, np.random.default_rng(0))


def changed(folder, text, **values):
    """The file's mechanism, with each entry, written as `name_measure`, at its value."""
    entries = {name: ".".join(name.rsplit("_", 1)) for name in values}
    return moved(pj.parameterize(pj.load(written(folder, text)), **entries), **values)


def one_body(joint, more="", mass='<geom size=".1"/>'):
    return mjcf(more, f'<worldbody><body name="b" pos="0 0 1">{joint}{mass}</body></worldbody>')


def test_a_rest_is_saved_in_the_files_unit_and_higher_terms_are_kept(tmp_path):
    text = one_body('<joint name="j" stiffness="1 2 3" springref="30"/>')
    model = saved(changed(tmp_path, text, j_stiffness=5.0, j_rest=0.25), tmp_path)
    assert_allclose([*model.jnt_stiffness, *model.jnt_stiffnesspoly[0]], [5, 2, 3])
    assert_allclose(model.qpos_spring, [0.25])


def test_a_freejoint_takes_a_damper_and_no_defaults(tmp_path):
    default = '<default><joint range="0 1" frictionloss="1" armature="2" stiffness="3"/></default>'
    mech = changed(tmp_path, one_body('<freejoint name="j"/>', default), j_damping=0.5)
    assert_same_dynamics(mech, model := saved(mech, tmp_path), np.random.default_rng(0))
    assert_allclose(model.dof_damping, 0.5)
    assert not model.dof_frictionloss.any()


def test_a_mass_is_saved_where_geoms_would_overrule_it(tmp_path):
    ignored = '<inertial pos="0 0 0" mass="9" diaginertia="1 1 1"/><geom'
    text = four_bar('<compiler inertiafromgeom="true"/>', BARS.replace("<geom", ignored))
    model = saved(changed(tmp_path, text, crank_mass=2.0), tmp_path)
    assert_allclose(model.body_mass, [0, 2, *compiled(tmp_path / "m.xml").body_mass[2:]])


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        (one_body('<joint name="j" type="ball"/>'), {"j_x_damping": 1.0}, "armature of j_"),
        (one_body('<joint name="j" type="ball" stiffness="1"/>'), {"j_rest": 0.1}, "of j_x"),
        (one_body('<freejoint align="true"/>'), {"b_mass": 1.0}, "`align` or `alignfree`"),
        (one_body("<joint/>"), {"b_mass": -1.0}, "inertia of b"),
        (one_body("<joint/>", '<compiler boundinertia="1"/>'), {"b_density": 0.5}, "inertia of b"),
        (
            one_body('<joint name="j"/>', '<option><flag damper="disable"/></option>'),
            {"j_damping": 1.0},
            "armature of j",
        ),
    ],
    ids=["axes", "rest", "align", "negative", "bound", "flag"],
)
def test_what_mujoco_would_read_otherwise_is_refused(text, values, message, tmp_path):
    assert_refused(changed(tmp_path, text, **values), tmp_path, message)


@pytest.mark.parametrize(
    ("step", "values"),
    [
        *(("write_masses", {f"crank_{x}": 1e-5}) for x in ("mass", "ixx")),
        *(("write_springs", {f"crank_{x}": 0.1}) for x in ("stiffness", "rest", "armature")),
    ],
)
def test_the_check_sees_a_step_that_is_missed(step, values, tmp_path, monkeypatch):
    mech = changed(tmp_path, four_bar('<default><joint stiffness="1"/></default>'), **values)
    monkeypatch.setattr(revision._Revision, step, lambda *_, **__: None)
    assert_refused(mech, tmp_path, "MuJoCo would not read .* of crank")


def test_a_ball_whose_spring_gets_a_new_rest_is_saved_with_a_warning(tmp_path):
    bars = BARS.replace('"coupler" axis="0 0 1"', '"coupler" type="ball" stiffness="1"')
    with pytest.warns(UserWarning, match="springs of 'coupler_x', 'coupler_y', 'coupler_z' rest"):
        saved(changed(tmp_path, four_bar(bodies=bars), tip_x=0.42), tmp_path)


def test_a_weighed_body_is_saved_with_its_mass(tmp_path):
    mech = loaded("mjcf/robotiq_2f85/2f85.xml")
    mech = pj.weigh(mech, "base_mount", mass=0.15, center=(0, 0, 0.01), inertia=(1e-4, 1e-4, 2e-4))
    pj.save(mech, tmp_path / "new.xml")
    body = MuJoCo(tmp_path / "new.xml").model.body("base_mount")
    assert_allclose(
        [*body.mass, *body.ipos, *sorted(body.inertia)], [0.15, 0, 0, 0.01, 1e-4, 1e-4, 2e-4]
    )


def sprung(ball_at_home=0.0):
    b = pj.Builder()
    b.ball("hip", "world", "thigh")
    b.revolute("knee", "shin", "thigh", (0, 0.1), (0.4, 0), axis="y")  # against the tree
    b.cylindrical("ankle", "shin", "foot", (0.3, 0), axis="x")
    b.tendon("cable", {"knee": 0.1, "ankle_slide": -1})
    b.frame("heel", "foot", [pj.paths.rotate(0.4), pj.paths.translate(0.1)])
    for name in ("thigh", "shin", "foot"):
        center = [pj.paths.translate(0.1, 0.02), pj.paths.rotate(0.3, "x")]
        b.body(name, mass=2.0, center=center, inertia=(0.25, 0.5, 0.75))  # as flat as can be
    b.dynamics("hip", armature=0.1, damping=0.2, stiffness=0.3)
    b.dynamics("knee", stiffness=b.parameter("k", 5.0), rest=0.2)
    b.dynamics("knee", stiffness=1.0, rest=-0.3, damping=0.4)
    b.dynamics("ankle", armature=0.5)
    b.dynamics("cable", stiffness=7.0, rest=-0.1, damping=0.6, armature=0.7)
    b.spring("calf", "thigh", "heel", (0.2, 0.1), (0, 0.1), stiffness=90, length=0.3, damping=2)
    b.spring("sling", "world", "shin", (0, 0, 1), stiffness=8)
    return b.build(active=["hip", "knee", "ankle"], guess={"knee": 0.5, "hip_z": ball_at_home})


def test_a_built_mechanism_is_saved_with_its_dynamics(tmp_path):
    model = saved(mech := moved(sprung(), k=6.0), tmp_path)
    again = pj.load(tmp_path / "new.xml")
    assert again.coordinates == mech.coordinates[:-1]  # MuJoCo's tendon is no coordinate

    def with_cable(q):
        return np.r_[q[:-1], 0.1 * q[3] - q[4]]

    random = np.random.default_rng(0)
    assert_same_dynamics(again, model, random)
    q, rate = map(with_cable, random.uniform(-1, 1, (2, 7)))
    tree = np.array([with_cable(row) for row in np.eye(7)[:-1]])
    (mass, forces), theirs = dynamics(mech, q, rate), dynamics(again, q[:-1], rate[:-1])
    assert_allclose(tree @ mass @ tree.T, theirs[0], atol=1e-8)
    assert_allclose(tree @ forces, theirs[1], atol=1e-7)


def test_a_new_models_springs_are_checked(tmp_path, monkeypatch):
    assert_refused(sprung(ball_at_home=0.2), tmp_path, "of hip_x.*rests away from home")
    add_site = new.add_site
    monkeypatch.setattr(
        new,
        "add_site",
        lambda on, name, at: add_site(on, name, np.eye(4) if "calf" in name else at),
    )
    assert_refused(sprung(), tmp_path, "would not read 'calf' as")


def test_a_moment_given_alone_is_kept_and_warned_of_only_if_the_others_count(tmp_path):
    def wheel(axis):
        b = pj.Builder()
        b.revolute("axle", "world", "wheel", axis=axis)
        b.body("wheel", mass=1.0, inertia=(0, 0, 0.3))
        return b.build(active="axle")

    assert_allclose(saved(wheel("z"), tmp_path).dof_M0, [0.3])
    with pytest.warns(UserWarning, match="no real body has the inertia of 'wheel'"):
        assert_allclose(saved(wheel("x"), tmp_path).dof_M0, [0.15])
