"""Newton's method on MuJoCo's kinematics, in C++ against the library in its wheel."""

from pathlib import Path

import mujoco
import numpy as np

from ..workloads import Workload
from . import Run, Unavailable
from .driver import NATIVE, compiled, eigen_flags
from .tree import BALL, HINGE, SLIDE, Tree, addresses, newton_variants, trees_of

_KINDS = {
    HINGE: mujoco.mjtJoint.mjJNT_HINGE,
    SLIDE: mujoco.mjtJoint.mjJNT_SLIDE,
    BALL: mujoco.mjtJoint.mjJNT_BALL,
}


def variants(work: Workload) -> dict[str, Run]:
    folder = Path(mujoco.__file__).parent
    binary = next(folder.glob("libmujoco.*"), None)
    if binary is None:
        raise Unavailable("MuJoCo's wheel has no library to link against")
    flags = (*eigen_flags(), f"-I{folder / 'include'}", str(binary), f"-Wl,-rpath,{folder}")
    library = compiled((NATIVE / "mujoco.cpp").read_text(), *flags)
    trees = trees_of(work)
    models = [_model(tree) for tree in trees]
    data = [mujoco.MjData(model) for model in models]

    def solve(batch: object, polish: bool) -> None:
        library.solve(batch, polish, len(trees), trees, addresses(models), addresses(data))

    return newton_variants(work, solve)


def _model(tree: Tree) -> mujoco.MjModel:
    """A body for each joint. Masses mean nothing here, but MuJoCo wants them."""
    spec = mujoco.MjSpec()
    bodies = [spec.worldbody]
    for joint in tree.joints[: tree.joint_count]:
        quaternion = np.zeros(4)
        mujoco.mju_mat2Quat(quaternion, np.array(joint.at.rotation))
        body = bodies[joint.at.parent + 1].add_body(pos=list(joint.at.origin), quat=quaternion)
        body.mass, body.inertia, body.ipos, body.explicitinertial = 1, [1, 1, 1], [0, 0, 0], True
        axis = [0, 0, 1] if joint.kind == BALL else list(joint.axis)
        body.add_joint(type=_KINDS[joint.kind], axis=axis)
        bodies.append(body)
    return spec.compile()
