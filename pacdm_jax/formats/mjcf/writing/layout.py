"""Where a mechanism's parts are in the MJCF model that is written for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ....lie import so3
from ....model.factors import Path
from .attributes import Reference

_FREE = 0  # MuJoCo's number for that kind of joint

Part = int | str  # its number or its name in the model


@dataclass(frozen=True)
class ModelMap:
    ref: Reference
    paths: dict[Part, Path]  # to each body from its parent
    # From values of the mechanism's coordinates to those of the coordinates in `paths`.
    on_paths: Callable[[dict[str, float]], dict[str, float]]
    # The mechanism's names for the model's parts.
    bodies: dict[Part, str]
    sites: dict[Part, str]
    tendons: dict[Part, str]  # those whose length is a coordinate
    all_tendons: Sequence[str]
    sliders: dict[Part, str] = field(default_factory=dict)  # slider-crank actuators
    key_gaps: tuple[float, ...] = ()  # by how much each keyframe may stay open

    def qpos(self, model: Any, values: dict[str, float]) -> np.ndarray:
        """At these values of the coordinates in `paths`."""
        qpos, posed = model.qpos0.copy(), replace(self.ref, values=values)
        for body, path in self.paths.items():
            if (first := model.body(body).jntadr[0]) < 0:
                continue
            if model.jnt_type[first] == _FREE:
                pose = posed.pose(*path)
                entries = [*pose[:3, 3], *so3.to_quaternion(pose[:3, :3])]
            else:
                entries = [x for joint in self.ref.joints(path) for x in joint.qpos(values)]
            qpos[model.jnt_qposadr[first] :][: len(entries)] = entries
        return qpos
