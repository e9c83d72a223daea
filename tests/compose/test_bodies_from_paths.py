"""The bodies and joints that a description by paths gets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.closure.transforms import transform
from pacdm_jax.paths import inverse, mechanism, module, parameter, revolute, rotate, translate
from tests.formats.cases import seeds
from tests.judges import home_of, poses
from tests.random_mechanisms import spatial

FOUR_BAR = {"crank": 1.4, "coupler": -0.9, "rocker": 1.9, "elbow": -1.3}
TO_COUPLER = [revolute("crank"), translate(0.1), revolute("coupler"), translate(0.35)]
TO_ROCKER = [translate(0.4), revolute("rocker"), translate(0.3), revolute("elbow")]


def assert_the_joints_are_the_paths(mech):
    """At home every joint meets its child, and the tree leads to the frames as they are written."""
    graph, tree = mech.structure.graph, mech.structure.tree_paths

    def at_home(*path):
        return transform(path, home_of(mech), dict(graph.parameters))

    for c in graph.connections:
        assert_allclose(at_home(*tree[c.parent], *c.path), at_home(*tree[c.child]), atol=1e-12)
    for name, pose in poses(mech, mech.structure.home).items():
        assert_allclose(at_home(*tree[name]), pose, atol=1e-12)


def sizes(mech):
    return len(mech.structure.graph.bodies), len(mech.structure.graph.connections)


def test_the_crane_has_a_joint_for_each_coordinate_and_three_loops():
    crane = pj.examples.crane()
    assert sorted(c.name for c in crane.structure.graph.connections) == sorted(crane.coordinates)
    assert sizes(crane) == (14, 16)
    assert [m.name for m in crane.structure.modules] == ["lift", "fold"]
    assert crane.frames[:3] == ("column", "lift_rod", "inner_boom") and len(crane.frames) == 8
    assert_the_joints_are_the_paths(crane)


@pytest.mark.parametrize("seed", seeds(3, 20))
def test_random_modules(seed):
    assert_the_joints_are_the_paths(spatial(seed))


@pytest.mark.parametrize(
    "paths",
    [
        [TO_COUPLER, TO_ROCKER],
        [inverse(TO_COUPLER), inverse(TO_ROCKER)],
        [[*TO_COUPLER, *inverse(TO_ROCKER)], []],
        [TO_COUPLER, TO_ROCKER, TO_ROCKER],
    ],
    ids=["forwards", "backwards", "all the way round", "a path twice"],
)
def test_a_four_bar_has_four_bodies_however_it_is_written(paths):
    frames = {"rocker": [rotate(0.3, "x"), *TO_ROCKER[:2]]}
    mech = mechanism([module("loop", paths)], active="crank", guess=FOUR_BAR, frames=frames)
    assert sizes(mech) == (4, 4)
    assert_the_joints_are_the_paths(mech)


def test_places_that_coincide_only_for_these_dimensions_are_two_joints():
    frames = {x: [translate(parameter(x)), revolute("turn"), translate(1.0)] for x in "ab"}
    mech = mechanism([], active="turn", frames=frames, parameters={"a": 0.5, "b": 0.5})
    assert sizes(mech) == (3, 2) and mech.coordinates == ("turn",)


def test_a_frame_stands_for_its_body():
    arm = mechanism([], active="a", frames={"tip": [revolute("a"), translate(2.0), rotate(1.0)]})
    weighed = pj.weigh(arm, "tip", mass=3.0, center=(0.5, 0))
    torque = pj.forces(weighed, [0.0], gravity=(0, -10.0))
    assert_allclose(torque, [30 * (2 + 0.5 * np.cos(1.0))])
    assert pj.parameterize(weighed, m="tip.mass").parameters == {"m": 3.0}
    with pytest.raises(ValueError, match=r"use 'after a\.center_x'"):
        pj.parameterize(weighed, x="tip.center_x")


def test_a_place_of_a_path_can_become_a_parameter():
    mech = pj.parameterize(pj.examples.four_bar(), height="rocker.y").with_parameters(height=0.05)
    assert mech.frames == pj.examples.four_bar().frames
    placed = poses(mech, mech.home)
    assert_allclose(placed["rocker"][:2, 3], [0.4, 0.05])
    assert_allclose(np.linalg.norm(placed["elbow"][:3, 3] - placed["rocker"][:3, 3]), 0.3)


def test_a_joint_that_closes_a_loop_is_not_tied_to_a_frame_at_its_place():
    engine = pj.examples.slider_crank()
    start = poses(engine, engine.home)["slider"][0, 3]
    for entry, shift in (("pin.x", -0.01), ("slider.frame.x", 0.01)):
        mech = pj.parameterize(engine, d=entry).with_parameters(d=0.01)
        assert_allclose(poses(mech, mech.home)["slider"][0, 3] - start, shift)
