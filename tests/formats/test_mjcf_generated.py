"""Generated scenes give MuJoCo's poses, masses and residuals, as loaded and once redesigned."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import pacdm_jax as pj
from pacdm_jax.closure.transforms import transform
from tests.formats.cases import seeds
from tests.formats.mjcf_files import (
    assert_same_masses,
    box,
    compiled,
    forward,
    gap,
    mjcf,
    moved,
    written,
)
from tests.judges import poses


def as_text(values):
    return " ".join(map(str, np.ravel(values).tolist()))


class Linkage:
    """A four-bar that turns a dial, with a choice at each place where MJCF offers one."""

    def __init__(self, random, name, degrees):
        self.random, self.name, self.degrees = random, name, degrees
        self.closure = self.pick("sites", "connect", "weld")
        # Without the weld's second pin, a ball leaves the coupler an idle spin.
        self.ball = self.closure != "weld" and self.pick(True, False)
        self.mesh = box(*random.uniform(0.02, 0.1, 3))

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def angle(self, value):
        return as_text(np.degrees(value) if self.degrees else value)

    def turn(self):
        r = self.random.normal(size=6)
        return self.pick(
            f'quat="{as_text(r[:4])}"',
            f'euler="{self.angle(r[:3])}"',
            f'axisangle="{as_text(r[:3])} {self.angle(r[3])}"',
            f'xyaxes="{as_text(r)}"',
            f'zaxis="{as_text(r[:3])}"',
        )

    def mass(self):
        offset = f'pos="{as_text(self.random.uniform(-0.1, 0.1, 3))}" {self.turn()}'
        mesh = f'<geom type="{self.pick("mesh", "box")}" mesh="{self.name}" {offset}/>'
        return self.pick(
            mesh,
            f'{mesh}<geom type="capsule" fromto="0 0 0 .1 .05 0" group="3"/>',
            f'{mesh}<inertial mass="2" diaginertia=".2 .3 .4" {offset}/>',
        )

    def text(self):
        n, mass = self.name, self.mass
        a, b, c = np.array([[0, 0.1, 0], [0.4, 0.1, 0], [0.35, -0.2, 0]])
        a, b, c = (x + np.r_[self.random.uniform(-0.02, 0.02, 2), 0] for x in (a, b, c))
        shift = self.random.uniform(-0.05, 0.05, 3)  # of the rocker's origin from its pivot
        eye = f'<body name="{n}eye" pos="{as_text(b - a)}"><joint name="{n}eye"/>{mass()}</body>'
        pin = 'type="ball" ref="0"' if self.ball else ""
        equality = {
            "sites": f'connect site1="{n}tip" site2="{n}end"',
            "connect": f'connect body1="{n}rod" body2="{n}rocker" anchor="{as_text(b - a)}"',
            "weld": f'weld body1="{n}eye" body2="{n}rocker" anchor="{as_text(b - c - shift)}"',
        }[self.closure]
        return f"""
        <default><default class="{n}">
          <joint axis="0 0 {self.pick(1, -2)}" ref="{self.angle(self.pick(0.0, 0.05))}"/>
          <geom size=".01" density="{self.pick(500, 2700)}" contype="0" conaffinity="0"/>
        </default></default>
        <asset><mesh name="{n}" file="{n}.obj" scale="1 {self.pick(1, 2)} 1"/></asset>
        <worldbody><body name="{n}base" childclass="{n}" {self.turn()}>
          {self.pick("", f'<freejoint name="{n}base"/>') if n == "a" else ""}{mass()}
          <frame pos="{as_text(self.random.normal(size=3))}" {self.turn()}>
            <body name="{n}crank"><joint name="{n}crank"/>{mass()}
              <body name="{n}rod" pos="{as_text(a)}"><joint name="{n}rod" {pin}/>{mass()}
                <site name="{n}tip" pos="{as_text(b - a)}" {self.turn()}/>
                {eye if self.closure == "weld" else ""}
            </body></body>
            <body name="{n}rocker" pos="{as_text(c + shift)}">{mass()}
              <frame pos="{as_text(-shift)}">
                <joint name="{n}rocker"/><site name="{n}end" pos="{as_text(b - c)}"/>
            </frame></body>
          </frame>
          <body name="{n}dial" {self.turn()}>
            <joint name="{n}dial" type="{self.pick("hinge", "slide")}"/>{mass()}</body>
        </body></worldbody>
        <equality><{equality} name="{n}loop"/>
          <joint name="{n}cam" joint1="{n}dial" joint2="{n}rocker" polycoef="0 .5 .3 0 0"/>
        </equality>
        <actuator><position joint="{n}crank"/></actuator>"""


def scene(random):
    """Linkage "a" is in the main file or an include, "b" in a nested include, "c" attached."""

    def settings():
        degrees, meshdir = random.integers(2), random.choice(["", "parts/"])
        rule, groups = random.choice(["auto", "true"]), random.choice(["0 5", "0 2"])
        text = f"""<compiler angle="{"degree" if degrees else "radian"}" meshdir="{meshdir}"
        eulerseq="{random.choice(["xyz", "ZYX"])}" inertiafromgeom="{rule}"
        inertiagrouprange="{groups}"/>"""
        return degrees, meshdir, text

    (degrees, meshdir, own), (child_degrees, child_meshdir, childs) = settings(), settings()
    a, b = (Linkage(random, name, degrees) for name in "ab")
    c = Linkage(random, "c", child_degrees)
    attachment = f"""<asset><model name="c" file="tool/c.xml"/></asset><worldbody>
    <frame {a.turn()}><attach model="c" body="cbase" prefix="tool/"/></frame></worldbody>"""
    first, inline = a.text(), random.integers(2)
    return {
        "m.xml": mjcf(
            own, first if inline else '<include file="a.xml"/>', '<include file="in/i.xml"/>'
        ),
        "a.xml": mjcf(first),
        "in/i.xml": mjcf('<include file="deep/b.xml"/>', attachment),
        "in/deep/b.xml": mjcf(b.text()),
        "in/tool/c.xml": mjcf(childs, c.text(), '<keyframe><key name="k" ctrl="1"/></keyframe>'),
        f"{meshdir}a.obj": a.mesh,
        f"{random.choice([meshdir, 'in/deep/'])}b.obj": b.mesh,
        f"in/tool/{child_meshdir}c.obj": c.mesh,
    }


def with_keyframes(path, random):
    """Rounded poses, in which the cranks that are not attached have turned."""
    mech, keys = pj.load(path), ""
    for name in ("home", ""):
        turned = moved(mech, random.uniform(0.1, 0.3))
        qpos = pj.to_qpos(mech, np.array(turned.structure.home)).round(4)
        keys += f'<key name="{name}" qpos="{as_text(qpos)}"/>'
    path.write_text(path.read_text().replace("</mujoco>", f"<keyframe>{keys}</keyframe></mujoco>"))


def residuals(mech, q):
    """By name, each closure's offset in the world, and each coupling's excess."""
    graph, placed = mech.structure.graph, poses(mech, q)
    values, design = dict(zip(mech.coordinates, q, strict=True)), dict(mech.structure.parameters)
    found = {}
    for c in (c for c in graph.connections if c.cut):
        first = placed[c.parent] @ transform((c.on_parent,), {}, design)
        second = placed[c.child] @ transform((c.on_child,), {}, design)
        angle = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).magnitude()
        found[c.name] = [*(first - second)[:3, 3], np.sin(angle / 2) * (c.kind == "frame")]
    for c in graph.couplings:
        ((follower, _),), ((leader, _),) = c.follower, c.leader
        found[c.name] = [values[follower] - np.polyval(c.coefficients[::-1], values[leader]), 0]
    return found


def qpos_of(mech, q, model):
    """Saving may give a ball or a free body a new zero, so those are set by their poses."""
    qpos, placed = pj.to_qpos(mech, q), poses(mech, q)
    for joint in map(model.joint, np.flatnonzero(model.jnt_type <= 1)):
        body = model.body(joint.bodyid[0])
        pose = np.linalg.inv(placed[model.body(body.parentid[0]).name]) @ placed[body.name]
        turn, own = Rotation.from_matrix(pose[:3, :3]), qpos[joint.qposadr[0] :]
        if joint.type[0] == 0:
            own[:7] = *pose[:3, 3], *turn.as_quat(scalar_first=True)
        else:
            turn = Rotation.from_quat(body.quat, scalar_first=True).inv() * turn
            own[:4] = turn.as_quat(scalar_first=True)
    return qpos


def assert_same(mech, model, random):
    """At home, and far from it with every loop open."""
    assert_same_masses(mech, model)
    home = np.array(mech.structure.home)
    assert gap(forward(model, qpos=qpos_of(mech, home, model))) < 1e-10
    q = home + random.uniform(-0.5, 0.5, len(home))
    data = forward(model, qpos=qpos_of(mech, q, model))
    for name, pose in poses(mech, q).items():
        part = data.site(name) if name.endswith(("tip", "end")) else data.body(name)
        assert_allclose(pose[:3], np.c_[part.xmat.reshape(3, 3), part.xpos], atol=1e-11, rtol=0)
    ours = residuals(mech, q)
    assert len(ours) == model.neq == 6
    for name, residual in ours.items():
        rows = data.efc_pos[: data.ne][data.efc_id[: data.ne] == model.equality(name).id]
        assert_allclose(residual, [*rows[:3], np.linalg.norm(rows[3:])], atol=1e-10, rtol=0)


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_a_generated_scene_is_mujocos_before_and_after_a_redesign(seed, tmp_path):
    random = np.random.default_rng(seed)
    with_keyframes(path := written(tmp_path / "old", scene(random)), random)
    old = compiled(path)
    if seed % 2:  # MuJoCo cannot read this, so the plain copy is tried as often
        path.write_text(path.read_text(), "utf-16")
    assert_same(mech := pj.load(path), old, random)

    places = ("base.x", "base.rx", "rod.y", "rod.child.x", "rocker.rz", "loop.x", "dial.rx")
    entries = {
        f"{n}{i}": n + x for n in "ab" for i, x in enumerate(random.choice(places, 4, False))
    }
    assert_same(mech := pj.parameterize(mech, **entries), old, random)

    mech = moved(mech, **{k: x + random.uniform(-0.01, 0.01) for k, x in mech.structure.parameters})
    pj.save(mech, target := tmp_path / random.choice(["new.xml", "old/new.xml", "old/in/new.xml"]))
    assert_same(mech, new := compiled(target), random)
    assert_same(pj.load(target), new, random)
    assert gap(forward(new)) < 1e-10 and new.names == old.names
    for key in range(old.nkey):
        assert gap(forward(new, key)) < 1e-10
        if old.key(key).name != "tool/k":
            assert_allclose(forward(new, key).actuator_length, forward(old, key).actuator_length)
