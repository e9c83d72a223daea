"""The examples that are built from graphs, against published figures and closed forms."""

import inspect

import numpy as np
import pytest

import pacdm_jax as pj
from tests.judges import active_at_home, poses

# Test Set for IVP Solvers: beta, Theta, gamma, Phi, delta, Omega, eps.
ANDREWS_START = (
    *(-0.0617138900142764496, 0, 0.455279819163070380, 0.222668390165885885),
    *(0.487364979543842550, -0.222668390165885885, 1.230547444549821192),
)
ANDREWS_END = (
    *(15.81077119629904, -15.75637105984298, 0.04082224013073101, -0.5347301163226948),
    *(0.5244099658805304, 0.5347301163226948, 1.048080741042263),
)
# GIBBON's demonstration.
JANSEN_NODES = (
    *((38, 7.8), (38, 22.8), (-8.7357, 40.5702), (-39.6678, -5.8717)),
    *((0, 0), (-19.4476, -39.6874), (17.0047, -35.4306), (30.3109, -82.5894)),
)


def test_andrews_reaches_the_published_end_pose():
    squeezer = pj.examples.andrews()
    np.testing.assert_allclose(squeezer.home, ANDREWS_START, atol=1e-13, rtol=0)
    path = pj.track(squeezer, np.linspace(ANDREWS_START[0], ANDREWS_END[0], 200)[:, None]).check()
    np.testing.assert_allclose(path.q[-1], ANDREWS_END, atol=1e-10, rtol=0)


def test_jansens_nodes_are_the_published_ones_and_return_after_a_turn():
    leg = pj.examples.jansen()
    path = pj.track(leg, np.pi / 2 + np.linspace(0, 2 * np.pi, 60)[:, None]).check()
    for q in (leg.home, path.q[-1]):
        nodes = [poses(leg, q)[f"node{i}"][:2, 3] for i in range(1, 9)]
        np.testing.assert_allclose(nodes, JANSEN_NODES, atol=1e-3, rtol=0)


@pytest.mark.parametrize(("alpha", "beta"), [(0.6, 1.1), (0.5, 1.3)])
def test_bennetts_relation(alpha, beta):
    linkage = pj.examples.bennett().with_parameters(alpha=alpha, beta=beta)
    t1, t2, t3, t4 = pj.track(linkage, np.linspace(0.3, 2.8, 40)[:, None]).check().q.T
    ratio = np.sin((beta + alpha) / 2) / np.sin((beta - alpha) / 2)
    exact = [2 * np.arctan(ratio / np.tan(t1 / 2)), -t1, -t2]
    np.testing.assert_allclose([t2, t3, t4], exact, atol=1e-8, rtol=0)


@pytest.mark.parametrize("lengths", [(0, 0.3, 0), (0.1, -0.3, 0), (0.1, 0.3, 0.5)])
def test_lengths_that_make_no_slider_crank_are_refused(lengths):
    with pytest.raises(ValueError, match="make no slider-crank"):
        pj.examples.slider_crank(*lengths)


def delta_position(shoulders):
    """The lower point where three spheres about the elbows, moved in by the platform, meet."""
    heading = np.radians([0, 120, 240])
    reach = 0.2 + 0.3 * np.cos(shoulders) - 0.05
    a, b, c = np.transpose(
        [reach * np.cos(heading), reach * np.sin(heading), -0.3 * np.sin(shoulders)]
    )
    normal = np.cross(b - a, c - a)
    center = np.linalg.solve(
        [b - a, c - a, normal], [(b @ b - a @ a) / 2, (c @ c - a @ a) / 2, normal @ a]
    )
    return center - normal / np.linalg.norm(normal) * np.sqrt(0.7**2 - np.sum((center - a) ** 2))


@pytest.mark.slow
def test_the_delta_translates_as_its_closed_form_says():
    delta = pj.examples.delta()
    shoulders = 0.4 + 0.5 * np.sin(np.linspace(0, 6, 50)[:, None] * [1.0, 1.7, -0.6])
    platform = pj.pose(delta, pj.track(delta, shoulders).check().q, "platform")
    np.testing.assert_allclose(platform[:, :3, 3], [*map(delta_position, shoulders)], atol=1e-9)
    np.testing.assert_allclose(platform[:, :3, :3] - np.eye(3)[None], 0, atol=1e-8)


def test_the_deltas_home_is_the_closed_forms():
    delta = pj.examples.delta()
    platform = poses(delta, delta.home)["platform"]
    np.testing.assert_allclose(platform[:3, 3], delta_position(active_at_home(delta)), atol=1e-13)


@pytest.mark.slow
def test_the_ankle_keeps_its_rods_and_does_not_drift_over_a_cycle():
    ankle, phase = pj.examples.ankle(), np.linspace(0, 6 * np.pi, 91)
    motors = np.transpose([0.4 * np.sin(phase), 0.25 * (np.cos(phase) - 1)])
    q = pj.track(ankle, motors).check().q
    foot = pj.pose(ankle, q, "foot")
    for angle, y in zip(motors.T, (0.04, -0.04), strict=True):
        top = np.transpose(
            [-0.01 - 0.05 * np.cos(angle), y + 0 * angle, 0.2 + 0.05 * np.sin(angle)]
        )
        rod = np.asarray(foot)[:, :3] @ [-0.06, y, 0, 1] - top
        np.testing.assert_allclose(np.linalg.norm(rod, axis=1), 0.2, atol=1e-9)
    np.testing.assert_allclose(q[-1], q[0], atol=1e-8)
    assert np.abs(pj.jacobian(ankle, q)).max() < 5


@pytest.mark.slow
def test_the_excavator_reaches_every_end_of_its_strokes():
    arm = pj.examples.excavator()
    strokes = np.array(
        [
            (c.lower, c.upper)
            for c in arm.structure.coordinates
            if "cyl" in c.name and c.unit == "length"
        ]
    )
    corners = np.array(np.meshgrid([0.5], *strokes)).reshape(4, -1).T
    q = pj.assemble(arm, corners).check().q
    foot, head = complex(0.5, -0.5), complex(2.0, 0.5)  # the boom cylinder's, from the boom's foot
    opening = np.arccos(
        (abs(foot) ** 2 + abs(head) ** 2 - corners[:, 1] ** 2) / (2 * abs(foot * head))
    )
    np.testing.assert_allclose(q[:, 1], opening + np.angle(foot / head), atol=1e-8)


@pytest.mark.parametrize("name", ["four_bar", "slider_crank", "delta", "ankle", "stewart"])
def test_the_parameters_come_in_the_order_of_the_arguments(name):
    make = getattr(pj.examples, name)
    assert list(make().parameters) == list(inspect.signature(make).parameters)
