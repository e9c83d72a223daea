"""A joint prim: its two frames, the axes on which it is free, and where it is drawn."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from pxr import Usd

from ...lie import se3, so3
from ..common.description import Matrix
from ..common.xml_values import UNBOUNDED
from .prims import axis_of, instances, number, numbers, rotation, schemas, target, value
from .scene import F32_NOISE, Body, UsdScene, body_of

REVOLUTE, PRISMATIC = "PhysicsRevoluteJoint", "PhysicsPrismaticJoint"
FIXED, SPHERICAL, GENERIC = "PhysicsFixedJoint", "PhysicsSphericalJoint", "PhysicsJoint"
DISTANCE = "PhysicsDistanceJoint"
GEAR, RACK = "PhysxPhysicsGearJoint", "PhysxPhysicsRackAndPinionJoint"
TYPES = (REVOLUTE, PRISMATIC, FIXED, SPHERICAL, GENERIC, DISTANCE, GEAR, RACK)
AXES = ("transX", "transY", "transZ", "rotX", "rotY", "rotZ")

_LOCKED = (1e-6, math.radians(0.01))  # a slide's and a hinge's range that stands for none
_APART = 1e-4  # in metres or radians


class End(NamedTuple):
    prim: Usd.Prim | None  # the one that the joint names
    body: Body
    at: Matrix  # on the body
    drawn: Matrix  # in the world


@dataclass
class Freedom:
    token: str  # what the schemas for drives and states call it
    angular: bool
    axis: int
    limits: tuple[float, float] = (-math.inf, math.inf)
    start: float = 0.0
    name: str = ""

    @property
    def is_locked(self) -> bool:
        return self.limits[1] - self.limits[0] <= _LOCKED[self.angular]

    @property
    def direction(self) -> Float[np.ndarray, " 3"]:
        return np.eye(3)[self.axis]


class UsdJoint:
    def __init__(self, scene: UsdScene, prim: Usd.Prim) -> None:
        self.prim, self.path, self.type = prim, prim.GetPath(), str(prim.GetTypeName())
        self.name = ""
        self.ends = _end(scene, prim, 0), _end(scene, prim, 1)
        closes = {"MjcEqualityConnectAPI", "MjcEqualityWeldAPI"} & set(schemas(prim))
        self.excluded = bool(closes or value(prim, "physics:excludeFromArticulation"))
        axes = _axes(scene, prim)
        self.freedoms = [freedom for freedom in axes if not freedom.is_locked]
        self.locked = [replace(x, start=_middle(x)) for x in axes if x.is_locked]
        first, second = self.ends
        shift = _motion(self.locked)
        self.ends = first._replace(at=first.at @ shift, drawn=first.drawn @ shift), second
        self.is_drawn_apart = self._measure(scene)

    @property
    def turns(self) -> list[Freedom]:
        return [freedom for freedom in self.freedoms if freedom.angular]

    def freedom(self, token: str) -> Freedom | None:
        """The one that an instance of a schema means, whatever it calls a joint's only one."""
        if self.type in (REVOLUTE, PRISMATIC):
            matches = (token == "angular" or token.startswith("rot")) == (self.type == REVOLUTE)
            return self.freedoms[0] if self.freedoms and matches else None
        return next((freedom for freedom in self.freedoms if freedom.token == token), None)

    def _measure(self, scene: UsdScene) -> bool:
        """Set where each freedom starts. True if no values bring the drawn bodies together."""
        first, second = self.ends
        relative = np.asarray(se3.inverse(first.drawn)) @ second.drawn
        angles = iter(_angles(relative[:3, :3], [turn.axis for turn in self.turns]))
        for freedom in self.freedoms:
            freedom.start = next(angles) if freedom.angular else relative[freedom.axis, 3]
        size = max(np.abs(end.drawn[:3, 3]).max() for end in self.ends)
        error = np.abs(_motion(self.freedoms) - relative)
        apart = bool(error[:, :3].max() > _APART or error[:, 3].max() > _APART + F32_NOISE * size)
        far_apart = error.max() > 100 * _APART  # then the drawing says nothing of this joint
        for freedom in self.freedoms:
            state = number(self.prim, f"state:{freedom.token}:physics:position")
            state *= scene.unit(freedom.angular)
            start = state if far_apart else freedom.start
            if freedom.angular and len(self.turns) < 3:
                start = _unwrapped(start, state, freedom.limits)
            noise = 10 * F32_NOISE * (1.0 if freedom.angular else size)
            exact = (x for x in (*freedom.limits, 0.0, state) if abs(x - start) <= noise)
            freedom.start = float(next(exact, start))
            if state and abs(state - freedom.start) > 10 * _APART:
                text = "the joint states of {} differ from the drawn pose, and are not used"
                scene.note(text, str(self.path))
        return apart


def _end(scene: UsdScene, joint: Usd.Prim, side: int) -> End:
    offset = numbers(joint, f"physics:localPos{side}", (0, 0, 0))
    turn = rotation(joint, f"physics:localRot{side}")
    path = target(joint, f"physics:body{side}")
    if path is None:
        at = np.asarray(se3.transform(turn, scene.metres * offset))
        return End(None, None, at, at)
    if not (prim := scene.stage.GetPrimAtPath(path)) or not prim.IsDefined():
        raise ValueError(f"{joint.GetPath()}: physics:body{side} is {path}, which does not exist")
    body = body_of(prim)
    origin = scene.shape(prim, body) @ [*offset, 1.0]
    at = np.asarray(se3.transform(scene.place(prim, body)[:3, :3] @ turn, origin[:3]))
    return End(prim, body, at, scene.pose(body) @ at)


def _axes(scene: UsdScene, prim: Usd.Prim) -> list[Freedom]:
    """Those that the joint's type leaves free, slides first."""

    def limits(angular: bool, low: str, high: str) -> tuple[float, float]:
        ends = number(prim, low, -math.inf, True), number(prim, high, math.inf, True)
        lower, upper = (x * (scene.unit(angular) if abs(x) < UNBOUNDED else math.inf) for x in ends)
        if lower == upper and math.isinf(lower):
            raise ValueError(f"{prim.GetPath()}: {low} and {high} are both {lower}")
        return lower, upper

    if (kind := prim.GetTypeName()) in (REVOLUTE, PRISMATIC):
        angular, axis = kind == REVOLUTE, axis_of(prim, "physics:axis", "X")
        ends = limits(angular, "physics:lowerLimit", "physics:upperLimit")
        return [Freedom("angular" if angular else "linear", angular, axis, ends)]
    found = [Freedom(token, i >= 3, i % 3) for i, token in enumerate(AXES)]
    if kind == GENERIC:
        for freedom in found:
            if freedom.token in instances(prim, "PhysicsLimitAPI"):
                names = (f"limit:{freedom.token}:physics:{side}" for side in ("low", "high"))
                freedom.limits = limits(freedom.angular, *names)
    return found if kind == GENERIC else found[3:] if kind == SPHERICAL else []


def _middle(locked: Freedom) -> float:
    """A lower limit above the upper locks an axis at zero."""
    lower, upper = locked.limits
    return (lower + upper) / 2 if lower <= upper else 0.0


def _motion(freedoms: list[Freedom]) -> Matrix:
    """The transform across a joint, with each freedom at its start."""
    found = np.eye(4)
    turns = [x.start * x.direction for x in freedoms if x.angular]
    for turn in [np.sum(turns, axis=0)] if len(turns) == 3 else turns:
        found[:3, :3] = found[:3, :3] @ so3.exp(turn)
    found[:3, 3] = sum(x.start * x.direction for x in freedoms if not x.angular)
    return found


def _angles(turn: Float[np.ndarray, "3 3"], axes: list[int]) -> list[float]:
    """Of one hinge, of two in a row, or the rotation vector of a ball."""

    def about(axis: int, matrix: Float[np.ndarray, "3 3"], moved: int) -> float:
        start, end = np.eye(3)[moved], matrix[:, moved]
        return math.atan2(np.cross(start, end)[axis], start @ end)

    if len(axes) == 3:
        return list(np.asarray(so3.log(turn)))
    if len(axes) == 2:
        return [about(axes[0], turn, axes[1]), -about(axes[1], turn.T, axes[0])]
    return [about(axis, turn, (axis + 1) % 3) for axis in axes]


def _unwrapped(angle: float, near: float, limits: tuple[float, float]) -> float:
    """The same angle, by whole turns within the limits if it can be, and nearest to `near`."""
    inside = float(np.clip(near, *limits))
    options = angle + math.tau * (round((inside - angle) / math.tau) + np.array([0, -1, 1]))
    beyond = np.abs(options - np.clip(options, *limits))
    return float(options[beyond.round(4).argmin()])
