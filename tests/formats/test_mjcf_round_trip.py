"""What survives `save` and `load` as MJCF: units, the places of a drawing, and added parts."""

from dataclasses import replace

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.compose.edit.rebuild import request_at_home
from pacdm_jax.compose.from_graph import from_graph
from pacdm_jax.model.elements import Coupling
from pacdm_jax.model.factors import revolute, translate
from pacdm_jax.model.graph import Body, Connection, Frame, Impedance, Inertia, Span
from pacdm_jax.model.units import METRES
from tests.drawings import boom, six_bar
from tests.formats.mjcf_files import BARS, assert_refused, forward, four_bar, gap, moved, saved
from tests.judges import home_of, poses


def every_length(unit):
    """One machine, whatever the unit, with each kind of part that has a dimension."""
    b, m = pj.Builder(unit=unit), 1 / METRES[unit]
    b.revolute("arm", "world", "arm", (0.1 * m, 0, 0.2 * m), axis="y", limits=(-1, 2))
    b.prismatic(
        "slide", "arm", "carriage", (b.parameter("out", 0.3 * m), 0), (0, 0.1 * m), axis="x"
    )
    b.screw("screw", "carriage", "nut", pitch=0.02 * m)
    b.prismatic("rack", "world", "rack")
    b.cylinder("ram", "world", "arm", (0, 0, -0.3 * m), (0.4 * m, 0, 0), limits=(0.1 * m, m))
    b.limit("slide", -0.1 * m, 0.5 * m)
    b.couple("cam", "rack", "arm", polynomial=(0.01 * m, 0.05 * m, 0.02 * m))
    b.couple("lead", "screw", "slide", polynomial=(0.1, 2 / m, 3 / m**2))
    b.tendon("belt", {"slide": 2, "arm": 0.1 * m}, limits=(-m, m))
    b.dynamics("arm", armature=0.3 * m**2, damping=2 * m, stiffness=5 * m, rest=0.2)
    for name in ("slide", "belt"):
        b.dynamics(name, armature=0.7, damping=3 / m, stiffness=40 / m, rest=0.05 * m)
    ends = (0, 0.1 * m, m), (0.1 * m, 0)
    b.spring("coil", "world", "nut", *ends, stiffness=90 / m, length=0.4 * m, damping=4 / m)
    b.frame("tip", "nut", (0.2 * m, 0.1 * m))
    for body in ("arm", "carriage", "nut", "rack"):
        b.body(body, mass=2, center=(0.1 * m, 0.02 * m), inertia=np.array([2, 3, 4]) * 0.01 * m**2)
    return b.build(active=["ram", "slide"], guess={"ram": 0.6 * m, "slide": 0.1 * m})


@pytest.mark.parametrize("unit", ["mm", "in"])
def test_any_unit_is_saved_as_the_same_model_in_metres(unit, tmp_path):
    ours, expected = (saved(every_length(x), tmp_path) for x in (unit, "m"))
    for prefix in ("body_", "jnt_", "dof_", "site_", "tendon_", "wrap_", "eq_", "qpos"):
        for name in (x for x in dir(expected) if x.startswith(prefix) and "invweight" not in x):
            assert_allclose(getattr(ours, name), getattr(expected, name), 1e-8, 1e-8, err_msg=name)


def test_mujoco_holds_a_drawing_in_millimetres_with_the_same_force(tmp_path):
    mech = pj.weigh(boom(400, "mm"), "boom", mass=30, center=(500, 40), inertia=(1e4, 2e6, 2e6))
    model = saved(mech, tmp_path)
    model.opt.gravity = 0, -9.81, 0
    mujoco.mj_forward(model, data := mujoco.MjData(model))
    (force,) = pj.forces(mech, mech.home, gravity=(0, -9.81)).tolist()
    assert data.joint("ram").qpos == pytest.approx(0.5)
    assert data.joint("O").qfrc_bias / 0.24 == pytest.approx(force, rel=1e-12)  # the ram's lever


def drawing():
    """Each kind of joint of a drawing, both in the tree and closing a loop."""
    b = pj.Builder()
    b.pin("O", "world", "boom", at=(0.1, 0.2))
    b.cylinder("ram", "world", "boom", at=(0.3, -0.3), child_at=(0.5, 0.25))
    b.slider("S", "world", "block", at=(1.5, -0.4), along=(1, 0.2))
    b.link("rod", "boom", "block", at=(0.9, 0.3), child_at=(1.5, -0.3), length=np.hypot(0.6, 0.6))
    b.pin("P", "world", "lever", at=(0.7, 1.0))
    b.slot("T", "boom", "lever", at=(1.1, 0.35), along=(1, 0.1))
    b.frame("tip", "boom", at=(1.2, 0.4))
    return b.build(active="ram")


def places(mech, names):
    entries = {f"p{i}{x}": f"{name}.{x}" for i, name in enumerate(names) for x in "xy"}
    return pj.parameterize(mech, **entries)


ENDS = [
    x + end
    for x in ("O", "ram", "ram_rod", "S", "rod", "rod_rod", "T", "T_angle")
    for end in ("", ".child")
]


@pytest.mark.parametrize(
    ("build", "names"),
    [
        (drawing, [*ENDS, "tip", "T.frame"]),
        (six_bar, [x + end for x in "ABCDEFG" for end in ("", ".child", ".frame")]),
    ],
)
def test_a_drawing_keeps_its_places_also_when_it_is_saved_again(build, names, tmp_path):
    pj.save(mech := build(), tmp_path / "new.xml")
    ours, theirs = places(mech, names), places(pj.load(tmp_path / "new.xml"), names)
    assert set(theirs.coordinates) == set(ours.coordinates)
    start = dict(ours.structure.parameters)
    assert dict(theirs.structure.parameters) == pytest.approx(start, abs=1e-12)
    random = np.random.default_rng(0)
    design = {name: x + random.uniform(-0.005, 0.005) for name, x in start.items()}
    ours, theirs = moved(ours, **design), moved(theirs, **design)
    assert home_of(theirs) == pytest.approx(home_of(ours), abs=1e-9)
    expected, found = (poses(x, x.structure.home) for x in (ours, theirs))
    for frame in mech.frames:
        assert_allclose(found[frame], expected[frame], atol=1e-9, err_msg=frame)
    pj.save(theirs, tmp_path / "again.xml")
    again = places(pj.load(tmp_path / "again.xml"), names)
    assert dict(again.structure.parameters) == pytest.approx(design, abs=1e-9)


@pytest.mark.parametrize(("build", "pins"), [(drawing, ["ram", "rod"]), (six_bar, "CF")])
def test_a_drawing_keeps_its_transmission_angles(build, pins, tmp_path):
    pj.save(mech := build(), tmp_path / "new.xml")
    again = pj.load(tmp_path / "new.xml")
    for pin in pins:
        ours, theirs = (float(pj.transmission(x, x.home, pin)) for x in (mech, again))
        assert theirs == pytest.approx(ours, abs=1e-12)
    assert_allclose(pj.from_qpos(again, pj.to_qpos(again, again.home)), again.home, atol=1e-12)


def test_a_cylinder_keeps_its_eye_and_its_transmission_whichever_joint_drives(tmp_path):
    pj.save(mech := boom(400), tmp_path / "new.xml")
    again = pj.load(tmp_path / "new.xml")
    ends = pj.parameterize(again, eye="ram.child.x", foot="ram_rod.y")
    assert ends.parameters == {"eye": 400, "foot": -300}
    assert_allclose(poses(again, again.home)["tip"], poses(mech, mech.home)["tip"], atol=1e-9)
    expected = float(pj.transmission(mech, mech.home, "ram"))
    for other in (again, pj.drive(again, "O")):
        assert pj.transmission(other, other.home, "ram") == pytest.approx(expected, abs=1e-12)


def test_a_file_without_the_marker_is_read_joint_by_joint(tmp_path):
    pj.save(drawing(), path := tmp_path / "new.xml")
    marked, plain = pj.load(path), pj.load(path.read_text().replace("pacdm-jax", "other"))
    assert (plain.coordinates, plain.frames) == (marked.coordinates, marked.frames)
    assert home_of(plain) == pytest.approx(home_of(marked), abs=1e-12)
    assert pj.parameterize(plain, x="ram_equality.child.x").parameters["x"] == 0.5
    untidy = pj.load(path.read_text().encode("utf-16"))
    assert pj.parameterize(untidy, x="ram.child.x").parameters["x"] == 0.5


def extended(text, motors=(), hold=None, **parts):
    """The file's mechanism with more parts in its graph, or with others of the same names."""
    old = pj.load(text).structure
    for kind, added in parts.items():
        own = (*getattr(old.graph, kind), *added)
        parts[kind] = tuple({x[0] if kind == "limits" else x.name: x for x in own}.values())
    request = replace(request_at_home(old), motors=motors, hold=old.held if hold is None else hold)
    new = from_graph(replace(old.graph, **parts), request)
    return pj.Mechanism(replace(new, source=old.source))


def test_added_frames_limits_masses_springs_and_motors_are_written(tmp_path):
    mech = extended(
        four_bar(),
        motors=("rocker",),
        frames=[Frame("eye", "crank", translate(0.1, 0.2)), Frame("mark", "world", translate(1))],
        limits=[("rocker", (-1.0, 0.5))],
        bodies=[Body("rocker", Inertia(3.0, (0.1, 0, 0), tuple(map(tuple, np.eye(3)))))],
        impedances=[Impedance("coupler", (("coupler", 1.0),), (), 7.0, (0.1, 0.1), 0.2, 0.3)],
    )
    model, again = saved(mech, tmp_path), pj.load(tmp_path / "new.xml")
    assert set(again.frames) == set(mech.frames) and again.motors == mech.motors
    assert model.site("eye").pos.tolist() == [0.1, 0.2, 0] and model.site("mark").bodyid == 0
    assert_allclose(model.joint("rocker").range, [-1, 0.5])
    assert (model.body("rocker").mass, model.joint("coupler").stiffness, model.ngeom) == (3, 7, 3)


@pytest.mark.parametrize("kind", ["point", "hinge", "frame"])
def test_an_added_closure_to_the_world_is_in_force(kind, tmp_path):
    free = '<body name="box" pos="1 2 3"><freejoint name="f"/><geom size=".1"/></body>'
    text = four_bar('<default><equality active="false"/></default>', BARS + free, "")
    foot = Connection("foot", kind, "world", "box", translate(1, 2, 2), translate(z=-1), cut=True)
    mech = extended(text, hold=("coupler", "rocker"), connections=[foot])
    data = forward(saved(mech, tmp_path))
    assert data.ne == (3 if kind == "point" else 6) and gap(data) < 1e-12


TWO_JOINTS = '<body name="b"><joint name="x"/><joint name="y" axis="1 0 0"/><geom size="1"/></body>'


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("on", {"frames": [Frame("on", "after x")]}),
        ("after x", {"bodies": [Body("after x", Inertia(1.0), virtual=True)]}),
        ("gear", {"couplings": [Coupling("gear", (("y", 1.0),), (("x", 1.0),))], "hold": ()}),
        ("coil", {"impedances": [Impedance("coil", (), ((Span("after x", "tip"), 1.0),), 5.0)]}),
        (
            "j",
            {
                "bodies": [Body("new")],
                "connections": [Connection("j", "revolute", "b", "new", motion=(revolute("j"),))],
            },
        ),
    ],
)
def test_an_addition_that_cannot_be_written_is_refused_by_name(name, parts, tmp_path):
    assert_refused(extended(four_bar(bodies=BARS + TWO_JOINTS), **parts), tmp_path, rf"\b{name}'")
