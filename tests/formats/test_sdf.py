"""SDF, judged by closed forms, by the poses that files draw, and by other formats."""

import re
from itertools import pairwise
from xml.etree import ElementTree

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.formats.common.ros_packages import _PREFIXES
from pacdm_jax.formats.sdf.includes import _SEARCH_PATHS
from tests.formats.sdf_files import (
    Linkage,
    as_text,
    axis,
    include,
    inv,
    joint,
    limit,
    link,
    model,
    moved,
    pose,
    sdf,
    tag,
)
from tests.judges import active_at_home, home_of, loaded, model_path, poses

ARM = link("a", "1 0 0") + joint("j", "world", "a")
TWO = ARM + link("b", "2 0 0")
# A parallelogram, less the pin at (2, 1) between the coupler and the rocker.
OPEN = (
    *(link("crank"), link("coupler", "0 1 0"), link("rocker", "2 0 0")),
    *(joint("A", "world", "crank"), joint("B", "crank", "coupler"), joint("D", "world", "rocker")),
    tag("frame", tag("pose", "2 0 0 0 0 0"), name="P", attached_to="coupler"),
    tag("frame", tag("pose", "0 1 0 0 0 0"), name="Q", attached_to="rocker"),
)


@pytest.fixture
def load(tmp_path, monkeypatch):
    for variable in (*_SEARCH_PATHS, *_PREFIXES, "ROS_PACKAGE_PATH"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))

    def load(files, **options):
        files = files if isinstance(files, dict) else {"robot.sdf": files}
        for name, text in files.items():  # the last is the one to load
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return pj.load(path, **options)

    return load


def at(mechanism, **values):
    return poses(mechanism, [float(values.get(name, 0)) for name in mechanism.coordinates])


def says(mechanism, pattern):
    return any(re.search(pattern, note) for note in mechanism.notes)


def limits(mechanism):
    return dict(mechanism.structure.graph.limits)


def inertia(mechanism, name):
    return next(body.inertia for body in mechanism.structure.graph.bodies if body.name == name)


def bare(named):
    return {name.split("::")[-1]: value for name, value in named.items()}


@pytest.mark.parametrize("seed", range(2))
def test_one_linkage_has_the_same_poses_in_every_version_and_nesting(load, seed):
    linkage = Linkage(seed)
    for version in Linkage.STYLES:
        drive = "m::J1" if version in ("1.6", "1.10") else "J1"
        mechanism = load(linkage.files(version), active=drive, guess={drive: 0.02})
        home = bare(home_of(mechanism))
        assert home["J1"] == 0.02
        carried = linkage.carried([home[f"J{i}"] for i in range(8)])
        assert_allclose(carried[7], carried[0], atol=1e-8)  # the loop is closed
        found = bare(poses(mechanism, mechanism.structure.home))
        for i, drawn in enumerate(linkage.links):
            assert_allclose(found[f"L{i}"], carried[i] @ drawn, atol=1e-8, err_msg=version)
        assert not says(mechanism, "not read")


def test_a_frame_moves_with_one_link_and_is_placed_from_another(load):
    mark = tag("frame", pose(moved(shift=(0, 1, 0)), relative_to="b"), name="f", attached_to="a")
    text = model(link("b", "2 0 0"), ARM, mark, tag("frame", name="origin"), canonical_link="a")
    found = at(load(text), j=np.pi / 2)
    assert_allclose(found["f"][:3, 3], [0, 1, 0], atol=1e-12)
    assert_allclose(found["origin"][:3, 3], [1, -1, 0], atol=1e-12)
    assert_allclose(at(load(text.replace('canonical_link="a"', "")), j=1)["origin"], np.eye(4))


def test_a_nested_model_is_placed_by_a_frame_deep_inside_and_joined_by_its_own(load):
    deep = tag("model", pose(moved((0, 1, 0), (1, 2, 3))), link("c", "0 0 5"), name="deep")
    target = moved((0.3, 0, 1), (4, 0, 0))
    inner = tag("model", pose(target), deep, name="inner", placement_frame="deep::c")
    mechanism = load(model(ARM, inner, joint("k", "a", "inner::__model__", type="fixed")))
    assert_allclose(at(mechanism)["inner::deep::c"], target, atol=1e-12)
    assert not mechanism.held


def test_old_files_name_joints_like_links_and_a_link_world(load):
    text = model(link("world"), link("a"), joint("a", "world", "m::a"), version="1.5")
    mechanism = load(text)
    assert mechanism.coordinates == ("a",)
    assert says(mechanism, "named 'world' is taken as the ground")


@pytest.mark.parametrize("kind", ["universal", "revolute2"])
def test_two_axes_turn_on_the_parent_and_then_on_the_child(load, kind):
    axes = axis("0 1 0"), axis("2 0 0", limit(lower=-1, upper=2), kind="axis2")
    mechanism = load(model(link("a"), joint("u", "world", "a", *axes, type=kind)))
    assert_allclose(at(mechanism, u_1=0.4, u_2=0.7)["a"], moved((0, 0.4, 0)) @ moved((0.7, 0, 0)))
    assert limits(mechanism) == {"u_2": (-1, 2)}


def test_a_ball_turns_about_its_own_pose(load):
    ball = joint("s", "world", "a", tag("pose", "0 0 1 0 0 0"), type="ball")
    found = at(load(model(link("a"), ball)), s_x=np.pi / 2)["a"]
    assert_allclose(found[:3, 3], [0, 1, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("version", "thread", "advance"),
    [
        ("1.6", tag("thread_pitch", 100), -0.01),
        ("1.10", tag("screw_thread_pitch", 0.01), 0.01 / (2 * np.pi)),
        ("1.10", tag("thread_pitch", 100) + tag("screw_thread_pitch", -1), -1 / (2 * np.pi)),
        ("1.6", "", -1),
        ("1.10", "", 1 / (2 * np.pi)),
    ],
)
def test_a_screw_advances_by_its_pitch(load, version, thread, advance):
    screw = joint("h", "world", "a", axis(), thread, type="screw")
    mechanism = load(model(link("a"), screw, version=version))
    assert_allclose(at(mechanism, h=1)["a"], moved((0, 0, 1), (0, 0, advance)), atol=1e-15)
    assert says(mechanism, "no pitch") == (not thread)


def gearbox(name, parent, child, reference, ratio, second="0 0 1"):
    given = tag("gearbox_reference_body", reference), tag("gearbox_ratio", ratio)
    return joint(name, parent, child, *given, axis(), axis(second, kind="axis2"), type="gearbox")


@pytest.mark.parametrize(("second", "own", "angle"), [(1, 1, -0.3), (-1, 1, 0.3), (1, -1, 0.3)])
def test_a_gearbox_turns_its_child_against_its_parent(load, second, own, angle):
    gears = joint("k", "world", "b", axis(f"0 0 {own}"))
    gears += gearbox("g", "a", "b", "world", 3, f"0 0 {second}")
    assert home_of(load(model(TWO, gears), active="j", guess={"j": 0.1}))["k"] == pytest.approx(
        angle
    )


def test_a_planetary_train_obeys_willis(load):
    """A sun of 20 teeth and planets of 30 in a fixed ring of 80: the carrier turns a fifth."""
    parts = [link(name) for name in ("ring", "sun", "carrier", "planet")]
    parts += [joint("mount", "world", "ring", type="fixed"), joint("input", "ring", "sun")]
    parts += [joint("output", "ring", "carrier"), joint("pin", "carrier", "planet")]
    parts += [gearbox("outer", "sun", "planet", "carrier", 20 / 30)]
    parts += [gearbox("inner", "planet", "ring", "carrier", -30 / 80)]
    home = home_of(load(model(*parts), active="input", guess={"input": 1}))
    assert home["output"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("inside", "value"),
    [
        (axis("0 0 1", tag("mimic", joint="j")), 0.5),
        (
            axis("0 0 1", tag("mimic", tag("multiplier", 2), tag("offset", 0.1),
                              tag("reference", 0.2), joint="j")),
            0.7,
        ),
        (axis() + tag("drake:mimic", joint="j", multiplier=-2, offset=0.25), -0.75),
        (axis("0 0 1", limit(lower=0.125, upper=0.125)), 0.125),
    ],
)  # fmt: skip
def test_a_joint_follows_its_leader_or_its_equal_limits(load, inside, value):
    text = model(TWO, joint("k", "a", "b", inside), version="1.11")
    assert load(text).active == ("j",)
    assert home_of(load(text, active="j", guess={"j": 0.5}))["k"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("kind", "given", "expected", "note"),
    [
        ("revolute", {"lower": -1, "upper": 2}, (-1, 2), None),
        ("prismatic", {"upper": 2}, (-np.inf, 2), None),
        ("revolute", {"lower": "-1e+16", "upper": "inf"}, None, None),
        ("revolute", {"lower": "", "upper": "1.79769e+308"}, None, None),
        ("revolute", {"lower": 1, "upper": -1}, None, "above the upper"),
        ("continuous", {"lower": 0, "upper": 0}, None, "not enforced"),
    ],
)
def test_limits(load, kind, given, expected, note):
    hinge = joint("j", "world", "a", axis("0 0 1", limit(**given)), type=kind)
    mechanism = load(model(link("a"), hinge))
    assert limits(mechanism).get("j") == expected
    assert says(mechanism, note) if note else not says(mechanism, "limits")


def drake(kind, prefix=None, **values):
    inside = (tag(f"drake:{prefix or kind}_{key}", value) for key, value in values.items())
    return tag(f"drake:{kind}", *inside)


def bushing(torque):
    stiffness = {"torque_stiffness": torque, "force_stiffness": "1e4 1e4 1e4"}
    return drake("linear_bushing_rpy", "bushing", frameA="P", frameC="Q", **stiffness)


@pytest.mark.parametrize(
    ("closure", "loops"),
    [
        (joint("C", "P", "Q"), None),
        (drake("ball_constraint", body_A="coupler", p_AP="2 0 0", body_B="Q", p_BQ="0 0 0"), None),
        (bushing("100 100 0"), None),
        (bushing("100 100 100"), [("P", "Q")]),
        ("", [("P", "Q", "hinge")]),
        (
            link("end", "2 1 0") + joint("C", "rocker", "end")
            + tag("drake:weld_constraint", tag("parent", "P"), tag("child", "end")),
            None,
        ),
    ],
)  # fmt: skip
def test_each_way_to_close_a_loop_gives_the_parallelogram(load, closure, loops):
    home = home_of(load(model(*OPEN, closure), active="A", guess={"A": 0.3}, loops=loops))
    assert_allclose([home["B"], home["D"]], [-0.3, 0.3], atol=1e-9)


def test_drakes_planar_joint_tendon_and_spring(load):
    ends = tag("drake:parent", "a"), tag("drake:child", "b"), tag("drake:damping", "1 2 3")
    terms = tag("drake:tendon_constraint_joint", name="j", a=2)
    tendon = drake("tendon_constraint", offset=1, upper_limit=4).replace("\n", terms, 1)
    points = {"body_A": "world", "p_AP": "0 0 1", "body_B": "b", "p_BQ": "1 0 0"}
    spring = drake("linear_spring_damper", **points, free_length=2, stiffness=5, damping=0.5)
    mechanism = load(model(TWO, tag("drake:joint", *ends, name="p", type="planar"), tendon, spring))
    assert_allclose(at(mechanism, p_y=1, p_angle=0.5)["b"], moved((0, 0, 0.5), (1, 1, 0)))
    assert limits(mechanism) == {"tendon_constraint_1": (-np.inf, 3)}
    *dampers, spring = mechanism.structure.graph.impedances
    assert [damper.damping for damper in dampers] == [1, 2, 3]
    assert (spring.stiffness, spring.rest, spring.damping) == (5, (2, 2), 0.5)
    assert spring.spans[0][0].on_child == (1, 0, 0)


def test_a_world_has_static_free_and_jointed_models(load):
    table = tag("model", tag("static", 1), TWO, joint("k", "a", "b"), name="table")
    cart = link("wheel", "0 1 0") + link("body", "0 0 1") + joint("axle", "body", "wheel")
    place = moved((0, 0, 1), (5, 0, 0))
    parts = [table, tag("model", pose(place), cart, name="cart"), include("model://sun")]
    parts += [tag("model", link("tip"), name="tool"), joint("wrist", "table::b", "tool::tip")]
    mechanism = load(sdf(tag("world", *parts, name="w")))
    assert set(mechanism.active) == {"cart::axle", "wrist"}
    assert len(mechanism.held) == 6
    found = at(mechanism, **{"cart::body_free_x": 2})
    assert_allclose(found["cart::body"], moved(shift=(2, 0, 1)) @ place, atol=1e-12)
    assert_allclose(found["table::b"], moved(shift=(2, 0, 0)))
    assert says(mechanism, "'model://sun' are not found")
    assert says(mechanism, "'table::j', 'table::k' are left out")


CONFIG = tag("model", tag("sdf", "old.sdf", version=1.9), tag("sdf", "new.sdf", version="1.10"))


@pytest.mark.parametrize(
    ("uri", "files", "variable"),
    [
        ("../parts/arm.sdf", {"parts/arm.sdf": None}, None),
        ("..\\my parts\\arm.sdf", {"my parts/arm.sdf": None}, None),
        ("file://{}/my%20parts/arm.sdf", {"my parts/arm.sdf": None}, None),
        ("model://arm", {"arm/model.sdf": None}, None),
        ("model://arm", {"models/arm/model.config": CONFIG, "models/arm/new.sdf": None,
                         "models/arm/old.sdf": "<sdf/>"}, None),
        ("model://arm", {"home/.gazebo/models/arm/model.sdf": None}, None),
        ("model://arm", {"far/arm/model.sdf": None}, "GZ_SIM_RESOURCE_PATH"),
        ("package://kit/sdf/arm.sdf", {"far/share/kit/sdf/arm.sdf": None}, "AMENT_PREFIX_PATH"),
        ("package://kit/arm.sdf", {"package.xml": tag("package", tag("name", "kit")),
                                   "arm.sdf": None}, None),
        ("model://kit/arm", {"far/repo/x/package.xml": tag("package", tag("name", "kit")),
                             "far/repo/x/arm/model.sdf": None}, "ROS_PACKAGE_PATH"),
    ],
)  # fmt: skip
def test_includes_are_found_on_this_machine(load, tmp_path, monkeypatch, uri, files, variable):
    if variable:
        monkeypatch.setenv(variable, str(tmp_path / "far"))
    arm = model(tag("pose", "0 0 3 0 0 0"), ARM, name="arm", version="1.4")
    files = {name: text or arm for name, text in files.items()}
    mechanism = load(files | {"worlds/robot.sdf": model(include(uri.format(tmp_path)))})
    assert mechanism.active == ("arm::j",)
    assert_allclose(at(mechanism)["arm::a"][:3, 3], [1, 0, 3])


def plugin(name, **values):
    return tag("plugin", *(tag(key, value) for key, value in values.items()), name=name)


def test_a_mimic_plugin_couples_its_joints_unless_the_joint_has_its_own_tag(load):
    follows = plugin("mimic", joint="j", mimicJoint="k", multiplier=-2, offset=0.25)
    for own, value in (("", -0.75), (tag("mimic", joint="j"), 0.5)):
        text = model(TWO, joint("k", "a", "b", axis("0 0 1", own, limit(effort=5))), follows)
        assert (mechanism := load(text)).active == ("j",) and not says(mechanism, "not read")
        assert home_of(load(text, active="j", guess={"j": 0.5}))["k"] == pytest.approx(value)


@pytest.mark.parametrize("merge", [False, True])
def test_a_static_part_holds_its_carrier_to_the_world_unless_it_is_merged(load, merge):
    mount = joint("mount", "a", "lens" if merge else "eye::lens", type="fixed")
    arm = link("a"), link("b"), joint("j", "a", "b")
    whole = model(*arm, include("eye.sdf", merge=merge), mount)
    eye = model(tag("static", "true"), link("lens"), name="eye")
    mechanism = load({"eye.sdf": eye, "robot.sdf": whole})
    assert len(mechanism.held) == 6 * merge
    assert says(mechanism, "<static> of 'eye' is ignored" if merge else "'eye::lens' are <static>")


@pytest.mark.parametrize(
    ("efforts", "more", "active"),
    [
        ((-1, -1), "", ("j", "k")),
        ((0, 0), "", ("j", "k")),
        ((-1, 5), "", ("k",)),
        (("", 0), "", ("j",)),
        ((5, -1), plugin("gz::sim::systems::JointPositionController", joint_name="k"), ("k",)),
        ((5, 5), plugin("diff_drive", leftJoint="k", rightJoint="m::j"), ("k", "j")),
        ((5, 5), plugin("gz::sim::systems::JointStatePublisher", joint_name="k"), ("j", "k")),
        (
            (5, 5),
            tag("ros2_control", tag("joint", tag("state_interface"), name="j"),
                tag("joint", tag("command_interface"), name="k")),
            ("k",),
        ),
    ],
)  # fmt: skip
def test_drives(load, efforts, more, active):
    first, second = (axis("0 0 1", limit(effort=effort)) for effort in efforts)
    joints = joint("j", "world", "a", first), joint("k", "a", "b", second)
    assert load(model(link("a"), link("b"), *joints, more)).active == active


def test_masses_springs_and_rotors(load):
    moments = tag("inertia", tag("ixx", 2), tag("iyy", 3), tag("izz", 4), tag("ixz", 0.5))
    mass = tag("inertial", pose(moved((0, 0, np.pi / 2), (1, 2, 3))), tag("mass", 7), moments)
    values = {"damping": 0.1, "spring_stiffness": 20, "spring_reference": 0.3}
    dynamics = axis("0 0 1", tag("dynamics", *(tag(key, x) for key, x in values.items())))
    rotor = tag("drake:rotor_inertia", 0.01), tag("drake:gear_ratio", 10)
    parts = link("b", "5 0 0", mass), joint("k", "a", "b", dynamics, *rotor)
    mechanism = load(model(ARM, *parts))
    given, default = inertia(mechanism, "b"), inertia(mechanism, "a")
    assert (given.mass, given.center) == (7, (1, 2, 3))
    assert_allclose(given.tensor, [[3, 0, 0], [0, 2, 0.5], [0, 0.5, 4]], atol=1e-12)
    assert (default.mass, np.trace(default.tensor)) == (1, 3)
    assert says(mechanism, "^'a' leave out a mass")
    (found,) = mechanism.structure.graph.impedances
    assert (found.damping, found.stiffness, found.rest, found.armature) == (0.1, 20, (0.3, 0.3), 1)


def weighed(*collisions, inside=""):
    automatic = tag("inertial", inside, auto="true")
    return model(link("a", "1 2 3", automatic, *collisions), joint("j", "world", "a"))


def test_automatic_inertia_is_mujocos(load):
    shapes = {
        "box": (tag("size", "0.2 0.4 0.6"), "0.1 0.2 0.3"),
        "sphere": (tag("radius", 0.2), "0.2"),
        "cylinder": (tag("radius", 0.1) + tag("length", 0.8), "0.1 0.4"),
        "capsule": (tag("radius", 0.2) + tag("length", 0.6), "0.2 0.3"),
        "ellipsoid": (tag("radii", "0.1 0.2 0.3"), "0.1 0.2 0.3"),
    }
    rng, collisions, geoms = np.random.default_rng(0), [], []
    for i, (kind, (inside, size)) in enumerate(shapes.items()):
        turn, shift = rng.normal(size=(2, 3))
        own = tag("density", 300) * (i % 2)
        collisions += [
            tag("collision", pose(moved(turn, shift)), own, tag("geometry", tag(kind, inside)))
        ]
        place = {"pos": " ".join(map(str, shift))}
        place["axisangle"] = " ".join(map(str, [*turn, np.degrees(np.linalg.norm(turn))]))
        geoms += [tag("geom", type=kind, size=size, density=300 if own else 800, **place)]
    body = mujoco.MjModel.from_xml_string(
        tag("mujoco", tag("worldbody", tag("body", *geoms)))
    ).body(1)
    found = inertia(load(weighed(*collisions, inside=tag("density", 800))), "a")
    mujoco.mju_quat2Mat(axes := np.zeros(9), body.iquat)
    assert_allclose([found.mass, *found.center], [*body.mass, *body.ipos], rtol=1e-12)
    # MuJoCo keeps principal axes, which it finds to about 1e-6.
    expected = axes.reshape(3, 3) * body.inertia @ axes.reshape(3, 3).T
    assert_allclose(found.tensor, expected, atol=1e-5 * body.inertia.max())


def test_automatic_inertia_of_a_cone_of_given_mass_and_of_a_mesh(load):
    cone = tag("collision", tag("geometry", tag("cone", tag("radius", 1), tag("length", 4))))
    found = inertia(load(weighed(cone, inside=tag("mass", 10))), "a")
    assert_allclose(
        [found.mass, *found.center, *np.diag(found.tensor)], [10, 0, 0, -1, 7.5, 7.5, 3]
    )
    mechanism = load(weighed(cone, tag("collision", tag("geometry", tag("mesh")))))
    assert inertia(mechanism, "a") is None
    assert says(mechanism, "masses of 'a' are unknown")


def second(*inside, **options):
    return model(TWO, joint("k", "a", "b", *inside, **options))


NOTED = {
    second(axis("0 0 1", tag("dynamics", tag("friction", 1)))): "dry friction of 'k'",
    second(axis("0 0 1", tag("dynamics", tag("damping", -1)))): "negative dampers.* of 'k'",
    second(axis("0 0 1", tag("limits"))): "not read.*<limits> on line 1",
    second(axis("0 0 1", tag("initial_position", 1))): "not read.*<initial_position>",
    second(axis("0 0 1", tag("use_parent_model_frame", 1))): "1.7 on ignores",
    second(axis(), tag("physics", tag("ode", tag("cfm", 10)))): "'k' are rigid here",
    second(axis(), axis()): "a second <axis>",
    second(axis("1 0 0"), type="universal"): "'k' give no <axis2><xyz>",
    model(ARM, plugin("mimic_joint_plugin", joint="j")): "the plugin mimic_joint_plugin",
    model(ARM, plugin("mimic", joint="j", mimicJoint="ghost")): "plugins of 'ghost' are left out",
    model(ARM, plugin("controller", joint="ghost")): "controllers name 'ghost'",
    model(ARM, link("b", "0 0 0", tag("gravity", "false"))): "gravity acts on 'b'",
    model(ARM, link("b", "0 0 0", tag("inertial", tag("mass", "nan")))): "'b' are unknown",
    model(ARM, version="1.12"): "'1.12' is read like",
    model(*OPEN, bushing("100 0 0")): "bushings .* are left out",
    model(*OPEN, link("e"), joint("C", "P", "e")): "'C' lie at their child",
    sdf(tag("world", tag("model", ARM, name="m"), tag("state"))): "not read.*<state>",
    sdf(tag("world", tag("model", ARM, name="m"), tag("gravity", "0 0 -1.6"))): "world's gravity",
}


@pytest.mark.parametrize("text", NOTED, ids=NOTED.values())
def test_what_is_not_read_is_noted(load, text):
    assert says(load(text), NOTED[text])


def relative(name, base):
    return tag("link", tag("pose", relative_to=base), name=name)


WRONG = {
    sdf(): "no <model> with a <link>",
    "<sdf/>": "<sdf> has no version",
    model(ARM, version="one"): "expected a version from 1.4 to 1.11; got 'one'",
    model(ARM, tag("static", "true")): "nothing moves in 'm', because of <static>",
    model(ARM, tag("static", "yes")): "<static> must be true or false",
    model(ARM, link("a")): "'a' is named twice; see line 1",
    model(link("arm"), joint("j", "world", "armm")): "<joint> 'j': .*did you mean 'arm'",
    model(ARM).replace("<child>a</child>", ""): "<joint> 'j' has no <child>",
    model(link("a", "0 0")): "line 1: <pose> must be 6 numbers",
    model(link("a", "0,5 0 0")): "decimal commas",
    model(link("a", "0 nan 0")): "must be 6 numbers",
    model(tag("link", tag("pose", "0 " * 7, rotation_format="quat_xyzw"), name="a")): "all zero",
    model(relative("a", "b"), relative("b", "a")): "relative_to runs in a circle",
    model(relative("a", "world")): "only a joint may",
    model(ARM, tag("frame", tag("pose", relative_to="a"), name="f", attached_to="f")): "a circle",
    second(type="hinge"): "no type of joint is named 'hinge'",
    second(axis("0 0 0")): "<axis> must not be all zero",
    second(axis(), type="universal"): "must not be parallel",
    second(axis(), tag("thread_pitch", 0), type="screw"): "<thread_pitch> must not be 0",
    second(axis("0 0 1", tag("mimic", joint="ghost"))): "no joint is named 'ghost'",
    second(axis("0 0 1", tag("mimic", joint="k"))): "mimics itself",
    second(axis("0 0 1", tag("mimic", joint="j", axis="axis2"))): "no axis of 'j' is named",
    model(TWO, gearbox("g", "a", "b", "world", 2)): "each gear needs a joint",
    model(include("robot.sdf")): "included in itself",
    model(include("model://absent")): "<include>: 'model://absent' is not found",
    model(include("https://models.invalid/arm")): "is not fetched",
    sdf(tag("world", include("model://absent"))): "no joint that moves.*'model://absent'",
    model('<model name="m">' * 60 + "</model>" * 60): "limit of 50 levels",
    sdf(tag("world", include("absent") * 1001)): "limit of 1,000 includes",
    model(*(f'<link name="{i}"/>' for i in range(10_001))): "limit of 10,000 links",
    model(*(f'<joint name="{i}"/>' for i in range(2001))): "limit of 2,000 joints",
}  # fmt: skip


@pytest.mark.parametrize("text", WRONG, ids=WRONG.values())
def test_wrong_files_are_refused_with_the_cause(load, text):
    with pytest.raises(ValueError, match=WRONG[text]):
        load(text)


def test_a_fault_in_an_include_names_that_file(load):
    files = {"arm.sdf": model(link("a", "0 0")), "robot.sdf": model(include("arm.sdf"))}
    with pytest.raises(ValueError, match=r"arm\.sdf, line 1: <pose>"):
        load(files)
    with pytest.raises(ValueError, match="only SDF can be included"):
        load(files | {"arm.sdf": "<robot/>"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_untidy_file_reads_like_the_clean_one(load, encoding):
    clean = model(*OPEN, joint("Stoß", "P", "Q"))
    untidy = re.sub(r">([^<\n]+)<", r">\n\t\1 <!-- a -- b -->\n<", clean)
    untidy = untidy.replace("0 1 0 0 0 0", "0, 1.0, +0, 0, 0, 0").replace("\n", "\r\n")
    assert load(untidy.encode(encoding)).structure == load(clean).structure


CASSIE, CASSIE_2 = "sdf/cassie/cassie.sdf", "sdf/cassie/cassie_v2.sdf"
PR2, PR2_OLD = "sdf/pr2_gripper/model.sdf", "sdf/pr2_gripper/model-1_4.sdf"
STEWART = "sdf/stewart/stewart_sdf.sdf"
MIMIC = "sdf/harmonic_mimic/harmonic_mimic_mechanisms.sdf"
# The number of drives and of idle spins.
PUBLIC = {
    CASSIE: (12, 0),
    CASSIE_2: (12, 0),
    PR2: (1, 0),
    PR2_OLD: (1, 0),
    STEWART: (6, 6),
    "sdf/polaris_ranger/model.sdf": (9, 0),
    "sdf/drake_four_bar/four_bar.sdf": (1, 0),
    MIMIC: (5, 0),
}


def written(element):
    x = np.array(element.findtext("pose", "0 0 0 0 0 0").split(), dtype=float)
    return moved((0, 0, x[5]), x[:3]) @ moved((0, x[4], 0)) @ moved((x[3], 0, 0))


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_public_files_track_and_keep_their_joints_together(name):
    mechanism = loaded(name)
    assert (len(mechanism.active), len(mechanism.idle)) == PUBLIC[name]
    motion = active_at_home(mechanism) + np.linspace(0, 0.01, 5)[:, None]
    end = poses(mechanism, pj.track(mechanism, motion).check().q[-1])
    text = model_path(name).read_text().strip()
    if "relative_to" in text:
        return
    root, drawn = ElementTree.fromstring(text).find("model"), at(mechanism)
    for part in root.findall("link"):
        assert_allclose(drawn[part.get("name")], written(root) @ written(part), atol=1e-12)
    for part in root.findall("joint"):
        if part.get("type") not in ("prismatic", "screw", "gearbox"):
            parent, child = part.findtext("parent"), part.findtext("child")
            on_parent = end[parent] @ inv(drawn[parent]) @ drawn[child]
            assert_allclose(
                *((x @ written(part))[:3, 3] for x in (on_parent, end[child])), atol=1e-4
            )


def test_the_pr2_gripper_opens_by_its_screw_in_both_versions():
    for name in (PR2, PR2_OLD):
        finger = "r_gripper_l_finger_joint"
        home = home_of(pj.load(model_path(name), finger, guess={finger: 0.3}))
        side = 0.09137 * np.sin(0.3) + 0.00495 * (np.cos(0.3) - 1)
        assert home["r_gripper_joint"] == pytest.approx(2 * side)
        assert home["r_gripper_l_screw_screw_joint"] == pytest.approx(3141.6 * side)


def test_nested_poses_are_those_of_the_specifications_own_test_file():
    found = at(loaded("sdf/nested/joint_nested_parent_child.sdf"))
    assert_allclose(found["M1::M2::L1"], moved((np.pi / 2, 0, 0), (0, 0, 1)), atol=1e-10)
    assert_allclose(found["F1"][:3, 3], [1, 0, 1], atol=1e-10)


@pytest.mark.parametrize("name", ["loop", "weld"])
def test_drakes_drafts_are_not_valid_sdf(name):
    with pytest.raises(ValueError, match="<frame> 'Wd' refers to 'world'"):
        pj.load(model_path(f"sdf/drake_four_bar/dev/four_bar_{name}.sdf"))


@pytest.mark.slow
def test_cassies_legs_have_the_lengths_of_the_mjcf_ones():
    """The two files differ in frames and zeros, but a distance between two hinges is the same."""

    def lengths(name, links):
        found = at(loaded(name))
        return [np.linalg.norm((inv(found[a]) @ found[b])[:2, 3]) for a, b in pairwise(links)]

    links = [f"left-{x}" for x in ("hip-pitch", "knee", "shin", "tarsus", "foot")]
    assert_allclose(lengths(CASSIE_2, links), lengths("mjcf/cassie/cassie.xml", links), atol=1e-4)


def test_a_chain_moves_as_the_urdf_that_is_written_alike(load):
    rng, links, joints, plain = np.random.default_rng(0), [], [], [tag("link", name="world")]
    for i in range(4):
        parent, child = f"L{i - 1}" if i else "world", f"L{i}"
        xyz, rpy, along = (as_text(x) for x in rng.normal(size=(3, 3)))
        place = tag("pose", f"{xyz} {rpy}", relative_to=parent if i else "__model__")
        links.append(relative(child, f"J{i}"))
        joints.append(joint(f"J{i}", parent, child, place, axis(along)))
        inside = tag("parent", link=parent), tag("child", link=child), tag("axis", xyz=along)
        inside += (tag("origin", xyz=xyz, rpy=rpy),)
        plain += [tag("link", name=child), tag("joint", *inside, name=f"J{i}", type="continuous")]
    angles = {f"J{i}": x for i, x in enumerate(rng.normal(size=4))}
    ours, theirs = load(model(*links, *joints)), load({"robot.urdf": tag("robot", *plain)})
    assert_allclose(at(ours, **angles)["L3"], at(theirs, **angles)["L3"], atol=1e-12)
