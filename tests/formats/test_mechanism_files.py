"""Our own file, and `Builder.from_mechanism`: neither loses anything."""

import copy
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.cli import main
from pacdm_jax.formats.json.formulas import FormulaReader, FormulaWriter
from pacdm_jax.paths import parameter, rotate
from tests.drawings import boom
from tests.dynamics import cases
from tests.formats.cases import quick_if, seeds
from tests.formats.test_public_models import CASSIE, TODDLERBOT
from tests.judges import active_at_home, loaded, model_path
from tests.random_mechanisms import spatial

FOLDERS = ("mjcf", "sdf", "urdf_mimic", "urdf_plus", "urdf_yaml", "usd", "xacro")
FILES = Path(__file__).parent / "files"


@cache
def with_everything():
    b = pj.Builder("frame ü", unit="mm")
    arm, peak = b.parameter("arm length", 110.0), b.parameter("peak", 10.0)
    b.revolute("shaft", "frame ü", "lobe", rotate(b.parameter("lambda", 0.1), "x"))
    b.prismatic("lift", "frame ü", "valve", limits=(-1, 2 * peak))
    b.cam("cam", "lift", "shaft", [(-1, 0), (0, 2), (1, peak), (2, 2)])
    b.screw("nut", "valve", "nut", pitch=peak / 7)
    b.mimic("nut", "lift", multiplier=0.1)
    b.revolute("boom", "frame ü", "boom")
    for name, z in (("left", 5), ("right", -5)):
        b.cylinder(name, "frame ü", "boom", (0, -80, z), (arm, 0, z))
    b.universal("wrist", "boom", "hand", (2 * arm, 0))
    b.tendon("sum", {"wrist_1": 1, "wrist_2": 0.5})
    b.frame("tip", "hand", (np.sqrt(arm), 3))
    b.body("boom", mass=arm / 50, center=(arm, 1), inertia=[[2, 1, 0], [1, 3, 0], [0, 0, 4]])
    b.body("hand", mass=0.3, center=(5, 0), inertia=(1, 1, 1))
    b.dynamics("wrist", armature=0.1, damping=0.2, stiffness=3.0, rest=0.1)
    b.spring("stay", "frame ü", "tip", (0, 90), stiffness=peak, length=100)
    return b.build(active=["shaft", "left", "sum"], hold="wrist_2", motors="right")


def weighed_paths(seed):
    return pj.weigh(spatial(seed), "end1", mass=2.0, center=(0.1, 0.2, 0.3), inertia=(1, 1, 1))


MECHANISMS = {name: getattr(pj.examples, name) for name in pj.examples.__all__}
MECHANISMS |= {"everything": with_everything, "hoist": cases.hoist}
MECHANISMS |= {f"paths {i}": lambda i=i: weighed_paths(i) for i in range(4)}
MECHANISMS |= {
    f"joints {i}": lambda i=i: cases.random_machine(i, ("point", "hinge", "frame")[i % 3])
    for i in range(6)
}


def saved_and_loaded(mech, folder):
    pj.save(mech, folder / "mechanism.json")
    return pj.load(folder / "mechanism.json")


def assert_nothing_is_lost(mech, folder):
    """All that any function computes comes from the structure and the parameters."""
    for other in (saved_and_loaded(mech, folder), pj.Builder.from_mechanism(mech).build()):
        assert replace(other.structure, source=None) == replace(mech.structure, source=None)
        assert other.parameters == mech.parameters
        if (source := mech.structure.source) and source.parts:  # only MJCF's is ever used
            assert other.structure.source == source


@pytest.mark.parametrize("name", quick_if(MECHANISMS, lambda name: name[-1] not in "2345"))
def test_nothing_is_lost(name, tmp_path):
    assert_nothing_is_lost(MECHANISMS[name](), tmp_path)


@pytest.mark.parametrize("folder", quick_if(FOLDERS, lambda folder: folder == "urdf_plus"))
def test_nothing_of_a_public_model_is_lost(folder, tmp_path):
    count = 0
    for path in sorted(model_path(folder).rglob("*")):
        if path.suffix in (".xml", ".urdf", ".xacro", ".sdf", ".usd", ".usda", ".usdc"):
            try:
                mech = pj.load(path)
            except ValueError:  # a part of another file, or one that is there to be refused
                continue
            assert_nothing_is_lost(mech, tmp_path)
            count += 1
    assert count >= 2


@pytest.mark.parametrize("name", quick_if([*MECHANISMS, CASSIE], lambda name: name == "four_bar"))
def test_a_changed_design_has_the_same_poses_forces_and_gradients(name, tmp_path):
    random = np.random.default_rng(0)
    if name == CASSIE:
        mech = pj.parameterize(loaded(name), x="left-knee.x", m="left-foot.mass")
    else:
        mech = MECHANISMS[name]()
    resized = {k: x * random.uniform(0.9999, 1.0001) for k, x in mech.parameters.items()}
    mech = mech.with_parameters(**resized)
    active = active_at_home(mech) + 1e-3 * random.uniform(-1, 1, len(mech.active))
    free = pj.Settings(limits=False)  # at home the crane's telescope is on its limit

    def results(mech):
        def loss(design):
            q = pj.assemble(design, active, settings=free).q
            frames = pj.pose(design, q, list(design.frames))
            forces = pj.forces(design, q, {design.frames[-1]: (1, 2, 3)}, gravity=(1, -2, -9))
            return frames.sum() + forces.sum(), (q, frames, forces)

        pj.assemble(mech, active, settings=free).check()
        gradient, values = jax.grad(loss, has_aux=True)(mech)
        return [*values, *(gradient.parameters[name] for name in resized)]

    expected = results(mech)
    for other in (saved_and_loaded(mech, tmp_path), pj.Builder.from_mechanism(mech).build()):
        assert other.parameters == mech.parameters
        for found, wanted in zip(results(other), expected, strict=True):
            assert_allclose(found, wanted, rtol=1e-8, atol=1e-9 * max(1, np.abs(wanted).max()))


@pytest.mark.parametrize("name", quick_if([CASSIE, TODDLERBOT], lambda name: name == CASSIE))
def test_a_robot_still_speaks_to_mujoco_and_saves_without_its_file(name, tmp_path):
    robot = loaded(name)
    again = saved_and_loaded(robot, tmp_path)
    assert (pj.to_qpos(again, again.home) == pj.to_qpos(robot, robot.home)).all()
    assert model_path(name).name not in (tmp_path / "mechanism.json").read_text("utf-8")
    if name == CASSIE:
        pj.save(again, tmp_path / "new.xml")
        assert pj.load(tmp_path / "new.xml").active == robot.active


@pytest.mark.parametrize(
    ("name", "make"), [("joints", with_everything), ("paths", pj.examples.crane)]
)
def test_version_1_opens(name, make):
    """These files stay as they are, whatever later versions write."""
    stored, mech = pj.load(FILES / f"version_1_{name}.json"), make()
    assert (stored.coordinates, stored.frames) == (mech.coordinates, mech.frames)
    assert (stored.motors, stored.held, stored.unit) == (mech.motors, mech.held, mech.unit)
    assert stored.parameters == mech.parameters
    assert_allclose(stored.home, mech.home, atol=1e-12)
    held = (pj.forces(x, mech.home, gravity=(1, -2, -9)) for x in (stored, mech))
    assert_allclose(*held, rtol=1e-10, atol=1e-10)


def test_saving_again_changes_nothing_and_one_change_is_one_line(tmp_path):
    def lines(mech):
        pj.save(mech, tmp_path / "a.json")
        return (tmp_path / "a.json").read_text("utf-8").splitlines()

    before = lines(pj.examples.excavator())
    assert lines(pj.load(tmp_path / "a.json")) == before
    after = lines(pj.examples.excavator().with_parameters(bucket=1.5))
    changed = [b for a, b in zip(before, after, strict=True) if a != b and 'bucket"' in a]
    assert changed[0].strip() == '"bucket": 1.5'


@pytest.mark.parametrize("seed", seeds(20, 200))
def test_a_formula_reads_back_as_the_same_expression(seed):
    random, names = np.random.default_rng(seed), ["a", "e1", "pi", "sin", "if", "é 'x\"", "1"]
    pool = [*map(parameter, names)]
    for _ in range(60):
        a, b, c = *random.choice(pool, 2), float(random.normal())
        options = [a + b, a - b, a * b, a / b, -a, c * a, a + c, c - a, c / a, a**2]
        new = random.choice([*options, np.sin(a), np.cos(a), np.sqrt(a)])
        pool += [new] * (not isinstance(new, float))
    writer = FormulaWriter(pool, names)
    reader = FormulaReader(names, dict(sorted(writer.definitions.items())))
    assert all(reader.scalar(writer.text(x)) is x for x in pool)


def test_a_chain_of_turns_makes_a_short_file(tmp_path):
    b = pj.Builder()
    turns = [rotate(b.parameter(f"t{i}", 0.1), "xyz"[i % 3]) for i in range(40)]
    b.revolute("hinge", "world", "arm", turns)
    assert_nothing_is_lost(b.build(active="hinge"), tmp_path)
    assert (tmp_path / "mechanism.json").stat().st_size < 30_000


@pytest.fixture(scope="module")
def entries(tmp_path_factory):
    pj.save(boom(400), path := tmp_path_factory.mktemp("boom") / "boom.json")
    return json.loads(path.read_text("utf-8"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_reads_alike_after_other_tools(entries, encoding, tmp_path):
    text = (
        json.dumps(entries, sort_keys=True, indent="\t").replace("\n", "\r\n").replace(".0,", ",")
    )
    (path := tmp_path / "boom.txt").write_bytes(f"\n {text}".encode(encoding))
    with path.open("rb") as file:
        sources = [pj.load(x) for x in (path, file, text, json.dumps(entries))]
    for mech in sources:
        assert (mech.coordinates, mech.parameters) == (boom(400).coordinates, {"eye": 400})
        assert_allclose(mech.home, [0, 0, 0, 500], atol=1e-12)


def test_a_parameter_that_is_edited_by_hand_closes_the_loops_again(entries):
    mech = pj.load(json.dumps(entries | {"parameters": {"eye": 450}}))
    assert_allclose(mech.home, boom(400).with_parameters(eye=450).home, atol=1e-10)
    assert "closing them moved 'O'" in mech.notes[-1]


@pytest.mark.parametrize(
    ("edit", "note"),
    [
        ({"limits": {"O": [0.5, 1]}}, "at home 'O' is 0, outside its limits"),
        ({"limits": {"O": [-90, 90]}}, "look like degrees"),
        ({"name": "boom", "mass": -5, "center": [1, 2]}, "of 'boom' are negative"),
        ({"name": "boom", "mass": 5, "inertia": [1, 1, -1]}, "of 'boom' are negative"),
    ],
)
def test_a_doubtful_edit_by_hand_gets_a_note_once(entries, edit, note, tmp_path):
    if "name" in edit:
        edit = {"bodies": [edit if x["name"] == "boom" else x for x in entries["bodies"]]}
    mech = pj.load(json.dumps(entries | edit))
    assert sum(note in x for x in mech.notes) == 1
    assert saved_and_loaded(mech, tmp_path).notes == mech.notes


@pytest.mark.parametrize("start", ["// a boom", "```json"])
def test_what_is_nearly_json_gets_its_error(entries, start):
    with pytest.raises(ValueError, match="line 1, column 1: this is not valid JSON"):
        pj.load(f"{start}\n{json.dumps(entries)}")


def test_the_options_of_load_edit_it(entries):
    mech = pj.load(json.dumps(entries), "O", guess={"O": 0.2}, limits={"O": (-1, 1), "ram": None})
    assert mech.active == ("O",) and mech.home[0] == 0.2
    assert [(c.lower, c.upper) for c in mech.structure.coordinates][::3] == [
        (-1, 1),
        (-np.inf, np.inf),
    ]


def test_the_commands_take_it(tmp_path, capsys):
    pj.save(boom(400, "mm"), path := tmp_path / "boom.json")
    assert main(["info", str(path), "--json", "--active", "O"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["active"], facts["parameters"]) == (["O"], {"eye": 400})
    path.write_text(path.read_text()[:-40])
    assert main(["info", str(path)]) == 2
    assert "not valid JSON" in capsys.readouterr().err


def changed(entries, place, value):
    entries = inner = copy.deepcopy(entries)
    for key in place[:-1]:
        inner = inner[key]
    if value is ...:
        del inner[place[-1]]
    else:
        inner[place[-1]] = value
    return json.dumps(entries)


EYE = ("joints", 2, "child_at", 0)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["version"], 2, "of version 2, and this release reads up to 1"),
        (["version"], "1", "must be a whole number"),
        (["format"], ..., "no mechanism file"),
        (["home"], ..., "'home' is missing"),
        (["home", "ram"], ..., "home: 'ram' must be listed too"),
        (["home", "ram"], 900, "does not close"),
        (["home", "ram"], float("nan"), "NaN is not a finite number"),
        (["active"], [], "can still move"),
        (["limit"], {}, "did you mean 'limits'"),
        (["unit"], "yard", "unit: expected one of 'm'"),
        (["joints", 0, "axis"], [0, 0], r"joints\['O'\]\.axis: expected 3 entries"),
        (["joints", 0, "child"], "bom", "did you mean 'boom'"),
        (["joints", 0, "at"], {"rotation": [[2, 0, 0], [0, 1, 0], [0, 0, 1]]}, "no rotation"),
        (["bodies", 2, "mass"], True, "expected a number"),
        (["bodies", 2, "inertia"], [[1, 1, 0], [0, 1, 0], [0, 0, 1]], "symmetric"),
        (["bodies"], [{"name": "x"}] * 5001, "the limit is 5,000"),
        (["expressions"], {"a": "b", "b": "a"}, "in a circle"),
        (EYE, "eey", "did you mean 'eye'"),
        (EYE, "1 / 0", "not a finite number"),
        (EYE, "sqrt(-eye)", "comes out as nan"),
        (EYE, "eye ** 99999999", "not a formula"),
        (EYE, "print(eye)", "not a formula"),
        (EYE, "eye.real", "not a formula"),
        (EYE, "-" * 1900 + "eye", "not a formula"),
        (EYE, "eye+" * 600 + "1", "2,000 characters each"),
    ],
    ids=lambda x: str(x)[:20],
)
def test_a_mistake_in_a_file_is_named(entries, place, value, message):
    with pytest.raises(ValueError, match=message):
        pj.load(changed(entries, place, value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": "pacdm-jax mechanism",\n"version": 1,,}', "line 2, column 14"),
        ('{"a": 1, "a": 2}', "'a' is given twice"),
        ("[" * 100_000, "nested deeper than the limit"),
        ('{"a": "' + "x" * 2**24 + '"}', "larger than the limit"),
    ],
    ids=range(4),
)
def test_damaged_and_oversized_text_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        pj.load(text.encode())


def places_in(value, place=()):
    yield place
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places_in(value[key], (*place, key))


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_any_damage_loads_or_gives_a_plain_error(seed, tmp_path):
    makers = [with_everything, pj.examples.four_bar, pj.examples.ankle, lambda: loaded(CASSIE)]
    pj.save(makers[seed % 4](), tmp_path / "a.json")
    whole, random = (
        json.loads((tmp_path / "a.json").read_text("utf-8")),
        np.random.default_rng(seed),
    )
    places, refused = list(places_in(whole))[1:], 0
    values = [..., None, True, 0, -1, 1e300, "", "x", "world", [], [0], {}, {"name": "x"}]
    for _ in range(60):
        place, value = places[random.integers(len(places))], values[random.integers(len(values))]
        try:
            pj.load(changed(whole, place, value))
        except ValueError as error:
            assert type(error) is ValueError and str(error).startswith("the text: ")
            refused += 1
    assert refused > 30


@pytest.mark.parametrize("suffix", [".step", ".dxf"])
def test_another_suffix_gets_mjcf_and_a_warning(suffix, tmp_path):
    with pytest.warns(UserWarning, match="is written as MJCF"):
        pj.save(boom(400), tmp_path / f"boom{suffix}")
    assert pj.load(tmp_path / f"boom{suffix}").active == ("ram",)


def test_urdf_is_not_written_and_mjcf_named_json_still_opens(tmp_path):
    with pytest.raises(ValueError, match="URDF is not written"):
        pj.save(boom(400), tmp_path / "boom.urdf")
    pj.save(boom(400), tmp_path / "boom.xml")
    assert pj.load((tmp_path / "boom.xml").rename(tmp_path / "old.json")).active == ("ram",)


def test_the_example_in_the_docs_loads():
    page = (Path(__file__).parents[2] / "docs/saving.md").read_text("utf-8")
    mech = pj.load(page.partition("```json\n")[2].partition("```")[0])
    assert_allclose(pj.forces(mech, mech.home, gravity=(0, -10)), [120 * 200 * np.cos(0.5)])
