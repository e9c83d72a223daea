"""`Builder.from_mechanism`, and closures at home."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from tests.compose.linkages import noted
from tests.drawings import boom
from tests.judges import active_at_home, home_of, loaded, poses

SPRINGS = ("left-shin", "left-heel-spring", "right-shin", "right-heel-spring")
FEET = ("left-foot", "right-foot")


def standing(**closure):
    b = pj.Builder.from_mechanism(loaded("mjcf/cassie/cassie.xml"))
    for foot in FEET:
        b.close(f"{foot} on the ground", foot, "world", child_at="home", **closure)
    return b


def test_cassie_stands_with_its_springs_held():
    cassie, mech = loaded("mjcf/cassie/cassie.xml"), standing().build()
    assert (mech.held, mech.idle, mech.motors) == (SPRINGS, cassie.idle, cassie.motors)
    assert mech.coordinates == cassie.coordinates and len(mech.active) == 16 - 12
    assert mech.structure.spin_rules == cassie.structure.spin_rules
    assert_allclose(mech.home, cassie.home, atol=1e-12)
    assert "'cassie-pelvis_z'" in noted(mech, "no longer held")
    assert_allclose(pj.to_qpos(mech, mech.home), pj.to_qpos(cassie, cassie.home), atol=1e-12)


@pytest.mark.slow
def test_cassie_squats_on_the_lines_of_its_feet(tmp_path):
    motors = loaded("mjcf/cassie/cassie.xml").motors
    mech = standing(kind="hinge", axis="x").build(active="cassie-pelvis", motors=motors)
    assert mech.held == SPRINGS and mech.motors == mech.active + motors
    lower = home_of(mech)["cassie-pelvis_z"] - np.linspace(0, 0.1, 5)
    squat = pj.track(mech, {"cassie-pelvis_z": lower}).check()
    before, after = poses(mech, mech.home), poses(mech, squat.q[-1])
    for foot in FEET:
        assert_allclose(after[foot][:3, [0, 3]], before[foot][:3, [0, 3]], atol=1e-9)
    assert_allclose(before["cassie-pelvis"][2, 3] - after["cassie-pelvis"][2, 3], 0.1)
    pj.save(mech, tmp_path / "standing.json")
    assert pj.load(tmp_path / "standing.json").structure == mech.structure


@pytest.mark.slow
def test_drives_that_would_need_the_springs_are_refused():
    with pytest.raises(ValueError, match="A valid set is active") as refusal:
        standing().build(active="cassie-pelvis")
    assert "is it meant to be" not in str(refusal.value)


def test_what_is_added_comes_after_what_was_there():
    b = pj.Builder()
    b.revolute("a", "world", "upper")
    b.revolute("b", "upper", "fore", (1, 0))
    b.tendon("sum", {"a": 1, "b": 1})
    old = b.build(active=["b", "sum"], guess={"b": 0.3, "sum": 0.5})
    b = pj.Builder.from_mechanism(old)
    b.revolute("wrist", "fore", "hand", (b.parameter("forearm", 0.8), 0))
    with pytest.raises(ValueError, match="'wrist' can still move"):
        b.build()
    new = b.build(active=[*old.active, "wrist"])
    assert new.coordinates == (*old.coordinates, "wrist")
    assert_allclose(new.home, [0.2, 0.3, 0.5, 0.0])
    assert b.build(hold="wrist").active == old.active


def test_a_new_loop_leaves_the_old_ones_where_they_were():
    old = boom(400, "mm").with_parameters(eye=450)
    old = old.with_home(pj.assemble(old, 600.0))
    b = pj.Builder.from_mechanism(old)
    b.revolute("bucket", "boom", "bucket", at=(1000, 0))
    b.link("stay", "world", "bucket", at=(0, 200), child_at=(0, 200), length=1000)
    new = b.build()
    assert (new.unit, new.active, new.parameters) == ("mm", ("ram",), {"eye": 450})
    assert_allclose(new.home[:4], old.home, atol=1e-10)
    assert_allclose(poses(new, new.home)["bucket"][:3, :3], np.eye(3), atol=1e-10)


def test_masses_and_limits_are_replaced_and_paths_stay_as_written():
    crane = pj.examples.crane()
    b = pj.Builder.from_mechanism(crane)
    b.frame("hook", "tip", (0, 0, 0.1))
    b.body("tip", mass=115.0)
    b.limit("q3", 0.1, pj.paths.parameter("lift_stroke"))
    new = b.build()
    assert new.frames == (*crane.frames, "hook")
    assert new.structure.modules == crane.structure.modules
    assert new.structure.coordinates[2].lower == 0.1
    masses = (sum(x.inertia.mass for x in m.structure.graph.bodies) for m in (crane, new))
    assert np.diff([*masses]) == 100


def test_a_limit_that_home_breaks_moves_it_with_a_note():
    b = pj.Builder.from_mechanism(pj.examples.four_bar())
    b.limit("crank", 2.0, 3.0)
    assert 2 < active_at_home(new := b.build())[0] < 3
    assert "'crank' moved" in noted(new, "outside the limits")


def test_a_home_that_must_move_stays_on_its_branch():
    leg = pj.examples.jansen()
    for turn, expected in zip(turns := [4.0, -2.0, 6.0], pj.assemble(leg, turns).q, strict=True):
        b = pj.Builder.from_mechanism(leg)
        assert_allclose(b.build(guess={"crank": turn}).home, expected, atol=1e-9)
    b.limit("crank", 3.5, 5)
    home = b.build().home
    assert_allclose(home, pj.assemble(leg, home[0]).q, atol=1e-9)


def test_a_coupling_that_moves_home_says_so():
    b = pj.Builder()
    b.revolute("a", "world", "upper")
    b.revolute("b", "upper", "fore", (1, 0))
    b = pj.Builder.from_mechanism(b.build(active=["a", "b"], guess={"a": 1.2, "b": -1}))
    b.mimic("b", "a")
    assert "'b'" in noted(b.build(active="a"), "has moved home")


def test_other_drives_take_the_motors_with_them_as_in_drive():
    b = pj.Builder.from_mechanism(boom(400))
    b.fixed("lamp", "boom", "lamp", (1, 0))
    assert b.build(active="O").motors == pj.drive(boom(400), "O").motors == ("O",)


@pytest.mark.parametrize("end", ["at", "child_at"])
def test_a_chain_is_pinned_where_it_was_guessed(end):
    b = pj.Builder()
    b.revolute("a", "world", "first")
    b.revolute("b", "first", "second", (0.1, 0))
    b.revolute("c", "second", "third", (0.35, 0))
    if end == "at":
        b.close("pin", "world", "third", "home", (0.3, 0), kind="point")
    else:
        b.close("pin", "third", "world", (0.3, 0), "home", kind="point")
    mech = b.build(active="a", guess={"a": 1.4, "b": -0.9, "c": -1.8})
    assert_allclose(mech.home, [1.4, -0.9, -1.8])
    assert mech.passive == ("b", "c") and not mech.notes
    (closure,) = (c for c in mech.structure.graph.connections if c.cut)
    pivot = (closure.on_parent if end == "at" else closure.on_child).translation
    assert_allclose(
        complex(*pivot[:2]), [0.1, 0.35, 0.3] @ np.exp(1j * np.cumsum([1.4, -0.9, -1.8]))
    )


def test_a_new_joint_parts_a_mechanism_from_its_mjcf():
    body = '<body name="a"><joint name="j"/><geom size="1"/></body>'
    text = f"<mujoco><worldbody>{body}</worldbody></mujoco>"
    b = pj.Builder.from_mechanism(pj.load(text, active="j"))
    b.prismatic("slide", "a", "block")
    mech = b.build(hold="slide")
    noted(mech, "no longer matches its MJCF")
    with pytest.raises(ValueError, match="loaded from MJCF"):
        pj.to_qpos(mech, mech.home)


@pytest.mark.parametrize(
    ("edit", "error", "message"),
    [
        (lambda b: b.parameter("eye", 1.0), ValueError, "'eye' is named twice"),
        (lambda b: b.revolute("O", "world", "x"), ValueError, "'O' is named twice"),
        (lambda b: b.frame("tip", "boom"), ValueError, "'tip' is named twice"),
        (lambda b: b.parameter("spare", 1.0), ValueError, "no parameter in use is named 'spare'"),
        (lambda b: b.close("c", "tip", "world", "home", "home"), ValueError, "only one"),
        (lambda b: b.close("c", "tpi", "world", child_at="home"), ValueError, "did you mean 'tip'"),
        (lambda b: b.close("c", "tip", "world", child_at="home"), ValueError, "cannot move"),
        (lambda b: pj.Builder().build(), TypeError, "needs `active`"),
        (lambda b: pj.Builder.from_mechanism("boom.json"), TypeError, "expected a Mechanism"),
        (lambda b: pj.Builder(unit="yard"), ValueError, "no unit of length is named 'yard'"),
    ],
)
def test_a_wrong_edit_is_named(edit, error, message):
    b = pj.Builder.from_mechanism(boom(400))
    with pytest.raises(error, match=message):
        edit(b)
        b.build()


def test_messages_give_lengths_in_the_stated_unit():
    b = pj.Builder(unit="mm")
    b.revolute("a", "world", "arm")
    b.link("stay", "world", "arm", at=(500, 0), child_at=(100, 0), length=50)
    with pytest.raises(ValueError, match=r"\(about \S+ mm\)"):
        b.build(active=[])
