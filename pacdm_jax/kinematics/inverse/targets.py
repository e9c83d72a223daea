"""The task of inverse kinematics: frames' errors from their targets, as functions of the drives.

The methods are for one sample, in operations that a lane or a fused function supports.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...arrays import Number, named, picked
from ...closure.transforms import angle_over_sine, labels, symbolic
from ...kernel.expression import Scalar, derivatives, evaluate, symbol
from ...kernel.fuse import evaluated
from ...lie import so3
from ...model.elements import Loop
from ...model.factors import Path
from ...model.structure import Coordinate, Structure, System
from ...solve.parameter_vector import Parameters
from ...solve.plan import Plan, plan_of
from ...solve.precision import epsilon
from ...solve.start_and_limits import Coordinates, bounds
from ..chains import frames_along, twist_matrix, values_at_home
from ..reduction import reduction

Drives = Float[jax.Array, " drives"]
Error = Float[jax.Array, " rows"]
Matrix = Float[jax.Array, "drives drives"]

_SIZE = "\0size"


class IkQuery(NamedTuple):
    """One sample's problem."""

    parameters: Parameters
    targets: Float[jax.Array, " entries"]  # one after another
    rest: Float[jax.Array, " active"]  # the values to stay near
    size: Number  # the length that counts as much as a radian


@dataclass(frozen=True)
class Target:
    path: Path
    width: int  # 3 for a position, and 16 for a pose
    rows: tuple[int, ...]  # of a twist, that count; in rising order

    @property
    def turns(self) -> list[int]:
        return [row for row in self.rows if row < 3]


@dataclass(frozen=True)
class IkTask:
    """The static part. Errors and drives are in radians and in fractions of the query's size."""

    plan: Plan
    targets: tuple[Target, ...]
    drives: tuple[str, ...]  # the active coordinates that can move a target's frame
    systems: tuple[System, ...]  # through which they do
    redundant: bool = False  # if the targets leave some motion of the drives free

    @property
    def columns(self) -> list[int]:
        """Where the drives are among the active coordinates."""
        return [*map(self.plan.structure.active.index, self.drives)]

    @property
    def owners(self) -> list[int]:
        """For each row of the error, its target."""
        return [i for i, target in enumerate(self.targets) for _ in target.rows]

    def values(self, q: Coordinates) -> Drives:
        return picked(q, self.plan.structure.places(self.drives))

    def units(self, query: IkQuery) -> Drives:
        return self._evaluated(self._units, None, query)

    def limits(self, query: IkQuery, apply: Any) -> tuple[Drives, Drives]:
        return bounds(self._coordinates, query.parameters, query.rest.dtype, apply)

    def displacement(self, q: Coordinates, query: IkQuery) -> Drives:
        """How far the drives are from rest."""
        return (self.values(q) - picked(query.rest, self.columns)) / self.units(query)

    def error(self, q: Coordinates, query: IkQuery) -> Error:
        """From each target to its frame: any turn, and then the offset."""
        errors = []
        for target, (rotation, origin) in zip(self.targets, self._wanted, strict=True):
            place = frames_along(target.path)[-1]
            if target.turns:
                turn = self._evaluated(rotation.T @ place.rotation, q, query)
                errors.append(_turn_error(turn, target.turns))
            offset = (place.origin - origin) / symbol(_SIZE)
            errors.append(self._evaluated([offset[i - 3] for i in target.rows if i >= 3], q, query))
        return jnp.concatenate(errors)

    def targets_at(self, q: Coordinates, query: IkQuery) -> Float[jax.Array, " entries"]:
        """The targets that `q` meets."""
        return self._evaluated(self._reached, q, query)

    def jacobian(self, q: Coordinates, query: IkQuery) -> Float[jax.Array, "rows drives"]:
        """The derivative of `error` by the drives, where the error is zero."""
        return self._evaluated(self._jacobian, q, query)

    def reduction(self, q: Coordinates, query: IkQuery) -> Float[jax.Array, "coordinates drives"]:
        """That of `q`."""
        return self._evaluated(self._reduction, q, query)

    def hessian(self, q: Coordinates, query: IkQuery, multipliers: Error) -> Matrix:
        """That of the multipliers times `jacobian`."""
        rows, names = range(len(multipliers)), labels(self.plan.structure.names)
        gradient = symbolic(rows, "multiplier") @ self._jacobian
        found = [derivatives(gradient, dict(zip(names, x, strict=True))) for x in self._reduction.T]
        return self._evaluated(found, q, query, named(labels(rows, "multiplier"), multipliers)).T

    def _evaluated(
        self, scalars: Any, q: Coordinates | None, query: IkQuery, more: dict | None = None
    ) -> jax.Array:
        values = {**query.parameters, _SIZE: query.size, **(more or {})}
        values |= named(labels(range(len(query.targets)), "target"), query.targets)
        if q is not None:
            values |= named(labels(self.plan.structure.names), q)
        return evaluated(scalars, values, query.rest.dtype)

    @cached_property
    def _wanted(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Symbols for each target's rotation and origin."""
        ends = np.cumsum([target.width for target in self.targets])
        parts = np.split(symbolic(range(ends[-1]), "target"), ends[:-1])
        return [
            (np.eye(3), x) if len(x) == 3 else (x.reshape(4, 4)[:3, :3], x[3:12:4]) for x in parts
        ]

    @cached_property
    def _reached(self) -> list[Scalar]:
        ends = ((frames_along(x.path)[-1], x.width) for x in self.targets)
        poses = (x.origin if n == 3 else [*np.column_stack(x).flat, 0, 0, 0, 1] for x, n in ends)
        return [entry for pose in poses for entry in pose]

    @property
    def _coordinates(self) -> list[Coordinate]:
        return [self.plan.structure.coordinates[i] for i in self.plan.structure.places(self.drives)]

    @cached_property
    def _units(self) -> np.ndarray:
        units = [symbol(_SIZE) if c.unit == "length" else 1.0 for c in self._coordinates]
        return np.array(units, dtype=object)

    @cached_property
    def _reduction(self) -> np.ndarray:
        return reduction(self.plan)[:, self.columns] * self._units

    @cached_property
    def _jacobian(self) -> np.ndarray:
        rows = []
        for target, (rotation, _) in zip(self.targets, self._wanted, strict=True):
            twists = twist_matrix(target.path, self.plan.structure.names) @ self._reduction
            axes = rotation.T[target.turns]
            if len(axes) == 1:  # a tilted frame twists about the mean of the two axes
                own = frames_along(target.path)[-1].rotation[:, target.turns[0]]
                axes = (axes + own) * (1.0 / (1.0 + axes[0] @ own))
            rows += list(axes @ twists[:3])
            rows += [twists[i] / symbol(_SIZE) for i in target.rows if i >= 3]
        return np.array(rows, dtype=object)


def _turn_error(turn: Float[jax.Array, "3 3"], axes: list[int]) -> Float[jax.Array, " axes"]:
    """About the target's own axes. With two, the frame may roll freely about the third."""
    if len(axes) == 3:
        return so3.log(turn)
    (k,) = axes if len(axes) == 1 else {0, 1, 2}.difference(axes)
    i, j = (k + 1) % 3, (k + 2) % 3
    if len(axes) == 1:
        return jnp.arctan2(turn[j, i] - turn[i, j], turn[i, i] + turn[j, j])[None]
    # The addition gives an axis that points just the wrong way a side to turn to.
    tiny = epsilon(turn.dtype) ** 1.5
    sines = {i: -turn[j, k] + tiny, j: turn[i, k] + tiny}
    swing = jnp.stack([sines[axis] for axis in axes])
    return swing * angle_over_sine((swing * swing).sum(), turn[k, k])


@lru_cache(maxsize=64)
def ik_task(structure: Structure, targets: tuple[Target, ...]) -> tuple[IkTask, float]:
    """With its size: the root mean square of the offsets to the frames, and round the loops."""
    moving = {name for target in targets for factor in target.path for name in factor.coordinates}
    for module, solved in zip(structure.modules[::-1], structure.solves[::-1], strict=True):
        if moving.intersection(solved):
            moving.update(module.coordinates)
    drives = tuple(name for name in structure.active if name in moving)
    if not drives:
        raise ValueError("targets: no active coordinate moves any of these frames")
    plan, parameters = plan_of(structure), dict(structure.parameters)
    systems = tuple(x for x in plan.systems if moving.intersection(x.names))
    chains = tuple(Loop("", target.path, ()) for target in targets)
    (size,) = evaluate([System((*chains, *structure.elements), (), ()).size], parameters)

    # At home and in NumPy, as it decides what is compiled.
    task = IkTask(plan, targets, drives, systems)
    values = values_at_home(structure)
    entries = evaluate(task._reached, values)
    values |= zip((_SIZE, *labels(range(len(entries)), "target")), (size, *entries), strict=True)
    jacobian = np.array(evaluate(task._jacobian.flat, values), float).reshape(-1, len(drives))
    rank = np.linalg.matrix_rank(jacobian, rtol=1e-4)
    return IkTask(plan, targets, drives, systems, bool(rank < len(drives))), float(size)
