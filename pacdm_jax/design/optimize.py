"""`minimize` and `least_squares`."""

from collections.abc import Mapping
from typing import TypedDict, Unpack

import jax

from ..solve.mechanism import Mechanism
from ..solve.settings import Settings
from .problem import Function, Motion, Problem
from .result import Design
from .search import search
from .variables import Starts, Variables, Vary

_ONE_BRANCH = Settings(reacquire=False)


class Options(TypedDict, total=False):
    constraints: Function | None
    equalities: Function | None
    extras: Mapping[str, float] | None
    starts: Starts
    key: jax.Array | None
    steps: int
    settings: Settings
    progress: bool | None


def minimize(
    mechanism: Mechanism,
    objective: Function,
    motion: Motion,
    *,
    vary: Vary,
    **options: Unpack[Options],
) -> Design:
    """Find the parameters with the least objective, among those that can make a motion.

    A step to a design that loses part of the motion is taken back. A start that lacks part of it
    is first moved until it has it all. Joint limits count as constraints. Not under `jit`.

    Args:
        mechanism: the design to start from.
        objective: `(mechanism, q) -> cost`, where `q` is the design's `track` of the motion. Of
            an array of costs, the largest is minimised.
        motion: active values [..., samples, active], or a function that gives them from a dict
            of the parameters and extras.
        vary: names, or a mapping from names to (lower, upper).
        constraints: `(mechanism, q) ->` an array, or a dict of them, that must be at least zero.
        equalities: likewise, but they must be zero.
        extras: further values that `vary` may name and `motion` may use, such as crank angles.
        starts: a number of random ones within the bounds, or lists of values by name. They run
            side by side, and the best result is returned.
        key: for random starts.
        steps: the most to take, 500 by default.
        settings: as for `track`. By default the motion must stay on one branch.
        progress: if a bar shows. By default it does on a terminal.
    """
    return _run(mechanism, objective, motion, vary, False, **options)


def least_squares(
    mechanism: Mechanism,
    residuals: Function,
    motion: Motion,
    *,
    vary: Vary,
    **options: Unpack[Options],
) -> Design:
    """`minimize` half the sum of the squares of `residuals(mechanism, q)`, by Gauss-Newton."""
    return _run(mechanism, residuals, motion, vary, True, **options)


def _run(
    mechanism: Mechanism,
    objective: Function,
    motion: Motion,
    vary: Vary,
    squares: bool,
    *,
    constraints: Function | None = None,
    equalities: Function | None = None,
    extras: Mapping[str, float] | None = None,
    starts: Starts = None,
    key: jax.Array | None = None,
    steps: int = 500,
    settings: Settings = _ONE_BRANCH,
    progress: bool | None = None,
) -> Design:
    if not isinstance(mechanism, Mechanism):
        raise TypeError(f"the mechanism comes first; got {mechanism!r}")
    if not all(
        map(callable, [objective, *(f for f in (constraints, equalities) if f is not None)])
    ):
        raise TypeError("the objective and the constraints must be functions of (mechanism, q)")
    if not isinstance(settings, Settings):
        raise TypeError(f"`settings` must be a Settings; got {settings!r}")
    if not isinstance(steps, int) or steps < 0:
        raise ValueError(f"`steps` must be a count; got {steps!r}")
    variables = Variables.of(mechanism, vary, extras or {})
    problem = Problem(variables, motion, objective, constraints, equalities, settings)
    return search(problem, variables.starts(starts, key), squares, steps, progress)
