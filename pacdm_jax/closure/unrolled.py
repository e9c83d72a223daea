"""The closure equations unrolled into scalar expressions, for use near closure.

There the logarithm is its own first-order part and J_l^-1 is the identity, so neither is
computed. Twists are taken in each loop's base frame, about its end. Lengths are fractions of the
system's size throughout.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import polynomial_and_slope
from ..kernel.expression import Expression, Scalar, evaluate, symbol
from ..lie import coefficients
from ..linalg.rank import select_rows
from ..linalg.sparse_elimination import Row
from ..model.elements import Coupling, Element, Loop
from ..model.factors import Ball, Factor, Path, Screw, cross_matrix
from ..model.structure import System
from . import splines
from .transforms import (
    IDENTITY,
    ball_series,
    exponential,
    labels,
    local_transform,
    rotation_vector,
    series,
    short_cotangent,
    symbolic,
)


class Unrolled:
    """A system's residual and passive block, in symbols for its coordinates and parameters.

    The block's columns are for unknowns that `increments` turns into changes of the passive
    coordinates. A ball's unknowns are its angular velocity in a loop's base frame: their entries
    in the rotation rows are then constants, which makes them nearly free to eliminate.

    With `defected`, they are the paper's equations with a defect, and hold far from closure too:
    the residual is the whole logarithm, and solving for it gives Newton's step exactly.
    """

    def __init__(self, system: System, defected: bool) -> None:
        self.system, self._defected = system, defected
        self.q = symbolic(system.names)
        self.residual: list[Scalar] = []
        self.block: list[Row] = []
        self.owners: list[int] = []  # of each row, the element's place
        # A symbol for each entry of the defect that is not always zero, and what it must be for
        # the equations to hold at `q`: d0, if evaluated with no defect.
        self.defects: dict[Expression, Scalar] = {}

        self._values = dict(zip(system.names, self.q, strict=True))
        self._columns = {coordinate.name: j for j, coordinate in enumerate(system.passive)}
        # Each coordinate's change, as a row over the unknowns.
        self._changes: dict[str, Row] = {name: {} for name in system.names}
        for name, j in self._columns.items():
            self._changes[name] = {j: system.size if system.is_length(name) else 1.0}
        self._ball_frames: dict[tuple[str, ...], np.ndarray] = {}

        # Loops come first, since they decide what a ball's unknowns are.
        gaps: dict[Element, Scalar] = {loop: self._add_loop(loop) for loop in system.loops}
        gaps |= {coupling: self._add_coupling(coupling) for coupling in system.couplings}
        self.squared_gaps = [gaps[element] for element in system.elements]

    def increments(self, unknowns: Sequence[Scalar]) -> list[Scalar]:
        """The change of each passive coordinate, in metres or radians."""
        return [
            sum(weight * unknowns[j] for j, weight in self._changes[name].items())
            for name in self._columns
        ]

    def evaluate(
        self, scalars: Iterable[Scalar], q: Sequence[Any], parameters: Mapping[str, Any]
    ) -> list[Any]:
        values = dict(zip(labels(self.system.names), q, strict=True))
        return evaluate(scalars, {**parameters, **values})

    def independent_rows(self, q: np.ndarray, parameters: Mapping[str, float]) -> tuple[int, ...]:
        """The paper's row selection, for these rows, at a regular configuration."""
        width = len(self._columns)
        entries = [row.get(j, 0.0) for row in self.block for j in range(width)]
        block = np.array(self.evaluate(entries, list(q), parameters)).reshape(-1, width)
        return tuple(select_rows(block).tolist())

    def _add_row(
        self, owner: Element, residual: Scalar, terms: Iterable[tuple[Scalar, Row]]
    ) -> None:
        row: Row = {}
        for factor, change in terms:
            for j, weight in change.items():
                row[j] = row.get(j, 0.0) + factor * weight
        self.residual.append(residual)
        self.owners.append(self.system.elements.index(owner))
        self.block.append({j: entry for j, entry in row.items() if entry != 0})

    def _add_loop(self, loop: Loop) -> Scalar:
        (turn, end, plus), (other_turn, other_end, minus) = map(
            self._forward_kinematics, (loop.plus, loop.minus)
        )
        versine: Scalar
        if loop.point:
            residual, versine = [0.0] * 3 + [self._less_defect(x) for x in end - other_end], 0.0
        elif self._defected:
            residual, versine = self._defected_log(turn, end, other_turn, other_end), 0.0
            other_end = end  # the defect carries the minus path there
        else:
            skew, cosine = _skew_and_cosine(turn @ other_turn.T)
            # The skew part vanishes at half a turn too. One less the cosine does not.
            residual, versine = [*skew, *(end - other_end)], 1.0 - cosine
        twists = _twists(plus, end) + [(-twist, x) for twist, x in _twists(minus, other_end)]
        rows = range(6 - loop.rows, 6)
        for i in rows:
            self._add_row(loop, residual[i], ((twist[i], change) for twist, change in twists))
        return sum(residual[i] * residual[i] for i in rows) + versine * versine

    def _defected_log(
        self, turn: np.ndarray, end: np.ndarray, other_turn: np.ndarray, other_end: np.ndarray
    ) -> list[Scalar]:
        """Log(Lambda), in the base frame's axes and about the end of the plus path."""

        def log(rotation: np.ndarray, origin: np.ndarray) -> np.ndarray:
            w = rotation_vector(*_skew_and_cosine(turn @ rotation.T))
            return np.array([w, series(w, 0.5, short_cotangent) @ (end - origin)])

        # Only the pattern of zeros is taken from this, so that a flat loop has a flat defect.
        defect = np.array([self._new_defect(x) for x in (log(other_turn, other_end) @ turn).flat])
        rotation, offset = exponential(defect)
        found = log(other_turn @ rotation, other_end + other_turn @ offset)
        self.defects |= {d: x for d, x in zip(defect, (found @ turn).flat, strict=True) if d != 0}
        return list(found.flat)

    def _less_defect(self, residual: Scalar) -> Scalar:
        return residual - self._new_defect(residual) if self._defected else residual

    def _new_defect(self, initial: Scalar) -> Scalar:
        if initial == 0:
            return 0.0
        name = symbol(f"\0defect {len(self.defects)}")
        self.defects[name] = initial
        return name

    def _add_coupling(self, coupling: Coupling) -> Scalar:
        follower, leader = (
            sum((weight * self._values[name] for name, weight in side), 0.0)
            for side in (coupling.follower, coupling.leader)
        )
        unit = self.system.size if self.system.is_length(coupling.follower[0][0]) else 1.0
        if coupling.knots:
            wanted, slope = splines.unrolled(coupling, leader)
        else:
            wanted, slope = polynomial_and_slope(coupling.coefficients, leader)
        residual = (follower - wanted) / unit
        weights = [*coupling.follower, *((name, -slope * w) for name, w in coupling.leader)]
        residual = self._less_defect(residual)
        self._add_row(coupling, residual, ((w / unit, self._changes[name]) for name, w in weights))
        return residual * residual

    def _forward_kinematics(self, path: Path) -> tuple[np.ndarray, np.ndarray, list[tuple]]:
        """The rotation and origin of a path's end, and the motions that the unknowns give it."""
        rotation, origin, size = IDENTITY, np.zeros(3).astype(object), self.system.size
        motions = []  # angular velocity, a point on its axis, linear velocity, and their amount
        for factor in path:
            turn, offset = local_transform(factor, self._values, self._is_passive(factor))
            after = rotation @ turn
            if isinstance(factor, Ball):
                axes = self._ball_axes(factor, rotation if factor.sign > 0 else after)
                motions += [(factor.sign * axis, origin, 0.0, change) for axis, change in axes]
            elif isinstance(factor, Screw):
                change = self._changes[factor.coordinate]
                angular, linear = (rotation @ np.array(x) for x in (factor.angular, factor.linear))
                if self.system.is_length(factor.coordinate):  # then the two sizes cancel
                    motions.append((angular, origin, linear, dict.fromkeys(change, 1.0)))
                else:
                    motions.append((angular, origin, linear / size, change))
            rotation, origin = after, origin + rotation @ (offset / size)
        return rotation, origin, motions

    def _is_passive(self, factor: Factor) -> bool:
        return all(name in self._columns for name in factor.coordinates)

    def _ball_axes(self, ball: Ball, frame: np.ndarray) -> list[tuple[np.ndarray, Row]]:
        """The axes of a ball's unknowns, given the frame in which its vector is written."""
        if not self._is_passive(ball):
            axes = frame @ ball_series(
                ball, self._values, coefficients.versine, coefficients.sine_remainder
            )
            return [(axes[:, i], self._changes[name]) for i, name in enumerate(ball.coordinates)]
        columns = [self._columns[name] for name in ball.coordinates]
        first = self._ball_frames.setdefault(ball.coordinates, frame)
        if first is frame:
            rates = ball_series(ball, self._values, -0.5, short_cotangent) @ frame.T
            for name, row in zip(ball.coordinates, rates, strict=True):
                self._changes[name] = dict(zip(columns, row, strict=True))
        axes = IDENTITY if (first == frame).all() else frame @ first.T
        return [(axes[:, i], {j: 1.0}) for i, j in enumerate(columns)]


def _skew_and_cosine(rotation: np.ndarray) -> tuple[np.ndarray, Scalar]:
    skew = [0.5 * (rotation[j, i] - rotation[i, j]) for i, j in ((1, 2), (2, 0), (0, 1))]
    return np.array(skew, dtype=object), 0.5 * (rotation.trace() - 1.0)


def _twists(motions: list[tuple], about: np.ndarray) -> list[tuple[np.ndarray, Row]]:
    return [
        (np.array([*angular, *(cross_matrix(angular) @ (about - point) + linear)]), change)
        for angular, point, linear, change in motions
        if change
    ]


@lru_cache(maxsize=128)
def unroll(system: System, defected: bool = False) -> Unrolled:
    return Unrolled(system, defected)
