"""URDF as urdfdom reads it, with Pinocchio as the judge, and as exporters write it."""

import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import pacdm_jax as pj
from tests.judges import Pinocchio, poses
from tests.model_texts import SIDE_FILE, joint, urdf

FREE = (-np.inf, np.inf)
MOMENTS = '<inertia ixx="1" ixy="0" ixz="0" iyy="1" iyz="0" izz="1"/>'
HEAVY = f'<inertial><mass value="1"/>{MOMENTS}</inertial>'
SHAPE = '<visual><geometry><sphere radius="1"/></geometry></visual>'


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "robot.urdf").write_text(text, encoding="utf-8")
        return pj.load(tmp_path / "robot.urdf", **options)

    return load


def robot(*parts, version=None):
    stated = f' version="{version}"' if version else ""
    return f'<robot name="r"{stated}>\n<link name="base"/>\n{"".join(parts)}</robot>'


def hinge(name, lower, upper, more=""):
    limit = f'<limit lower="{lower}" upper="{upper}" effort="1" velocity="1"/>'
    return joint(name, "base", name, kind="revolute", more=limit + more)


def mimic(leader, multiplier, offset=0):
    return f'<mimic joint="{leader}" multiplier="{multiplier}" offset="{offset}"/>'


def filled(text, content, *links):
    for link in links:
        text = text.replace(f'<link name="{link}"/>', f'<link name="{link}">{content}</link>')
    return text


def limits(mechanism):
    return {c.name: (c.lower, c.upper) for c in mechanism.structure.coordinates}


def said(mechanism):
    return "\n".join(note for note in mechanism.notes if "names no drives" not in note)


def random_tree(rng, version):
    def as_text(count):
        return " ".join(
            rng.choice(["%r", "%+.3E", "%.2f"]) % x for x in rng.normal(size=count).tolist()
        )

    def origin():
        turns = [["rpy"], ["quat_xyzw"], [], ["rpy", "quat_xyzw"]]
        keys = turns[rng.integers(4 if version in (None, "1.0") else 3)] + ["xyz"] * rng.integers(2)
        values = (f'{key}="{as_text(4 if key == "quat_xyzw" else 3)}"' for key in keys)
        return f"<origin {' '.join(values)}/>" if keys else ""

    parts, links = [], ["base"]
    for number in range(6):
        kind = rng.choice(["revolute", "prismatic", "continuous", "fixed"][: 4 if number else 3])
        axis = f'<axis xyz="{as_text(3)}"/>' * rng.integers(2)
        moments = 'ixx="2" ixy="0.1" ixz="-0.2" iyy="3" iyz="0.3" izz="4"'
        parts += [
            f'<link name="l{number}"><inertial>{origin()}<mass value="{number + 1}"/>'
            f"<inertia {moments}/></inertial></link>",
            f'<joint name="j{number}" type="{kind}"><parent link="{rng.choice(links)}"/>'
            f'<child link="l{number}"/>{origin()}{axis}'
            f'<limit lower="{-rng.random()}" upper="{rng.random()}" effort="1" velocity="1"/>'
            "</joint>",
        ]
        links.append(f"l{number}")
    return robot(*rng.permutation(parts), version=version)


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_have_pinocchios_poses_masses_and_limits(load, tmp_path, seed):
    rng = np.random.default_rng(seed)
    mechanism = load(random_tree(rng, [None, "1.0", "1.1", "1.2"][seed % 4]))
    q = rng.normal(size=len(mechanism.coordinates))
    judge, ours = Pinocchio(tmp_path / "robot.urdf").set(mechanism, q), poses(mechanism, q)
    for link, pose in judge.poses().items():
        assert_allclose(ours[link], pose, atol=1e-13)

    whole = sum(
        pinocchio.SE3(ours[body.name])
        .act(pinocchio.Inertia(i.mass, np.array(i.center, float), np.array(i.tensor, float)))
        .matrix()
        for body in mechanism.structure.graph.bodies
        if (i := body.inertia)
    )
    model = judge.model
    parts = (at.act(i).matrix() for at, i in zip(judge.data.oMi, model.inertias, strict=True))
    assert_allclose(whole, sum(parts), atol=1e-11)
    for name, found in limits(mechanism).items():
        at = (theirs := model.joints[model.getJointId(name)]).idx_q
        bounds = model.lowerPositionLimit[at], model.upperPositionLimit[at]
        assert found == (bounds if theirs.nq == 1 else FREE)


def test_a_quaternion_that_does_not_count_is_noted_or_refused(load):
    part = joint("a", "base", "a").replace('rpy="0 0 0"', 'rpy="0 0 1" quat_xyzw="0 0 0 1"')
    assert "quat_xyzw is ignored in 'a'" in said(load(robot(part)))
    with pytest.raises(ValueError, match="rpy and quat_xyzw differ"):
        load(robot(part, version="1.1"))


@pytest.mark.parametrize(
    ("attributes", "expected", "note"),
    [
        ('lower="-1.79769e+308" upper="1.79769e+308"', FREE, ""),
        ('lower="-3.40282E38" upper="1"', (-np.inf, 1), ""),
        ('lower="-1e16" upper="1.8e308"', FREE, ""),
        ('lower="-INF" upper="Infinity"', FREE, ""),
        ('lower="0" upper="-1"', FREE, "above the upper"),
        ('effort="1"', FREE, "missing or both 0"),
        ('lower="-1"', (-1, 0), "taken as 0"),
    ],
)
def test_limits_as_exporters_write_them(load, attributes, expected, note):
    mechanism = load(robot(joint("a", "base", "a", kind="revolute", more=f"<limit {attributes}/>")))
    assert limits(mechanism)["a"] == expected
    assert note in said(mechanism) if note else not said(mechanism)


def test_a_gripper_whose_follower_has_limits_of_the_wrong_sign_moves(load):
    mechanism = load(robot(hinge("a", 0, 0.8), hinge("b", 0, 0.8757, mimic("a", -1))))
    assert "limits of 'b' are dropped" in said(mechanism)
    path = pj.track(mechanism, np.array([[0.1], [0.7], [0.9]]))
    assert_allclose(path.q[:2], [[0.1, -0.1], [0.7, -0.7]], atol=1e-12)
    assert path.ok.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("followers", "dropped"),
    [
        ([hinge("b", -0.4, 0, mimic("a", -1))], ""),  # narrower, but a true limit
        ([hinge("b", 0, 1, mimic("a", -1, 1))], ""),
        ([hinge("b", -1e-5, 1, mimic("a", -1))], "b"),
        ([hinge("b", 0, 1, mimic("a", 1, 2))], "b"),
        ([hinge("b", 0, 1, mimic("a", 0, 0.5)), hinge("c", 0, 1, mimic("a", 0, 2))], "c"),
        ([hinge("c", 0, 1, mimic("b", 1)), hinge("b", -1, 1, mimic("a", -1))], "c"),
        ([hinge("c", 0, 1, mimic("b", -1)), hinge("b", 0, 1, mimic("a", -1))], "b"),
        ([hinge("b", 0, 0.2, mimic("a", 1)), hinge("c", 0.4, 1, mimic("a", 1))], "c"),
        ([joint("f", "base", "f", kind="fixed"), hinge("b", 1, 2, mimic("f", 1))], "b"),
    ],
)
def test_only_the_limits_that_leave_a_leader_no_range_are_dropped(load, followers, dropped):
    found = limits(load(robot(hinge("a", 0, 0.8), *followers)))
    assert "".join(name for name in found if found[name] == FREE) == dropped


def test_an_undeclared_world_is_the_ground(load):
    bolt = '<joint name="bolt" type="fixed"><parent link="world"/><child link="base"/>'
    mechanism = load(robot(f'{bolt}<origin xyz="0 0 1"/></joint>', joint("swing", "base", "arm")))
    assert mechanism.coordinates == ("swing",) and "'world'" in said(mechanism)
    assert_allclose(poses(mechanism, mechanism.home)["arm"][:3, 3], [0, 0, 1])


@pytest.mark.parametrize("links", [["closing_jaw_2"], ["closing_jaw_1", "closing_jaw_2"]])
@pytest.mark.parametrize(("kind", "content"), [("continuous", HEAVY), ("fixed", HEAVY + SHAPE)])
def test_parts_named_like_closing_frames_close_nothing(load, links, kind, content):
    parts = [joint(f"j{name}", "a", name, f"{at} 0 0", kind) for at, name in enumerate(links)]
    mechanism = load(filled(robot(joint("a", "base", "a"), *parts), content, *links))
    assert not mechanism.passive and "taken as parts" in said(mechanism)


def test_closing_frames_may_have_a_mass(load):
    text = urdf(tip="closing_a_1", end="closing_a_2")
    assert len(load(filled(text, HEAVY, "closing_a_1", "closing_a_2")).passive) == 2


def test_a_side_file_under_another_name_is_named(load, tmp_path):
    for name, text in (
        ("loops.yml", SIDE_FILE),
        ("another_robot.yaml", "closed_loop: [[x, y]]"),
        ("broken.yaml", "closed_loop: ["),
    ):
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert "the loops in 'loops.yml' are left open" in said(load(urdf()))
    with pytest.raises(ValueError, match=r"give 'loops\.yml' that name"):
        load(urdf(end="closedloop1_B"))


def test_a_misspelled_key_of_the_side_file_is_noted(load, tmp_path):
    (tmp_path / "robot.yaml").write_text("closed_loops: [[tip, end]]")
    assert "robot.yaml: the keys 'closed_loops' are not read" in said(load(urdf()))


def test_drakes_joints_and_frames(load):
    def drake(name, kind, more=""):
        text = joint(name, "base", name, kind=kind, more=more)
        return text.replace("<joint", "<drake:joint").replace("</joint", "</drake:joint")

    mechanism = load(
        robot(
            drake("nut", "screw", '<drake:screw_thread_pitch value="0.04"/>'),
            drake("cross", "universal"),
            drake("hip", "ball"),
            '<frame name="mark" link="nut" xyz="1 0 0" rpy="0 0 0"/>',
        )
    )
    found = poses(mechanism, [np.pi / 2, 0.3, 0.4, 0.1, 0.2, 0.3])
    assert_allclose(found["mark"][:3, 3], [0, 1, 0.01], atol=1e-15)
    turns = Rotation.from_euler("XY", [0.3, 0.4]), Rotation.from_rotvec([0.1, 0.2, 0.3])
    for link, turn in zip(("cross", "hip"), turns, strict=True):
        assert_allclose(found[link][:3, :3], turn.as_matrix(), atol=1e-15)


def arm(in_joint="", in_link="", beside=""):
    return filled(robot(joint("a", "base", "a", more=in_joint), beside), in_link, "a")


NOTED = {
    arm('<joint_properties damping="0.7"/>'): "<joint_properties damping> of 'a'",
    arm('<safety_controller soft_upper_limit="1"/>'): "soft limits of 'a'",
    arm('<limit lower="-1" upper="1"/>'): "limits of 'a' are not enforced",
    arm('<origin xyz="1 0 0"/>'): "a second <origin> on line 6",
    arm('<mimick joint="b"/>'): "<mimick> on line 6",
    arm().replace("rpy", "ryp"): "<origin ryp> on line 6",
    arm().replace("<robot", '<robot version="2.0"'): "version '2.0'",
    arm(in_link='<mass value="1"/>'): "<mass> on line 3",
    arm(in_link=f"<inertial><mass>2</mass>{MOMENTS}</inertial>"): "<inertial> of 'a' leaves out",
    arm(in_link=HEAVY.replace('ixy="0"', 'ixy="-nan"')): "masses of 'a' are unknown",
    arm(in_link=HEAVY.replace('value="1"', 'value="-1"')): "negative",
    arm(beside="<drake:tendon_constraint/>"): "<drake:tendon_constraint>",
    arm(beside='<gazebo><joint name="pin"/></gazebo>'): "<gazebo><joint>",
    arm(beside="<gazebo><springStiffness>9</springStiffness></gazebo>"): "<springStiffness>",
    arm(beside='<gazebo><plugin filename="libmimic.so"/></gazebo>'): "the plugin libmimic.so",
    arm(beside="<gazebo><static>true</static></gazebo>"): "<gazebo><static>",
    arm(beside='<mujoco><compiler settotalmass="3"/></mujoco>'): "settotalmass",
    arm(beside="<transmission><actuator><drake:rotor_inertia/></actuator></transmission>"): "rotor",
    arm(beside='<transmission><joint name="a"/><joint name="b"/></transmission>'): "joins 'a', 'b'",
    arm(beside='<ros2_control><joint name="a"><param name="mimic"/></joint></ros2_control>'): (
        "makes 'a' mimic"
    ),
}


@pytest.mark.parametrize(("text", "note"), NOTED.items(), ids=NOTED.values())
def test_what_bears_on_motion_or_mass_and_is_not_read_is_noted(load, text, note):
    assert note in said(load(text, loops=[]))


def test_names_that_suggest_a_loop_are_noted(load):
    assert "'rod_loop_closure' seem to mark loops" in said(load(urdf(tip="rod_loop_closure")))


def test_what_does_not_matter_is_not_noted(load):
    text = arm(
        '<dynamics damping="0.0" friction="0"/><calibration/><limit lower="" effort="1"/>',
        HEAVY + SHAPE + '<contact><lateral_friction value="1"/></contact>',
        '<material name="m"/><transmission><joint name="a"/><actuator name="m"/></transmission>'
        '<gazebo reference="a"><mu1>1</mu1><plugin filename="libgazebo_ros_control.so"/></gazebo>'
        "<gazebo><static>False</static><gravity>1</gravity></gazebo>"
        '<mujoco><compiler meshdir="m" balanceinertia="false"/></mujoco>',
    )
    assert not said(load(text.replace("<robot", '<robot xmlns:xacro="x"')))
