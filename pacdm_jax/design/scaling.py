"""Scaling a problem's objective and constraints for the optimiser, so that all is about 1."""

from enum import IntEnum
from functools import cached_property

import numpy as np
from jaxtyping import Float

from ..linalg.penalty_qp import Vector
from .augmented_lagrangian import Derivatives
from .linearization import Linearized
from .variables import Variables


class OutputKind(IntEnum):
    """The outputs come in this order."""

    COST = 0
    INEQUALITY = 1
    EQUALITY = 2


class Scaling:
    """What counts as 1 in the cost and in each constraint: how fast it changes at the start.

    The largest of several costs is not smooth. So it takes the epigraph form: a cap on all of them
    becomes one more variable, and the costs become constraints.
    """

    def __init__(
        self, variables: Variables, first: Linearized, squares: bool, unit: float | None = None
    ) -> None:
        """`unit` is that of the cost, if it is known."""
        self.variables, self.squares, layout = variables, squares, first.layout
        kinds = np.array([kind for kind, _ in layout.names])
        rows, derivatives = np.repeat(kinds, layout.sizes), first.derivatives
        self.costs = int((rows == OutputKind.COST).sum())
        self.capped = not squares and self.costs > 1
        self.skipped = 0 if self.capped else self.costs  # the rows that are no constraints
        self.equal = rows[self.skipped :] == OutputKind.EQUALITY

        # All the costs share a unit.
        self.names = [name for kind, name in layout.names if kind != OutputKind.COST]
        self.offsets = np.append(0, layout.offsets[kinds != OutputKind.COST])
        squared = np.einsum("ij,ij,i->j", derivatives, derivatives, variables.scales**2)
        rate = np.sqrt(np.maximum.reduceat(squared, self.offsets))
        size = np.maximum.reduceat(np.abs(first.values), self.offsets)
        self.units = np.where(rate > 1e-6 * size, rate, np.where(size > 0, size, 1.0))
        self.units[0] = unit or self.units[0]
        self.weights = np.repeat(1 / self.units, np.diff(self.offsets, append=len(rows)))

    def start(self, y: Vector, first: Linearized) -> tuple["Scaled", Float[np.ndarray, "2 _"]]:
        """The first point, and the bounds."""
        bounds = np.array([self.variables.lower, self.variables.upper]) / self.variables.scales
        if self.capped:
            y = np.append(y, first.values[: self.costs].max() * self.weights[0])
            bounds = np.column_stack([bounds, [-np.inf, np.inf]])
        return Scaled(self, y, first), bounds


class Scaled:
    """A design's outputs as an `Evaluation`. Its `cost` and `violations` are unscaled."""

    def __init__(self, scaling: Scaling, y: Vector, outputs: Linearized) -> None:
        self.scaling, self.y, self.outputs, self.equal = scaling, y, outputs, scaling.equal
        costs, weight = outputs.values[: scaling.costs], scaling.weights[0]
        self.cost = float(costs @ costs / 2 if scaling.squares else costs.max())
        self.value = y[-1] if scaling.capped else self.cost * weight ** (1 + scaling.squares)
        self.constraints = outputs.values[scaling.skipped :] * scaling.weights[scaling.skipped :]
        if scaling.capped:
            self.constraints[: scaling.costs] = y[-1] - self.constraints[: scaling.costs]

    @cached_property
    def violations(self) -> Float[np.ndarray, " constraints"]:
        """The worst of each named constraint."""
        broken, equal = -self.outputs.values, self.scaling.skipped + np.flatnonzero(self.equal)
        broken[equal] = np.abs(broken[equal])
        return np.maximum(np.maximum.reduceat(broken, self.scaling.offsets)[1:], 0.0)

    @cached_property
    def derivatives(self) -> Derivatives:
        scaling, rows = self.scaling, self.outputs.derivatives
        scales, count = scaling.variables.scales, scaling.costs
        costs, factors = rows[:, :count], scales * scaling.weights[0]
        normals = rows[:, scaling.skipped :] * scaling.weights[scaling.skipped :] * scales[:, None]
        if scaling.squares:
            gradient = costs @ self.outputs.values[:count] * factors * scaling.weights[0]
            return Derivatives(gradient, normals, costs @ costs.T * np.outer(factors, factors))
        if not scaling.capped:
            return Derivatives(costs[:, 0] * factors, normals, None)
        normals[:, :count] *= -1
        normals = np.vstack([normals, np.arange(normals.shape[1]) < count])
        return Derivatives(np.append(0 * scales, 1.0), normals, None)
