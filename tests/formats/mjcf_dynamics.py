"""Trees with springs, dampers and armature, and their dynamics from differences of poses."""

import mujoco
import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import pacdm_jax as pj
from pacdm_jax.closure.path_products import Paths
from pacdm_jax.kernel.expression import evaluate
from tests.formats.mjcf_files import mjcf

STEP = 1e-5


def tree(random, flags=True):
    """A chain of bodies b0 to b3 with a branch b4, with a choice wherever MJCF offers one."""

    def pick(*options):
        return options[random.integers(len(options))]

    def some(count=1, low=0.1, high=1.0):
        return " ".join(map(str, random.uniform(low, high, count).tolist()))

    def maybe(*names):
        return " ".join(f'{name}="{some()}"' for name in names if random.random() < 0.7)

    def place():
        return f'pos="{some(3, -0.3, 0.3)}" quat="{some(4, -1)}"'

    def joint(name, kind):
        linear = maybe("stiffness", "damping", "armature")
        linear = pick(linear, linear, linear, f'springdamper="{some(2)}"')
        if kind in ("hinge", "slide"):
            linear += f' {maybe("ref", "springref")} axis="{some(3, -1)}"'
        return f'<joint name="{name}" type="{kind}" pos="{some(3, -0.1, 0.1)}" {linear}/>'

    def body(i, kinds, inside=""):
        shapes = (pick("box", "ellipsoid", "capsule", "cylinder") for _ in range(pick(1, 2)))
        mass = "".join(f'<geom type="{x}" size="{some(3, 0.03, 0.1)}" {place()}/>' for x in shapes)
        mass += pick(
            "",
            f'<inertial mass="{some()}" diaginertia="{some(3, 0.02, 0.039)}" {place()}/>',
            f'<inertial mass="2" pos="{some(3)}" fullinertia=".3 .3 .3 {some(3, -0.03, 0.03)}"/>',
        )
        joints = "".join(joint(f"j{i}{'abc'[k]}", kind) for k, kind in enumerate(kinds))
        at = f'pos="{some(3)}"' if "free" in kinds else place()
        site = f'<site name="s{i}" {place()}/><site name="t{i}" {place()}/>'
        return f'<body name="b{i}" {at}>{joints}{mass}{site}{inside}</body>'

    def scalars():
        return [pick("hinge", "slide") for _ in range(pick(1, 1, 2, 3))]

    def tendon(*names):
        slack = pick("", f'springlength="{some()}"', f'springlength="{some(1, 0, 0.5)} 0.9"')
        return f"{maybe(*names)} {slack}"

    def motor(target):
        return f'<motor {target} gear="{some(1, -3, 3)}" {maybe("damping", "armature")}/>'

    chain = body(1, scalars(), body(2, pick(["ball"], ["slide", "ball"]), body(3, scalars())))
    linear = ("stiffness", "damping", "armature")
    off = pick("spring", "damper", *["island"] * 6) if flags else "island"
    return mjcf(
        f'<compiler angle="{pick("degree", "radian")}" settotalmass="{pick(-1, -1, 9)}"/>',
        f'<option><flag contact="disable" {off}="disable"/>',
        f"</option><default><joint {maybe('damping')}/><tendon {maybe('stiffness')}/></default>",
        f'<worldbody><site name="s" {place()}/>',
        body(0, pick(["free"], ["ball"], []), chain + body(4, scalars())),
        f"""</worldbody><tendon>
        <fixed name="sum" {tendon(*linear)}>
          <joint joint="j1a" coef="{some()}"/><joint joint="j3a" coef="-{some()}"/></fixed>
        <spatial name="cable" {tendon(*linear)}><site site="s"/><site site="s1"/><site site="t1"/>
          <pulley divisor="2"/><site site="s2"/><site site="s3"/></spatial>
        <spatial name="strut" {tendon("stiffness", "damping")}><site site="t3"/><site site="s4"/>
        </spatial></tendon><actuator>""",
        *(motor(f'joint="{name}"') for name in ("j1a", "j1a", "j2a", "j4a")),
        *(motor(f'tendon="{name}"') for name in ("sum", "cable")),
        "</actuator>",
    )


def assert_same_dynamics(mech, model, random):
    """With every loop cut, at a random pose and velocity."""
    q = np.array(mech.structure.home) + random.uniform(-0.5, 0.5, len(mech.coordinates))
    rate, data = random.normal(size=len(q)), mujoco.MjData(model)
    to_qvel, mass = np.zeros((len(q), model.nv)), np.zeros((model.nv, model.nv))
    for row, step in zip(to_qvel, STEP * np.eye(len(q)), strict=True):
        mujoco.mj_differentiatePos(model, row, 2 * STEP, *pj.to_qpos(mech, [q - step, q + step]))
    data.qpos[:], data.qvel[:] = pj.to_qpos(mech, q), rate @ to_qvel
    mujoco.mj_fwdPosition(model, data)
    mujoco.mj_fwdVelocity(model, data)
    mujoco.mj_fullM(model, data, mass)
    theirs = to_qvel @ mass @ to_qvel.T, to_qvel @ data.qfrc_passive
    for ours, expected in zip(dynamics(mech, q, rate), theirs, strict=True):
        assert_allclose(ours, expected, rtol=0, atol=1e-8 * max(1.0, np.abs(expected).max()))


def dynamics(mech, q, rate):
    """The mass matrix and the forces of springs and dampers, as the graph's docstrings have it."""
    graph, names, design = mech.structure.graph, mech.coordinates, dict(mech.structure.parameters)
    frames, paths = zip(*mech.structure.frames, strict=True)
    qs = q + STEP * np.concatenate([np.zeros((1, len(q))), np.eye(len(q)), -np.eye(len(q))])
    table = Paths.of(paths, names, design, q)
    poses = dict(zip(frames, np.stack([table.ends(x) for x in qs], axis=1), strict=True))

    def numbers(scalars):
        return np.array(evaluate(scalars, design), dtype=float)

    def point(frame, offset):
        return poses[frame][:, :3] @ np.r_[numbers(offset), 1.0]

    def slope(values):
        return np.subtract(*np.split(values[1:], 2)) / (2 * STEP)

    def spin(turns):
        return slope((turns[0].inv() * turns).as_rotvec())

    mass, forces = np.zeros((len(q), len(q))), np.zeros(len(q))
    for body in (body for body in graph.bodies if not body.virtual):
        linear = slope(point(body.name, body.inertia.center))
        angular = spin(Rotation.from_matrix(poses[body.name][:, :3, :3]))
        mass += numbers([body.inertia.mass]) * linear @ linear.T
        mass += angular @ numbers(sum(body.inertia.tensor, ())).reshape(3, 3) @ angular.T
    values, speeds = (
        dict(zip(names, qs.T, strict=True)),
        dict(zip(names, np.eye(len(q)), strict=True)),
    )
    for own in (f.coordinates for c in graph.connections for f in c.motion):
        if len(own) == 3:
            turns = Rotation.from_rotvec(np.transpose([values[x] for x in own]))
            speeds.update(zip(own, spin(turns).T, strict=True))
    for part in graph.impedances:
        length, speed = np.zeros(len(qs)), np.zeros(len(q))
        for name, weight in part.coordinates:
            length += numbers([weight]) * values[name]
            speed += numbers([weight]) * speeds[name]
        for span, weight in part.spans:
            line = point(span.parent, span.on_parent) - point(span.child, span.on_child)
            length += (distance := numbers([weight]) * np.linalg.norm(line, axis=1))
            speed += slope(distance)
        stiffness, damping, armature = numbers([part.stiffness, part.damping, part.armature])
        forces -= stiffness * (length[0] - length[0].clip(*numbers(part.rest))) * slope(length)
        forces -= damping * (speed @ rate) * speed
        mass += armature * np.outer(speed, speed)
    return mass, forces
