"""The raw closure residual and its hand-assembled PACDM Jacobian, with or without a defect."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from ..arrays import AnyArray, identity_like, matmul, matvec, namespace, polynomial_and_slope
from ..kernel.expression import evaluate_table
from ..lie import se3, so3
from ..model.elements import Loop
from ..model.structure import System
from . import splines
from .path_products import Paths

Coordinates = Float[AnyArray, " n"]
Residual = Float[AnyArray, " rows"]
Jacobian = Float[AnyArray, "rows n"]


class ClosureEquations:
    """A system's equations for one design, in arrays of the same kind and dtype as `like`.

    Rows follow the elements: six for a loop, angular first; three for a loop closed on a point;
    one for a coupling.
    """

    def __init__(self, system: System, parameters: Mapping[str, Any], like: AnyArray) -> None:
        def table(entries: Any) -> AnyArray:
            return evaluate_table(np.array(entries, dtype=object), parameters, like)

        self.system = system
        self._blocks: list[_Loops | _Couplings] = []
        if system.loops:
            self._blocks.append(_Loops(system, parameters, like))
        if system.couplings:
            self._blocks.append(_Couplings(system, parameters, like))
        self._rows, lengths, self.owners = _layout(system)

        # What counts as 1 in each row and coordinate, so that nothing depends on the unit.
        size, xp = table(system.size), namespace(like)
        self.row_units = xp.where(lengths, size, 1.0)
        self.units = xp.where(np.array([c.unit == "length" for c in system.coordinates]), size, 1.0)
        self.lower = table([c.lower for c in system.coordinates])
        self.upper = table([c.upper for c in system.coordinates])

    def linearize(
        self, q: Coordinates, defect: Residual | None = None
    ) -> tuple[Residual, Jacobian]:
        """The raw residual (rho-bar) and its Jacobian (R-bar), in metres and radians.

        `defect` is the paper's (1 - lambda) d0, laid out like the residual.
        """
        xp = namespace(q, self.units)
        bounds = np.cumsum([block.rows for block in self._blocks])
        defects: list[Residual | None] = [None] * len(bounds)
        if defect is not None:
            # The rotation rows that a point closure lacks take the appended zero.
            source = np.full(bounds[-1], len(self._rows))
            source[self._rows] = np.arange(len(self._rows))
            defects = xp.split(xp.concatenate([defect, 0 * defect[:1]])[source], bounds[:-1])
        parts = [block.linearize(q, d) for block, d in zip(self._blocks, defects, strict=True)]
        residual, jacobian = (xp.concatenate(part) for part in zip(*parts, strict=True))
        return residual[self._rows], jacobian[self._rows]

    def scaled(self, q: Coordinates, defect: Residual | None = None) -> tuple[Residual, Jacobian]:
        """`linearize` with lengths as fractions of the system's size, in `defect` too."""
        residual, jacobian = self.linearize(q, None if defect is None else defect * self.row_units)
        return residual / self.row_units, jacobian * self.units[None, :] / self.row_units[:, None]

    def gaps(self, residual: Residual) -> Float[AnyArray, " elements"]:
        """The length of each element's part of a scaled residual."""
        xp = namespace(residual)
        owned = np.arange(len(self.system.elements))[:, None] == self.owners
        return xp.sqrt(xp.where(owned, (residual * residual)[None, :], 0.0).sum(-1))


class _Loops:
    def __init__(self, system: System, parameters: Mapping[str, Any], like: AnyArray) -> None:
        loops = system.loops
        paths = [loop.plus for loop in loops] + [loop.minus for loop in loops]
        self.paths = Paths.of(paths, system.names, parameters, like)
        self.point = np.array([loop.point for loop in loops] * 2)[:, None, None]
        self.rows = 6 * len(loops)

    def linearize(self, q: Coordinates, defect: Residual | None) -> tuple[Residual, Jacobian]:
        xp = namespace(q, self.paths.offsets)
        ends, rates = self.paths.differentiate(q)
        if self.point.any():
            point_ends, point_rates = _without_rotation(ends, rates)
            ends = xp.where(self.point, point_ends, ends)
            rates = xp.where(self.point, point_rates, rates)
        (plus, minus), (plus_rate, minus_rate) = xp.split(ends, 2), xp.split(rates, 2)
        if defect is None and self.point.all():  # nothing turns, so the logarithm is a difference
            offset = (plus - minus)[:, :3, 3]
            residual = xp.concatenate([xp.zeros_like(offset), offset], axis=1)
            return residual.reshape(self.rows), (plus_rate - minus_rate).reshape(self.rows, len(q))
        if defect is not None:
            minus = matmul(minus, se3.exp(defect.reshape(-1, 6)))
        back = se3.inverse(minus)
        mismatch = matmul(back, plus)  # Delta, or Lambda with a defect
        residual = se3.log(mismatch)
        transport = matmul(se3.inverse_left_jacobian(residual), se3.adjoint(back))
        jacobian = matmul(transport, plus_rate - minus_rate)
        return residual.reshape(self.rows), jacobian.reshape(self.rows, len(q))


def _without_rotation(
    ends: Float[AnyArray, "paths 4 4"], rates: Float[AnyArray, "paths 6 n"]
) -> tuple[Float[AnyArray, "paths 4 4"], Float[AnyArray, "paths 6 n"]]:
    """Frames that follow the origins of `ends` without turning. They close where points do."""
    xp = namespace(ends)
    rotation, origin = se3.split(ends)
    velocity = rates[:, 3:] - matmul(so3.hat(origin), rates[:, :3])
    return (
        se3.transform(identity_like(rotation), origin),
        xp.concatenate([xp.zeros_like(velocity), velocity], axis=1),
    )


class _Couplings:
    def __init__(self, system: System, parameters: Mapping[str, Any], like: AnyArray) -> None:
        self.rows = len(system.couplings)
        terms = max([2, *(len(x.coefficients) for x in system.couplings if not x.knots)])
        weights = np.zeros((2, self.rows, len(system.names))).astype(object)
        coefficients = np.zeros((terms, self.rows)).astype(object)
        self.splines: dict[int, Callable] = {}
        for row, coupling in enumerate(system.couplings):
            if coupling.knots:
                table = evaluate_table(splines.pieces(coupling), parameters, like)
                self.splines[row] = partial(splines.on_arrays, coupling, table)
            else:
                coefficients[: len(coupling.coefficients), row] = coupling.coefficients
            for side, pairs in enumerate((coupling.follower, coupling.leader)):
                for name, weight in pairs:
                    weights[side, row, system.names.index(name)] += weight
        self.follower, self.leader = evaluate_table(weights, parameters, like)
        self.coefficients = list(evaluate_table(coefficients, parameters, like))

    def linearize(self, q: Coordinates, defect: Residual | None) -> tuple[Residual, Jacobian]:
        leader = matvec(self.leader, q)
        xp, found = namespace(leader), polynomial_and_slope(self.coefficients, leader)
        for row, spline in self.splines.items():
            own = np.arange(self.rows) == row
            found = tuple(map(partial(xp.where, own), spline(leader[row]), found))
        residual, slope = matvec(self.follower, q) - found[0], found[1]
        jacobian = self.follower - slope[:, None] * self.leader
        return residual if defect is None else residual - defect, jacobian


def _layout(system: System) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row: its place among loops-then-couplings, if it is a length, and its element."""
    rows: list[tuple[int, bool, int]] = []
    loop, coupling = 0, 6 * len(system.loops)
    for owner, element in enumerate(system.elements):
        if isinstance(element, Loop):
            rows += [(loop + i, i >= 3, owner) for i in range(6 - element.rows, 6)]
            loop += 6
        else:
            rows.append((coupling, system.is_length(element.follower[0][0]), owner))
            coupling += 1
    places, lengths, owners = map(np.array, zip(*rows, strict=True))
    return places, lengths, owners
