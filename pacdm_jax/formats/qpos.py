"""A configuration in MuJoCo's layout."""

import numpy as np
from jaxtyping import ArrayLike, Float

from ..lie import coefficients
from ..solve.mechanism import Mechanism


def to_qpos(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"]
) -> Float[np.ndarray, "*batch nq"]:
    """MuJoCo's `qpos` for a mechanism that was loaded from MJCF, as a NumPy array."""
    source, names = mechanism.structure.source, mechanism.coordinates
    if source is None or source.format != "MJCF":
        raise ValueError("to_qpos needs a mechanism that was loaded from an MJCF file")
    q = np.asarray(q, dtype=float)
    if q.shape[-1:] != (len(names),):
        raise ValueError(f"q must have {len(names)} entries on its last axis; got shape {q.shape}")
    values = dict(zip(names, np.moveaxis(q, -1, 0), strict=True))
    for gimbal in source.gimbals:
        angles = gimbal.angles(np.stack([values[name] for name in gimbal.ball], axis=-1))
        values.update(zip(gimbal.hinges, np.moveaxis(angles, -1, 0), strict=True))
    entries = (np.stack([values[name] for name in entry], axis=-1) for entry in source.qpos)
    return np.concatenate([x if x.shape[-1] == 1 else _quaternion(x) for x in entries], axis=-1)


def _quaternion(vector: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 4"]:
    half = vector / 2
    squared = (half * half).sum(-1, keepdims=True)
    return np.concatenate([np.cos(np.sqrt(squared)), coefficients.sine(squared) * half], axis=-1)
