"""An MJCF file means what it means in MuJoCo, and what is not read is noted."""

import re

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.formats.mjcf.reading import schema
from tests.formats.mjcf_files import (
    BARS,
    LOOP,
    MOTOR,
    assert_same_masses,
    box,
    compiled,
    forward,
    four_bar,
    gap,
    mjcf,
    written,
)
from tests.judges import home_of, poses

SCHEMA = mujoco.mj_printSchema(False, False)
KILO, EIGHT = box(0.1), box(0.2)
MESH = '<asset><mesh file="c.obj"/></asset>'
LINK = '<worldbody><body name="b"><joint/><geom type="mesh" mesh="c"/></body></worldbody>'
HEAVY = LINK.replace("<joint/>", '<joint/><inertial pos="0 0 0" mass="5" diaginertia="1 1 1"/>')
BALL = '<worldbody><body name="b"><joint/><geom size=".1" mass="1"/></body></worldbody>'


def include(file):
    return f'<include file="{file}"/>'


def attach(file, name="h"):
    return f"""<asset><model name="{name}" file="{file}"/></asset>
    <worldbody><attach model="{name}" body="b" prefix="{name}_"/></worldbody>"""


def compiler(setting):
    return f"<compiler {setting}/>"


# In each, the last body weighs a kilogram.
LAYOUTS = {
    "mesh beside an include": {
        "m.xml": mjcf(include("r/r.xml")),
        "r/r.xml": mjcf(MESH, LINK),
        "r/c.obj": KILO,
    },
    "meshdir before the include's folder": {
        "m.xml": mjcf(compiler('assetdir="p"'), include("r/r.xml")),
        "r/r.xml": mjcf(MESH, LINK),
        "p/c.obj": KILO,
        "r/c.obj": EIGHT,
    },
    "mesh beside a nested include": {
        "m.xml": mjcf(include("r/r.xml")),
        "r/r.xml": mjcf(include("s/s.xml")),
        "r/s/s.xml": mjcf(MESH, LINK),
        "r/s/c.obj": KILO,
        "r/c.obj": EIGHT,
    },
    "an attached model's mesh": {
        "m.xml": mjcf(attach("h/m.xml")),
        "h/m.xml": mjcf(MESH, LINK),
        "h/c.obj": KILO,
        "c.obj": EIGHT,
    },
    "an attached model's meshdir": {
        "m.xml": mjcf(compiler('meshdir="p"'), attach("h/h.xml")),
        "h/h.xml": mjcf(compiler('meshdir="q"'), MESH, LINK),
        "h/q/c.obj": KILO,
        "h/p/c.obj": EIGHT,
    },
    "an attached model's compiler": {
        "m.xml": mjcf(attach("h/h.xml")),
        "h/h.xml": mjcf(compiler('inertiafromgeom="true"'), MESH, HEAVY),
        "h/c.obj": KILO,
    },
    "a model beside the include that attaches it": {
        "m.xml": mjcf(include("r/r.xml")),
        "r/r.xml": mjcf(attach("h.xml")),
        "r/h.xml": mjcf(BALL),
        "h.xml": mjcf(BALL.replace('mass="1"', 'mass="8"')),
    },
    "an include that two attached models share": {
        "m.xml": mjcf(attach("l.xml", "l"), attach("r.xml", "r")),
        "l.xml": mjcf(include("common.xml")),
        "r.xml": mjcf(include("common.xml")),
        "common.xml": mjcf(BALL),
    },
    "stripped paths": {
        "m.xml": mjcf(compiler('strippath="true"'), MESH.replace("c.obj", "x/c.obj"), LINK),
        "c.obj": KILO,
        "x/c.obj": EIGHT,
    },
    "a height field": {
        "m.xml": mjcf(
            '<asset><hfield name="f" nrow="2" ncol="2" size="1 1 1 1"/></asset>',
            LINK.replace('type="mesh" mesh="c"', 'type="hfield" hfield="f" mass="1"'),
        )
    },
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"], ids=["as written", "plain copy"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_files_are_found_where_mujoco_finds_them(layout, encoding, tmp_path):
    model = compiled(path := written(tmp_path, LAYOUTS[layout]))
    assert model.body_mass[-1] == pytest.approx(1, rel=1e-6)
    path.write_text(path.read_text(), encoding)
    mechanism = pj.load(path)
    assert_same_masses(mechanism, model)
    for target in (tmp_path / "new.xml", written(tmp_path, {"far/away/new.xml": ""})):
        pj.save(mechanism, target)
        assert_same_masses(mechanism, compiled(target))


def test_only_the_mass_that_needs_a_missing_mesh_is_unknown(tmp_path):
    files = {
        "m.xml": mjcf(*(attach(f"{x}/h.xml", x) for x in ("here", "gone", "unused", "never"))),
        "here/h.xml": mjcf(MESH, LINK),
        "here/c.obj": KILO,
        "gone/h.xml": mjcf(compiler('inertiafromgeom="true"'), MESH, HEAVY),
        "unused/h.xml": mjcf(
            compiler('inertiagrouprange="1 1"'),
            MESH,
            LINK.replace("<joint/>", '<joint/><geom size=".1" mass="3" group="1"/>'),
        ),
        "never/h.xml": mjcf(MESH, HEAVY),
    }
    mechanism = pj.load(written(tmp_path, files))
    masses = [body.inertia and body.inertia.mass for body in mechanism.structure.graph.bodies[1:]]
    assert masses == [pytest.approx(1, rel=1e-6), None, 3, 5]
    assert "masses of 'gone_b' are unknown" in mechanism.notes[0]


@pytest.mark.slow
def test_a_shape_that_a_plugin_makes_has_its_mass(tmp_path):
    torus = '<plugin instance="t"/>'
    text = mjcf(
        '<extension><plugin plugin="mujoco.sdf.torus"><instance name="t"/></plugin></extension>',
        f'<asset><mesh name="c">{torus}</mesh></asset>',
        LINK.replace('"mesh" mesh="c"/>', f'"sdf" mesh="c">{torus}</geom>'),
    )
    path = written(tmp_path, text)
    assert_same_masses(pj.load(path), compiled(path))


def test_a_file_that_one_model_includes_twice_is_refused(tmp_path):
    files = {"m.xml": mjcf(BALL, include("a.xml"), include("a.xml")), "a.xml": mjcf(BALL)}
    with pytest.raises(ValueError, match=r"'a\.xml' is included twice"):
        pj.load(written(tmp_path, files))


@pytest.mark.skipif(not hasattr(mujoco.MjsSite, "meshname"), reason="no mesh sites in this MuJoCo")
@pytest.mark.parametrize("assets", [{"c.obj": KILO}, {}], ids=["there", "missing"])
def test_a_site_with_a_mesh_is_a_frame(assets, tmp_path):
    text = four_bar(MESH, f'<site name="s" type="mesh" mesh="c" pos="1 0 0"/>{BARS}')
    mechanism = pj.load(written(tmp_path, {"m.xml": text, **assets}))
    assert_allclose(poses(mechanism, mechanism.home)["s"][:3, 3], [1, 0, 0])
    assert not mechanism.notes


def test_a_tendon_may_wrap_a_shape_that_is_fitted_to_a_missing_mesh(tmp_path):
    rope = '<spatial><site site="tip"/><geom geom="drum"/><site site="end"/></spatial>'
    drum = '<geom name="drum" type="cylinder" mesh="c"/>'
    assert pj.load(
        written(tmp_path, four_bar(f"{MESH}<tendon>{rope}</tendon>", drum + BARS))
    ).active


@pytest.mark.parametrize(
    ("option", "second"),
    [
        ('<option actuatorgroupdisable="0 3"/>', '<motor name="x" joint="rocker" group="3"/>'),
        ("", '<damper name="x" joint="rocker" kv="2" ctrlrange="0 1"/>'),
        ("", '<general name="x" joint="rocker" gaintype="affine" gainprm="0 0 -2"/>'),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_dampers_and_disabled_actuators_are_no_drives(option, second, encoding, tmp_path):
    text = four_bar(option, actuators=f'<motor joint="crank" group="1"/>{second}')
    mechanism = pj.load(written(tmp_path, {"m.xml": text.encode(encoding)}))
    assert mechanism.active == ("crank",) and "rocker" in mechanism.passive
    assert mechanism.notes == ("not drives, as they are dampers or the file disables them: 'x'",)


def test_a_tendon_with_a_damper_stays_a_coordinate(tmp_path):
    tendon = '<tendon><fixed name="t"><joint joint="rocker" coef="2"/></fixed></tendon>'
    damper = '<damper tendon="t" kv="1" ctrlrange="0 1"/>'
    assert "t" in pj.load(written(tmp_path, four_bar(tendon, actuators=MOTOR + damper))).passive


@pytest.mark.parametrize("name", ["home", "other"])
def test_a_mocap_body_is_where_the_first_keyframe_puts_it(name, tmp_path):
    key = f'<key name="{name}" qpos=".3 0 0" mpos="1 0 0" mquat="2 0 0 1"/>'
    text = four_bar(f"<keyframe>{key}</keyframe>", f'<body name="base" mocap="true">{BARS}</body>')
    mechanism = pj.load(path := written(tmp_path, text))
    data = forward(compiled(path), 0, pj.to_qpos(mechanism, mechanism.home))
    placed = poses(mechanism, mechanism.home)
    assert placed["base"][0, 3] == 1 and gap(data) < 1e-12
    assert_allclose(placed["tip"][:3, 3], data.site("tip").xpos, atol=1e-14)
    assert f"where keyframe '{name}' puts them" in mechanism.notes[0]


def on(tag, setting):
    """The four-bar, with a tendon and a servo, and with a setting on its first such element."""
    text = four_bar(
        "<option><flag/></option><tendon><fixed name='t' range='-9 9'>"
        "<joint joint='rocker' coef='1'/></fixed></tendon>",
        f"<body name='target'/>{BARS}".replace(
            'name="crank" axis', 'name="crank" range="-90 90" axis'
        ),
        LOOP,
        '<position joint="crank"/>',
    )
    return re.sub(rf"<{tag}\b", f"<{tag} {setting}", text, count=1)


def with_actuator(actuator):
    return four_bar(actuators=MOTOR + actuator)


def with_cable(between, setting=""):
    return four_bar(
        f'<tendon><spatial name="t" {setting}><site site="fix"/>{between}<site site="top"/>'
        "</spatial></tendon>",
        '<site name="fix" pos="-1 0 0"/><geom name="drum" size=".1" pos="-.5 0 0"/>'
        + BARS.replace("<geom", '<site name="top" pos=".1 0 0"/><geom', 1),
    )


# For each entry of the schema that is noted, a file and what its note says.
NOTES = {
    ("option", "density"): (on("option", 'density="1000"'), "fluid"),
    ("option", "viscosity"): (on("option", 'viscosity="1"'), "fluid"),
    ("option", "gravity"): (on("option", 'gravity="0 -9.81 0"'), "gravity of (0.0, -9.81, 0.0)"),
    ("flag", "gravity"): (on("flag", 'gravity="disable"'), "gravity of (0.0, 0.0, 0.0)"),
    ("flag", "constraint"): (on("flag", 'constraint="disable"'), "switches all equalities off"),
    ("flag", "equality"): (on("flag", 'equality="disable"'), "switches all equalities off"),
    ("flag", "limit"): (on("flag", 'limit="disable"'), "switches all limits off"),
    ("body", "gravcomp"): (on("body", 'gravcomp="1"'), "gravity compensation of 'target'"),
    ("body", "mocap"): (on("body", 'mocap="true"'), "mocap bodies are fixed to the ground"),
    **{
        (kind, attribute): (on(tag, setting), f"{what} '{name}'")
        for kind, tag, name in (("joint", "joint", "crank"), ("tendon", "fixed", "t"))
        for attribute, setting, what in (
            ("frictionloss", 'frictionloss="1"', "friction of"),
            ("margin", 'margin="0.1"', "without their margin:"),
            ("springyield", 'stiffness="1" springyield="1"', "yielding of"),
        )
    },
    ("site", "capstan"): (with_cable('<site site="end" capstan="1"/>', 'stiffness="1"'), "capstan"),
    ("geom", "capstan"): (
        with_cable('<geom geom="drum" capstan="1"/>', 'stiffness="1"'),
        "capstan",
    ),
    ("geom", "adhesion"): (on("geom", 'adhesion="1"'), "sticky surfaces"),
    ("geom", "surfacevel"): (on("geom", 'surfacevel="1 0 0 0 0 0"'), "moving surfaces"),
    ("actuator", "ctrlrange"): (
        on("position", 'ctrlrange="-1 1"'),
        "not taken as a limit: 'crank'",
    ),
    ("actuator", "site"): (with_actuator('<motor name="jet" site="tip"/>'), "'jet'"),
    ("actuator", "body"): (
        with_actuator('<adhesion name="cup" body="crank" ctrlrange="0 1"/>'),
        "'cup'",
    ),
    ("pair", ""): (
        four_bar(
            '<contact><pair geom1="a" geom2="b"/></contact>',
            BARS.replace("<geom s", '<geom name="a" s', 1).replace(
                "<geom s", '<geom name="b" s', 1
            ),
        ),
        "contact pairs",
    ),
    ("flex", ""): (
        four_bar(
            '<deformable><flex name="f" dim="1" body="coupler rocker" vertex="0 0 0 0 0 0"'
            ' element="0 1"><edge stiffness="1"/></flex></deformable>'
        ),
        "flexes",
    ),
    ("plugin", ""): (
        four_bar(bodies=BARS.replace("<geom", '<plugin plugin="not.installed"/><geom', 1)),
        "plugins",
    ),
}


@pytest.mark.parametrize("entry", NOTES, ids=" ".join)
def test_what_has_an_effect_and_is_not_read_is_noted(entry, tmp_path):
    text, note = NOTES[entry]
    if entry[1] not in SCHEMA:
        pytest.skip("this MuJoCo is older than the attribute")
    mechanism = pj.load(written(tmp_path, text))
    assert note in "\n".join(mechanism.notes)
    assert {"coupler", "rocker"} <= set(mechanism.passive)


FREE = '<body euler="9 0 0"><joint name="f" type="free" stiffness="1"/><geom size="1"/></body>'


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (on("joint", 'stiffness="1 1"'), "nonlinear part of the springs of 'crank'"),
        (on("fixed", 'stiffness="0 0 1"'), "nonlinear part of the springs of 't'"),
        (on("joint", 'damping="0 1"'), "nonlinear part of the damping of 'crank'"),
        (on("fixed", 'damping="0 1"'), "nonlinear part of the damping of 't'"),
        (on("position", 'damping="0 1"'), "nonlinear part of the damping of 'crank'"),
        (on("joint", 'stiffness="inf"'), "that are not finite, of 'crank'"),
        (four_bar(bodies=BARS + FREE), "rests in a turned pose, of 'f'"),
        (with_cable('<geom geom="drum"/>', 'damping="1"'), "wrapping tendons, of 't'"),
        (with_cable('<site site="end"/>', 'armature="1"'), "couples its branches"),
        (
            mjcf(MESH, LINK.replace("<joint/>", '<joint springdamper="1 1"/><geom size="1"/>')),
            "`springdamper` gives are wrong",
        ),
    ],
    ids=range(10),
)
def test_springs_dampers_and_armature_that_differ_from_mujocos_are_noted(text, note, tmp_path):
    assert note in "\n".join(pj.load(written(tmp_path, text)).notes)


def test_every_noted_attribute_has_a_case():
    noted = {(kind, x) for kind, attributes in schema.NOTED.items() for x in attributes.split()}
    assert noted == {entry for entry in NOTES if entry[1]}


@pytest.mark.parametrize(
    "text",
    [
        on("position", 'ctrlrange="-1.5707 1.5707"'),
        on("position", 'ctrlrange="-3.2 3.2" gear="2"'),
        on("position", 'ctrlrange="-2 2"')
        .replace('2" joint="crank"', '2" tendon="t"')
        .replace("joint='rocker'", "joint='crank'"),
        on("option", 'timestep="0.1" wind="1 0 0"'),
        four_bar('<default><default class="unused"><joint margin="1"/></default></default>'),
        on("joint", 'stiffness="1" damping="1" armature="1"'),
        with_cable('<site site="tip"/>', 'stiffness="1" damping="1" armature="1"'),
        with_cable('<geom geom="drum"/>'),
    ],
    ids=range(8),
)
def test_what_has_no_effect_is_not_noted(text, tmp_path):
    assert not pj.load(written(tmp_path, text)).notes


@pytest.mark.parametrize("inertia", ['diaginertia="1 1 7"', 'fullinertia="4 4 1 3 0 0"'])
def test_an_inertia_that_mujoco_refuses_is_averaged_with_a_note(inertia, tmp_path):
    child = mjcf(BALL.replace("<joint/>", f'<joint/><inertial pos="0 0 0" mass="1" {inertia}/>'))
    path = written(tmp_path, {"m.xml": mjcf(attach("h.xml")), "h.xml": child})
    with pytest.raises(ValueError, match="inertia"):
        compiled(path)
    mechanism = pj.load(path)
    assert_allclose(mechanism.structure.graph.bodies[1].inertia.tensor, 3 * np.eye(3), atol=1e-12)
    assert "the inertia of 'h_b'" in mechanism.notes[0]


def installed_schema():
    """Each kind of element with "" and with each attribute, as `schema.written` gives them."""
    chain, found = [], set()
    for line in SCHEMA.splitlines():
        if opening := re.match(r"( *)(\S+) \(.\)", line):
            chain[len(opening[1]) // 3 :] = [opening[2].replace("(world)", "")]
        kinds = [schema.kind(parent, tag) for parent, tag in zip(["", *chain], chain, strict=False)]
        if not {*schema.IGNORED_ELEMENTS, *schema.NOTED_ELEMENTS}.intersection(kinds):
            found |= {
                (kinds[-1], x) for x in ("", *line[opening.end() if opening else 0 :].split())
            }
    return found


def test_all_of_the_installed_schema_is_classified():
    found = installed_schema()
    assert len(found) > 300 and {("joint", "ref"), ("actuator", "gear"), ("key", "")} < found
    assert sorted(pair for pair in found if not schema.is_known(*pair)) == []


def test_nothing_is_classified_twice():
    for kind in schema.READ.keys() | schema.IGNORED.keys():
        words = " ".join(
            x.get(kind, "") for x in (schema.READ, schema.NOTED, schema.IGNORED)
        ).split()
        assert len(words) == len(set(words)), kind


def test_what_a_later_mujoco_adds_is_noted(tmp_path, monkeypatch):
    monkeypatch.setitem(schema.READ, "joint", schema.READ["joint"].replace("ref ", ""))
    mechanism = pj.load(written(tmp_path, on("joint", 'ref="10"')))
    assert "not known to this library" in mechanism.notes[0] and "'joint ref'" in mechanism.notes[0]
    assert home_of(mechanism)["crank"] == pytest.approx(np.radians(10))
