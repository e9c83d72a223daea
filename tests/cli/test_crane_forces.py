"""The paper's crane from a motion file to its forces, judged by MuJoCo and by free bodies."""

import jax
import jax.numpy as jnp
import mujoco
import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.polynomial import polyder, polyval

import pacdm_jax as pj
from pacdm_jax.cli import main
from pacdm_jax.kernel.expression import evaluate
from tests.formats.mjcf_files import saved
from tests.judges import home_of

CRANE = pj.examples.crane()
GRAVITY, LOAD, TIME = np.array([0, 0, -9.81]), np.array([300, -200, -5000.0]), np.linspace(0, 2, 21)
# Cubics in time, constant term first, for which the command's fitted rates are exact.
CUBICS = np.array(
    [
        [0.1, 0.4, 0.3, -0.1],
        [0.2, 0.05, 0.06, -0.02],
        [0.3, -0.04, -0.08, 0.03],
        [0.1, 0.2, 0.15, -0.05],
        [0.0, 0.5, -0.3, 0.1],
        [3.0, -0.4, 0.5, -0.2],
        [0.2, 1.0, 0.4, -0.3],
    ]
).T
EFFORTS = [f"{x}.{'force' if x in ('q3', 'q7', 'q13') else 'torque'}" for x in CRANE.active]
PARTS = ("tx", "ty", "tz", "fx", "fy", "fz")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crane")
    columns = {"time": TIME} | dict(zip(CRANE.active, polyval(TIME, CUBICS), strict=True))
    pd.DataFrame(columns).to_csv(folder / "motion.csv", index=False)
    flags = [
        "--forces",
        "--reactions",
        "all",
        "--gravity",
        "0,0,-9.81",
        "--load",
        "tip=300,-200,-5000",
    ]
    files = str(folder / "motion.csv"), "-o", str(folder / "sized.csv")
    assert main(["track", "crane", *files, *flags]) == 0
    return pd.read_csv(folder / "sized.csv")


def assert_agrees(table, samples):
    """Each drive against its own peak, and each joint's wrench against that joint's."""
    efforts = np.array([sample[0] for sample in samples])
    errors = {"drives": (abs(table[EFFORTS].to_numpy() - efforts) / abs(efforts).max(0)).max()}
    for joint in CRANE.coordinates:
        wrench = np.array([sample[1][joint] for sample in samples])
        ours, load = table[[f"{joint}.{x}" for x in PARTS]], np.linalg.norm(wrench[:, 3:], axis=1)
        error = max(abs(ours.to_numpy() - wrench).max(), abs(table[f"{joint}.load"] - load).max())
        errors["joints"] = max(errors.get("joints", 0), error / abs(wrench).max())
    assert max(errors.values()) < 1e-8


def by_mujoco(m, row):
    """Its Jacobians give the passive rates and the welds' wrenches, and its RNEA the rest."""
    d, driven = mujoco.MjData(m), [m.joint(name).id for name in CRANE.active]
    d.qpos[:] = [row[m.joint(j).name] for j in range(m.njnt)]
    mujoco.mj_fwdPosition(m, d)
    welds = [*zip(m.eq_obj1id, m.eq_obj2id, strict=True)]

    def jacobian(site, function=mujoco.mj_jac):
        found = np.zeros((6, m.nv))
        function(m, d, found[:3], found[3:], d.site_xpos[site], m.site_bodyid[site])
        return found

    def rates(order, drift):
        given = polyval(row["time"], polyder(CUBICS, order))
        return np.linalg.lstsq(rows, np.r_[given, -drift], rcond=1e-9)[0]

    def push(site, wrench):
        body = m.site_bodyid[site]
        lever = d.site_xpos[site] - d.xipos[body]
        d.xfrc_applied[body] += np.r_[wrench[:3], wrench[3:] + np.cross(lever, wrench[:3])]

    rows = np.vstack([np.eye(m.nv)[driven], *(jacobian(a) - jacobian(b) for a, b in welds)])
    d.qvel[:] = rates(1, np.zeros(6 * len(welds)))
    mujoco.mj_fwdVelocity(m, d)
    changes = [jacobian(a, mujoco.mj_jacDot) - jacobian(b, mujoco.mj_jacDot) for a, b in welds]
    d.qacc[:] = rates(2, np.vstack(changes) @ d.qvel)
    mujoco.mj_rne(m, d, 1, needed := np.zeros(m.nv))
    tip = m.site("tip").id
    found = np.linalg.lstsq(rows.T, needed - LOAD @ jacobian(tip)[:3], rcond=1e-9)[0]
    push(tip, np.r_[LOAD, 0, 0, 0])
    for (a, b), wrench in zip(welds, found[len(driven) :].reshape(-1, 6), strict=True):
        push(a, wrench)
        push(b, -wrench)
    mujoco.mj_rnePostConstraint(m, d)
    wrenches = {}
    for j, body in enumerate(m.jnt_bodyid):
        torque, force = d.cfrc_int[body].reshape(2, 3)
        pin = d.xpos[body] + d.xmat[body].reshape(3, 3) @ m.jnt_pos[j]
        lever = d.subtree_com[m.body_rootid[body]] - pin
        wrenches[m.joint(j).name] = np.r_[torque + np.cross(lever, force), force]
    return found[: len(driven)], wrenches


def test_mujoco_agrees_on_the_saved_model(table, tmp_path):
    model = saved(CRANE, tmp_path)
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
    assert model.opt.gravity.tolist() == GRAVITY.tolist()
    assert_agrees(table, [by_mujoco(model, row) for _, row in table.iterrows()])


def placed(at=0j, angle=0.0, axis=2):
    """A shift in the plane, given as a complex number, and then a turn."""
    i, j, c, s = (axis + 1) % 3, (axis + 2) % 3, jnp.cos(angle), jnp.sin(angle)
    entries = jnp.array([c, -s, s, c, jnp.real(at), jnp.imag(at)])
    return jnp.eye(4).at[(i, i, j, j, 0, 1), (i, j, i, j, 3, 3)].set(entries)


def apex(first, near, second, far, rough):
    """The point at these distances from two others, on the side of the direction `rough`."""
    base = second - first
    opening = jnp.arccos((near**2 + abs(base) ** 2 - far**2) / (2 * near * abs(base)))
    side = jnp.sign(jnp.sin(rough - jnp.angle(base)))
    return first + near * jnp.exp(1j * (jnp.angle(base) + side * opening))


def joint_frames(time):
    """The frame just after each joint, by the law of cosines, and the tip's."""
    d, home = dict(CRANE.structure.parameters), home_of(CRANE)
    q1, q3, q7, q13, q14, q15, q16 = jnp.array([1, time, time**2, time**3]) @ CUBICS
    pivot, lug, elbow, rocker, mount = (
        d[f"{x}_x"] + 1j * d[f"{x}_y"]
        for x in ("boom_pivot", "lift_pin", "elbow", "rocker_pivot", "fold_mount")
    )
    eye = apex(0, d["lift_cylinder"] + q3, pivot, abs(lug), home["q2"])
    knee = apex(0, d["fold_cylinder"] + q7, rocker, d["rocker"], home["q6"])
    lever = apex(elbow, d["elbow_lever"], knee, d["link"], home["q11"])
    f = {"q1": placed(angle=q1)}
    plane = f["q1"].at[2, 3].set(d["column"]) @ placed(0, np.pi / 2) @ placed(0, -np.pi / 2, 1)
    f["q2"] = plane @ placed(0, jnp.angle(eye))
    f["q3"] = f["q4"] = plane @ placed(eye, jnp.angle(eye))
    f["q5"] = plane @ placed(pivot, jnp.angle((eye - pivot) / lug))
    plane = f["q5"] @ placed(mount, -np.pi / 2)
    f["q6"], f["q7"] = (plane @ placed(x, jnp.angle(knee)) for x in (0, knee))
    f["q8"] = f["q12"] = plane @ placed(knee, jnp.angle((lever - knee) / 1j))
    f["q9"], f["q10"] = plane @ placed(lever), plane @ placed(rocker, jnp.angle(knee - rocker))
    f["q11"] = plane @ placed(elbow, jnp.angle(lever - elbow))
    f["q13"] = f["q11"] @ placed(d["outer_boom"] + q13)
    f["q14"] = f["q13"] @ placed(0, q14)
    f["q15"] = f["q14"] @ placed(d["wrist"], q15, 1)
    f["q16"] = f["q15"] @ placed(0, q16, 0)
    return f | {"tip": f["q16"] @ placed(-d["tool"])}


def by_free_bodies(frames, speeds, accelerations):
    """Newton's and Euler's laws for each body, as one linear system in the joints' wrenches."""
    graph, d = CRANE.structure.graph, dict(CRANE.structure.parameters)
    joints, rows, sides = graph.connections, [], []

    def about_origin(point):
        return np.block([[np.eye(3), np.cross(point, np.eye(3)).T], [np.zeros((3, 3)), np.eye(3)]])

    for body in graph.bodies[1:]:
        name = body.name.removeprefix("after ")
        mass, *numbers = evaluate(body.inertia.scalars, d)
        pose, rate, change = (x[name][:3] for x in (frames, speeds, accelerations))
        center, turn = np.r_[numbers[:3], 1], pose[:, :3]
        tensor = turn @ np.reshape(numbers[3:], (3, 3)) @ turn.T
        spin, spin_up = (
            ((x := y[:, :3] @ turn.T) - x.T)[(2, 0, 1), (1, 2, 0)] / 2 for y in (rate, change)
        )
        torque = tensor @ spin_up + np.cross(spin, tensor @ spin)
        net = about_origin(pose @ center) @ np.r_[torque, mass * (change @ center - GRAVITY)]
        net -= about_origin(frames["tip"][:3, 3]) @ np.r_[0, 0, 0, LOAD] * (name == "q16")
        signs = [(c.child == body.name) - (c.parent == body.name) for c in joints]
        blocks = (
            x * about_origin(frames[c.name][:3, 3]) for x, c in zip(signs, joints, strict=True)
        )
        rows.append(np.hstack([*blocks]))
        sides += [*net]
    own = {}
    for i, c in enumerate(joints):
        # In the joint's axes. A free hinge bears no torque about its own, and of the loads across
        # a flat loop, which rigid bodies leave open, the closing pin is given none.
        local = np.kron(np.eye(len(joints))[i], np.kron(np.eye(2), frames[c.name][:3, :3].T))
        own[c.name] = local[{"q3": 3, "q7": 3, "q13": 3, "q15": 1, "q16": 0}.get(c.name, 2)]
        rows.append(local[[0, 1, 2, 5] if c.cut else [] if c.name in CRANE.active else [2]])
    matrix = np.vstack(rows)
    found = np.linalg.solve(matrix, np.pad(sides, (0, len(matrix) - len(sides))))
    wrenches = {c.name: x for c, x in zip(joints, found.reshape(-1, 6), strict=True)}
    return [own[name] @ found for name in CRANE.active], wrenches


def test_free_bodies_agree(table):
    functions = joint_frames, jax.jacfwd(joint_frames), jax.jacfwd(jax.jacfwd(joint_frames))
    motion = jax.jit(lambda time: [function(time) for function in functions])
    with jax.numpy_dtype_promotion("standard"):
        assert_agrees(table, [by_free_bodies(*jax.device_get(motion(time))) for time in TIME])
