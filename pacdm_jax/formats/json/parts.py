"""Bodies, joints, couplings and springs, from their entries in a mechanism file."""

import math
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from ...compose.cams import cam
from ...kernel.expression import Expression, Scalar, evaluate
from ...model import factors
from ...model.elements import Coupling, Module, Weights, module
from ...model.factors import Ball, Factor, Fixed, Path, Screw, Triple
from ...model.graph import Body, ClosureKind, Connection, Frame, Impedance, Inertia, JointKind, Span
from .fields import Fields, by_name, each, flag, number, one_of, pair, text
from .formulas import FormulaReader

_ZERO = (0.0, 0.0, 0.0)
_CLOSURES = get_args(ClosureKind)
_MAX_FACTORS, _MAX_PATHS, _MAX_DEGREE = 1_000, 201, 100
_NOISE = 1e-9


class PartReader:
    """Each method makes one part from its entry."""

    def __init__(self, parameters: dict[str, float], definitions: dict[str, str]) -> None:
        self._formulas = FormulaReader(parameters, definitions)
        self._parameters = {name: np.float64(x) for name, x in parameters.items()}
        self._vector = each(self.scalar, 3)
        self._matrix = each(self._vector, 3)
        self.path = each(self._factor, most=_MAX_FACTORS)

    def scalar(self, value: Any) -> Scalar:
        found = self._formulas.scalar(value) if isinstance(value, str) else value
        return found if isinstance(found, Expression) else number(found)

    def limits(self, value: Any) -> tuple[Scalar, Scalar]:
        lower, upper = pair(self._bound, self._bound)(value)
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    def weights(self, value: Any) -> Weights:
        if isinstance(value, list):
            return each(pair(text, self.scalar))(value)
        return tuple(by_name(self.scalar)(value).items())

    def body(self, value: Any) -> Body:
        with Fields(value) as f:
            name, mass = f.take("name", text), f.take("mass", self._mass, 0.0)
            virtual, derived = f.take("virtual", flag, False), f.take("derived", flag, False)
            if mass is None:
                return Body(name, None, virtual, derived)
            center = f.take("center", self._point, _ZERO)
            tensor = f.take("inertia", self._tensor, Inertia().tensor)
            return Body(name, Inertia(mass, center, tensor), virtual, derived)

    def frame(self, value: Any) -> Frame:
        with Fields(value) as f:
            name, body = f.take("name", text), f.take("body", text)
            return Frame(name, body, f.take("at", self._place, Fixed()))

    def joint(self, value: Any) -> Connection:
        with Fields(value) as f:
            name, kind = (
                f.take("name", text),
                f.take("type", one_of(get_args(JointKind) + _CLOSURES)),
            )
            parent, child = f.take("parent", text), f.take("child", text)
            at, child_at = (f.take(key, self._place, Fixed()) for key in ("at", "child_at"))
            joint = Connection(name, kind, parent, child, at, child_at, cut=True)
            if kind in _CLOSURES:
                return replace(joint, axis=f.take("axis", _axis)) if kind == "hinge" else joint
            motion: Path = ()
            if kind in ("revolute", "prismatic") and "motion" not in f:
                motion = (_screw(kind, name, f.take("axis", _axis)),)
            elif kind != "fixed":
                motion = f.take("motion", self.path)
                if not any(factor.coordinates for factor in motion):
                    raise ValueError(f"the motion of a {kind} joint needs a coordinate")
            return replace(joint, motion=motion, cut=f.take("cut", flag, False))

    def module(self, value: Any) -> Module:
        with Fields(value) as f:
            return module(f.take("name", text), f.take("paths", each(self.path, most=_MAX_PATHS)))

    def chain(self, value: Any) -> tuple[str, Path]:
        with Fields(value) as f:
            return f.take("name", text), f.take("path", self.path, ())

    def coupling(self, value: Any) -> Coupling:
        with Fields(value) as f:
            name, kind = (
                f.take("name", text),
                f.take("type", one_of(["polynomial", "tendon", "cam"])),
            )
            if kind == "cam":
                follower, leader = f.take("follower", text), f.take("leader", text)
                points = f.take("points", each(pair(number, self.scalar)))
                return cam(name, follower, leader, points, f.take("periodic", flag, False))
            if kind == "tendon":
                line = f.take("offset", self.scalar, 0.0), 1.0
                return Coupling(name, ((name, 1.0),), f.take("weights", self._sum), line, True)
            sides = f.take("follower", self._sum), f.take("leader", self.weights, ())
            coefficients = f.take("coefficients", each(self.scalar, most=_MAX_DEGREE + 1))
            return Coupling(name, *sides, coefficients or (0.0,))

    def spring(self, value: Any) -> Impedance:
        with Fields(value) as f:
            name, spans = f.take("name", text), f.take("spans", each(self._span), ())
            coordinates = f.take("coordinates", self.weights, () if spans else ((name, 1.0),))
            rest = f.take("rest", self._rest, (0.0, 0.0))
            given = {k: f.take(k, self.scalar, 0.0) for k in ("stiffness", "damping", "armature")}
            return Impedance(name, coordinates, spans, rest=rest, **given)

    def _bound(self, value: Any) -> Scalar | None:
        """Files of other formats spell no limit as the largest number."""
        return value if isinstance(value, float | None) else self.scalar(value)

    def _mass(self, value: Any) -> Scalar | None:
        return None if value is None else self.scalar(value)

    def _point(self, value: Any) -> Triple:
        flat = isinstance(value, list) and len(value) == 2
        return self._vector([*value, 0.0] if flat else value)

    def _sum(self, value: Any) -> Weights:
        weights = self.weights(value)
        if not any(weight != 0 for _, weight in weights):
            raise ValueError("it needs a coordinate whose weight is not zero")
        return weights

    def _rest(self, value: Any) -> tuple[Scalar, Scalar]:
        ends = pair(self.scalar, self.scalar)(value if isinstance(value, list) else [value] * 2)
        if np.greater(*self._numbers(ends)):
            raise ValueError("the shorter length comes first")
        return ends

    def _span(self, value: Any) -> tuple[Span, Scalar]:
        with Fields(value) as f:
            parent, child = f.take("parent", text), f.take("child", text)
            at, child_at = (f.take(key, self._point, _ZERO) for key in ("at", "child_at"))
            return Span(parent, child, at, child_at), f.take("weight", self.scalar, 1.0)

    def _place(self, value: Any) -> Fixed:
        if not isinstance(value, dict):
            return Fixed(translation=self._point(value))
        with Fields(value) as f:
            rotation = f.take("rotation", self._rotation, Fixed().rotation)
            return Fixed(rotation, f.take("translation", self._point, _ZERO))

    def _factor(self, value: Any) -> Factor:
        kind = next(
            (x for x in ("revolute", "prismatic", "screw", "ball") if x in Fields(value)), ""
        )
        if not kind:
            return self._place(value)
        with Fields(value) as f:
            if kind == "ball":
                sign = -1.0 if f.take("inverse", flag, False) else 1.0
                return Ball(f.take("ball", _ball_coordinates), sign)
            joint = _screw(kind, f.take(kind, text), f.take("axis", _axis))
            if kind != "screw":
                return joint
            advance = self._numbers(linear := f.take("advance", self._vector))
            if (
                np.abs(np.cross(advance, np.array(joint.angular))).max()
                > _NOISE * abs(advance).max()
            ):
                raise ValueError("a screw advances along its axis")
            return replace(joint, linear=linear)

    def _rotation(self, value: Any) -> tuple[Triple, ...]:
        matrix = self._numbers(rows := self._matrix(value))
        if not (np.abs(matrix @ matrix.T - np.eye(3)).max() < _NOISE and np.linalg.det(matrix) > 0):
            raise ValueError('this is no rotation matrix. Give every digit, or as in "cos(pi / 6)"')
        return rows

    def _tensor(self, value: Any) -> tuple[Triple, ...]:
        if not (isinstance(value, list) and any(isinstance(row, list) for row in value)):
            x, y, z = self._vector(value)
            return (x, 0.0, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)
        tensor = self._numbers(rows := self._matrix(value))
        if not np.abs(tensor - tensor.T).max() <= 1e-6 * np.abs(tensor).max():
            raise ValueError("an inertia tensor must be symmetric")
        return rows

    def _numbers(self, scalars: Any) -> np.ndarray:
        table = np.array(scalars, dtype=object)
        with np.errstate(all="ignore"):
            numbers = np.array(evaluate(table.flat, self._parameters), float).reshape(table.shape)
        if not (np.abs(numbers) < 1e100).all():
            raise ValueError("it does not come out as numbers of a size that can be used")
        return numbers


def _axis(value: Any) -> Triple:
    """A unit vector keeps its last digits, which scaling it again could change."""
    if not any(given := each(number, 3)(value)):
        raise ValueError("an axis is three numbers, not all zero")
    return given if abs(math.hypot(*given) - 1) < 1e-14 else factors.revolute("_", given).angular


def _screw(kind: str, name: str, axis: Triple) -> Screw:
    return Screw(name, _ZERO, axis) if kind == "prismatic" else Screw(name, axis, _ZERO)


def _ball_coordinates(value: Any) -> tuple[str, ...]:
    if len(set(names := each(text, 3)(value))) < 3:
        raise ValueError("a ball has three different coordinates")
    return names
