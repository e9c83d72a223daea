"""Choosing the keyframes from which the search for a home starts."""

from typing import Any

import numpy as np

_MOST_TRIED = 4


def starting_keys(model: Any) -> list[int]:
    """The keyframes to start from: that named home, and the next few."""
    home = [i for i in range(model.nkey) if model.key(i).name == "home"]
    # Any other that sets only the controls has qpos0 for its pose, which is tried last anyway.
    known = (*model.key_qpos[home], model.qpos0)
    others = [i for i, q in enumerate(model.key_qpos) if not any((q == x).all() for x in known)]
    return [i for i in home + others if np.isfinite(model.key_qpos[i]).all()][:_MOST_TRIED]


def body_place(model: Any, body: int, key: int | None) -> tuple[np.ndarray, np.ndarray]:
    """A body's position and quaternion on its parent. A keyframe has its own for a mocap body."""
    mocap = model.body_mocapid[body]
    if key is None or mocap < 0:
        return model.body_pos[body], model.body_quat[body]
    position = model.key_mpos[key].reshape(-1, 3)[mocap]
    quaternion = model.key_mquat[key].reshape(-1, 4)[mocap]
    if not np.isfinite([*position, *quaternion]).all():
        raise ValueError(f"keyframe {key_name(model, key)!r}: mpos and mquat must be finite")
    return position, quaternion


def key_name(model: Any, key: int) -> str:
    return model.key(key).name or f"key{key}"
