"""What is drawn of a mechanism, judged by its dimensions. Nothing here solves or compiles."""

from collections import Counter

import numpy as np
import pytest

import pacdm_jax as pj
from pacdm_jax.paths import inverse, mechanism, module, revolute, rotate, translate
from pacdm_jax.viz.drive_sweep import sweep_drives
from pacdm_jax.viz.palette import OPEN_CHAIN, nth_color
from pacdm_jax.viz.samples import Samples
from pacdm_jax.viz.skeleton.skeleton import Skeleton
from tests.drawings import AXES, CENTRE, spherical_four_bar
from tests.judges import loaded, poses

GUESS = {"crank": 1.0, "coupler": -0.4, "rocker": 1.7, "elbow": -1.1}


def drawn(mech, q=None):
    """The skeleton, its points, and where each joint is marked."""
    q = np.array(mech.structure.home) if q is None else q
    skeleton = Skeleton(mech, q)
    points = skeleton.at(q[None])[0]
    return skeleton, points, {m.name: points[list(m.between)].mean(0) for m in skeleton.markers}


def lengths(skeleton, points):
    bars = (points[k.points] for k in skeleton.links if len(k.points) == 2)
    return sorted(np.linalg.norm(a - b) for a, b in bars)


def four_bar_paths():
    return [
        [revolute("crank"), translate(0.1), revolute("coupler"), translate(0.35)],
        [translate(0.4), revolute("rocker"), translate(0.3), revolute("elbow")],
    ]


def four_bar_graph(plane):
    b = pj.Builder()
    b.frame("plane", "world", plane)
    b.revolute("crank", "plane", "crank")
    b.revolute("coupler", "crank", "coupler", (0.1, 0))
    b.revolute("rocker", "plane", "rocker", (0.4, 0))
    b.revolute("elbow", "rocker", "coupler", (0.3, 0), (0.35, 0))
    return b.build(active="crank", guess=GUESS)


@pytest.mark.parametrize("name", pj.examples.__all__)
def test_every_example_is_closed_and_shows_every_coordinate(name):
    mech = getattr(pj.examples, name)()
    skeleton, points, _ = drawn(mech)
    assert not skeleton.open_joints(points).any()
    shown = Counter(name for marker in skeleton.markers for name in marker.coordinates)
    assert shown == Counter(mech.coordinates)
    active = {name for m in skeleton.markers if m.role == "active" for name in m.coordinates}
    assert active == set(mech.active)
    assert (skeleton.plane is not None) == (
        name in ("andrews", "four_bar", "jansen", "slider_crank")
    )
    colors = {name: color for name, color in skeleton.legend if color != OPEN_CHAIN}
    assert len(set(colors.values())) == len(mech.structure.modules)
    for frame, expected in poses(mech, mech.structure.home).items():
        np.testing.assert_allclose(points[skeleton.frames[frame]], expected[:3, 3], atol=1e-12)


def test_paths_and_a_graph_give_the_same_picture():
    by_paths = mechanism([module("loop", four_bar_paths())], active=["crank"], guess=GUESS)
    (a, a_points, a_joints), (b, b_points, b_joints) = map(drawn, (by_paths, four_bar_graph([])))
    for skeleton, points in ((a, a_points), (b, b_points)):
        np.testing.assert_allclose(lengths(skeleton, points), [0.1, 0.3, 0.35, 0.4])
        assert {m.name for m in skeleton.markers if m.grounded} == {"crank", "rocker"}
    for name in GUESS:
        np.testing.assert_allclose(a_joints[name], b_joints[name], atol=1e-9)


def test_the_cranes_modules_ride_on_its_column_and_boom():
    crane = pj.examples.crane()
    q = np.array(crane.structure.home)
    q[0] = 0.8
    skeleton, points, joints = drawn(crane, q)
    frames = poses(crane, q)
    for joint, frame in (("q2", "column"), ("q10", "rocker"), ("q11", "outer_boom")):
        np.testing.assert_allclose(joints[joint], frames[frame][:3, 3], atol=1e-12)
    # No frame passes through these three, which are on the link.
    np.testing.assert_allclose(joints["q8"], joints["q12"], atol=1e-8)
    assert np.linalg.norm(joints["q9"] - joints["q8"]) == pytest.approx(crane.parameters["link"])
    assert [name for name, _ in skeleton.legend] == ["open chain", "lift", "fold"]
    assert not skeleton.open_joints(points).any()


@pytest.mark.parametrize("backwards", [False, True])
def test_a_module_is_placed_by_any_joint_that_a_frame_shares(backwards):
    paths = four_bar_paths()
    mount = [translate(1, 2, 3), rotate(0.7, "x")]
    mech = mechanism(
        [module("loop", [inverse(path) for path in paths] if backwards else paths)],
        active=["crank"],
        guess=GUESS,
        frames={"arm": [*mount, *paths[1][:2]]},
    )
    skeleton, points, joints = drawn(mech)
    np.testing.assert_allclose(joints["crank"], [1, 2, 3], atol=1e-8)
    np.testing.assert_allclose(lengths(skeleton, points), [0.1, 0.3, 0.35, 0.4])


def test_a_module_is_placed_by_another_module():
    second = [
        [revolute("rocker"), translate(0.3), revolute("b"), translate(0.35)],
        [translate(0.4), revolute("c"), translate(0.3), revolute("d")],
    ]
    modules = [module("first", four_bar_paths()), module("second", second)]
    guess = GUESS | {"b": -1.8, "c": 2.0, "d": -2.0}
    skeleton, _, joints = drawn(mechanism(modules, active=["crank"], guess=guess))
    assert len(skeleton.markers) == 7
    np.testing.assert_allclose(joints["c"], [0.8, 0, 0], atol=1e-12)


def test_one_coordinate_at_two_places_is_two_joints():
    arm = [revolute("a"), translate(1.0), revolute("a"), translate(0.5)]
    skeleton, points, _ = drawn(mechanism([], active=["a"], frames={"tip": arm}))
    assert [marker.name for marker in skeleton.markers] == ["a", "a again"]
    np.testing.assert_allclose(lengths(skeleton, points), [0.5, 1.0])


def test_the_stewart_platform_is_two_hexagons_and_six_slides():
    skeleton, _, _ = drawn(pj.examples.stewart())
    shapes = Counter((link.style, len(link.points)) for link in skeleton.links)
    assert shapes == {("ground", 6): 1, ("body", 6): 1, ("slide", 2): 6}


def test_the_present_parameters_apply():
    skeleton, points, joints = drawn(pj.examples.four_bar().with_parameters(ground=0.45))
    np.testing.assert_allclose(joints["rocker"], [0.45, 0, 0])
    assert skeleton.open_joints(points).sum() == 1  # the reference design's home no longer closes
    np.testing.assert_allclose(lengths(skeleton, points), [0.1, 0.3, 0.35, 0.45])  # none stretches


def test_a_tilted_plane_is_seen_square_on():
    skeleton, points, _ = drawn(four_bar_graph([rotate(0.5, "x"), rotate(1.0, "y")]))
    np.testing.assert_allclose(lengths(skeleton, points @ skeleton.plane.T), [0.1, 0.3, 0.35, 0.4])


def test_a_lone_slide_and_a_last_body_are_seen():
    b = pj.Builder()
    b.prismatic("lift", "world", "car")
    b.body("car", mass=1.0, center=(0.2, 0.0, 0.0))
    skeleton, points, _ = drawn(b.build(active="lift", guess={"lift": 0.5}))
    np.testing.assert_allclose(lengths(skeleton, points @ skeleton.plane.T), [0.2, 0.5])


@pytest.mark.parametrize(
    "name",
    [
        "mjcf/cassie/cassie.xml",
        "mjcf/mj_slider_crank/slider_crank.xml",
        "urdf_yaml/five_bar_iso6d/robot.urdf",
        pytest.param("mjcf/kangaroo_full/kangaroo.xml", marks=pytest.mark.slow),
        pytest.param("mjcf/myolegs/leg/myolegs.xml", marks=pytest.mark.slow),
    ],
)
def test_public_models_are_closed_and_show_every_joint(name):
    mech = loaded(name)
    skeleton, points, joints = drawn(mech)
    moving = [c for c in mech.structure.graph.connections if c.coordinates]
    assert {c.name for c in moving} <= set(joints)
    assert not skeleton.open_joints(points).any()


def test_the_joints_that_an_active_tendon_pulls_are_marked_active():
    b = pj.Builder()
    for name, parent in (("a", "world"), ("b", "a"), ("c", "b")):
        b.revolute(name, parent, name, (1, 0))
    b.mimic("b", "a")
    b.tendon("cable", {"a": 1.0, "b": 0.5})
    skeleton, _, _ = drawn(b.build(active="cable", hold="c"))
    assert [marker.role for marker in skeleton.markers] == ["active", "active", "held"]


def test_a_merged_module_has_a_short_name_in_the_legend():
    assert drawn(pj.examples.delta())[0].legend[-1] == ("wrist1a + 5 more", nth_color(0))


def test_no_two_modules_share_a_colour():
    assert len({nth_color(index) for index in range(200)}) == 200


def test_thinning_keeps_the_ends_and_every_stretch_that_failed():
    status = np.zeros(10_000, int)
    status[[1234, 7777]] = pj.Status.SINGULAR
    samples = Samples(np.zeros((10_000, 1)), status)
    kept = samples.thinned(50)
    assert len(kept) == 50 and (np.diff(kept) > 0).all()
    assert {0, 1234, 7777, 9999} <= set(kept)
    np.testing.assert_array_equal(samples.thinned(20_000), np.arange(10_000))


def test_a_tour_moves_one_drive_at_a_time_as_far_as_it_goes():
    b = pj.Builder()
    b.revolute("round", "world", "a")
    b.revolute("limited", "a", "b", (1, 0), limits=(-0.5, 1.0))
    b.revolute("blocked", "b", "c", (1, 0))
    b.prismatic("endless", "c", "d", axis="x")
    mech = b.build(active=["round", "limited", "blocked", "endless"])

    def solve(actives):
        """Past 0.02 there is only another branch."""
        return Samples(actives, np.where(actives[:, 2] > 0.02, pj.Status.REACQUIRED, pj.Status.OK))

    q, status = sweep_drives(mech, solve)
    assert not status.any() and ((q != 0).sum(axis=1) <= 1).all()
    np.testing.assert_allclose(q.min(axis=0), [0, -0.5, -np.pi, -0.5], atol=1e-6)
    np.testing.assert_allclose(q.max(axis=0), [2 * np.pi, 1.0, 0.02, 0.5], atol=1e-3)

    stuck = sweep_drives(mech, lambda a: Samples(a, np.full(len(a), pj.Status.JOINT_LIMIT)))
    assert stuck.status.tolist() == [pj.Status.JOINT_LIMIT]


@pytest.mark.parametrize(("drawn_at", "radius"), [(0.0, 1.0), (0.2, 0.2)])
def test_a_spherical_linkage_has_arcs_that_stay_on_its_sphere(drawn_at, radius):
    skeleton, points, places = drawn(spherical_four_bar(drawn_at))
    np.testing.assert_allclose([places[name] for name in "ABCD"], CENTRE + radius * AXES)
    assert not skeleton.open_joints(points).any()
    arcs = [np.linalg.norm(np.diff(points[k.points], axis=0), axis=1).sum() for k in skeleton.links]
    angles = np.arccos((AXES * np.roll(AXES, 1, axis=0)).sum(1))
    np.testing.assert_allclose(sorted(arcs), sorted(radius * angles), rtol=1e-3)

    (opened,) = skeleton.at(np.array([[0.3, -0.8, 0.5, 1.0]]))
    assert skeleton.open_joints(opened).any()
    along = [i for link in skeleton.links for i in link.points]
    np.testing.assert_allclose(np.linalg.norm(opened[along] - CENTRE, axis=1), radius)


def test_a_cylinder_has_an_eye_at_each_end_and_its_name_between_them():
    b = pj.Builder()
    b.pin("A", "world", "boom", at=(0, 0))
    b.cylinder("ram", "world", "boom", at=(0, -0.3), child_at=(0.4, 0))
    skeleton, _, places = drawn(b.build(active="ram"))
    found = [places[name][:2] for name in ("ram_rod", "ram", "ram (eye)")]
    np.testing.assert_allclose(found, [(0, -0.3), (0.2, -0.15), (0.4, 0)], atol=1e-12)
    assert [m.name for m in skeleton.markers if m.role == "active"] == ["ram"]
    assert [m.name for m in skeleton.markers if m.grounded] == ["A", "ram_rod"]


def test_a_block_has_a_rail_and_no_bar_to_the_drawings_origin():
    b = pj.Builder()
    b.slider("S", "world", "block", at=(5, 5), along=(1, 1))
    skeleton, points, _ = drawn(b.build(active="S"))
    assert {link.style for link in skeleton.links} == {"ground"}
    x, y, _ = np.ptp(points[skeleton.drawn], axis=0)
    assert 0 < x == pytest.approx(y) and x < 1


def test_a_pin_in_a_moving_slot_is_marked_where_it_is():
    b = pj.Builder()
    b.pin("A", "world", "arm", at=(0, 0))
    b.slot("S", "arm", "link", at=(2, 0), along="x")
    skeleton, q = Skeleton(b.build(active=["A", "S", "S_angle"]), np.zeros(3)), np.eye(3)[1:2]
    (marker,) = (marker for marker in skeleton.markers if marker.name == "S")
    np.testing.assert_allclose(skeleton.at(q)[0, [*marker.between]].mean(axis=0), [3, 0, 0])
