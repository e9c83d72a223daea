"""USD physics, judged by the drawn pose, by closed forms and by the same robot in MJCF."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pacdm_jax as pj
from tests.formats.usd_files import (
    PINS,
    as_text,
    body,
    drive,
    floats,
    four_bar,
    hinge,
    joint,
    placed,
    prim,
    rocker_tip,
    stage,
    transform,
)
from tests.judges import home_of, loaded, model_path, poses

pytest.importorskip("pxr")
from pxr import Sdf, Usd, UsdGeom

from pacdm_jax.formats.usd import layers
from pacdm_jax.formats.usd import stage as staging

FOUR_BAR = "usd/boxes_fourbar/boxes_fourbar.usda"
NEWTON = "usd/robotiq_2f85_newton/Robotiq_2F85_newton.usda"
PHYSX = "usd/robotiq_2f85/configuration/Robotiq_2F_85_config_physics_compliant.usda"
EXCLUDED = "bool physics:excludeFromArticulation = 1"
MASS, COLLIDER = "PhysicsMassAPI", "PhysicsCollisionAPI"
CLEAN = stage("# Gelenkviereck, geprüft\n", four_bar(a=drive(stiffness=1)))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    (path := tmp_path_factory.mktemp("clean") / "clean.usda").write_bytes(CLEAN.encode())
    return pj.load(path).structure


@pytest.fixture
def load(tmp_path):
    def load(*prims, metres=1, more="", **options):
        path = tmp_path / "model.usda"
        path.write_text(stage(*prims, metres=metres, more=more), encoding="utf-8")
        return pj.load(path, **options)

    return load


def at_home(mechanism):
    return poses(mechanism, mechanism.structure.home)


def noted(mechanism, *words):
    return any(all(word in note for word in words) for note in mechanism.notes)


def inertia(mechanism, name):
    return next(body.inertia for body in mechanism.structure.graph.bodies if body.name == name)


def assert_four_bar(load_at):
    """`load_at` takes a guess, which puts home there without compiling a solver."""
    for angle in (-0.6, 0.5):
        tip = at_home(load_at({"a": angle}))["rocker"] @ [*PINS["c"], 1]
        np.testing.assert_allclose(tip[:2], rocker_tip(angle), atol=1e-6)


# Joints and frames


def random_joint(rng):
    """A type, its schemas and lines, and its transform as a function of its values in SI."""
    kind = rng.choice(["Revolute", "Prismatic", "Fixed", "Spherical", "", ""])
    axis, api, lines = rng.integers(3), [], []
    free = {"Revolute": [3 + axis], "Prismatic": [axis], "Fixed": [], "Spherical": [3, 4, 5]}
    free = free.get(kind, np.flatnonzero(rng.random(6) < 0.5).tolist())
    if kind in ("Revolute", "Prismatic"):
        lines.append(f'token physics:axis = "{"XYZ"[axis]}"')
    for i in sorted(set(range(6)) - set(free)) if not kind else ():
        token = ("trans", "rot")[i // 3] + "XYZ"[i % 3]
        api.append(f"PhysicsLimitAPI:{token}")
        lines.append(floats(f"limit:{token}:physics", low=1, high=-1))

    def motion(values):
        twist = np.zeros(6)
        twist[free] = values
        ball = {3, 4, 5} <= set(free)
        turn = twist[3:] if ball else Rotation.from_euler("XYZ", twist[3:]).as_rotvec()
        return transform(twist[:3], turn)

    return kind, api, lines, len(free), motion


@pytest.mark.parametrize("seed", range(12))
def test_a_random_chain_starts_as_drawn_and_moves_as_its_joints_say(load, seed):
    rng = np.random.default_rng(seed)
    metres = rng.choice([1, 0.01, 0.0254])

    def place():
        return transform(rng.normal(size=3), Rotation.random(random_state=rng).as_rotvec())

    def in_file(matrix, scale=1.0):
        return np.vstack(
            [np.column_stack([matrix[:3, :3], matrix[:3, 3] / metres / scale]), matrix[3]]
        )

    outer = in_file(place()) @ transform(scale=rng.uniform(0.5, 2))
    bodies, joints, steps, drawn = [], [], [], []
    pose, parent, parent_scale = np.eye(4), None, 1.0
    for i in range(5):
        kind, api, lines, count, motion = random_joint(rng)
        at, child_at, marker, scale = place(), place(), place(), rng.uniform(0.2, 3, 3)
        drawn.append(rng.uniform(-1.5, 1.5, count))
        steps.append((at, motion, np.linalg.inv(child_at)))
        pose = pose @ at @ motion(drawn[-1]) @ steps[-1][2]
        local = np.linalg.solve(outer, in_file(pose) @ transform(scale=scale))
        inside = prim("Xform", f"marker{i}", placed(in_file(marker, scale)))
        bodies.append(body(f"link{i}", placed(local), inside))
        path, end = f"/robot/link{i}", in_file(child_at, scale)
        child = path
        if rng.random() < 0.5:  # the joint names a prim under the body
            child, end = f"{path}/marker{i}", np.linalg.solve(in_file(marker, scale), end)
        places = {"at": in_file(at, parent_scale), "child_at": end}
        joints.append(joint(kind, f"j{i}", parent, child, *lines, api=api, **places))
        parent, parent_scale = path, scale
    mechanism = load(prim("Xform", "robot", placed(outer), *bodies), *joints, metres=metres)

    np.testing.assert_allclose(mechanism.structure.home, np.concatenate(drawn), atol=1e-5)
    assert not noted(mechanism, "drawn apart")
    values = [rng.uniform(-1, 1, len(x)) for x in drawn]
    found, pose = poses(mechanism, np.concatenate(values)), np.eye(4)
    for i, ((at, motion, back), own) in enumerate(zip(steps, values, strict=True)):
        pose = pose @ at @ motion(own) @ back
        np.testing.assert_allclose(found[f"link{i}"], pose, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_tilted_loop_moves_in_spite_of_single_precision(load, seed):
    rng = np.random.default_rng(seed)
    tilt, *frames = (transform(rng.normal(size=3), rng.normal(size=3)) for _ in range(4))
    names = ["crank", "coupler", "rocker"]
    prims = [body(name, placed(frame)) for name, frame in zip(names, frames, strict=True)]
    ends = [
        (None, np.eye(4)),
        *zip([f"/{x}" for x in names], frames, strict=True),
        (None, np.eye(4)),
    ]
    for i, (name, pin) in enumerate(PINS.items()):
        at, child_at = (np.linalg.solve(x, tilt @ transform(pin)) for _, x in ends[i : i + 2])
        prims.append(hinge(name, ends[i][0], ends[i + 1][0], at=at, child_at=child_at))
    moved = at_home(load(*prims, active="a", guess={"a": 0.7}))["rocker"]
    tip = np.linalg.inv(tilt) @ moved @ np.linalg.inv(frames[2]) @ tilt @ [*PINS["c"], 1]
    np.testing.assert_allclose(tip[:3], [*rocker_tip(0.7), 0], atol=1e-5)


def test_right_angles_in_single_precision_become_exact(load):
    turn = "quatf physics:localRot0 = (0.7071068, 0.70710677, 4e-8, 0)"
    arm = load(
        body("arm"), hinge("j", None, "/arm", turn, "point3f physics:localPos0 = (0.1, 0, 0)")
    )
    expected = [[1, 0, 0, 0.1], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]
    np.testing.assert_array_equal(at_home(arm)["arm"], expected)
    assert noted(arm, "drawn apart", "'j'")


@pytest.mark.parametrize("cut", PINS)
def test_any_joint_of_a_loop_may_be_excluded_and_keeps_its_coordinate(load, cut):
    text = four_bar(**{cut: [(), EXCLUDED]})
    assert load(text).coordinates == tuple(PINS)
    assert_four_bar(lambda guess: load(text, active="a", guess=guess))


def test_an_excluded_ball_is_a_point_unless_it_carries_a_body(load):
    links = [body(name) for name in ("crank", "coupler", "rocker")]
    pins = [
        hinge("a", None, "/crank"),
        joint("Spherical", "b", "/crank", "/coupler", EXCLUDED, at=PINS["b"], child_at=PINS["b"]),
        joint("Spherical", "c", "/coupler", "/rocker", EXCLUDED, at=PINS["c"], child_at=PINS["c"]),
        hinge("d", None, "/rocker", at=PINS["d"], child_at=PINS["d"]),
    ]
    assert load(*links, *pins).coordinates == ("a", "b_x", "b_y", "b_z", "d")
    assert_four_bar(lambda guess: load(*links, *pins, active="a", guess=guess))


def test_mujocos_joints_on_one_body_are_in_a_row(load):
    rng = np.random.default_rng(0)
    zero, *anchors = (transform(rng.normal(size=3), rng.normal(size=3)) for _ in range(4))
    stack = [
        hinge(f"j{i}", None, "/hip", at=zero @ x, child_at=x, api=["MjcJointAPI"])
        for i, x in enumerate(anchors)
    ]
    mechanism, expected, angles = load(body("hip", placed(zero)), *stack), zero, [0.3, -0.5, 0.7]
    for anchor, angle in zip(anchors, angles, strict=True):
        expected = expected @ anchor @ transform(turn=(0, 0, angle)) @ np.linalg.inv(anchor)
    assert mechanism.frames == ("world", "hip")
    np.testing.assert_allclose(poses(mechanism, angles)["hip"], expected, atol=1e-5)


def distance_linkage(low, high):
    ends = floats("physics", minDistance=low, maxDistance=high)
    rod = joint("Distance", "rod", "/crank", "/rocker", ends, at=PINS["b"], child_at=PINS["c"])
    pivot = hinge("d", None, "/rocker", at=PINS["d"], child_at=PINS["d"])
    return body("crank"), body("rocker"), hinge("a", None, "/crank"), pivot, rod


def test_a_distance_joint_is_a_rod_or_a_limit(load):
    assert_four_bar(lambda guess: load(*distance_linkage(5**0.5, 5**0.5), active="a", guess=guess))
    rope = load(*distance_linkage(-1, 3), active=["a", "d"])
    assert home_of(rope)["rod"] == pytest.approx(5**0.5)
    assert dict(rope.structure.graph.limits)["rod"] == (0, 3)


def test_limits_are_in_degrees_and_stage_units_and_choose_the_turn(load):
    mechanism = load(
        body("arm", placed(transform(turn=(0, 0, np.radians(-100))))),
        body("ram"),
        body("tip"),
        hinge("swing", None, "/arm", floats("physics", lowerLimit=90, upperLimit=270)),
        joint(
            "Prismatic", "push", None, "/ram", floats("physics", lowerLimit=-3e38, upperLimit=20)
        ),
        hinge("lock", "/ram", "/tip", floats("physics", lowerLimit=30, upperLimit=30)),
        metres=0.01,
    )
    limits = dict(mechanism.structure.graph.limits)
    np.testing.assert_allclose(limits["swing"], np.radians([90, 270]))
    assert limits["push"] == (-np.inf, 0.2)
    assert home_of(mechanism) == pytest.approx({"swing": np.radians(260), "push": 0})
    np.testing.assert_allclose(
        at_home(mechanism)["tip"], transform(turn=(0, 0, np.pi / 6)), atol=1e-12
    )
    assert noted(mechanism, "'lock'", "fixed")


@pytest.mark.parametrize(
    "base",
    [
        prim("Xform", "base", placed(transform((1, 2, 3)))),
        body("base", placed(transform((1, 2, 3))), "bool physics:kinematicEnabled = 1"),
        body("base", placed(transform((1, 2, 3))), "bool physics:rigidBodyEnabled = 0"),
    ],
)
def test_static_and_kinematic_bodies_stay_where_they_are_drawn(load, base):
    arm = body("arm", placed(transform((1, 2, 4))))
    mechanism = load(base, arm, hinge("j", "/base", "/arm", at=(0, 0, 1)))
    assert mechanism.coordinates == ("j",)
    found = at_home(mechanism)
    np.testing.assert_allclose([found["base"][:3, 3], found["arm"][:3, 3]], [[1, 2, 3], [1, 2, 4]])


def test_a_loose_robot_floats_and_an_anchored_one_stays_where_it_was_moved(load):
    pose = transform((1, 2, 3), (0.3, 0.2, 0.1))
    links = body("arm"), body("base"), body("prop"), hinge("j", "/robot/base", "/robot/arm")
    robot = prim("Xform", "robot", placed(pose), *links, api=["PhysicsArticulationRootAPI"])
    off = joint("Fixed", "anchor", None, "/robot/base", "bool physics:jointEnabled = 0")
    loose, anchored = load(robot, off), load(robot, joint("Fixed", "anchor", None, "/robot/base"))
    assert (loose.active, loose.held[0], len(loose.held)) == (("j",), "base_x", 6)
    assert noted(loose, "'anchor'", "off") and noted(loose, "'prop'", "left out")
    assert anchored.coordinates == ("j",)
    for mechanism in (loose, anchored):
        np.testing.assert_allclose(at_home(mechanism)["arm"], pose, atol=1e-12)


def test_loops_may_name_frames(load):
    tips = [prim("Xform", "tip", placed(transform(PINS["c"])))] * 2
    prims = (
        *(body("crank"), body("coupler", tips[0]), body("rocker", tips[1])),
        hinge("a", None, "/crank"),
        hinge("b", "/crank", "/coupler", at=PINS["b"], child_at=PINS["b"]),
        hinge("d", None, "/rocker", at=PINS["d"], child_at=PINS["d"]),
    )
    loops = [("coupler/tip", "/rocker/tip")]
    assert_four_bar(lambda guess: load(*prims, loops=loops, active="a", guess=guess))
    with pytest.raises(ValueError, match="no body or frame is named 'tip'"):
        load(*prims, loops=[("tip", "crank")])


# Couplings and drives


def pair(*lines, api=(), kind="Revolute"):
    follower = joint(kind, "b", None, "/two", *lines, api=api)
    return body("one"), body("two"), joint("Revolute", "a", None, "/one"), follower


PHYSX_MIMIC = "rel physxMimicJoint:rotX:referenceJoint = </a>"
GEARING = floats("physxMimicJoint:rotX", gearing=-2, offset=-10)
NEWTON_MIMIC = "rel newton:mimicJoint = </a>\n" + floats("newton", mimicCoef0=10, mimicCoef1=2)
EQUALITY = "rel mjc:target = </a>\n" + floats("mjc", coef0=0.1, coef1=2, coef2=3)


@pytest.mark.parametrize(
    ("prims", "expected"),
    [
        (pair(PHYSX_MIMIC, GEARING, api=["PhysxMimicJointAPI:rotX"]), 1 + np.radians(10)),
        (
            pair(PHYSX_MIMIC, GEARING, api=["PhysxMimicJointAPI:rotX"], kind="Prismatic"),
            0.01 * (np.degrees(1) + 10),
        ),
        (pair(NEWTON_MIMIC, api=["NewtonMimicAPI"]), 1 + np.radians(10)),
        (
            pair(
                NEWTON_MIMIC,
                PHYSX_MIMIC,
                GEARING,
                api=["NewtonMimicAPI", "PhysxMimicJointAPI:rotX"],
            ),
            1 + np.radians(10),
        ),
        (pair(EQUALITY, api=["MjcEqualityJointAPI"]), 0.1 + 1 + 0.75),
        (pair(floats("mjc", coef0=0.1), api=["MjcEqualityJointAPI"]), 0.1),
        (pair(NEWTON_MIMIC, "bool newton:mimicEnabled = 0", api=["NewtonMimicAPI"]), 0),
    ],
)
def test_mimics(load, prims, expected):
    mechanism = load(*prims, metres=0.01, active="a", guess={"a": 0.5})
    assert home_of(mechanism)["b"] == pytest.approx(expected)
    assert not noted(mechanism, "not read") and not noted(mechanism, "differ")


@pytest.mark.parametrize("ends", [(None, "/two"), ("/two", None)])
def test_gears_turn_opposite_ways_from_where_they_are_drawn(load, ends):
    links = "rel physics:hinge0 = </a>\nrel physics:hinge1 = </b>\nfloat physics:gearRatio = 3"
    mechanism = load(
        body("one"),
        body("two", placed(transform(turn=(0.2, 0, 0)))),
        joint("Revolute", "a", None, "/one"),
        joint("Revolute", "b", *ends),
        joint("PhysxPhysicsGearJoint", "mesh", "/one", "/two", links),
        active="a",
        guess={"a": 0.5},
    )
    np.testing.assert_allclose(at_home(mechanism)["two"], transform(turn=(-1.3, 0, 0)), atol=1e-9)


@pytest.mark.parametrize("height", [4, -4])
def test_a_rack_rolls_on_its_pinion(load, height):
    along_y = transform(turn=(0, 0, np.pi / 2))
    ratio = floats("physics", ratio=np.degrees(1 / 4))  # a radius of 4 cm
    mechanism = load(
        body("pinion"),
        body("rack", placed(transform((0, 0, height)))),
        joint("Revolute", "a", None, "/pinion"),
        joint("Prismatic", "b", None, "/rack", 'token physics:axis = "Y"', at=(0, 0, height)),
        joint(
            "PhysxPhysicsRackAndPinionJoint", "mesh", "/pinion", "/rack", ratio, child_at=along_y
        ),
        metres=0.01,
        active="a",
        guess={"a": 0.5},
    )
    rolled = np.cross([0.5, 0, 0], [0, 0, 0.01 * height])
    assert home_of(mechanism)["b"] == pytest.approx(rolled[1])


@pytest.mark.parametrize(
    ("drives", "active", "motors"),
    [
        ({"d": drive()}, "d", "d"),
        ({"a": drive(), "c": drive(stiffness=5)}, "c", "c"),
        ({"a": drive(stiffness=5), "c": drive(stiffness=5)}, "a", "ac"),
        ({"a": drive(damping=1), "d": drive(stiffness=5)}, "d", "d"),
        ({"a": drive(damping=1, targetVelocity=9), "b": drive()}, "a", "a"),
        ({"a": drive(stiffness=5, maxForce=0), "d": drive()}, "d", "d"),
    ],
)
def test_which_drives_are_motors(load, drives, active, motors):
    mechanism = load(four_bar(**drives))
    assert (mechanism.active, mechanism.motors) == (tuple(active), tuple(motors))


def test_springs_dampers_and_armature_are_in_si(load):
    text = four_bar(
        a=drive(stiffness=1000),
        b=drive(stiffness=2, damping=3, targetPosition=90),
        c=[["MjcJointAPI"], floats("mjc", armature=4, damping=5, stiffness=6, springref=0.5)],
        d=[["PhysxJointAPI"], floats("physxJoint", armature=7), floats("newton", damping=8)],
    )
    scene = prim("PhysicsScene", "scene", 'token mjc:compiler:angle = "radian"')
    mechanism = load(text, scene, metres=0.1, more="kilogramsPerUnit = 2")
    found = {
        part.coordinates[0][0]: (part.armature, part.damping, part.stiffness, part.rest[0])
        for part in mechanism.structure.graph.impedances
    }
    unit, degree = 2 * 0.1**2, np.radians(1)
    assert found == {
        "b": pytest.approx((0, 3 * unit / degree, 2 * unit / degree, np.pi / 2)),
        "c": pytest.approx((4 * unit, 5 * unit, 6 * unit, 0.5)),
        "d": pytest.approx((7 * unit, 8 * unit / degree, 0, 0)),
    }


@pytest.mark.parametrize(
    ("api", "line", "word"),
    [
        ([], "float physxJoint:jointFriction = 0.1", "jointFriction"),
        ([], "float physics:breakForce = 100", "breakForce"),
        ([], "float physics:lowerLimt = -5", "lowerLimt"),
        (["PhysxTendonAxisRootAPI:t"], "", "PhysxTendonAxisRootAPI"),
        (["PhysicsLimitAPI:rotZ"], "", "PhysicsLimitAPI:rotZ"),
        ([], "float limit:rotX:physics:low = 0", "without PhysicsLimitAPI"),
        ([], "float drive:angular:physics:stiffness = 9", "without PhysicsDriveAPI"),
        ([], "float state:angular:physics:position = 20", "joint states"),
    ],
)
def test_what_is_not_read_is_noted(load, api, line, word):
    assert noted(load(four_bar(b=[api, line])), word, "b")
    harmless = "float physxJoint:jointFriction = 0\nfloat physics:breakForce = 3.4028235e38"
    assert not noted(load(four_bar(b=[[], harmless])), "not read")


# Masses


def weighed(load, *lines, api=(), **options):
    mechanism = load(body("arm", *lines, api=api), hinge("j", None, "/arm"), **options)
    return mechanism, inertia(mechanism, "arm")


def test_a_stated_mass_is_converted_and_only_its_centre_is_scaled(load):
    turn = Rotation.from_rotvec([0.1, 0.2, 0.3])
    _, found = weighed(
        load,
        placed(transform(scale=np.array([1, 2, 3]))),
        "float physics:mass = 500\npoint3f physics:centerOfMass = (1, 1, 1)",
        "float3 physics:diagonalInertia = (2000, 3000, 4000)",
        f"quatf physics:principalAxes = {as_text(np.roll(turn.as_quat(), 1))}",
        api=[MASS],
        metres=0.01,
        more="kilogramsPerUnit = 0.001",
    )
    np.testing.assert_allclose([found.mass, *found.center], [0.5, 0.01, 0.02, 0.03])
    expected = turn.as_matrix() @ np.diag([2e-4, 3e-4, 4e-4]) @ turn.as_matrix().T
    np.testing.assert_allclose(found.tensor, expected, atol=1e-10)


CORNERS = f"point3f[] points = {[(x, y, z) for x in (0, 1) for y in (0, 1) for z in (0, 1)]}"
FACES = (
    "int[] faceVertexCounts = [4, 4, 4, 4, 4, 4]\nint[] faceVertexIndices = [0, 1, 3, 2, 4, 6, 7,"
    " 5, 0, 4, 5, 1, 2, 3, 7, 6, 0, 2, 6, 4, 1, 5, 7, 3]"
)
ROUND = 'double radius = 0.6\ndouble height = 0.8\ntoken axis = "X"'


def in_cube(p):
    return (p > 0).all(axis=1)


def radial(p):
    return np.hypot(p[:, 1], p[:, 2])


@pytest.mark.parametrize(
    ("kind", "lines", "inside"),
    [
        ("Cube", "double size = 1", lambda p: (np.abs(p) < 0.5).all(axis=1)),
        ("Sphere", "", lambda p: np.linalg.norm(p, axis=1) < 1),
        ("Cylinder", ROUND, lambda p: (radial(p) < 0.6) & (np.abs(p[:, 0]) < 0.4)),
        ("Capsule", ROUND, lambda p: np.hypot(radial(p), (np.abs(p[:, 0]) - 0.4).clip(0)) < 0.6),
        ("Cone", ROUND, lambda p: (radial(p) < 0.75 * (0.4 - p[:, 0])) & (p[:, 0] > -0.4)),
        ("Mesh", f"{CORNERS}\n{FACES}", in_cube),
        ("Mesh", f'{CORNERS}\ntoken physics:approximation = "convexHull"', in_cube),
    ],
)
def test_a_collider_weighs_what_a_grid_of_points_in_it_does(load, kind, lines, inside):
    shape = transform((0.1, 0.2, 0.3), (0.5, 0.4, -0.3), np.array([1, 2, 0.5]))
    collider = prim(kind, "shape", placed(shape), lines, api=[COLLIDER])
    _, found = weighed(
        load, collider, prim("Cube", "looks"), "float physics:density = 7", api=[MASS]
    )
    grid = (np.indices((80, 80, 80)).reshape(3, -1).T + 0.5) / 40 - 1
    points = grid[inside(grid)] @ shape[:3, :3].T + shape[:3, 3]
    mass, spread = 7 * len(points) / 40**3, np.cov(points.T)
    tensor = mass * (np.trace(spread) * np.eye(3) - spread)
    assert found.mass == pytest.approx(mass, rel=0.01)
    np.testing.assert_allclose(found.center, points.mean(axis=0), atol=0.003)
    np.testing.assert_allclose(found.tensor, tensor, atol=0.02 * tensor.max())


def test_the_precedence_of_masses_and_densities(load):
    def cube(name, x, *lines, api=()):
        lines = "double size = 1", placed(transform((x, 0, 0))), *lines
        return prim("Cube", name, *lines, api=[COLLIDER, *api])

    parts = (
        prim("Material", "oak", "float physics:density = 700", api=["PhysicsMaterialAPI"]),
        cube("stated", 0, floats("physics", mass=300, density=1), api=[MASS]),
        cube("wooden", 1, "rel material:binding:physics = </arm/oak>", api=["MaterialBindingAPI"]),
        cube("plain", 2),
    )
    mechanism, found = weighed(load, *parts)
    np.testing.assert_allclose([found.mass, found.center[0]], [2000, 1.35])
    assert noted(mechanism, "1000 kg/m³")
    _, found = weighed(load, *parts, "float physics:mass = 2", api=[MASS])
    moment = 2 / 6 + np.dot([0.3, 0.7, 1], (np.arange(3) - 1.35) ** 2)
    np.testing.assert_allclose([found.mass, found.center[0], found.tensor[2][2]], [2, 1.35, moment])


@pytest.mark.parametrize(
    "part",
    [prim("Mesh", "shape", api=[COLLIDER]), prim("Xform", "shape", meta="references = @gone.usd@")],
)
def test_a_mass_that_needs_a_missing_mesh_is_unknown(load, part):
    mechanism, found = weighed(load, part, "float physics:mass = 2", api=[MASS])
    assert found is None and noted(mechanism, "'arm'", "unknown")


# Files


@pytest.fixture
def leg(tmp_path):
    (tmp_path / "parts").mkdir()
    text = stage(prim("Xform", "leg", four_bar("/leg", a=drive())), more='defaultPrim = "leg"')
    (path := tmp_path / "parts" / "leg.usda").write_bytes(
        text.replace("\n", "\r\n").encode("utf-16")
    )
    return path


def test_references_payloads_and_instances_get_distinct_names(load, leg):
    def copy(name, y, meta):
        return prim("Xform", name, placed(transform((0, y, 0))), meta=meta)

    arm = prim("Xform", "arm", body("world"), hinge("a", "/arm", "/arm/world"))
    leg.write_text(stage(arm, more='defaultPrim = "arm"'))
    mechanism = load(
        copy("left", 1, "references = @parts/leg.usda@\ninstanceable = true"),
        copy("right", 2, "references = @./parts/leg.usda@\ninstanceable = true"),
        copy("spare", 3, "payload = @parts\\leg.usda@"),
        copy("off", 4, "references = @gone.usda@\nactive = false"),
    )
    assert mechanism.coordinates == ("left/a", "right/a", "spare/a")
    found = at_home(mechanism)
    assert [found[f"{x}/world"][1, 3] for x in ("left", "right", "spare")] == [1, 2, 3]
    assert not noted(mechanism, "missing")


def test_only_the_selected_variant_counts(load, leg):
    leg.with_name("broken.usda").write_text('#usda 1.0\n\ndef "a" {\n')
    options = '"on" (payload = @parts/leg.usda@) {\n}\n"bad" (payload = @parts/broken.usda@) {\n}'

    def robot(choice):
        meta = f'variantSets = "physics"\nvariants = {{\nstring physics = "{choice}"\n}}'
        return prim("Xform", "robot", f'variantSet "physics" = {{\n{options}\n}}', meta=meta)

    assert noted(load(robot("on")), "physics=on")
    with pytest.raises(ValueError, match=r"parts/broken\.usda: not valid USD"):
        load(robot("bad"))
    with pytest.raises(ValueError, match=r"no physics joint.*no variant of 'robot\.physics'"):
        load(robot(""))


def test_a_stronger_layer_overrides_and_a_changed_file_is_read_again(load, leg):
    over = 'over "leg" {\nover "a" {\nfloat physics:upperLimit = 90\n}\n}\n'
    more = "subLayers = [@parts/leg.usda@]"
    assert dict(load(over, more=more).structure.graph.limits) == {"a": (-np.inf, np.pi / 2)}
    leg.write_text(stage(prim("Xform", "leg", body("arm"), hinge("a", None, "/leg/arm"))))
    held_open = Sdf.Layer.FindOrOpen(str(leg))
    held_open.Clear()
    assert load(over, more=more).coordinates == ("a",)


@pytest.mark.parametrize("name", ["binary.usdc", "binary.usd", "BINARY.USD", "package.usdz"])
def test_binary_files_and_packages(tmp_path, load, name):
    clean = load(four_bar(a=drive()))
    layer = Sdf.Layer.OpenAsAnonymous(str(tmp_path / "model.usda"))
    layer.Export(str(crate := tmp_path / "crate.usdc"))
    if name.endswith("z"):
        (root := tmp_path / "root.usda").write_text(stage(more="subLayers = [@./in/leg.usdc@]"))
        writer = getattr(Sdf, "ZipFileWriter", None) or Usd.ZipFileWriter
        with writer.CreateNew(str(tmp_path / name)) as package:
            package.AddFile(str(root), "root.usda")
            package.AddFile(str(crate), "in/leg.usdc")
    else:
        crate.rename(tmp_path / name)
    assert pj.load(tmp_path / name).structure == clean.structure
    assert load(more=f"subLayers = [@{name}@]").structure == clean.structure


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").encode(),
        f"\n  {CLEAN}".rstrip().encode(),
    ],
    ids=["bom", "utf16", "cp1252", "crlf", "cr", "blank"],
)
@pytest.mark.parametrize("name", ["untidy.usda", "untidy.txt"])
def test_untidy_text_reads_like_clean(tmp_path, clean, data, name):
    (tmp_path / name).write_bytes(data)
    assert pj.load(tmp_path / name).structure == clean


def test_missing_files_are_one_note_and_print_nothing(tmp_path, load, capfd):
    (tmp_path / "large.usd").write_text("version https://git-lfs.github.com/spec/v1\n")
    assets = ["gone.usd", "large.usd", "nowhere://parts/arm.usd"]
    meshes = [prim("Xform", f"m{i}", meta=f"references = @{x}@") for i, x in enumerate(assets)]
    mechanism = load(four_bar(), *meshes, more="subLayers = [@looks.usda@]")
    assert noted(mechanism, "missing", "looks.usda", *assets)
    with pytest.raises(ValueError, match=r"body1 is /m0/arm, which does not exist.*'gone\.usd'"):
        load(*meshes, hinge("j", None, "/m0/arm"))
    assert capfd.readouterr() == ("", "")


def test_units_and_axes_that_may_surprise_are_noted(tmp_path):
    (path := tmp_path / "bare.usda").write_text("#usda 1.0\n" + four_bar())
    mechanism = pj.load(path, active="a", guess={"a": 0.5})
    assert noted(mechanism, "centimetres") and noted(mechanism, "up axis is y")
    tip = at_home(mechanism)["rocker"] @ [0.02, 0.02, 0, 1]
    np.testing.assert_allclose(tip[:2], rocker_tip(0.5) / 100)


ARM = body("arm")
BAD = {
    "the file is empty": "",
    "begins with `#usda 1.0`": "<robot/>",
    "not valid USD.*3": '#usda 1.0\ndef "a" {\nfloat x = 1,5\n}\n',
    "not valid USD": "PXR-USDC" + "\0" * 100,
    "git lfs pull": "version https://git-lfs.github.com/spec/v1\n",
    "no physics joint": stage(ARM),
    "metersPerUnit must be positive": stage(four_bar(), metres=0),
    "did you mean 'PhysicsRevoluteJoint'": stage(ARM, joint("Revolut", "j", None, "/arm")),
    "/j: physics:axis must be": stage(
        ARM, joint("Revolute", "j", None, "/arm", 'token physics:axis = "W"')
    ),
    "/j: physics:localPos0 must be": stage(ARM, hinge("j", None, "/arm", at=(np.nan, 0, 0))),
    "/arm: .* a scale of 0": stage(
        body("arm", placed(transform(scale=0))), hinge("j", None, "/arm")
    ),
    "/b: .*referenceJoint must name a joint": stage(*pair(api=["PhysxMimicJointAPI:rotX"])),
    "nested deeper than the limit": "#usda 1.0\n" + 'def "a" {\n' * 300 + "}\n" * 300,
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_gets_an_error_that_names_the_cause(tmp_path, capfd, message):
    (path := tmp_path / "bad.usd").write_text(BAD[message])
    with pytest.raises(ValueError, match=message):
        pj.load(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("module", "limit", "value", "message"),
    [
        (layers, "MAX_BYTES", 1000, "1,000 bytes"),
        (layers, "MAX_TEXT_BYTES", 1000, "1,000 bytes of text"),
        (layers, "MAX_FILES", 1, "1 files"),
        (layers, "MAX_CHAIN", 1, "1 files in a chain"),
        (staging, "MAX_PRIMS", 10, "10 prims"),
    ],
)
def test_limits_count_over_all_files(load, leg, monkeypatch, module, limit, value, message):
    legs = [prim("Xform", name, meta="references = @parts/leg.usda@") for name in "ab"]
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(ValueError, match=f"limit of {message}"):
        load(*legs)


def test_a_file_that_includes_itself_is_noted(load):
    assert noted(
        load(four_bar(), more="subLayers = [@model.usda@]"), "cannot compose", "model.usda"
    )


# Other authors' files


@pytest.mark.parametrize(
    ("name", "active"), [(FOUR_BAR, "joint_1"), (NEWTON, "finger_joint"), (PHYSX, "finger_joint")]
)
def test_public_files_start_as_drawn(name, active):
    mechanism = loaded(name)
    assert mechanism.active == (active,)
    found, drawing = at_home(mechanism), Usd.Stage.Open(str(model_path(name)))
    bodies = [x for x in drawing.Traverse() if "PhysicsRigidBodyAPI" in x.GetAppliedSchemas()]
    assert len(bodies) >= 4
    for link in bodies:
        drawn = np.transpose(UsdGeom.XformCache().GetLocalToWorldTransform(link))
        np.testing.assert_allclose(found[link.GetName()], drawn, atol=1e-7)


def test_a_public_file_whose_anchors_do_not_meet_is_refused():
    with pytest.raises(ValueError, match="loop 'Connect' does not close"):
        loaded("usd/mjc_equalities/mjc_schema_import.usda")


@pytest.mark.slow
def test_the_public_four_bar_tracks_as_a_parallelogram():
    mechanism, angles = loaded(FOUR_BAR), np.linspace(-0.7, 0.7, 15)[:, None]
    q = np.asarray(pj.track(mechanism, angles).check().q)
    np.testing.assert_allclose(q[:, :4], angles * [[1, -1, 1, -1]], atol=1e-6)


@pytest.mark.slow
def test_the_robotiq_tracks_as_its_mjcf_does():
    usd, mjcf = loaded(NEWTON), loaded("mjcf/robotiq_2f85/2f85.xml")
    angles = np.linspace(0, 0.79, 9)[:, None]
    found, expected = (poses(m, pj.track(m, angles).check().q[-1]) for m in (usd, mjcf))
    shared = found.keys() & expected.keys()
    assert len(shared) == 16
    for name in shared:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-6)


@pytest.mark.slow
def test_the_physx_robotiq_closes_with_parallel_fingers():
    mechanism = loaded(PHYSX)
    found = poses(mechanism, pj.track(mechanism, np.linspace(0, 0.8, 9)[:, None]).check().q[-1])
    left, right = found["left_inner_finger"], found["right_inner_finger"]
    # Its links are a parallelogram only to about 0.1 mm in 50.
    np.testing.assert_allclose([left[:3, :3], right[:3, :3]], [np.eye(3)] * 2, atol=0.01)
    np.testing.assert_allclose(left[:3, 3] * [1, -1, 1], right[:3, 3], atol=1e-9)
    assert 0.08 < left[1, 3] - right[1, 3] < 0.09  # its stroke is 85 mm
