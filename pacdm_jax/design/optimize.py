"""`minimize` and `least_squares`: constrained optimisation of a mechanism's dimensions."""

from collections.abc import Mapping

from jaxtyping import PRNGKeyArray

from ..solve.mechanism import Mechanism
from ..solve.settings import Settings
from .multistart import STEPS, optimize_from
from .problem import DesignProblem, Function, Motion
from .result import Design
from .variables import Starts, Variables, Vary

_ONE_BRANCH = Settings(reacquire=False)


def minimize(
    mechanism: Mechanism,
    actives: Motion,
    objective: Function,
    *,
    vary: Vary,
    constraints: Function | None = None,
    equalities: Function | None = None,
    extras: Mapping[str, float] | None = None,
    starts: Starts = None,
    key: PRNGKeyArray | None = None,
    steps: int = STEPS,
    settings: Settings = _ONE_BRANCH,
    progress: bool | None = None,
) -> Design:
    """Find the parameters with the least objective, among those that can make a motion.

    A step to a design that loses part of the motion is taken back. A start that lacks part of it
    is first moved until it has it all. Joint limits count as constraints. Not under `jit`.
    The functions use `jax.numpy`, and compile only if their operations or shapes are new.

    Args:
        mechanism: the design to start from.
        actives: the motion, as for `track`; or a function that gives it from a dict of the
            parameters and extras.
        objective: `(mechanism, q) -> cost`, where `q` is the design's `track` of the motion. Of
            an array of costs, the largest is minimised.
        vary: names, or a mapping from names to (lower, upper). A start that is outside these
            bounds moves to them.
        constraints: `(mechanism, q) ->` an array, or a dict of them, that must be at least zero.
        equalities: likewise, but they must be zero.
        extras: further values that `vary` may name and `actives` may use, such as crank angles.
        starts: a number of random ones within the bounds, or lists of values by name. They run
            in turn, and the best result is returned.
        key: for random starts.
        steps: the most to take.
        settings: as for `track`. By default the motion must stay on one branch.
        progress: if a bar shows. By default it does on a terminal.
    """
    variables = Variables.of(mechanism, vary, extras or {})
    problem = DesignProblem(variables, actives, objective, constraints, equalities, settings)
    return optimize_from(problem, variables.starts(starts, key), steps, progress, squares=False)


def least_squares(
    mechanism: Mechanism,
    actives: Motion,
    residuals: Function,
    *,
    vary: Vary,
    constraints: Function | None = None,
    equalities: Function | None = None,
    extras: Mapping[str, float] | None = None,
    starts: Starts = None,
    key: PRNGKeyArray | None = None,
    steps: int = STEPS,
    settings: Settings = _ONE_BRANCH,
    progress: bool | None = None,
) -> Design:
    """`minimize` half the sum of the squares of `residuals(mechanism, q)`, by Gauss-Newton."""
    variables = Variables.of(mechanism, vary, extras or {})
    problem = DesignProblem(variables, actives, residuals, constraints, equalities, settings)
    return optimize_from(problem, variables.starts(starts, key), steps, progress, squares=True)
