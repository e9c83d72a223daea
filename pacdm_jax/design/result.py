"""What an optimisation returns: the design, its history and the reason for stopping."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from jaxtyping import Float

from ..solve.mechanism import Mechanism
from ..solve.solution import SolveError
from ..text_table import table


class Stop(IntEnum):
    """Why an optimisation ended, from best to worst."""

    CONVERGED = 0
    BLOCKED = 1
    STEP_LIMIT = 2
    INFEASIBLE = 3
    NOT_FINITE = 4
    NOT_ASSEMBLED = 5


_REASONS = {
    Stop.CONVERGED: "no small step improves it",
    Stop.BLOCKED: "every step that would improve it loses part of the motion, or makes a value"
    " that is not finite. Constrain `transmission` or `conditioning` to move along that edge",
    Stop.STEP_LIMIT: "the steps ran out. Raise `steps`, or go on from this design",
    Stop.INFEASIBLE: "no design nearby meets the constraints. Widen the bounds, or add `starts`",
    Stop.NOT_FINITE: "a value or a derivative is not finite at the start",
    Stop.NOT_ASSEMBLED: "no design was found that reaches the whole motion on one branch. Widen"
    " the bounds, or add `starts`",
}


@dataclass(frozen=True, eq=False)
class History:
    """The design that was held after each step. Its cost is NaN until it assembles."""

    values: dict[str, Float[np.ndarray, " steps"]]
    cost: Float[np.ndarray, " steps"]
    violation: Float[np.ndarray, " steps"]


@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """The best design that was found. Prints as a table."""

    mechanism: Mechanism
    values: dict[str, float]  # of everything that was varied
    cost: float  # the objective, or half the sum of the squared residuals
    violation: float  # of the constraint that is broken most, in its own unit
    stop: Stop
    history: History
    others: tuple["Design", ...] = ()  # where the other starts ended, best first
    _broken: str = ""  # the name of the constraint that is broken most

    @property
    def ok(self) -> bool:
        """If it converged, to a design that makes the whole motion and meets the constraints."""
        return self.stop == Stop.CONVERGED

    @property
    def message(self) -> str:
        """Why it stopped, and what to do about it."""
        broken = f" ({self._broken} is off by {self.violation:.3g})" if self._broken else ""
        return f"{self.stop.name.lower().replace('_', ' ')}{broken}: {_REASONS[self.stop]}"

    def check(self) -> "Design":
        """Raise `SolveError` unless `ok`, or return self."""
        if not self.ok:
            raise SolveError(f"the optimisation stopped, {self.message}")
        return self

    def __repr__(self) -> str:
        rows = [(name, f"{x[0]:.6g}", f"{x[-1]:.6g}") for name, x in self.history.values.items()]
        rows.append(("cost", f"{self.history.cost[0]:.6g}", f"{self.cost:.6g}"))
        steps = len(self.history.cost) - 1
        return f"{table(['', 'start', 'end'], rows)}\nAfter {steps} steps, {self.message}."
