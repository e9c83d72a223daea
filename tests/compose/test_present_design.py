"""Every function sees the present parameters, in whatever order a mechanism was changed."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from tests.compose.linkages import apex
from tests.drawings import boom
from tests.formats.cases import seeds
from tests.judges import poses

GRAVITY = (0, -9.81)


def slider_crank(rod):
    b = pj.Builder()
    b.revolute("crank", "world", "crank")
    b.revolute("pin", "crank", "rod", (0.1, 0))
    b.prismatic("x", "world", "piston", axis="x")
    b.close("wrist", "rod", "piston", (b.parameter("L", rod), 0), kind="point")
    return b.build(active="crank", guess={"x": 0.1 + rod})


def test_a_new_parameter_starts_from_the_present_design():
    longer = slider_crank(0.3).with_parameters(L=0.6)
    mech = pj.parameterize(longer, d="rod.link_length")
    assert_allclose(mech.parameters["d"], 0.6)
    assert_allclose(pj.design.error_budget(mech, 0.0, "piston", {"d": 1e-3}).worst[3], 1e-3)
    moved = pj.parameterize(longer, d="wrist.x").with_parameters(d=0.6)
    assert_allclose(poses(moved, moved.home)["piston"][0, 3], 0.7)


@pytest.mark.parametrize("entry", ["rod.link_length", "wrist.length", "wrist.x"])
def test_a_new_length_counts_in_full_whatever_the_old_parameters_become(entry):
    mech = pj.parameterize(slider_crank(0.3), d=entry).with_parameters(L=0.6, d=0.301)
    assert_allclose(poses(mech, mech.home)["piston"][0, 3], 0.701)


def test_home_keeps_the_drives_and_the_drawn_pose_keeps_the_joints():
    mech = boom(400).with_parameters(eye=450)
    turn = np.arcsin((500**2 - 300**2 - 450**2) / (2 * 300 * 450))
    assert_allclose(np.asarray(mech.home)[[0, -1]], [turn, 500])
    drawn = mech.with_home(pj.drawn_pose(mech))
    assert_allclose(np.asarray(drawn.home)[[0, -1]], [0, np.hypot(300, 450)], atol=1e-12)
    with pytest.raises(ValueError, match="no drawn pose: with every joint at zero, 'four-bar'"):
        pj.drawn_pose(pj.examples.four_bar())


def test_in_float32_home_keeps_every_digit_of_its_drives():
    mech = pj.examples.four_bar()
    with jax.enable_x64(False):
        driven = pj.drive(mech.with_parameters(rocker=0.31), "rocker")
    assert_allclose(driven.structure.home[0], mech.structure.home[0], rtol=1e-14)


def test_a_home_outside_limits_stays_on_its_branch():
    """The other assembly is within them, and a search for a home would take it."""
    design = FourBar()
    mech = design.built(limits=(-3.0, 1.96)).with_parameters(ground=0.45)
    assert mech.home[2] > 1.96
    assert_allclose(pj.parameterize(mech, y="rocker.y").home, mech.home, atol=1e-12)


def test_a_q_keeps_its_meaning_at_idle_spins():
    ankle = pj.examples.ankle()
    moved = ankle.with_home(pj.assemble(ankle, [0.5, -0.2]))
    changed = pj.parameterize(moved, x="toe.x")
    assert changed.structure.spin_rules == ankle.structure.spin_rules
    assert_allclose(changed.home, moved.home, atol=1e-12)


class FourBar:
    """A design in plain numbers, with its pose in closed form."""

    def __init__(self):
        self.lengths = {"ground": 0.4, "crank": 0.1, "coupler": 0.35, "rocker": 0.3}
        self.masses = {"crank": 1.0, "coupler": 2.0, "rocker": 1.5}
        self.active, self.side = "crank", 1

    def pose(self, turn):
        g, a, b, c = self.lengths.values()
        pin = a * np.exp(1j * turn)
        elbow = apex(pin, g, b, c) if self.side > 0 else apex(g, pin, c, b)
        return np.array([turn, np.angle(elbow - pin) - turn, np.angle(elbow - g)])

    def built(self, limits=None):
        b = pj.Builder()
        g, a, length, c = (b.parameter(*item) for item in self.lengths.items())
        b.revolute("crank", "world", "crank")
        b.revolute("coupler", "crank", "coupler", (a, 0))
        b.revolute("rocker", "world", "rocker", (g, 0), limits=limits)
        b.close("elbow", "coupler", "rocker", (length, 0), (c, 0), kind="point")
        for name, mass in self.masses.items():
            b.body(name, mass=mass, center=(0.05, 0.01))
        guess = dict(zip(("crank", "coupler", "rocker"), self.pose(1.7), strict=True))
        return b.build(active=self.active, guess=guess)


ENTRIES = {"ground": "rocker.x", "crank": "coupler.length", "coupler": "coupler.link_length"}


@pytest.mark.parametrize("seed", seeds(2, 25))
def test_any_order_of_changes_gives_the_design_built_afresh(seed, tmp_path):
    random, design = np.random.default_rng(seed), FourBar()
    mech, names = design.built(), {name: name for name in design.lengths}
    steps = ["resize"] * 3 + ["parameterize"] * 2 + ["drive", "weigh", "home", "save", "rebuild"]
    for step in random.permutation(steps):
        if step == "resize":
            length = random.choice(list(names))
            design.lengths[length] *= random.uniform(0.985, 1.015)
            mech = mech.with_parameters(**{names[length]: design.lengths[length]})
        elif step == "parameterize":
            length = random.choice([x for x in ENTRIES if names[x] == x])
            names[length] = f"new_{length}"
            mech = pj.parameterize(mech, **{names[length]: ENTRIES[length]})
            assert_allclose(mech.parameters[names[length]], design.lengths[length], rtol=1e-14)
        elif step == "drive":
            design.active = "rocker"
            mech = pj.drive(mech, "rocker")
        elif step == "weigh":
            design.masses[body := random.choice(list(design.masses))] = random.uniform(1, 5)
            mech = pj.weigh(mech, str(body), mass=design.masses[body], center=(0.05, 0.01))
        elif step == "home":
            design.side = random.choice([1, -1])
            mech = mech.with_home(design.pose(1.6 if design.side > 0 else 1.8))
        elif step == "save":
            pj.save(mech, tmp_path / "step.json")
            mech = pj.load(tmp_path / "step.json")
        else:
            mech = pj.Builder.from_mechanism(mech).build()

    afresh, expected = design.built(), design.pose(1.75)
    q = pj.assemble(mech, expected[2]).check().q
    assert_allclose(q, expected, atol=1e-9)
    forces = (pj.forces(x, q, gravity=GRAVITY) for x in (mech, afresh))
    assert_allclose(*forces, rtol=1e-10)


def test_a_transmission_angle_counts_a_link_that_had_no_length_at_first():
    def bent(offset, declared=lambda b, x: b.parameter("offset", x)):
        b = pj.Builder()
        b.revolute("crank", "world", "crank")
        b.revolute("coupler", "crank", "coupler", (0.1, 0))
        b.revolute("rocker", "world", "stub", (0.4, 0))
        b.revolute("bend", "stub", "rocker", (declared(b, offset), 0))
        b.revolute("elbow", "coupler", "rocker", (0.35, 0), (0.3, 0))
        return b.build(active=["crank", "bend"], guess={"crank": 1.0, "rocker": 1.5, "bend": 0.3})

    with_slope = jax.value_and_grad(pj.transmission, 1)
    for offset in (0.0, 0.05):
        plain, changed = bent(offset, lambda _, x: x), bent(0.0).with_parameters(offset=offset)
        ours, exact = (with_slope(mech, plain.home, "rocker") for mech in (changed, plain))
        assert_allclose(np.hstack(ours), np.hstack(exact), atol=1e-12, equal_nan=False)
