"""Where the joints along some paths are, which way they point, and a loop's size."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...closure.path_products import Paths
from ...kernel.expression import evaluate
from ...model.elements import Loop, unique
from ...model.factors import Fixed, Joint, Path
from ...model.structure import System


class JointAxes(NamedTuple):
    """In the frame that each path starts from. A ball has neither a turn nor a slide."""

    centres: Float[np.ndarray, "joints 3"]
    turns: Float[np.ndarray, "joints 3"]
    slides: Float[np.ndarray, "joints 3"]
    ends: Float[np.ndarray, "paths 3"]


class PathJoints:
    """The joints of one path after those of another."""

    def __init__(self, paths: Sequence[Path], parameters: Mapping[str, float]) -> None:
        moving = [[factor for factor in path if not isinstance(factor, Fixed)] for path in paths]
        self.factors: list[Joint] = [joint for joints in moving for joint in joints]
        self._names = unique(name for joint in self.factors for name in joint.coordinates)
        self._paths = Paths.of(paths, self._names, parameters, np.zeros(0))
        steps = [(step, i) for i, joints in enumerate(moving) for step in range(len(joints))]
        self._steps = tuple(np.transpose(steps))

    def at(self, values: Mapping[str, float]) -> JointAxes:
        """Coordinates that are left out are zero."""
        q = np.array([values.get(name, 0.0) for name in self._names])
        frames = np.asarray(self._paths.frames(q))
        own, axes = frames[self._steps], np.asarray(self._paths.axes)[self._steps][..., 0]
        axes = axes * np.array([len(joint.coordinates) == 1 for joint in self.factors])[:, None]
        turns, slides = np.einsum("jab,jkb->kja", own[:, :3, :3], axes.reshape(-1, 2, 3))
        return JointAxes(own[:, :3, 3], turns, slides, frames[-1, :, :3, 3])


def size_of(loop: Loop, parameters: Mapping[str, float]) -> float:
    return float(evaluate([System((loop,), (), ()).size], parameters)[0])
