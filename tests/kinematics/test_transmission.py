"""Transmission angles against closed forms, whichever joints are driven."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from tests.marks import slow_after

FOOT, EYE = np.array([0.0, -0.3, 0.0]), np.array([0.4, 0.0, 0.0])


def for_each_drive(mech, drives, q, pin, exact):
    for each in (mech, *(pj.drive(mech, active) for active in drives)):
        assert_allclose(pj.transmission(each, q, pin), exact, atol=1e-12, err_msg=str(each.active))


def cosine(a, b):
    return np.abs((a * b).sum(-1)) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1)


def point(mech, q, frame):
    return np.asarray(pj.pose(mech, q, frame))[..., :3, 3]


@pytest.mark.parametrize("kind", slow_after(1, ["cylinder", "spatial", "barrel", "sleeve", "ball"]))
def test_a_boom_and_its_cylinder(kind):
    b, foot = pj.Builder(), np.add(FOOT, [0, 0, 0.2 * (kind in ("spatial", "ball"))])
    b.revolute("O", "world", "boom")
    guess, slide, pin = {"O": 0.1}, "ram", "ram"
    if kind in ("cylinder", "spatial"):
        b.cylinder("ram", "world", "boom", foot, EYE)
    else:
        if kind == "ball":
            b.universal("foot", "world", "barrel", foot, axes=("z", "y"))
        else:
            b.revolute("foot", "world", "barrel", foot)
        joint, slide = (b.cylindrical, "ram_slide") if kind == "sleeve" else (b.prismatic, "ram")
        joint("ram", "barrel", "rod", (0.2, 0), axis="x")
        b.close(pin := "eye", "rod", "boom", (0.1, 0), EYE, kind="point")
        guess |= {slide: 0.2, "foot_1" if kind == "ball" else "foot": 0.7}
    mech, angles = b.build(active="O", guess=guess), np.array([-0.6, 0.1, 1.0])
    q = pj.assemble(mech, angles).check()
    eye = 0.4 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], -1)
    for_each_drive(mech, [slide], q, pin, cosine(eye - foot, np.cross([0, 0, 1], eye)))


@pytest.mark.parametrize("kind", slow_after(1, ["link", "spatial", "chain", "paths"]))
def test_a_slider_crank(kind):
    b, rail = pj.Builder(), np.array([0, 0.05, 0.1 * (kind == "spatial")])
    b.revolute("crank", "world", "crank")
    b.prismatic("slider", "world", "slider", rail, axis="x")
    if kind == "chain":
        b.revolute("rod", "crank", "rod", (0.1, 0))
        b.revolute("pin", "rod", "slider", (0.3, 0))
    else:
        b.link("pin", "crank", "slider", (0.1, 0), length=0.3)
    mech = b.build(active="crank", guess={"crank": 1.5, "slider": 0.3})
    mech = pj.examples.slider_crank(offset=0.05) if kind == "paths" else mech
    angles = np.array([0.5, 1.5, 4.0])
    across = (0.1 * np.sin(angles) - rail[1]) ** 2 + rail[2] ** 2
    for_each_drive(mech, ["slider"], pj.assemble(mech, angles), "pin", np.sqrt(1 - across / 0.09))


@pytest.mark.slow
def test_the_cranes_cylinders():
    crane = pj.examples.crane()
    q = pj.assemble(crane, {"q3": np.array([0.1, 0.4]), "q7": np.array([0.4, 0.1])}).check()
    drives = [["q1", "q5", "q11", "q13", "q14", "q15", "q16"]]
    lever = np.arctan2(crane.parameters["lift_pin_y"], crane.parameters["lift_pin_x"])
    for_each_drive(crane, drives, q, "q4", np.abs(np.sin(q["q4"] + lever)))
    for_each_drive(crane, drives, q, "q8", np.abs(np.cos(q["q8"])))


@pytest.mark.slow
def test_the_excavators_cylinders():
    arm = pj.examples.excavator()
    q = pj.assemble(arm, [[0.3, 1.8, 3.0, 2.1], [1.0, 2.3, 2.7, 1.8]]).check()
    normal = np.asarray(pj.pose(arm, q, "upright"))[:, :3, 2]
    for name, pivot in (("boom", "boom"), ("stick", "stick"), ("bucket", "rocker")):
        foot, head = (point(arm, q, f"{name}_cylinder_{x}") for x in ("barrel", "rod"))
        exact = cosine(head - foot, np.cross(normal, head - point(arm, q, pivot)))
        for_each_drive(
            arm, [["swing", "boom", "stick", "bucket"]], q, f"{name}_cylinder_head", exact
        )
