"""The pose that becomes `qpos0`, MuJoCo's joints there, and how a model maps to its mechanism."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ....closure.transforms import transform
from ....kernel.expression import evaluate
from ....lie import so3
from ....model.elements import Coupling
from ....model.factors import Ball, Fixed, Path
from ..attributes import shifted_polynomial

_FREE = 0  # MuJoCo's number for that kind of joint

Part = int | str  # its number or its name in the model


class MjcfJoint(NamedTuple):
    """One of MuJoCo's joints, in the frame of the body that it moves."""

    name: str
    kind: str
    pos: np.ndarray
    axis: np.ndarray
    ref: float
    follows: tuple[str, float] | None = None  # for a screw's slide: its hinge and its pitch
    ball: tuple[Ball, np.ndarray, np.ndarray] | None = None  # with the turns before and after it

    def qpos(self, values: dict[str, float]) -> list[float]:
        if self.ball:
            factor, before, after = self.ball
            turn = before @ transform((factor,), values, {})[:3, :3] @ after
            return so3.to_quaternion(turn).tolist()
        name, ratio = self.follows or (self.name, 1.0)
        return [ratio * values[name]]


@dataclass(frozen=True)
class ReferencePose:
    """The design, and the configuration that is to be MuJoCo's `qpos0`."""

    parameters: dict[str, float]
    values: dict[str, float]

    def numbers(self, scalars: Any) -> np.ndarray:
        return np.array(evaluate(scalars, self.parameters), dtype=float)

    def pose(self, *path: Any) -> np.ndarray:
        return transform(path, self.values, self.parameters)

    def joints(self, path: Path) -> Iterator[MjcfJoint]:
        """Those of a path from a body's parent to the body."""
        for place, factor in enumerate(path):
            if isinstance(factor, Fixed):
                continue
            anchor, name = np.linalg.inv(self.pose(*path[place + 1 :])), factor.coordinates[0]
            turn, pos = anchor[:3, :3], anchor[:3, 3]
            if isinstance(factor, Ball):
                ball = factor, turn @ self.pose(factor)[:3, :3].T, turn.T
                yield MjcfJoint(name[:-1].removesuffix("_"), "ball", pos, turn[:, 2], 0, ball=ball)
                continue
            angular, linear = self.numbers(factor.angular), self.numbers(factor.linear)
            ref = self.values[name]
            if not angular.any():
                yield MjcfJoint(name, "slide", pos, turn @ linear, ref)
                continue
            yield MjcfJoint(name, "hinge", pos, turn @ angular, ref)
            if pitch := float(linear @ angular):
                yield MjcfJoint(
                    f"{name} advance", "slide", pos, turn @ angular, pitch * ref, (name, pitch)
                )

    def polycoef(self, coupling: Coupling) -> np.ndarray:
        """MuJoCo measures both sides of a coupling from their values at `qpos0`."""
        if coupling.knots:
            raise ValueError(f"cam {coupling.name!r} is a spline, and MJCF has only polynomials")
        follower, leader = (
            sum(self.numbers([weight])[0] * self.values[name] for name, weight in side)
            for side in (coupling.follower, coupling.leader)
        )
        polycoef = shifted_polynomial(self.numbers(coupling.coefficients), leader, follower)
        if len(polycoef) > 5:
            raise ValueError(f"coupling {coupling.name!r} is of a higher degree than MJCF's 4")
        return polycoef


@dataclass(frozen=True)
class ModelMap:
    ref: ReferencePose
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
