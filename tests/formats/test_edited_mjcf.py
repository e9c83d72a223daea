"""A loaded MJCF model, edited by `Builder.from_mechanism`, is saved with its edits or refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from tests.formats.mjcf_dynamics import dynamics
from tests.formats.mjcf_files import BARS, MOTOR, assert_refused, four_bar, saved
from tests.judges import home_of, loaded, poses

# Beside the four-bar: a planar arm with a tendon, a ball on a wrist, and a free box.
OTHERS = """<body name="upper" pos="1 0 0"><joint name="shoulder" range="-90 90"/><geom size=".02"/>
  <body name="fore" pos=".3 0 0"><joint name="elbow"/><geom size=".02"/>
    <body name="hand" pos="0 .3 0"><joint name="wrist"/><geom size=".02"/>
      <site name="grip" pos=".1 .1 0"/></body></body></body>
<body name="head" pos="0 0 1"><joint name="neck" type="ball"/><geom size=".1"/></body>
<body name="box" pos="1 2 3"><freejoint name="free"/><geom size=".1"/></body>"""
TENDON = """<default><tendon damping="7" range="0 .1"/></default>
<tendon><fixed name="sum" range="-2 2" stiffness="2" springlength="-.1 .1">
  <joint joint="shoulder" coef="1"/><joint joint="elbow" coef="2"/></fixed></tendon>"""
KEY = '<keyframe><key name="home" qpos="0 0 0 .3 .4 -.2 1 0 0 0 1 2 3 1 0 0 0"/></keyframe>'
ACTUATORS = f'{MOTOR}<motor joint="shoulder"/>'
FILES = {
    "plain": four_bar(TENDON, BARS + OTHERS, actuators=ACTUATORS),
    "keyframe": four_bar(TENDON + KEY, BARS + OTHERS, actuators=ACTUATORS),
}
MASS = {"mass": 3.0, "center": (0.1, 0, 0.2), "inertia": (0.2, 0.3, 0.4)}


def payload(b):
    b.fixed("mount", "hand", "payload", (0.1, 0))
    b.body("payload", **MASS)


def tilt_the_head(b):
    b.close("pin", "head", "world", (0, 0, 1), (0, 0.6, 1.8), kind="point")


# Each is given the builder, and may return the arguments of `build`.
EDITS = {
    "frame": lambda b: b.frame("eye", "coupler", (0.1, 0.2)),
    "frame on a frame": lambda b: b.frame("eye", "grip", (b.parameter("x", 0.1), 0.2)),
    "point at home": lambda b: b.close("pin", "grip", "world", child_at="home", kind="point"),
    "hinge at home": lambda b: b.close("pin", "world", "grip", at="home", kind="hinge"),
    "weld at home": lambda b: b.close("weld", "box", "hand", child_at="home"),
    "closure elsewhere": lambda b: b.close("pin", "grip", "world", (), (1.3, 0.45), kind="point"),
    "closure to a ball": tilt_the_head,
    "hinge at a ball": lambda b: b.close("pin", "head", "world", child_at="home", kind="hinge"),
    "limit": lambda b: b.limit("rocker", -1, 0.5),
    "limit on one side": lambda b: b.limit("elbow", upper=0.5),
    "limit that moves home": lambda b: b.limit("shoulder", 0.5, 1.0),
    "no limit": lambda b: b.limit("shoulder"),
    "limit of a tendon": lambda b: b.limit("sum", -1, 1.5),
    "mass": lambda b: b.body("rocker", **MASS),
    "damper": lambda b: b.dynamics("elbow", armature=0.1, damping=2, stiffness=3, rest=0.2),
    "damper of a ball": lambda b: b.dynamics("neck", damping=2),
    "damper of a tendon": lambda b: b.dynamics("sum", damping=2),
    "spring": lambda b: b.spring("coil", "world", "grip", (0, 1), stiffness=5, length=0.3),
    "spare motor": lambda _: {"motors": "rocker"},
    "body": payload,
    "joint": lambda b: b.prismatic("finger", "hand", "finger") or {"hold": "finger"},
    "link": lambda b: b.link("stay", "world", "hand", (1, 0.3), length=0.3),
    "coupling": lambda b: b.mimic("wrist", "elbow", multiplier=-0.5),
    "tendon": lambda b: b.tendon("belt", {"elbow": 1, "wrist": 1}, limits=(-1, 1)),
}  # fmt: skip


def edited(text, edit):
    b = pj.Builder.from_mechanism(pj.load(text))
    return b.build(**(edit(b) or {}))


def assert_same_mechanism(mech, again):
    # A new model has three slides and a ball for a free joint, and the ball's names differ.
    names = [name.replace("free_r_", "free_r") for name in again.coordinates]
    assert set(names) == set(mech.coordinates) and set(again.motors) == set(mech.motors)
    assert len(again.passive) == len(mech.passive)
    order = [names.index(name) for name in mech.coordinates]
    for ours, place in zip(mech.structure.coordinates, order, strict=True):
        limits = [[c.lower, c.upper] for c in (again.structure.coordinates[place], ours)]
        assert_allclose(*np.clip(limits, -1e6, 1e6), atol=1e-12, err_msg=ours.name)

    # A ball that had to be posed afresh counts from its new pose.
    q = np.array(mech.structure.home)
    same = np.array(
        [not name.startswith("neck") or not home_of(mech)[name] for name in mech.coordinates]
    )
    there = np.array(again.structure.home)
    there[np.array(order)[same]] = q[same]
    ours, theirs = poses(mech, q), poses(again, there)
    for frame in mech.frames:
        assert_allclose(theirs[frame], ours[frame], atol=1e-9, err_msg=frame)


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_in_the_saved_file(file, edit, tmp_path):
    mech = edited(FILES[file], EDITS[edit])
    model = saved(mech, tmp_path)
    assert_same_mechanism(mech, pj.load(tmp_path / "new.xml"))
    assert model.ngeom or any("no geoms" in note for note in mech.notes)


@pytest.mark.parametrize("edit", ["mass", "damper", "damper of a ball", "spring"])
def test_edited_masses_springs_and_dampers_give_the_same_forces(edit, tmp_path):
    saved(mech := edited(FILES["plain"], EDITS[edit]), tmp_path)
    q, rate = np.random.default_rng(0).normal(size=(2, len(mech.coordinates))) / 2
    before = dynamics(pj.load(FILES["plain"]), q, rate)
    ours, theirs = dynamics(mech, q, rate), dynamics(pj.load(tmp_path / "new.xml"), q, rate)
    assert not np.allclose(np.vstack(ours), np.vstack(before))
    assert_allclose(np.vstack(theirs), np.vstack(ours), atol=1e-8)


def test_a_damper_on_a_tendon_adds_to_the_files(tmp_path):
    model = saved(edited(FILES["plain"], EDITS["damper of a tendon"]), tmp_path)
    assert (model.tendon_damping, model.tendon_stiffness) == (7 + 2, 2)
    assert_allclose(model.tendon_lengthspring, [[-0.1, 0.1]])


@pytest.mark.parametrize("flag", ["spring", "damper"])
def test_a_spring_that_the_file_switches_off_is_refused(flag, tmp_path):
    text = four_bar(f'<option><flag {flag}="disable"/></option>')
    mech = edited(text, lambda b: b.spring("coil", "world", "tip", stiffness=5, damping=1))
    assert_refused(mech, tmp_path, r"of coil.*<flag>")


def test_cassie_is_saved_standing(tmp_path):
    b = pj.Builder.from_mechanism(loaded("mjcf/cassie/cassie.xml"))
    for foot in ("left-foot", "right-foot"):
        b.close(f"{foot} on the ground", foot, "world", child_at="home")
    pj.save(mech := b.build(), tmp_path / "new.xml")
    again = pj.load(tmp_path / "new.xml", mech.active, hold=mech.held)
    assert (again.coordinates, again.passive) == (mech.coordinates, mech.passive)
    ours, theirs = (poses(x, x.structure.home) for x in (mech, again))
    for foot in ("left-foot", "right-foot"):
        assert_allclose(theirs[foot], ours[foot], atol=1e-9)


def test_other_drives_leave_the_files_actuators(tmp_path):
    saved(edited(FILES["plain"], lambda _: {"active": ["rocker", "shoulder"]}), tmp_path)
    assert pj.load(tmp_path / "new.xml").motors == ("crank", "shoulder")


REFUSED = {
    "'neck_x' has limits": lambda b: b.limit("neck_x", -1, 1),
    "'free_z' has limits": lambda b: b.limit("free_z", 0),
    "a motor for 'neck_x'": lambda b: tilt_the_head(b) or {"motors": "neck_x"},
    "two springs are named 'sum'": lambda b: b.dynamics("sum", stiffness=1),
    "armature of neck_y": lambda b: b.dynamics("neck_y", damping=1),
    "cam 'lobe'": lambda b: b.cam("lobe", "wrist", "elbow", [(-1, 0), (0, 0), (1, 0.3), (2, 0)]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_mjcf_cannot_say_is_refused_with_a_pointer_to_json(message, tmp_path):
    mech = edited(FILES["plain"], REFUSED[message])
    assert_refused(mech, tmp_path, rf"{message}.*\.json")
    pj.save(mech, tmp_path / "new.json")
