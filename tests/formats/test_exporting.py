"""`jax.export` with a mechanism in and a solution out."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import pacdm_jax as pj
from pacdm_jax.dynamics.reactions import Reactions
from pacdm_jax.formats import jax_export
from tests.closed_forms import four_bar
from tests.formats.mujoco_scenes import scene

pytest.importorskip("flatbuffers")


def loaded_arm():
    return pj.parameterize(scene("arm")[0], x="a.x", turn="fore.rx")


def cam():
    builder = pj.Builder()
    builder.revolute("shaft", "world", "shaft", limits=(0, builder.parameter("stop", 1.5)))
    builder.prismatic("lift", "world", "valve")
    builder.cam("cam", "lift", "shaft", [(0, 0), (1, 0.1), (2, 0)])
    return builder.build(active="shaft")


@pytest.mark.parametrize(
    "make",
    [pj.examples.crane, cam, pytest.param(loaded_arm, marks=pytest.mark.slow)],
)
def test_a_mechanism_comes_back_as_it_was(make):
    mech = make()
    data = jax.export.export(jax.jit(lambda mech: mech))(mech).serialize()
    back = jax.export.deserialize(data).call(mech)
    assert back.structure == mech.structure and back.structure is not mech.structure
    assert back.parameters == mech.parameters


@pytest.mark.parametrize("kind", [pj.Solution, *pj.Solution.__subclasses__()])
def test_every_kind_of_solution_comes_back_as_it_was(kind):
    fields = enumerate(dataclasses.fields(kind))
    found = kind(*((f.name,) if f.metadata.get("static") else np.float32(i) for i, f in fields))
    data = jax.export.export(jax.jit(lambda found: found))(found).serialize()
    back = jax.export.deserialize(data).call(found)
    assert type(back) is kind and vars(back) == vars(found)


def test_reactions_come_back_by_name():
    wrenches, masks = np.arange(12.0).reshape(2, 6), np.eye(2, 6, dtype=bool)
    found = Reactions(wrenches, masks, ("crank", "pin"))
    data = jax.export.export(jax.jit(lambda found: found))(found).serialize()
    back = jax.export.deserialize(data).call(found)
    assert list(back) == ["crank", "pin"] and (back["pin"] == wrenches[1]).all()
    assert (back.indeterminate["pin"] == masks[1]).all()


def test_another_mechanism_is_refused_and_so_is_a_foreign_name():
    mech = pj.examples.four_bar()
    data = jax.export.export(jax.jit(lambda mech: mech.parameters))(mech).serialize()
    with pytest.raises(ValueError, match="same pytree structure"):
        jax.export.deserialize(data).call(pj.drive(mech, mech.passive[-1]))
    with pytest.raises(ValueError, match="'Unpickler' is no part of a mechanism"):
        jax.export.deserialize(data.replace(b'"Structure"', b'"Unpickler"'))


ELSEWHERE = """
import sys, jax, numpy as np, pacdm_jax as pj
jax.config.update("jax_enable_x64", True)
exported = jax.export.deserialize(bytearray(sys.stdin.buffer.read()))
design = pj.examples.four_bar().with_parameters(crank=0.09)
found = exported.call(design, np.array([[0.5], [np.nan]]))
assert isinstance(found, pj.Solution) and found.ok.tolist() == [True, False]
try:
    found.check()
except pj.SolveError:
    print(*found.q[0].tolist())
"""


@pytest.mark.slow
def test_a_new_process_solves_another_design():
    mech = pj.examples.four_bar()
    data = jax.export.export(jax.jit(pj.assemble))(mech, np.zeros((2, 1))).serialize()
    command, root = [sys.executable, "-c", ELSEWHERE], Path(__file__).parents[2]
    done = subprocess.run(command, input=data, cwd=root, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    expected = four_bar(0.4, 0.09, 0.35, 0.3, 0.5)
    np.testing.assert_allclose(np.array(done.stdout.split(), float), expected, atol=1e-11)


def test_exports_from_before_all_mechanisms_had_bodies_still_take_theirs():
    """The file has the static data that release 090fc7c wrote for these two arms."""
    stored = Path(__file__).with_name("files") / "exported_structures.json"
    by_paths, by_joints = jax_export._loads(stored.read_bytes())

    def arms(length):
        path = [pj.paths.revolute("a"), pj.paths.translate(length)]
        b = pj.Builder()
        b.revolute("a", "world", "arm")
        b.frame("tip", "arm", (length, 0))
        b.body("arm", mass=1.5, center=(1, 0))
        return pj.paths.mechanism([], active="a", frames={"tip": path}), b.build(active="a")

    paths, joints = arms(2)
    assert paths.structure == by_paths == pj.weigh(paths, "tip", mass=1.0).structure
    assert joints.structure == by_joints != pj.weigh(joints, "arm", mass=1.0).structure
    assert not {by_paths, by_joints} & {arm.structure for arm in arms(3)}
