"""Xacro files, judged by the same robot written out."""

import json
import subprocess

import numpy as np
import pytest

import pacdm_jax as pj
from pacdm_jax.cli import main
from pacdm_jax.formats.common.ros_packages import Packages
from pacdm_jax.formats.common.xml_parsing import Reader, where
from pacdm_jax.formats.xacro import expanding
from tests.formats.cases import quick_if
from tests.formats.test_model_files import BENT, CRANK, UNTIDY, assert_is_the_four_bar, structure_of
from tests.judges import poses
from tests.model_texts import LOOP, MJCF, SIDE_FILE, joint, urdf

MACROS = f"""<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:macro name="part" params="name parent child x:=0 y:=0 kind:=continuous">
{joint("${name}", "${parent}", "${child}", "${x} ${y} 0", "${kind}")}
  </xacro:macro>
</robot>"""
FOUR_BAR = f"""<robot name="four-bar">
  <xacro:arg name="ground" default="1"/>
  <xacro:include filename="$(find linkages)/urdf/macros.xacro"/>
  <xacro:property name="size" value="${{xacro.load_yaml('size.yaml')}}"/>
  <link name="base"><visual><mesh filename="file://$(find not_here)/base.stl"/></visual></link>
  <xacro:part name="{CRANK}" parent="base" child="crank"/>
  <xacro:part name="coupler" parent="crank" child="coupler" y="${{size['läng']}}"/>
  <xacro:part name="rocker" parent="base" child="rocker" x="$(arg ground)"/>
  <xacro:part name="tip_frame" parent="coupler" child="tip" x="1" y="0.4" kind="fixed"/>
  <xacro:part name="end_frame" parent="rocker" child="end" y="${{2 * 0.4}}" kind="fixed"/>
{LOOP}</robot>"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    for name in ("ROS_PACKAGE", "AMENT_PREFIX", "COLCON_PREFIX", "CMAKE_PREFIX"):
        monkeypatch.delenv(f"{name}_PATH", raising=False)

    def write(content, name="robot.urdf.xacro"):
        # Deep enough that the search for packages does not reach those of other tests.
        path = tmp_path / "a/b/c/d [old]" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def package(name):
    return f'<?xml version="1.0"?>\n<package format="3"><name> {name} </name></package>'


def four_bar(write, saved=str.encode, name="robot.urdf.xacro"):
    write(saved(package("linkages")), "checkout/package.xml")
    write(saved(MACROS), "checkout/urdf/macros.xacro")
    write("läng: !millimeters 400\r\n".encode("utf-16"), "checkout/urdf/size.yaml")
    return write(saved(FOUR_BAR), f"checkout/urdf/{name}")


def robot(*parts):
    return '<robot name="r">\n<link name="base"/>\n' + "\n".join(parts) + "</robot>"


def expand(path, xacro=None):
    return expanding.expanded(path.read_bytes(), path, Reader(), xacro)


@pytest.mark.parametrize("untidy", quick_if(UNTIDY, lambda x: x in ("UTF-16", "undeclared")))
def test_macros_make_the_robot_that_is_written_out_however_they_are_saved(write, untidy):
    assert pj.load(four_bar(write, UNTIDY[untidy])).structure == structure_of(urdf(LOOP))


def test_arguments_come_from_the_call_and_from_the_command(write, capsys):
    path = four_bar(write, name="robot.xml")
    mechanism = pj.load(path, xacro={"ground": np.float64(1.125)})
    assert poses(mechanism, mechanism.home)["rocker"][0, 3] == 1.125
    assert main(["info", str(path), "--json", "--arg", "ground:=1.125"]) == 0
    assert json.loads(capsys.readouterr().out)["home"] == pytest.approx(
        dict(zip(mechanism.coordinates, mechanism.structure.home, strict=True))
    )
    assert main(["info", str(path), "--xacro"]) == 0
    assert main(["info", str(path), "--arg", "a=1", "--arg", "a=2"]) == 2
    assert main(["info", "crane", "--xacro"]) == 2
    assert main(["info", str(path)]) == 2
    assert "If you trust the file" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main(["info", str(path), "--arg", "ground"])


def test_values_are_spelled_as_xacro_expects_and_the_result_may_be_sdf(write):
    text = """<sdf version="1.9" xmlns:xacro="x"><xacro:arg name="unused" default=""/>
      <xacro:if value="$(arg on)"><link name="a&amp;b"><pose>$(arg at) ${1 + 1}</pose></link>
      </xacro:if><xacro:element xacro:name="${'frame'}" name="f"/></sdf>"""
    root = expand(write(text, "model.xacro.sdf"), {"on": True, "at": np.arange(2), "unused": 1})
    assert [(x.tag, x.get("name")) for x in root] == [("link", "a&b"), ("frame", "f")]
    assert (root.tag, root.findtext("link/pose")) == ("sdf", "0 1 2")
    for wrong in ("ground=1", {"at": None}):
        with pytest.raises(TypeError, match="xacro: "):
            expand(write(text), wrong)


def test_sdf_is_loaded_as_expanded(write):
    text = """<sdf version="1.9"><model name="m">
      <link name="a"><pose>$(arg x) 0 0 0 0 0</pose></link><xacro:include filename="*.gone"/>
      <joint name="j" type="revolute"><parent>world</parent><child>a</child></joint>
      </model></sdf>"""
    mechanism = pj.load(write(text, "model.sdf.xacro"), xacro={"x": 2})
    assert poses(mechanism, mechanism.home)["a"][0, 3] == 2
    assert "matched no files" in mechanism.notes[0]


def test_mjcf_is_compiled_and_saved_as_expanded(write):
    text = MJCF.replace('name="rocker" axis', "name=\"$(eval 'rock' + 'er')\" axis")
    path = write(text.replace("<worldbody>", '<xacro:include filename="*.gone"/><worldbody>'))
    assert_is_the_four_bar(mechanism := pj.load(path, guess=BENT))
    assert "matched no files" in mechanism.notes[0]
    pj.save(mechanism, saved := path.with_name("saved.xml"))
    assert_is_the_four_bar(pj.load(saved, guess=BENT))


@pytest.mark.parametrize(("name", "xacro"), [("robot.urdf", None), ("robot.xacro", False)])
def test_nothing_is_evaluated_unless_the_file_is_named_or_asked_for(
    write, monkeypatch, name, xacro
):
    monkeypatch.delattr(subprocess, "run")
    with pytest.raises(ValueError, match=r"line 2: <xacro:arg> 'ground' is xacro.*xacro=True"):
        pj.load(write(FOUR_BAR, name), xacro=xacro)


def test_the_process_imports_neither_numpy_nor_a_module_of_the_working_folder(write, monkeypatch):
    monkeypatch.chdir(write("raise SystemExit(1)", "json.py").parent)
    monkeypatch.setattr(expanding, "_START", expanding._START + "assert 'numpy' not in sys.modules")
    assert expand(write(robot())).tag == "robot"


def test_elements_keep_their_file_and_line(write):
    root = expand(four_bar(write))
    assert where(root.find("joint/origin")) == "macros.xacro, line 6: <origin>"
    assert where(root.find("loop")) == "line 11: <loop> 'elbow'"


def test_optional_includes_patterns_and_warnings(write):
    write(f"<robot>{joint('a', 'base', 'a')}</robot>", "parts/a.xacro")
    text = robot(
        '<xacro:include filename="gone.xacro" optional="true"/>',
        '<xacro:include filename="parts/*.xacro"/>',
        '<xacro:include filename="tools/*.xacro"/>',
        '<xacro:property name="pi" value="3.14"/>',
    )
    mechanism = pj.load(write(text))
    assert mechanism.coordinates == ("a",)
    assert "matched no files" in mechanism.notes[0] and "redefining" not in mechanism.notes[0]


def test_old_files_may_leave_the_prefix_off(write):
    write('<robot><property name="size" value="2"/></robot>', "sizes.xacro")
    text = robot(
        '<include filename="sizes.xacro"/><macro name="m" params="*inside">',
        '<if value="1"><link name="${size}"><insert_block name="inside"/></link></if></macro>',
        '<xacro:m><visual/></xacro:m><plugin><property name="own" value="1"/></plugin>',
    )
    root = expand(write(text))
    tags = ["robot", "link", "link", "visual", "plugin", "property"]
    assert [x.tag for x in root.iter()] == tags and root[1].get("name") == "2"


def test_where_packages_are_looked_for(write, monkeypatch):
    def put(folder, name="wanted"):
        return write(package(name), f"{folder}/package.xml").parent

    def found():
        return Packages(path).folder("wanted")

    path = write("", "ws/src/repo/own/urdf/robot.xacro")
    put("ws/src/repo/own", "own")
    put("ws/src/.hidden/x")
    put("ws/build/x")
    write("", "ws/build/COLCON_IGNORE")
    assert found() is None
    # Each of these takes precedence over those before it.
    assert write("", "ws/src/wanted/readme").parent == found()
    assert put("ws/src/other_repo/some/folder") == found()
    assert put("ws/src/repo/sibling") == found()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str((installed := put("opt/share/wanted")).parents[1]))
    assert found() == installed
    monkeypatch.setenv("ROS_PACKAGE_PATH", str((listed := put("listed/deep/er")).parents[1]))
    packages = Packages(path)
    assert packages.folder("wanted") == listed and packages.guessed == {"wanted": listed}
    assert put("ws/src/repo/own") == found()


def test_a_copy_of_a_package_is_known_by_the_file_that_is_wanted_from_it(write):
    path = four_bar(write)
    manifest = path.parents[1] / "package.xml"
    manifest.write_text(package("another"))
    assert Packages(path).file("linkages", "urdf/macros.xacro") is None
    manifest.unlink()
    assert Packages(path).file("linkages", f"urdf/{path.name}") is None
    assert_is_the_four_bar(mechanism := pj.load(path, CRANK, guess=BENT))
    assert mechanism.notes == (f"$(find linkages) is taken to be {manifest.parent}",)


def test_a_folder_in_which_anyone_may_write_is_not_searched(write):
    path, shared = write("", "own/robot.xacro"), write(package("p"), "p/package.xml").parents[1]
    assert Packages(path).folder("p") == shared / "p"
    for folder in (shared, *shared.parents[:3]):
        folder.chmod(0o1777)
    assert Packages(path).folder("p") is None


@pytest.mark.parametrize("name", ["robot.yaml", "robot.urdf.yaml"])
def test_the_side_file_is_named_like_the_robot(write, name):
    write(SIDE_FILE, name)
    assert_is_the_four_bar(pj.load(write(urdf()), guess=BENT))


def test_a_file_of_dimensions_is_no_side_file(write):
    write("type: small\n", "robot.yaml")
    assert len(pj.load(write(urdf(LOOP))).passive) == 2


LEG = '<xacro:macro name="leg" params="side">\n<link name="${{{}}}"/></xacro:macro>'
WRONG = {
    "line 3: <link> *: the argument 'size' has no default.*--arg size=VALUE": robot(
        '<link name="$(arg size)"/>'
    ),
    "line 4: <link>, in the macro 'leg' as called at line 5: no property .* 'sid'": robot(
        LEG.format("sid"), '<xacro:leg side="1"/>'
    ),
    "line 3: <xacro:include>: no package is named 'gone'.*ROS_PACKAGE_PATH": robot(
        '<xacro:include filename="$(find gone)/*.xacro"/>'
    ),
    "line 3: <xacro:lag>: no macro is named 'lag'": robot("<xacro:lag/>"),
    "line 5: <xacro:leg>: .* parameters side": robot(LEG.format("side"), "<xacro:leg/>"),
    "has no parameter 'sides'": robot(LEG.format("side"), '<xacro:leg sides="1"/>'),
    "line 3: <xacro:include>: .*gone.xacro does not": robot(
        '<xacro:include filename="gone.xacro"/>'
    ),
    "broken.xacro, line 2: not well-formed": robot('<xacro:include filename="broken.xacro"/>'),
    "line 3: <a>: .*division by zero.*'1/0'": robot("<a>${1/0}</a>"),
    "set the environment variable 'NO_SUCH_ONE'": robot("<a>$(env NO_SUCH_ONE)</a>"),
    "defines the macros 'part', but makes no link": MACROS,
    "call itself without end": robot('<xacro:include filename="robot.urdf.xacro"/>'),
    "macro 'm' .* call itself": robot('<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>'),
    "entities .* not read": '<!DOCTYPE r [<!ENTITY e "ha">]><robot name="&e;"/>',
    "larger than the limit of 16,777,216": robot("<a>${'a' * 2**24}</a>"),
    "limit of 1,073,741,824 bytes of memory": robot("<a>${'a' * 2**31}</a>"),
    "limit of 200,000 elements": robot(
        f'<xacro:macro name="m"><xacro:if value="0">{"<a/>" * 1000}</xacro:if></xacro:macro>',
        "<xacro:m/>" * 200,
    ),
}


@pytest.mark.parametrize("message", quick_if(WRONG, lambda x: x in [*WRONG][:4]))
def test_a_wrong_file_gets_one_line_that_says_where(write, message, capfd):
    write("<robot>\n<a></robot>", "broken.xacro")
    with pytest.raises(ValueError, match=rf"robot\.urdf\.xacro: .*{message}") as error:
        pj.load(write(WRONG[message]))
    assert "\n" not in str(error.value) and capfd.readouterr() == ("", "")


def test_a_misspelt_argument_is_refused(write):
    with pytest.raises(ValueError, match="no argument is named 'grund'; did you mean 'ground'"):
        pj.load(four_bar(write), xacro={"grund": 2})


def test_an_expression_that_does_not_end_is_stopped(write, monkeypatch):
    monkeypatch.setattr(expanding, "MAX_SECONDS", 0.5)
    with pytest.raises(ValueError, match=r"stopped at the limit of 0\.5 seconds"):
        pj.load(write(robot("<a>${python.sum(python.range(10**15))}</a>")))
