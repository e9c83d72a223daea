"""Masses, springs and the lengths of links as parameters, and masses given as numbers."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.closure.transforms import transform
from pacdm_jax.kernel.expression import evaluate
from tests.formats.mjcf_files import BARS, four_bar, moved, written
from tests.judges import loaded, poses

TENSOR = np.array([[0.4, 0.01, 0.02], [0.01, 0.5, 0.03], [0.02, 0.03, 0.6]])


def arm():
    b = pj.Builder()
    b.revolute("shoulder", "world", "upper", child_at=(0.1, 0))
    b.revolute("elbow", "upper", "lower", (0.4, 0.4))
    b.ball("wrist", "lower", "hand", (0.3, 0))
    b.frame("tip", "hand", (0.1, 0))
    b.body("upper", mass=2.0, center=(0.2, 0.1), inertia=TENSOR)
    b.dynamics("elbow", damping=0.5)
    b.dynamics("elbow", stiffness=3.0, rest=0.2)
    b.dynamics("wrist_x", armature=0.1)
    b.spring("biceps", "upper", "lower", (0, 0.1), stiffness=40.0, length=0.3)
    return b.build(active=["shoulder", "elbow", "wrist"])


def numbers(mech, scalars):
    return np.array(evaluate(scalars, mech.parameters), dtype=float)


def inertia_of(mech, name):
    own = next(body.inertia for body in mech.structure.graph.bodies if body.name == name)
    return numbers(mech, [own.mass, *own.center, *sum(own.tensor, ())])


def test_each_number_of_a_body_changes_alone_and_density_scales_them():
    mech = pj.parameterize(arm(), m="upper.mass", y="upper.center_y", p="upper.ixz", z="upper.izz")
    assert mech.parameters == {"m": 2.0, "y": 0.1, "p": 0.02, "z": 0.6}
    tensor = TENSOR + np.array([[0, 0, 0.05], [0, 0, 0], [0.05, 0, 0.1]])
    other = mech.with_parameters(m=3.0, y=-0.1, p=0.07, z=0.7)
    assert_allclose(inertia_of(other, "upper"), [3, 0.2, -0.1, 0, *tensor.flat])
    dense = pj.parameterize(arm(), s="upper.density")
    assert dense.parameters == {"s": 1.0}
    assert_allclose(
        inertia_of(dense.with_parameters(s=1.5), "upper"), [3, 0.2, 0.1, 0, *(1.5 * TENSOR).flat]
    )


def test_springs_and_dampers_are_found_or_made():
    entries = {"k": "elbow.stiffness", "r": "elbow.rest", "length": "biceps.rest"}
    mech = pj.parameterize(arm(), **entries, d=["wrist.damping", "shoulder.damping"])
    assert mech.parameters == {"k": 3.0, "r": 0.2, "length": 0.3, "d": 0.0}
    mech = mech.with_parameters(k=4.0, r=0.5, length=0.25, d=0.7)
    found = [
        (x.name, *numbers(mech, [x.stiffness, *x.rest, x.damping, x.armature]).round(12))
        for x in mech.structure.graph.impedances
    ]
    assert found == [
        ("elbow", 0, 0, 0, 0.5, 0),
        ("elbow", 4, 0.5, 0.5, 0, 0),
        ("wrist_x", 0, 0, 0, 0.7, 0.1),
        ("biceps", 40, 0.25, 0.25, 0, 0),
        *((name, 0, 0, 0, 0.7, 0) for name in ("wrist_y", "wrist_z", "shoulder")),
    ]


def test_a_slack_cables_rest_is_where_it_begins_to_pull(tmp_path):
    cable = '<spatial name="t" springlength=".1 .3"><site site="tip"/><site site="end"/></spatial>'
    mech = pj.load(written(tmp_path, four_bar(f"<tendon>{cable}</tendon>")))
    mech = pj.parameterize(mech, length="t.rest")
    assert mech.parameters == {"length": 0.3}
    (part,) = mech.structure.graph.impedances
    assert_allclose(numbers(mech.with_parameters(length=0.4), part.rest), [0.2, 0.4])


def test_the_gradient_by_a_mass_and_its_centre_is_the_closed_forms():
    b = pj.Builder()
    b.revolute("hinge", "world", "bar")
    b.body("bar", mass=2.0, center=(0.3, 0))
    mech = pj.parameterize(b.build(active="hinge"), m="bar.mass", x="bar.center_x")

    def torque(values):
        return pj.forces(mech.with_parameters(**values), [0.5], gravity=(0, -10, 0))[0]

    slopes = jax.grad(torque)({"m": 3.0, "x": 0.4})
    assert_allclose([slopes["m"], slopes["x"]], 10 * np.cos(0.5) * np.array([0.4, 3.0]))


def test_a_link_grows_along_the_line_between_its_joints():
    mech = pj.parameterize(arm(), upper="upper.link_length")
    assert mech.parameters["upper"] == pytest.approx(0.5) and not mech.notes
    placed = poses(mech.with_parameters(upper=1.0), np.zeros(5))
    assert_allclose(placed["upper"][:3, 3], [-0.1, 0, 0])
    assert_allclose(placed["lower"][:3, 3], [0.6, 0.8, 0])


def test_a_loop_frame_that_is_a_fixed_body_moves_with_the_end_of_its_link():
    b = pj.Builder()
    b.revolute("crank", "world", "crank")
    b.revolute("pin", "crank", "rod", (0.1, 0))
    b.fixed("eye", "rod", "eye", (0.4, 0))
    b.fixed("label", "rod", "label", (0.2, 0.1))
    b.prismatic("slide", "world", "slider", axis="x")
    b.close("loop", "eye", "slider", kind="point")
    mech = pj.parameterize(b.build(active="crank", guess={"slide": 0.5}), rod="rod.link_length")
    assert moved(mech, rod=0.45).structure.home[-1] == pytest.approx(0.55)


def test_cassies_rods_are_found_by_their_own_names():
    cassie = loaded("mjcf/cassie/cassie.xml")
    rods = {
        x: [f"{s}-{x}-rod.link_length" for s in ("left", "right")] for x in ("achilles", "plantar")
    }
    mech = pj.parameterize(cassie, **rods)
    assert mech.parameters == pytest.approx({"achilles": 0.5012, "plantar": 0.35012})
    mech = moved(mech, achilles=0.51)
    placed = poses(mech, np.array(mech.structure.home))
    for c in (c for c in mech.structure.graph.connections if c.cut and "achilles" in c.parent):
        heel = placed[c.child] @ transform((c.on_child,), {}, dict(mech.structure.parameters))
        assert np.linalg.norm((heel - placed[c.parent])[:3, 3]) == pytest.approx(0.51, abs=1e-9)

    mount = pj.parameterize(cassie, mount="left-achilles-rod.length")
    assert mount.parameters["mount"] == 0.045
    assert "is 'left-achilles-rod.link_length'" in mount.notes[-1]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "upper.length"}, "'upper' is a body.*'upper.link_length'"),
        ({"a": "wrist.child.length"}, "has no direction: use .x, .y or .z$"),
        ({"a": "elbow.child.length"}, "or 'lower.link_length'"),
        ({"a": "hand.link_length"}, "exactly two points of the body, which has 'wrist.child'"),
        ({"a": "upper.link_length", "b": "elbow.x"}, "set by 'a' already"),
        ({"a": "upper.density", "b": "upper.ixx"}, "set by 'a' already"),
        ({"a": "wrist.damping", "b": "wrist_y.damping"}, "set by 'a' already"),
        ({"a": "uper.mass"}, "did you mean 'upper'"),
        ({"a": "upper.weight"}, "must end in one of .*mass"),
        ({"a": "world.mass"}, "is the ground"),
        ({"a": "hand.density"}, "no mass to scale"),
        ({"a": "wrist.armature"}, "these differ.*'wrist_x.armature'"),
        ({"a": "tip.damping"}, "no joint, coordinate, tendon or spring is named 'tip'"),
    ],
)
def test_a_bad_entry_is_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        pj.parameterize(arm(), **parameters)


def test_masses_that_are_in_missing_meshes_can_be_given(tmp_path):
    bars = BARS.replace('<geom size=".02"/>', '<geom type="mesh" mesh="gone"/>', 2)
    mech = pj.load(written(tmp_path, four_bar('<asset><mesh file="gone.obj"/></asset>', bars)))
    with pytest.raises(ValueError, match="'crank' is unknown; give one by `weigh`"):
        pj.parameterize(mech, m="crank.mass")
    mech = pj.parameterize(mech, x="tip.x").with_parameters(x=0.41)
    mech = pj.weigh(mech, "crank", mass=2.0, center=(0, 0.05), inertia=TENSOR)
    assert_allclose(inertia_of(mech, "crank"), [2, 0, 0.05, 0, *TENSOR.flat])
    assert mech.notes[0].startswith("the masses of 'coupler' are unknown")
    mech = pj.weigh(mech, "coupler", mass=1.0)
    assert not mech.notes and mech.parameters == {"x": 0.41}


def test_what_cannot_be_weighed_is_refused():
    with pytest.raises(ValueError, match="its mass is -1"):
        pj.weigh(arm(), "upper", mass=-1)
    with pytest.raises(ValueError, match="depends on 'm'"):
        pj.weigh(pj.parameterize(arm(), m="upper.mass"), "upper", mass=1)
    with pytest.raises(ValueError, match=r"no body is named 'boom'.*'inner_boom'"):
        pj.weigh(pj.examples.crane(), "boom", mass=1)
