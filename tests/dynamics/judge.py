"""Judges of dynamics: momenta by differences, and MuJoCo's terms reduced as for rigid loops.

MuJoCo's own `mj_forward` and `mj_inverse` are no judges, since its loops are soft.
"""

from functools import cache

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

import pacdm_jax as pj
from pacdm_jax.closure.transforms import transform
from pacdm_jax.kernel.expression import evaluate
from pacdm_jax.model.tree import Tree
from tests.judges import MuJoCo, poses


def _right_jacobian(w):
    """By differences of SciPy's rotations, at eighth order."""

    def moved(step):
        nearby = Rotation.from_rotvec(w + step * np.eye(3))
        return (Rotation.from_rotvec(w).inv() * nearby).as_rotvec().T

    return slope(moved)


def slope(function, step=2e-2):
    weights = {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}
    terms = (w * (function(k * step) - function(-k * step)) for k, w in weights.items())
    return np.asarray(sum(terms)) / step


class Judge(MuJoCo):
    def __init__(self, path, mechanism):
        super().__init__(path)
        self.mechanism = mechanism
        self.model.opt.jacobian = mujoco.mjtJacobian.mjJAC_DENSE
        self.model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_LIMIT
        self.model.opt.density = self.model.opt.viscosity = 0
        self.model.body_gravcomp[:] = 0
        self.gravity = self.model.opt.gravity.copy()

    def to_dofs(self, q):
        """The matrix from the rates of our coordinates to MuJoCo's velocities."""
        names, rows = self.mechanism.coordinates, []
        for entry in self.mechanism.structure.source.qpos:
            own = [*map(names.index, entry)]
            block = _right_jacobian(q[own]) if len(own) == 3 else np.eye(1)
            rows += [*block @ np.eye(len(names))[own]]
        return np.array(rows)

    def at(self, q, velocity, acceleration):
        mechanism, model, data, q = self.mechanism, self.model, self.data, np.asarray(q)
        first = np.asarray(pj.velocities(mechanism, q, velocity))
        second = np.asarray(pj.accelerations(mechanism, q, velocity, acceleration))
        to_dofs, pace = self.to_dofs(q), np.abs(first).max() + 1
        self.reduction = to_dofs @ np.asarray(pj.jacobian(mechanism, q))
        turning = slope(lambda t: self.to_dofs(q + t * first / pace)) * pace
        self.set(mechanism, q)
        data.qvel[:], data.qacc[:] = to_dofs @ first, to_dofs @ second + turning @ first
        mujoco.mj_fwdVelocity(model, data)
        self.mass = np.zeros((model.nv, model.nv))
        for row, unit in zip(self.mass, np.eye(model.nv), strict=True):
            mujoco.mj_mulM(model, data, row, unit)
        self.needed = self.mass @ data.qacc + data.qfrc_bias - data.qfrc_passive
        self.closures = data.efc_J.reshape(-1, model.nv)[: data.ne].copy()
        return self

    def closure_acceleration(self):
        """J a + J' v, with J' by differences along the motion."""
        data, pace = mujoco.MjData(self.model), 10 * np.abs(self.data.qvel).max()

        def opening(time):
            data.qpos[:] = self.data.qpos
            mujoco.mj_integratePos(self.model, data.qpos, self.data.qvel, time / pace)
            mujoco.mj_fwdPosition(self.model, data)
            return data.efc_J.reshape(-1, self.model.nv)[: data.ne] @ self.data.qvel

        return self.closures @ self.data.qacc + slope(opening) * pace

    def drive_forces(self):
        return self.reduction.T @ self.needed

    def mass_matrix(self):
        return self.reduction.T @ self.mass @ self.reduction

    def body_wrenches(self):
        """What each body needs for its own motion and weight, about the world's origin."""
        model, data, found = self.model, self.data, {}
        mujoco.mj_rnePostConstraint(model, data)
        for i in range(1, model.nbody):
            spin, rate = np.zeros(6), np.zeros(6)
            mujoco.mj_objectVelocity(model, data, mujoco.mjtObj.mjOBJ_BODY, i, spin, 0)
            mujoco.mj_objectAcceleration(model, data, mujoco.mjtObj.mjOBJ_BODY, i, rate, 0)
            axes = data.ximat[i].reshape(3, 3)
            tensor, force = axes * model.body_inertia[i] @ axes.T, model.body_mass[i] * rate[3:]
            torque = tensor @ rate[:3] + np.cross(spin[:3], tensor @ spin[:3])
            name = model.body(i).name or f"body{i}"
            found[name] = np.concatenate([torque + np.cross(data.xipos[i], force), force])
        return found


def applied_wrenches(mechanism, q, reactions):
    """For each body, the sum of the reactions on it, about the world's origin."""
    graph = mechanism.structure.graph
    values = dict(zip(mechanism.coordinates, np.array(q), strict=True))
    paths, found = Tree(graph).paths(), {body.name: np.zeros(6) for body in graph.bodies}
    for c in graph.connections:
        point = transform((*paths[c.child], c.on_child), values, mechanism.parameters)[:3, 3]
        torque, force = np.split(np.asarray(reactions[c.name]), 2)
        wrench = np.concatenate([torque + np.cross(point, force), force])
        found[c.child] += wrench
        found[c.parent] -= wrench
    return found


def needed_wrenches(mechanism, q, velocity, acceleration, gravity):
    """For each body, about the origin: the rate of its momentum less its weight, by differences."""
    rates = (
        pj.velocities(mechanism, q, velocity),
        pj.accelerations(mechanism, q, velocity, acceleration),
    )
    first, second = map(np.asarray, rates)
    pace = 4 * (np.abs(first).max() + np.abs(second).max() ** 0.5)
    bodies = [body for body in mechanism.structure.graph.bodies if not body.inertia.empty]
    numbers = [
        [
            np.array(evaluate(np.ravel(x), mechanism.parameters), float)
            for x in vars(body.inertia).values()
        ]
        for body in bodies
    ]

    @cache
    def frames(time):
        then = q + first * time / pace + second * (time / pace) ** 2 / 2
        found = poses(mechanism, then, mechanism.structure.tree_paths)
        return np.array([found[body.name] for body in bodies])

    def momenta(time, weight=False):
        moving, found = pace * slope(lambda dt: frames(round(time + dt, 9))), []
        for pose, rate, (mass, center, tensor) in zip(
            frames(round(time, 9)), moving, numbers, strict=True
        ):
            turn, point = pose[:3, :3], np.append(center, 1)
            spin = (rate[:3, :3] @ turn.T)[[2, 0, 1], [1, 2, 0]] * (not weight)
            linear = mass * (np.array(gravity) if weight else rate[:3] @ point)
            angular = turn @ tensor.reshape(3, 3) @ turn.T @ spin
            found.append([*(angular + np.cross(pose[:3] @ point, linear)), *linear])
        return np.array(found)

    needed = pace * slope(momenta) - momenta(0.0, weight=True)
    return dict(zip([body.name for body in bodies], needed, strict=True))
