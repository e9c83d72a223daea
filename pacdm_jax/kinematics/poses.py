"""Forward kinematics: the pose of a frame in the world."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..model.factors import Path
from ..solve.arguments import Configuration
from ..solve.mechanism import Mechanism
from .arguments import path_to
from .batches import checked_inputs, map_expressions
from .chains import frames_along


def pose(
    mechanism: Mechanism, q: Configuration, frame: str | Sequence[str]
) -> Float[jax.Array, "*batch 4 4"] | Float[jax.Array, "*batch frames 4 4"]:
    """T_world_frame, for any of `mechanism.frames`, or for a list of them at little more cost."""
    several = isinstance(frame, list | tuple)
    frames: Any = frame if several else [frame]
    paths = tuple(path_to(mechanism.structure, name) for name in frames)
    static = paths, (len(paths),) * several
    return map_expressions(_poses, static, mechanism, checked_inputs(mechanism, q))


def _poses(paths: tuple[Path, ...], shape: tuple[int, ...]) -> np.ndarray:
    poses = [[*np.column_stack(frames_along(path)[-1]).flat, 0.0, 0.0, 0.0, 1.0] for path in paths]
    return np.array(poses, dtype=object).reshape(*shape, 4, 4)
