"""Shapes, errors and settings."""

import dataclasses
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.paths import mechanism, module, parameter, prismatic, revolute, translate
from tests.closed_forms import four_bar

LENGTHS = (1, 0.5, 1.2, 0.8)
MECH = pj.examples.four_bar(*LENGTHS)


def test_importing_changes_no_setting_and_float32_is_the_default():
    script = """
import jax
before = dict(jax.config.values)
import pacdm_jax as pj
assert {name: jax.config.values[name] for name in before} == before
path = pj.track(pj.examples.four_bar(1, 0.5, 1.2, 0.8), [[0], [2], [4]]).check()
print(path.q.dtype, *path.q[:, 2])
"""
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    dtype, *swing = done.stdout.split()
    assert dtype == "float32"
    assert_allclose(
        np.array(swing, float), four_bar(*LENGTHS, np.array([0, 2, 4]))[:, 2], atol=2e-6
    )


@pytest.mark.parametrize("shape", [(), (2, 1, 3), (0,), (2, 0)])
def test_leading_axes_are_kept(shape):
    turns = np.random.default_rng(0).uniform(-3, 3, shape)
    found = pj.assemble(MECH, turns[..., None])
    assert (
        found.ok.shape == found.status.shape == found.residual.shape == found.rcond.shape == shape
    )
    assert_allclose(found.check().q, four_bar(*LENGTHS, turns), atol=1e-12)
    assert pj.pose(MECH, found.q, "elbow").shape == (*shape, 4, 4)
    assert pj.jacobian(MECH, found.q).shape == (*shape, 4, 1)


def test_an_open_chain_is_a_mechanism_too():
    chain = [revolute("a"), translate(parameter("l")), prismatic("b", "x")]
    mech = mechanism([], active=["b", "a"], parameters={"l": 2}, frames={"tip": chain})
    path = pj.track(mech, [[1, np.pi / 2], [np.nan, 0]])
    assert path.status.tolist() == [pj.Status.OK, pj.Status.NOT_FINITE]
    assert_allclose(path.q, [[np.pi / 2, 1], [0, 1]])
    assert_allclose(pj.pose(mech, path.q[0], "tip")[:3, 3], [0, 3, 0], atol=1e-15)
    assert_allclose(pj.jacobian(mech, path.q[0]), [[0, 1], [1, 0]])


def test_a_rigid_triangle_has_no_active_coordinate_but_follows_its_geometry():
    sides = [
        [revolute("a"), translate(parameter("l")), revolute("b"), translate(1)],
        [translate(1), revolute("c")],
    ]
    mech = mechanism(
        [module("truss", sides)], active=[], guess={"a": 1, "b": -2, "c": -1}, parameters={"l": 1}
    )
    found = pj.assemble(mech.with_parameters(l=1.5), np.zeros(0))
    assert_allclose(found.check().q[0], np.arccos(0.75))


def test_a_passive_limit_fails_the_sample_and_not_the_branch():
    loop = [
        [revolute("crank"), translate(1), revolute("rod"), translate(3)],
        [prismatic("slider", "x"), revolute("pin")],
    ]
    mech = mechanism(
        [module("m", loop)], active=["crank"], guess={"slider": 4}, limits={"slider": (2.5, 4)}
    )
    path = pj.track(mech, [[0], [1], [3], [6]])
    assert path.status.tolist() == [0, 0, pj.Status.JOINT_LIMIT, 0]
    assert (path.q[2, 1:] == path.q[1, 1:]).all()
    with pytest.raises(pj.SolveError, match="sample 2 failed: 'slider' is past a joint limit"):
        path.check()


def test_failed_samples_hold_the_last_good_values_across_a_long_batch():
    rng = np.random.default_rng(0)
    turns = np.linspace(0, 7, 70 * 100).reshape(70, 100)
    missing = rng.random(turns.shape) < np.linspace(0, 1, 70)[:, None]
    path = pj.track(MECH, np.where(missing, np.nan, turns)[..., None])
    assert (path.ok == ~missing).all()
    last = np.maximum.accumulate(np.where(missing, -1, np.arange(100)), axis=1)
    held = np.where(last < 0, float(MECH.home[0]), np.take_along_axis(turns, last, axis=1))
    assert_allclose(path.q, four_bar(*LENGTHS, held), atol=1e-11)


def test_parameters_are_the_only_leaves_and_mechanisms_pickle():
    assert sorted(jax.tree.leaves(MECH)) == sorted(LENGTHS)
    assert jax.tree.structure(pickle.loads(pickle.dumps(MECH))) == jax.tree.structure(MECH)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: pj.assemble(MECH, [[1.0, 2.0]]),
            ValueError,
            r"`active` .*\[\.\.\., 1\].*'crank'.*\[1, 2\]",
        ),
        (lambda: pj.track(MECH, 1.0), ValueError, r"`actives` .*\[\.\.\., samples, 1\]"),
        (lambda: pj.assemble(MECH, ["a"]), TypeError, "`active` must be an array of numbers"),
        (lambda: pj.assemble(MECH, [1j]), TypeError, "float32 or float64"),
        (lambda: pj.assemble(MECH, [1.0], {"rockr": 1}), ValueError, "did you mean 'rocker'"),
        (lambda: pj.assemble(MECH, [1.0], np.zeros(3)), ValueError, "`guess` must have shape"),
        (
            lambda: pj.track(MECH, np.ones((5, 1)), np.ones((5, 4))),
            ValueError,
            "does not broadcast",
        ),
        (lambda: pj.assemble(MECH, [1.0], settings={}), TypeError, "must be a Settings"),
        (lambda: pj.pose(MECH, MECH.home, "tip"), ValueError, "no frame is named 'tip'"),
        (lambda: pj.jacobian(MECH, np.zeros(3)), ValueError, "`q` must have shape"),
        (lambda: pj.analyze(MECH, np.zeros((2, 4))), ValueError, "one finite configuration"),
        (lambda: pj.residual(MECH, MECH.home, defect=[0.0]), ValueError, r"`defect` .*6"),
        (lambda: pj.residual(MECH, MECH.home, module="x"), ValueError, "no module is named"),
        (lambda: MECH.with_parameters(rod=1), ValueError, "no parameter is named 'rod'"),
        (lambda: MECH.with_parameters(crank=jnp.ones(2)), ValueError, "'crank' must be a scalar"),
        (lambda: MECH.with_parameters(crank="1"), TypeError, "'crank' must be a real number"),
        (
            lambda: MECH.with_parameters(crank=np.nan).with_home(MECH.home),
            ValueError,
            "'crank' must be finite",
        ),
        (lambda: MECH.with_home(pj.assemble(MECH, [np.nan])), pj.SolveError, "not finite"),
        (lambda: pj.Settings(method="fast"), ValueError, "method must be one of"),
        (lambda: pj.Settings(tolerance=-1.0), ValueError, "tolerance must be"),
        (lambda: pj.Settings(homotopy_reduction=1), ValueError, "between 0 and 1"),
        (lambda: pj.examples.four_bar(9, 1, 1, 1), ValueError, "make no four-bar"),
        (lambda: revolute("a", (0, 0, 0)), ValueError, "joint 'a': an axis"),
        (lambda: module("m", [[revolute("a")]]), ValueError, "'m' needs at least two paths"),
        (lambda: module("m", [[revolute("a")], [3]]), TypeError, "3 is not a factor"),
        (
            lambda: jax.jit(lambda x: pj.assemble(MECH, x).check()).trace(jnp.zeros((1, 1))),
            TypeError,
            "use `ok`",
        ),
    ],
)
def test_a_mistake_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_defaults_are_the_papers_table():
    table = {
        "rank_tolerance": 1e-10, "selection_rcond": 1e-10,
        "homotopy_step": 0.1, "homotopy_min_step": 1e-5, "homotopy_reduction": 0.5,
        "homotopy_tolerance": 1e-9, "stagnation_step": 1e-12, "homotopy_iterations": 100,
        "damping": 1e-6, "min_damping": 1e-12, "max_damping": 1e12, "damping_factor": 10,
        "selected_tolerance": 1e-9, "raw_tolerance": 1e-8,
        "tolerance": 1e-9, "iterations": 8, "line_search_iterations": 4,
        "corrector_rcond": 1e-11, "fallback_damping": 1e-8, "negligible_step": 1e-13,
    }  # fmt: skip
    assert table.items() <= dataclasses.asdict(pj.Settings()).items()
