"""Numbers, places, joints and couplings as MJCF's attributes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ....closure.transforms import transform
from ....kernel.expression import evaluate
from ....lie import se3, so3
from ....model.elements import Coupling
from ....model.factors import Ball, Fixed, Path


def spelled(values: Any) -> str:
    """With every digit, since a loop closes no better than its numbers."""
    return " ".join(repr(float(x) + 0.0).removesuffix(".0") for x in np.ravel(values))


def differs(old: Any, new: Any) -> bool:
    """By more than rounding."""
    return not np.allclose(old, new, rtol=1e-13, atol=1e-13)


def pose_of(position: np.ndarray, quaternion: np.ndarray) -> np.ndarray:
    return se3.transform(so3.from_quaternion(quaternion), position)


def bounded(limits: np.ndarray) -> dict[str, str]:
    """MJCF has no limit on one side only."""
    return {"range": spelled(limits.clip(-1e9, 1e9))} if np.isfinite(limits).any() else {}


def placing(pose: np.ndarray) -> dict[str, str]:
    return {"pos": spelled(pose[:3, 3]), "quat": spelled(so3.to_quaternion(pose[:3, :3]))}


class Joint(NamedTuple):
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
class Zero:
    """The design, and the configuration that is to be MuJoCo's `qpos0`."""

    parameters: dict[str, float]
    values: dict[str, float]

    def numbers(self, scalars: Any) -> np.ndarray:
        return np.array(evaluate(scalars, self.parameters), dtype=float)

    def pose(self, *path: Any) -> np.ndarray:
        return transform(path, self.values, self.parameters)

    def joints(self, path: Path) -> Iterator[Joint]:
        """Those of a path from a body's parent to the body."""
        for place, factor in enumerate(path):
            if isinstance(factor, Fixed):
                continue
            seat, name = np.linalg.inv(self.pose(*path[place + 1 :])), factor.coordinates[0]
            turn, pos = seat[:3, :3], seat[:3, 3]
            if isinstance(factor, Ball):
                ball = factor, turn @ self.pose(factor)[:3, :3].T, turn.T
                yield Joint(name[:-1].removesuffix("_"), "ball", pos, turn[:, 2], 0.0, ball=ball)
                continue
            angular, linear = self.numbers(factor.angular), self.numbers(factor.linear)
            ref = self.values[name]
            if not angular.any():
                yield Joint(name, "slide", pos, turn @ linear, ref)
                continue
            yield Joint(name, "hinge", pos, turn @ angular, ref)
            if pitch := float(linear @ angular):
                yield Joint(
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
        curve = (
            Polynomial(self.numbers(coupling.coefficients))(Polynomial([leader, 1.0])) - follower
        ).trim()
        if curve.degree() > 4:
            raise ValueError(f"coupling {coupling.name!r} is of a higher degree than MJCF's 4")
        return np.pad(curve.coef, (0, 5 - len(curve.coef)))
