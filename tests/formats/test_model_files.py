"""What the formats mean, and files that are untidy, wrong or too large."""

import re
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pacdm_jax as pj
from pacdm_jax.model.source import Gimbal
from tests.formats.cases import quick_if
from tests.judges import MuJoCo, home_of, poses
from tests.model_texts import LOOP, MJCF, SIDE_FILE, joint, urdf

CRANK = "kurbel_ä"
BENT = {CRANK: 0.5}


@pytest.fixture
def write(tmp_path):
    def write(content, name="robot.xml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def assert_is_the_four_bar(mechanism):
    """With the crank at 0.5 rad, the law of cosines gives the rocker."""
    pin = 0.4j * np.exp(0.5j) - 1
    opening = np.arccos((0.64 + abs(pin) ** 2 - 1.16) / (1.6 * abs(pin)))
    assert mechanism.active == (CRANK,) and not mechanism.held
    exact = np.angle(pin) - opening - np.pi / 2
    assert home_of(mechanism)["rocker"] == pytest.approx(exact, abs=1e-12)


def test_every_way_to_declare_a_loop_gives_the_same_linkage(write):
    def load(text, **options):
        return pj.load(write(text, "robot.txt"), guess=BENT, **options)

    assert_is_the_four_bar(load(MJCF))
    assert_is_the_four_bar(load(re.sub("<equality>.*", "", MJCF), loops=[("tip", "end", "hinge")]))
    assert_is_the_four_bar(load(urdf(LOOP), active=CRANK))
    assert_is_the_four_bar(load(urdf(), active=CRANK, loops=[("tip", "end")]))
    closing = {"tip": "closing_elbow_1", "end": "closing_elbow_2"}
    assert_is_the_four_bar(unsure := load(urdf(**closing), active=CRANK))
    assert "only their origins meet" in unsure.notes[0]
    axis = [joint(f"{x}_z_frame", x, f"{x}_z", "0 0 0.1", "fixed") for x in closing.values()]
    assert_is_the_four_bar(hinged := load(urdf(*axis, **closing), active=CRANK))
    assert len(hinged.structure.elements) == 2 and not hinged.notes
    write(SIDE_FILE, "robot.yaml")
    assert_is_the_four_bar(load(urdf()))


def test_given_pairs_overrule_closing_frames(write):
    path = write(urdf(tip="closing_a_1", end="closing_a_2"))
    welded = pj.load(path, loops=[("closing_a_2", "closing_a_1", "frame")])
    assert len(welded.structure.elements) == 1 and len(welded.passive) == 3


def test_without_declared_drives_each_freedom_gets_one(write):
    geared = '<transmission name="t"><joint name="rocker"/></transmission>'
    base = joint("free", "base", "drone", kind="floating")
    mechanism = pj.load(write(urdf(LOOP, geared, base, joint("flag", "rocker", "flag"))))
    assert mechanism.active == ("rocker", "flag") and len(mechanism.held) == 6
    assert "names no drives" in mechanism.notes[0]


def test_urdf_limits_mimics_and_inertia(write):
    blank, limits = '<limit lower="0" upper="0"/>', '<limit lower="0.5" upper="1"/>'
    mimic = '<mimic joint="a" multiplier="-2" offset="0.1"/><limit effort="1"/>'
    text = urdf(
        joint("a", "base", "a", kind="revolute", more=limits),
        joint("b", "base", "b", kind="prismatic", more=mimic),
        joint("c", "base", "c", kind="revolute", more=blank),
    ).replace(
        '<link name="c"/>',
        '<link name="c"><inertial><origin xyz="1 2 3" rpy="0 0 1.5707963267948966"/>'
        '<mass value="4"/><inertia ixx="1" iyy="2" izz="3" ixz="0.5"/></inertial></link>',
    )
    mechanism = pj.load(write(text))
    home, by_name = home_of(mechanism), {c.name: c for c in mechanism.structure.coordinates}
    assert 0.5 < home["a"] < 1 and home["b"] == pytest.approx(0.1 - 2 * home["a"])
    assert by_name["b"].upper == by_name["c"].upper == np.inf and "'c'" in mechanism.notes[0]
    inertia = mechanism.structure.graph.bodies[-1].inertia
    assert (inertia.mass, inertia.center) == (4, (1, 2, 3))
    np.testing.assert_allclose(inertia.tensor, [[2, 0, 0], [0, 1, 0.5], [0, 0.5, 3]])


def test_urdf_rotations(write):
    rotation = Rotation.from_euler("xyz", rpy := (0.3, -1.1, 2.5))
    for key, values in (("rpy", rpy), ("quat_xyzw", -3 * rotation.as_quat())):
        origin = f'{key}="{" ".join(map(str, values))}"'
        text = urdf(joint("a", "base", "a").replace('rpy="0 0 0"', origin))
        mechanism = pj.load(write(text.replace("<robot", '<robot version="1.1"')))
        found = poses(mechanism, mechanism.home)["a"][:3, :3]
        np.testing.assert_allclose(found, rotation.as_matrix(), atol=1e-15, rtol=0)


def test_independent_joints_are_the_drives(write):
    text = urdf(LOOP).replace('type="continuous"', 'type="continuous" independent="False"')
    assert_is_the_four_bar(pj.load(write(text.replace("False", "1", 1)), guess=BENT))


@pytest.mark.parametrize("home", [0.0, 0.3])
def test_the_keyframe_named_home_comes_first(write, home):
    keys = f'<keyframe><key qpos="0.5 0 0"/><key name="home" qpos="{home} 0 0"/></keyframe>'
    assert home_of(pj.load(write(MJCF.replace("</mujoco>", f"{keys}</mujoco>"))))[CRANK] == home


def test_a_prismatic_loop_joint_gets_a_coordinate(write):
    slot = LOOP.replace("revolute", "prismatic").replace("0 0 1", "0 1 0")
    mechanism = pj.load(write(urdf(slot)), CRANK, guess=BENT)
    found = poses(mechanism, mechanism.home)
    expected = np.eye(4)
    expected[1, 3] = home_of(mechanism)["elbow"]
    assert abs(expected[1, 3]) > 0.01
    np.testing.assert_allclose(np.linalg.inv(found["tip"]) @ found["end"], expected, atol=1e-12)


THREE_HINGES = """<mujoco><compiler angle="radian"/><worldbody>
  <body name="crank"><joint name="crank"/><geom size="0.1"/>
    <body name="rod" pos="0.4 0 0"><geom size="0.1"/>
      <joint name="a" axis="1 0 0" ref="0.2"/><joint name="b" axis="0 0 1" {}/>
      <joint name="c" axis="0 1 0"/>
  </body></body>
  <body name="rocker" pos="0.1 0 0"><joint name="rocker"/><geom size="0.1"/></body>
</worldbody><equality><connect body1="rod" body2="rocker" anchor="-0.4 0.45 0"/></equality>
<actuator><motor joint="crank"/></actuator></mujoco>"""


@pytest.mark.slow
def test_three_hinges_pass_through_gimbal_lock(write):
    """The rod turns right round about the middle hinge, so the outer two line up twice."""
    path = write(THREE_HINGES.format(""))
    mechanism, judge = pj.load(path), MuJoCo(path)
    assert mechanism.idle == ("a_ball",) and "'a_ball'" in mechanism.notes[0]
    rocker = pj.load(path, "rocker")
    turn = pj.track(rocker, np.linspace(0, 2 * np.pi, 61)[:, None]).check()
    for q in turn.q:
        assert judge.set(rocker, q).residual() < 1e-8
        np.testing.assert_allclose(judge.poses()["rod"], poses(rocker, q)["rod"], atol=1e-10)


def test_hinges_stay_if_they_are_named_or_cannot_lock(write):
    assert "b" in pj.load(write(THREE_HINGES.format('range="-1 1"'))).coordinates
    assert "a" in pj.load(write(THREE_HINGES.format("")), hold="c").passive


@pytest.mark.parametrize("axes", ["xyz", "zyx", "zxz", "yzx"])
def test_gimbal_angles_are_right_at_the_lock_too(axes):
    gimbal = Gimbal(("a", "b", "c"), tuple(np.eye(3)[["xyz".index(a) for a in axes]]))
    angles = np.random.default_rng(0).uniform(-3, 3, (60, 3))
    angles[:24, 1] = np.add.outer(
        [0, np.pi / 2, np.pi, -np.pi / 2], [0, 1e-15, 1e-12, 1e-9, 1e-7, -1e-5]
    ).flat
    rotations = Rotation.from_euler(axes.upper(), angles)
    again = Rotation.from_euler(axes.upper(), gimbal.angles(rotations.as_rotvec()))
    assert (again * rotations.inv()).magnitude().max() < 1e-13


def test_mjcf_references_tendons_and_switched_off_equalities(write):
    path = write("""<mujoco><worldbody><site name="top" pos="0.3 0 1"/>
      <body pos="0 0 0.1"><geom size="0.1"/><site name="s" pos="0.5 0 0"/>
        <joint name="slide" type="slide" axis="1 0 1" ref="0.3"/>
        <joint name="x" axis="0 1 0" pos="0.1 0 0" ref="20"/>
      </body>
      <body name="x"><geom size="0.1"/><joint name="y" ref="-40"/><joint axis="1 0 0"/></body>
      </worldbody>
      <tendon><spatial name="rope"><site site="top"/><site site="s"/></spatial>
        <fixed name="x"><joint joint="x" coef="2"/></fixed>
        <fixed name="t"><joint joint="y" coef="0.5"/></fixed></tendon>
      <equality><tendon tendon1="rope"/><tendon tendon1="t" tendon2="x" polycoef="0.1 1 2 3 4"/>
        <joint name="off" joint1="y" active="false"/></equality>
      <actuator><motor tendon="x"/><velocity tendon="x"/></actuator></mujoco>""")
    mechanism, judge = pj.load(path, guess={"x_tendon": 0.9}), MuJoCo(path)
    assert mechanism.active == ("x_tendon",) and "'off'" in mechanism.notes[0]
    assert judge.set(mechanism, mechanism.home).residual() < 1e-12 and judge.data.ne == 2
    assert judge.data.actuator_length[0] == pytest.approx(0.9)
    for body, pose in judge.poses().items():
        np.testing.assert_allclose(poses(mechanism, mechanism.home)[body], pose, atol=1e-14)


def test_to_qpos_takes_batches_and_checks_its_arguments(write):
    mechanism = pj.load(write(MJCF))
    q = np.arange(24.0).reshape(2, 4, 3)
    np.testing.assert_array_equal(pj.to_qpos(mechanism, q), q)
    with pytest.raises(ValueError, match="3 entries"):
        pj.to_qpos(mechanism, np.zeros(4))
    with pytest.raises(ValueError, match="MJCF"):
        pj.to_qpos(pj.examples.four_bar(), np.zeros(4))


def test_what_kinematics_does_not_need_may_be_missing(write):
    extras = """<asset><mesh file="gone.stl"/><hfield name="h" file="gone.png" size="1 1 1 1"/>
      <texture name="t" type="2d" file="gone.png"/><material name="m" texture="t"/></asset>
      <extension><plugin plugin="not.installed"/></extension><option long_gone="1"/>
      <contact><pair geom1="a" geom2="b"/></contact><sensor><touch site="none"/></sensor>
      <!-- ---- R & D ---- --><worldbody><geom type="hfield" hfield="h"/>"""
    text = MJCF.replace("<worldbody>", extras)
    text = text.replace("<geom/>", '<geom type="mesh" mesh="gone" material="m"/>')
    assert_is_the_four_bar(mechanism := pj.load(write(text), guess=BENT))
    assert "masses of 'crank', 'coupler', 'rocker' are unknown" in mechanism.notes[0]


def test_a_mesh_that_is_there_gives_the_mass_and_a_broken_one_does_no_harm(write):
    text = MJCF.replace("<worldbody>", '<asset><mesh file="parts/a.obj"/></asset><worldbody>')
    path = write(text.replace("<geom/>", '<geom type="mesh" mesh="a"/>'))
    write("v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n", "parts/a.obj")
    assert pj.load(path).structure.graph.bodies[1].inertia.mass == pytest.approx(1000 / 6)
    write("version https://git-lfs.github.com/spec/v1\n", "parts/a.obj")
    assert pj.load(path).structure.graph.bodies[1].inertia is None


def test_included_and_attached_files_are_read_like_the_main_one(write):
    equality = re.search("<equality>.*", MJCF)[0]
    write(f"<mujoco>{equality.replace('1 0.4 0', '1,0.4,0')}</mujoco>".encode("utf-16"), "in/b.xml")
    write('<mujoco><include file="b.xml"/></mujoco>', "in/a.xml")
    path = write(MJCF.replace(equality, '<include file="in/a.xml"/>'))
    assert_is_the_four_bar(pj.load(path, guess=BENT))
    write(MJCF.encode("utf-16"), "in/part.xml")
    scene = """<mujoco><asset><model name="part" file="in/part.xml"/></asset><worldbody>
      <body><attach model="part" prefix="left/"/></body></worldbody></mujoco>"""
    mechanism = pj.load(write(scene))
    assert mechanism.active == (f"left/{CRANK}",) and len(mechanism.passive) == 2


@cache
def structure_of(text):
    return pj.load(text).structure


def with_commas(text, comma):
    return re.sub(r'(?<=\d) (?=[\d-][\d. -]*")', comma, text)


UNTIDY = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: f'<?xml version="1.0" encoding="UTF-8"?>{text}'.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "declared": lambda text: f'<?xml version="1.0" encoding="cp850"?>{text}'.encode("cp850"),
    "undeclared": lambda text: text.encode("cp1252"),
    "misdeclared": lambda text: f'<?xml version="1.0" encoding="utf-8"?>{text}'.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "late declaration": lambda text: f'\n<!-- a -->\n<?xml version="1.0"?>{text}'.encode(),
    "commas": lambda text: with_commas(text, ",").encode(),
    "commas and spaces": lambda text: with_commas(text, ", ").encode(),
}


@pytest.mark.parametrize("untidy", UNTIDY)
@pytest.mark.parametrize("clean", [MJCF, urdf(LOOP)], ids=["MJCF", "URDF"])
def test_untidy_files_read_like_the_clean_one(write, clean, untidy):
    assert UNTIDY[untidy](clean) != clean.encode()
    assert pj.load(write(UNTIDY[untidy](clean))).structure == structure_of(clean)


@pytest.mark.parametrize(
    ("tail", "noted"),
    [
        (b"\0", False),
        (b"\r\n" + b"\0" * 5000, False),
        (b"\x1a", False),
        (b"\n</robot>\n<!-- end -->\n</mujoco>", False),
        (b'\n<link name="late"/></robot>', True),
        (b"\n<!-- a --><robot/>", True),
        (b"\0\xff\xfeold</robot>", True),
        (b"\nProcess finished", True),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("clean", [MJCF, urdf(LOOP)], ids=["MJCF", "URDF"])
def test_a_model_ends_with_its_root(write, clean, tail, noted):
    expected, found = structure_of(clean), pj.load(write(clean.encode() + tail)).structure
    last = clean.rstrip().splitlines()
    note = f"line {len(last)}: what follows {last[-1][last[-1].rindex('</') :]} is ignored"
    assert found == replace(expected, notes=(note,) * noted + expected.notes)


def test_a_padded_file_in_utf_16_and_an_included_one_end_with_their_roots(write):
    write("<mujoco/>\n<mujoco/>", "more.xml")
    text = MJCF.replace("<worldbody>", '<include file="more.xml"/><worldbody>') + "\0\0"
    assert_is_the_four_bar(mechanism := pj.load(write(text.encode("utf-16")), guess=BENT))
    assert mechanism.notes == ("more.xml, line 1: what follows </mujoco> is ignored",)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_untidy_side_files_too(write, encoding):
    write(SIDE_FILE.replace("\n", "\r\n").encode(encoding), "robot.YML")
    assert_is_the_four_bar(pj.load(write(urdf()), guess=BENT))


ENTITIES = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
WRONG = {
    "": "the file is empty",
    "\0\1\2\3\0\0\xff\0": "binary data",
    MJCF[:300]: "not well-formed XML",
    "<html/>": "expected .*<mujoco>.*<robot>.*; got <html>",
    urdf('<xacro:leg side="left"/>'): "line 28: <xacro:leg> is xacro.*If you trust the file",
    urdf().replace("0 0.4 0", "0 ${crank} 0"): "is xacro",
    f'<!DOCTYPE r [<!ENTITY e0 "ha">{ENTITIES}]><robot name="&e12;"/>': "entities .* not read",
    '<!DOCTYPE r [<!ENTITY e SYSTEM "other.xml">]><mujoco>&e;</mujoco>': "entities .* not read",
    "<mujoco>" + "<body>" * 5000: "limit of 200",
    "<robot>" + "<a/>" * 200_001: "limit of 200,000 elements",
    "<robot>" + " " * 2**24: "limit of 16,777,216 bytes",
    MJCF.replace(
        "<geom/>", '<replicate count="100"><replicate count="99"><geom/></replicate></replicate>'
    ): "replicate> makes more",
    '<mujoco><include file="robot.xml"/></mujoco>': "included twice, or in itself",
    '<mujoco><asset><model file="robot.xml"/></asset></mujoco>': "limit of",
    '<mujoco>\n<include file="gone.xml"/></mujoco>': "line 2: <include>: the file 'gone.xml'",
    "<mujoco/>": "no joint that moves",
    MJCF.replace(
        'name="rocker" axis', 'name="rocker" type="hnge" axis'
    ): "line 12: <joint> 'rocker'.*hnge",
    MJCF.replace('motor joint="kurbel_ä"', 'motor joint="ghost"'): "line 16: <motor>.*ghost",
    MJCF.replace('body2="rocker"', 'body2="ghost"'): "line 15: <connect> 'elbow'.*ghost",
    MJCF.replace('pos="0 0.4 0"', 'pos="0 0,4 0"'): "line 7: <body> 'coupler'.*decimal commas",
    MJCF.replace('pos="0 0.4 0"', 'pos="0 nan 0"'): "line 7: <body> 'coupler'.*finite",
    "<robot/>": "there is no <link>",
    f"<robot>{joint('j', 'a', 'a')}</robot>": "no root",
    '<robot>\n<link name="a"/>\0</robot>': r"line 2: not well-formed XML \(a zero byte",
    "<sdf><% x = 1 %><pose><%= x %></pose></sdf>": "a template for ERB or Jinja",
    "{% set x = 1 %}<sdf/>": "a template for ERB or Jinja",
    urdf().replace("continuous", "hinge"): "<joint> 'kurbel_ä': no type of joint is named 'hinge'",
    urdf().replace('parent link="crank"', 'parent link="crnk"'): "did you mean 'crank'",
    urdf().replace('<child link="crank"/>', ""): "<joint> 'kurbel_ä' has no <child>",
    urdf().replace("0 0.4 0", "0 0.4"): 'line 11: <origin>: xyz must be 3 numbers; got "0 0.4"',
    urdf().replace("0 0.4 0", "0 1e999 0"): "xyz must be 3 numbers",
    urdf().replace('rpy="0 0 0"', 'quat_xyzw="0 0 0 0"'): "<origin>: quat_xyzw must not be all",
    urdf().replace('"continuous"', '"continuous" independent="yes"'): "must be true or false",
    urdf('<link name="stray"/>'): "from 'base' to 'stray'",
    urdf('<link name="crank"/>'): "'crank' is named twice",
    urdf(joint("j", "base", "a", more='<mimic joint="ghost"/>')): "no joint is named 'ghost'",
    urdf(LOOP).replace("0 0.8 0", "0 8 0"): "'elbow'.* not close",
    urdf(tip="closing_a_1"): "there is no 'closing_a_2'",
    urdf(tip="closedloop1_A"): "no robot.yaml beside the file",
    urdf('<loop_joint name="elbow"/>'): "'elbow' closes a loop in a way that is not",
}


@pytest.mark.parametrize(
    "text",
    quick_if(WRONG, lambda text: not re.search("not close|200,000", WRONG[text])),
    ids=WRONG.get,
)
def test_a_wrong_file_gets_one_line_that_names_the_cause(write, text, capfd):
    with pytest.raises(ValueError, match=WRONG[text]) as error:
        pj.load(write(text))
    assert "robot.xml: " in str(error.value) and "\n" not in str(error.value)
    assert capfd.readouterr() == ("", "")


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("closed_loop: [[a, b]", "line 1: not valid YAML"),
        ("- a", "expected keys"),
        (SIDE_FILE.replace("'3D'", "'3D', '6D'"), "equally long"),
        (SIDE_FILE.replace("'tip'", "'top'"), "no link or joint is named 'top'"),
        (SIDE_FILE.replace(CRANK, "motor"), "name_mot: no joint is named 'motor'"),
        ("joint_name: [rocker]\njoint_type: [UJOINT_XX]", "'rocker' has the type 'UJOINT_XX'"),
        (ALIASES + "closed_loop: *a60", "pairs of names"),
        ("a: " + "[" * 5000, "limit of 20"),
        ("#" * 200_000, "limit of 131,072 bytes"),
    ],
    ids=range(9),
)
def test_a_wrong_side_file_is_named(write, side, message):
    write(side, "robot.yaml")
    with pytest.raises(ValueError, match=message):
        pj.load(write(urdf()))


def test_wrong_arguments_are_named(write, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone\.xml"):
        pj.load(tmp_path / "gone.xml")
    with pytest.raises(ValueError, match="not a file"):
        pj.load(tmp_path)
    with pytest.raises(ValueError, match="active: no coordinate is named 'ghost'"):
        pj.load(write(MJCF), ["ghost"])
    with pytest.raises(ValueError, match="loops: each is two frames"):
        pj.load(write(urdf()), loops=["tip", "end"])


def test_without_mujoco_the_message_names_the_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    monkeypatch.delitem(sys.modules, "pacdm_jax.formats.mjcf.reading.reader", raising=False)
    with pytest.raises(ImportError, match=r"pacdm-jax\[mjcf\]"):
        pj.load(write(MJCF))
    assert len(pj.load(write(urdf(LOOP))).passive) == 2
