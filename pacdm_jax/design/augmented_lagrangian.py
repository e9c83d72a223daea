"""The optimiser: damped Newton steps on an augmented Lagrangian, in NumPy. All is scaled to 1.

Each step keeps within the bounds, and the constraints are linearised within the penalty. SciPy has
no method that takes constraints, uses Gauss-Newton's curvature, and steps back from a design that
has no value.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float

from ..linalg.penalty_qp import PenaltyQp, Rows, Vector, solve_penalty_qp, violated
from ..solve.precision import epsilon
from .result import Stop

_INITIAL = 0.01  # of the curvature and the damping. One that is too high takes longer to correct
_MAX_STEP = 0.25
_MAX_PENALTY = 1e10
_SQP_PENALTY = 1e8  # a penalty under which a step all but meets the linearised constraints
_LEAST_DAMPING = 1e-14


class Derivatives(NamedTuple):
    gradient: Vector
    normals: Float[np.ndarray, "variables constraints"]
    gauss_newton: Float[np.ndarray, "variables variables"] | None  # for a sum of squares


class Evaluation(Protocol):
    y: Vector
    value: float
    constraints: Rows  # at least zero
    equal: Bool[np.ndarray, " constraints"]  # or else, zero

    @property
    def derivatives(self) -> Derivatives:
        """These cost far more than the values, so they are asked for only after a good step."""


def feasibility(dtype: Any) -> float:
    """The violation that counts as none."""
    return epsilon(dtype) ** 0.6


class AugmentedLagrangian:
    """Until it has a `stop`: evaluate its `trial`, and pass that to `advance`."""

    def __init__(self, point: Evaluation, bounds: np.ndarray, dtype: Any, tolerance: float) -> None:
        self.point, self.bounds, self.dtype, self.tolerance = point, bounds, dtype, tolerance
        self.multipliers, self.penalty, self.damping = np.zeros(len(point.equal)), 100.0, _INITIAL
        self.defect = np.inf  # of the constraints, at the last update of the multipliers
        self.sqp_radius = 2.0  # the longest SQP step that is allowed
        self.blocked = False  # the last step that was rejected left the designs that work
        self.stop = None if _finite(point) and _smooth(point) else Stop.NOT_FINITE
        if self.stop is None:
            known = point.derivatives.gauss_newton
            self.curvature = _INITIAL * np.eye(len(point.y)) if known is None else known
            self._propose(try_sqp=True)

    def advance(self, there: Evaluation | None) -> None:
        """Accept or reject the trial, and propose the next. None is a design that does not work."""
        here, share, works = self.point, 0.0, there is not None and _finite(there)
        if there is not None and works:
            gain = here.value - there.value + self._penalty_decrease(there.constraints)
            share = gain / self.expected if self.expected > 0 else 0.0
        if there is not None and share > 0.01 and (works := _smooth(there)):
            self.point, self.curvature = there, self._curvature(there)
            reduction = 50 if abs(share - 1) < 0.1 and not self.blocked else 5 if share > 0.5 else 1
            self.damping = max(self.damping / reduction, _LEAST_DAMPING)
        else:
            # Light damping does not shorten a step, so raise it to the curvature that this one met.
            step = self.trial - here.y
            curvature = self.expected / (step @ step) if self.expected > 0 else 0.0
            self.damping, self.blocked = max(8 * self.damping, curvature), not works
        self._propose(try_sqp=self.point is there and self.damping < 1)
        self._outer_update()

    def _gaps(self, constraints: Rows) -> Rows:
        """Times the penalty, they are what the multipliers would become."""
        return violated(self.multipliers / self.penalty - constraints, self.point.equal)

    def _penalty_decrease(self, constraints: Rows) -> float:
        """How much the penalties would fall, from the present point."""
        old, new = self._gaps(self.point.constraints), self._gaps(constraints)
        return self.penalty * ((old - new) @ (old + new)) / 2

    def _step(self, penalty: float) -> tuple[Vector, Rows]:
        """The best step for the model with this penalty, and the multipliers that it implies."""
        point, (gradient, normals, _) = self.point, self.point.derivatives
        hessian = self.curvature + self.damping * np.eye(len(point.y))
        gaps = self.multipliers / penalty - point.constraints
        model = PenaltyQp(gradient, hessian, gaps, normals, point.equal, penalty)
        step = solve_penalty_qp(model, *(self.bounds - point.y))
        return step, penalty * violated(gaps - step @ normals, point.equal)

    def _sqp_step(self) -> Vector | None:
        """The step of sequential quadratic programming, whose multipliers are then taken.

        It converges much faster, but only from near by. So each must be shorter than the last.
        """
        step, multipliers = self._step(max(_SQP_PENALTY, self.penalty))
        length = np.abs(step).max()
        # Multipliers are vast where the linearised constraints conflict.
        if not (length < self.sqp_radius and np.abs(multipliers).max() < 1e3):
            return None
        self.multipliers, self.sqp_radius = multipliers, 0.9 * max(length, self.sqp_radius / 2)
        return step

    def _propose(self, try_sqp: bool = False) -> None:
        """Set the `trial`, and the gain that is `expected` there."""
        point, (gradient, normals, _) = self.point, self.point.derivatives
        step = self._sqp_step() if try_sqp and len(point.equal) else None
        step = self._step(self.penalty)[0] if step is None else step
        step *= _MAX_STEP / max(np.abs(step).max(), _MAX_STEP)
        # A sum could round to just short of a bound.
        on_bounds = [step <= self.bounds[0] - point.y, step >= self.bounds[1] - point.y]
        self.trial = np.select(on_bounds, self.bounds, point.y + step)
        rise = gradient @ step + step @ self.curvature @ step / 2
        self.expected = self._penalty_decrease(point.constraints + step @ normals) - rise

    def _curvature(self, there: Evaluation) -> np.ndarray:
        """Gauss-Newton's, or else that of the Lagrangian by BFGS."""
        new, old, step = there.derivatives, self.point.derivatives, there.y - self.point.y
        if new.gauss_newton is not None:
            return new.gauss_newton
        if np.linalg.norm(step) < epsilon(self.dtype) ** 0.5:
            return self.curvature
        implied = self.penalty * self._gaps(there.constraints)
        change = new.gradient - old.gradient - (new.normals - old.normals) @ implied
        expected = self.curvature @ step
        known, found = step @ expected, step @ change
        if not known > 0:
            return self.curvature
        if found < 0.2 * known:  # Powell's damping keeps it positive where nothing is convex
            change = expected + 0.8 * known / (known - found) * (change - expected)
        gained = np.outer(change, change) / (step @ change)
        return self.curvature + gained - np.outer(expected, expected) / known

    def _outer_update(self) -> None:
        """Once steps have become small: stop if the constraints hold, or update multipliers."""
        point, allowed = self.point, feasibility(self.dtype)
        gaps, length = self._gaps(point.constraints), np.abs(self.trial - point.y).max()
        defect = np.abs(gaps - self.multipliers / self.penalty).max(initial=0.0)
        holds = defect <= allowed
        # A gain that rounding would hide cannot be told from a loss.
        negligible = holds and abs(self.expected) <= epsilon(self.dtype) * abs(point.value)
        if not negligible and length > (self.tolerance if holds else min(0.1 * defect, 1e-3)):
            return
        if not holds and self.penalty <= _MAX_PENALTY:
            self.multipliers = self.penalty * gaps
            self.penalty *= 10 if defect > 0.25 * self.defect else 1
            self.defect, self.damping = defect, min(self.damping, 1.0)
            self._propose()
        elif np.abs(violated(-point.constraints, point.equal)).max(initial=0.0) > allowed:
            self.stop = Stop.INFEASIBLE
        else:  # near a minimum the model is accurate, and the damping stays light
            self.stop = Stop.BLOCKED if self.blocked and self.damping > 100 else Stop.CONVERGED


def _finite(point: Evaluation) -> bool:
    return bool(np.isfinite(point.value) and np.isfinite(point.constraints).all())


def _smooth(point: Evaluation) -> bool:
    return all(np.isfinite(x).all() for x in point.derivatives if x is not None)
