"""A file's equalities, rewritten for a new geometry and a new `qpos0`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mujoco import mjtEq, mjtObj

from ....lie import so3
from ....model.elements import Coupling
from ....model.graph import Connection
from ..attributes import differs, pose_of, shifted_polynomial
from .document import Document
from .reference_pose import ReferencePose


def write_active(
    document: Document, parts: Mapping[int, Connection | Coupling], ref: ReferencePose
) -> None:
    """`parts` has what each equality is in the mechanism."""
    m = document.model
    for i, part in parts.items():
        data = m.eq_data[i]
        if isinstance(part, Coupling):
            if differs(data[:5], polycoef := ref.polycoef(part)):
                document.update("equality", i, polycoef=polycoef)
            continue
        if m.eq_objtype[i] == mjtObj.mjOBJ_SITE:
            continue  # it has moved with its sites
        first, second = ref.pose(part.on_parent), ref.pose(part.on_child)
        if m.eq_type[i] == mjtEq.mjEQ_CONNECT:
            # MuJoCo takes the other end from qpos0, which is closed.
            if differs(data[:3], first[:3, 3]):
                document.update("equality", i, anchor=first[:3, 3])
            continue
        first[:3, :3] = first[:3, :3] @ second[:3, :3].T
        if differs(data[:3], second[:3, 3]) or differs(pose_of(data[3:6], data[6:10]), first):
            relpose = np.r_[first[:3, 3], so3.to_quaternion(first[:3, :3])]
            document.update("equality", i, anchor=second[:3, 3], relpose=relpose)


def keep_inactive(document: Document) -> None:
    """They are no part of the mechanism, but what they mean depends on `qpos0`. Keep it."""
    old, new = document.model, document.compiled()
    for i in np.flatnonzero(~old.eq_active0.astype(bool)).tolist():
        kind, data = mjtEq(old.eq_type[i]), old.eq_data[i]
        if kind in (mjtEq.mjEQ_JOINT, mjtEq.mjEQ_TENDON):
            follower, leader = _origins(new, i) - _origins(old, i)
            polycoef = shifted_polynomial(data[:5], leader, follower)
            if differs(new.eq_data[i, :5], polycoef):
                document.update("equality", i, polycoef=polycoef)
        elif not differs(data[:10], new.eq_data[i, :10]):
            continue
        elif kind == mjtEq.mjEQ_WELD:
            document.update("equality", i, anchor=data[:3], relpose=data[3:10])
        elif kind == mjtEq.mjEQ_CONNECT:  # only a weld can be given the anchors on both bodies
            relpose = np.r_[data[:3], 1, 0, 0, 0]
            document.update("equality", i, anchor=data[3:6], relpose=relpose, torquescale=0)
            document.element("equality", i).tag = "weld"


def _origins(m: Any, i: int) -> np.ndarray:
    """The values from which a coupling measures its two sides."""
    zeros = m.qpos0[m.jnt_qposadr] if m.eq_type[i] == mjtEq.mjEQ_JOINT else m.tendon_length0
    return np.array([zeros[x] if x >= 0 else 0.0 for x in (m.eq_obj1id[i], m.eq_obj2id[i])])
