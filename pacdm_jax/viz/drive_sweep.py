"""A motion in which each drive sweeps its range, for a mechanism that came with none."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from ..kernel.expression import evaluate
from ..solve.mechanism import Mechanism, present_parameters
from ..solve.solution import Status
from .samples import Samples
from .skeleton.skeleton import Skeleton

Solver: TypeAlias = Callable[[Float[np.ndarray, "samples active"]], Samples]

_SAMPLES = 45  # samples from home to one end of a drive's range
_ATTEMPTS = 4
_SLIDE = 0.25  # how far a slide with no limits goes, as a fraction of the mechanism's extent


def sweep_drives(mechanism: Mechanism, solve: Solver) -> Samples:
    """Each drive in turn goes to both ends of its range and comes home, or turns right round.

    A range ends at a limit, or where the mechanism stops following. `solve` starts from home.
    """
    start, parameters = Samples.of(mechanism, None), present_parameters(mechanism)
    home = start.q[0, mechanism.structure.places(mechanism.active)]
    size = Skeleton(mechanism, start.q[0]).size
    coordinates = {coordinate.name: coordinate for coordinate in mechanism.structure.coordinates}
    sweeps = []
    for name, value, direction in zip(mechanism.active, home, np.eye(len(home)), strict=True):
        drive = coordinates[name]
        limits = np.array(evaluate([drive.lower, drive.upper], parameters), dtype=float)
        reach = np.pi if drive.unit == "angle" else _SLIDE * size
        # Just short of a limit, which rounding could otherwise pass.
        ends = np.where(np.isfinite(limits), (limits - value) * (1 - 1e-9), [-reach, reach])
        ways = [_one_way(solve, home, end * direction) for end in ends[::-1] if end]
        if drive.periodic and np.isinf(limits).all() and all(whole for _, whole in ways):
            turn = solve(np.linspace(home, home + 2 * np.pi * direction, 4 * _SAMPLES + 1))
            if (turn.status == Status.OK).all():
                sweeps.append(turn)
                continue
        for out in (out for out, _ in ways if len(out.q) > 1):
            sweeps += [out, Samples(out.q[-2:0:-1], out.status[-2:0:-1])]  # the next starts at home
    if not sweeps:  # nothing moves, and the status at home may tell why
        return solve(home[None]) if len(home) else start
    return Samples.joined(sweeps)


def _one_way(
    solve: Solver, home: Float[np.ndarray, " active"], offset: Float[np.ndarray, " active"]
) -> tuple[Samples, bool]:
    """As much of the way to `home + offset` as stays on home's branch, and whether that is all."""
    share = 1.0
    for _ in range(_ATTEMPTS):
        out = solve(np.linspace(home, home + share * offset, _SAMPLES))
        reached = int(np.cumprod(out.status == Status.OK).sum())
        if not 0 < reached < 0.6 * _SAMPLES:
            break
        share *= reached / (_SAMPLES - 1)  # too few samples to look smooth, so try a shorter way
    return Samples(out.q[:reached], out.status[:reached]), share == 1 and reached == _SAMPLES
