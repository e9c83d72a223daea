"""The public models, and other people's software to judge our answers by."""

import os
from functools import cache
from pathlib import Path

import mujoco
import numpy as np
import pinocchio
import pytest
import yaml

import pacdm_jax as pj
from pacdm_jax.closure.path_products import Paths

MODELS = Path(__file__).parents[2] / "shared" / "models"


def model_path(name):
    if not MODELS.is_dir():
        reason = "the public models are not in ../shared/models"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return MODELS / name


@cache
def loaded(name):
    return pj.load(model_path(name))


def poses(mechanism, q, paths=None):
    """Every frame's pose, by the array form of the paths, which has nothing to compile."""
    names, paths = zip(*(paths.items() if paths else mechanism.structure.frames), strict=True)
    q = np.asarray(q)
    ends = Paths.of(paths, mechanism.coordinates, mechanism.parameters, q).ends(q)
    return dict(zip(names, ends, strict=True))


def home_of(mechanism):
    return dict(zip(mechanism.coordinates, mechanism.structure.home, strict=True))


def active_at_home(mechanism):
    return np.array([home_of(mechanism)[name] for name in mechanism.active])


class MuJoCo:
    """The file as MuJoCo reads it, with a sphere in place of each mesh."""

    def __init__(self, path):
        spec = mujoco.MjSpec.from_file(str(path))
        for geom in spec.geoms:
            if geom.meshname:
                geom.type, geom.meshname, geom.size = mujoco.mjtGeom.mjGEOM_SPHERE, "", [0.01] * 3
        for material in spec.materials:
            material.textures = [""] * len(material.textures)
        for part in (*spec.meshes, *spec.textures, *spec.pairs, *spec.excludes, *spec.sensors):
            spec.delete(part)
        spec.compiler.boundmass = spec.compiler.boundinertia = 1e-9
        spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
        self.model = spec.compile()
        self.data = mujoco.MjData(self.model)

    def set(self, mechanism, q):
        self.data.qpos[:] = pj.to_qpos(mechanism, q)
        mujoco.mj_fwdPosition(self.model, self.data)
        return self

    def residual(self):
        return np.abs(self.data.efc_pos[: self.data.ne]).max(initial=0.0)

    def poses(self):
        found = {}
        for i in range(self.model.nbody):
            pose = found[self.model.body(i).name or f"body{i}"] = np.eye(4)
            pose[:3, :3], pose[:3, 3] = self.data.xmat[i].reshape(3, 3), self.data.xpos[i]
        return found


class Pinocchio:
    """The URDF's tree in Pinocchio, and the loops of its YAML file."""

    def __init__(self, path):
        side = path.with_suffix(".yaml")
        self.side = yaml.safe_load(side.read_text()) if side.exists() else {}
        self.model = pinocchio.buildModelFromUrdf(str(path))
        self.replaced = dict(
            zip(*(self.side.get(f"joint_{k}", ()) for k in ("name", "type")), strict=True)
        )
        for name, kind in self.replaced.items():
            assert kind in ("SPHERICAL", "UJOINT_XY") and self.model.existJointName(name)

    def set(self, mechanism, q):
        self.values = dict(zip(mechanism.coordinates, np.asarray(q), strict=True))
        for gimbal in mechanism.structure.source.gimbals:
            angles = gimbal.angles(np.array([self.values[name] for name in gimbal.ball]))
            self.values.update(zip(gimbal.hinges, angles, strict=True))
        model, q = self.model.copy(), []
        for index, (name, joint) in enumerate(zip(model.names, model.joints, strict=True)):
            if name in self.replaced:  # its turn goes into the placement of a hinge at zero
                model.jointPlacements[index] *= pinocchio.SE3(self._turn(name), np.zeros(3))
                q.append(0.0)
            elif index:
                x = self.values[name]
                q += [np.cos(x), np.sin(x)] if joint.nq == 2 else [x]
        self.data = model.createData()
        pinocchio.framesForwardKinematics(model, self.data, np.array(q))
        return self

    def _turn(self, name):
        if self.replaced[name] == "SPHERICAL":
            return pinocchio.exp3(np.array([self.values[f"{name}_{axis}"] for axis in "xyz"]))
        first, second = (
            pinocchio.utils.rotate(a, self.values[f"{name}_{a.upper()}"]) for a in "xy"
        )
        return first @ second

    def frame(self, name):
        return self.data.oMf[self.model.getFrameId(name)]

    def residual(self):
        gaps = [0.0]
        for (a, b), kind in zip(
            self.side.get("closed_loop", ()), self.side.get("type", ()), strict=True
        ):
            between = self.frame(a).actInv(self.frame(b))
            gaps += [*(between.translation if kind == "3d" else pinocchio.log6(between).vector)]
        return np.abs(gaps).max()

    def poses(self):
        frames = zip(self.model.frames, self.data.oMf, strict=True)
        return {f.name: pose.homogeneous for f, pose in frames if f.type == pinocchio.BODY}


def judge_of(path):
    return MuJoCo(path) if path.suffix == ".xml" else Pinocchio(path)
