"""Pins, sliders and slots at the points of a drawing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pacdm_jax as pj
from pacdm_jax.viz.skeleton.skeleton import Skeleton
from tests.drawings import SIX_BAR, six_bar


def origins(mech, q):
    """Of every frame, without compiling."""
    skeleton = Skeleton(mech, np.asarray(q))
    points = skeleton.at(np.array([q]))[0]
    return {name: points[number, :2] for name, number in skeleton.frames.items()}


def press():
    b = pj.Builder()
    end = b.parameter("x", 10), b.parameter("y", 1)
    b.pin("A", "world", "crank", at=(0, 0))
    b.pin("B", "crank", "rod", "lever", at=(2, 3))
    b.slot("S", "world", "rod", at=end, along=end)
    b.pin("C", "lever", "ram", at=(-3, 8))
    b.slider("T", "world", "ram", at=(-3, 8), along=(0, 2), limits=(-9, 9))
    b.frame("P", "rod", at=(6, 5))
    return b.build(active="A")


def test_the_drawn_pose_is_home_and_each_pin_is_a_frame():
    mech = six_bar()
    assert mech.coordinates == tuple(SIX_BAR)
    assert not mech.notes
    assert_array_equal(mech.structure.home, 0)
    found = origins(mech, mech.structure.home)
    assert_allclose([found[name] for name in SIX_BAR], [at for *_, at in SIX_BAR.values()])


@pytest.mark.parametrize("seed", range(5))
def test_any_drawing_of_a_four_bar_is_its_home(seed):
    points = np.random.default_rng(seed).uniform(-100, 100, (4, 2)) + 1000
    b, links = pj.Builder(), ["world", "crank", "coupler", "rocker", "world"]
    for i, point in enumerate(points):
        b.pin("ABCD"[i], links[i], links[i + 1], at=point)
    assert_allclose(b.build(active="A").structure.home, 0, atol=1e-12)


def test_further_links_and_slots_have_coordinates_of_their_own():
    mech = press()
    assert mech.coordinates == ("A", "B", "B_lever", "S", "S_angle", "C", "T")
    assert {*mech.frames} == {*"ABSCTP", "world", "crank", "rod", "lever", "ram"}


@pytest.mark.slow
def test_a_moved_point_keeps_home_and_the_motion_is_that_of_the_drawing():
    end, turn = 9 - 2j, np.linspace(-0.5, 0.5, 9)
    mech = press().with_parameters(x=end.real, y=end.imag)
    assert_allclose(mech.home, 0, atol=1e-12)
    path = pj.track(mech, turn).check()
    pin, along = (2 + 3j) * np.exp(1j * turn), end / abs(end)
    reach = (pin / along).real + np.sqrt(abs(end - 2 - 3j) ** 2 - (pin / along).imag ** 2)
    assert_allclose(path["S"], reach - abs(end), atol=1e-12)
    assert_allclose(path["T"], pin.imag + np.sqrt(50 - (pin.real + 3) ** 2) - 8, atol=1e-12)
    tracer = pin + (reach * along - pin) * (4 + 2j) / (end - 2 - 3j)
    found = np.asarray(pj.pose(mech, path.q, ["B", "S", "P"]))[..., :2, 3] @ [1, 1j]
    assert_allclose(found.T, [pin, reach * along, tracer], atol=1e-12)


@pytest.mark.parametrize(
    ("statement", "error", "message"),
    [
        (lambda b: b.pin("B", "arm", at=(1, 0)), ValueError, "two links or more"),
        (lambda b: b.pin("B", "arm", "arm", at=(1, 0)), ValueError, "'arm' is named twice"),
        (lambda b: b.pin("B", "arm", (1, 0), at=()), TypeError, "link of 'B' must be a string"),
        (lambda b: b.pin("hand", "arm", "hand", at=(1, 0)), ValueError, "both a link and a pin"),
        (lambda b: b.pin("A", "arm", "hand", at=(1, 0)), ValueError, "'A' is named twice"),
        (lambda b: b.slot("S", "arm", "x", at=(1, 0), along=(0, 0)), ValueError, "'S': an axis"),
        (lambda b: b.slot("S", "arm", "x", at=(1, 0), along=30), ValueError, "is a direction"),
        (
            lambda b: (b.frame("P", "arm", (1, 1)), b.pin("B", "P", "hand", at=(1, 1))),
            ValueError,
            "'P' is a frame.*its link, 'arm'",
        ),
        (lambda b: b.body("arm", mass=1), ValueError, "give its `center`"),
    ],
)
def test_a_mistake_is_named(statement, error, message):
    def build():
        b = pj.Builder()
        b.pin("A", "world", "arm", at=(3, 4))
        statement(b)
        b.build(active="A")

    with pytest.raises(error, match=message):
        build()
