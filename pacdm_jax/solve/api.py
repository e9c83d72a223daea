"""`assemble` and `track`: position kinematics for separate poses, and along trajectories."""

from collections.abc import Mapping
from typing import TypeAlias

from jaxtyping import ArrayLike

from .arguments import Configuration, PerDrive, per_drive
from .dispatch import solution
from .mechanism import Mechanism
from .settings import DEFAULTS, Settings
from .solution import Solution

Guess: TypeAlias = Configuration | Mapping[str, ArrayLike] | None
Start: TypeAlias = Configuration | None


def assemble(
    mechanism: Mechanism,
    active: PerDrive,
    guess: Guess = None,
    *,
    start: Start = None,
    settings: Settings = DEFAULTS,
) -> Solution:
    """Find every coordinate for given active ones, for each pose of a batch on its own.

    Args:
        mechanism: what to solve.
        active: [..., active], in the order of `mechanism.active`; for one drive, also a scalar or a
            flat array. Or a mapping from names to arrays, and then drives that are left out stay
            as in `start`, `guess` or home. The dtype sets the precision.
        guess: a rough `q`, or a mapping from names to values, with the rest from home. Defect
            homotopy runs from it. Without one, the answer is that reached by moving from home.
            Its held values are ignored, with a warning.
        start: an assembled `q` to move from, in place of home or a guess, as `track` moves between
            two samples. Held coordinates keep its values. If it is not closed, the sample fails.
            This or `guess` may be a `Solution`, whose failed samples then fail again.
        settings: the method and its tolerances.
    """
    structure, parameters = mechanism.structure, mechanism.parameters
    active = per_drive(active, structure, "active", (), _rest(guess, start))
    return solution(structure, parameters, active, active.shape[:-1], settings, guess, start)


def track(
    mechanism: Mechanism,
    actives: PerDrive,
    guess: Guess = None,
    *,
    start: Start = None,
    settings: Settings = DEFAULTS,
) -> Solution:
    """Find every coordinate along trajectories, staying on one assembly branch.

    The last batch axis of `actives` counts samples. Between two of them the active coordinates
    move on a straight line, and the result is what infinitely small steps would give. The first is
    found as by `assemble`, whose arguments these are; `guess` or `start` is one for each
    trajectory, or one for all.
    """
    structure, parameters = mechanism.structure, mechanism.parameters
    actives = per_drive(actives, structure, "actives", ["samples"], _rest(guess, start))
    return solution(structure, parameters, actives, actives.shape[:-2], settings, guess, start)


def _rest(guess: Guess, start: Start) -> Guess:
    """Where the drives stay that are not named."""
    return start if start is not None else {} if guess is None else guess
