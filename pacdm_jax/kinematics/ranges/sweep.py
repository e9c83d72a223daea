"""Sweeping one drive from home until the mechanism stops following, or its motion repeats.

Each pass solves a run of even samples beyond the last good pose. The solver keeps the branch and
passes crossings. A run that is cut short is followed by a finer one, down to rounding.
"""

from dataclasses import replace
from math import inf, tau
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from ...arrays import Flag, Integer, Number
from ...kernel.expression import Scalar
from ...kernel.fuse import evaluated
from ...model.elements import Coupling
from ...model.structure import coordinates_of
from ...solve.api import assemble
from ...solve.arguments import in_dtype
from ...solve.mechanism import Mechanism
from ...solve.precision import epsilon
from ...solve.settings import Settings
from ...solve.solution import Solution
from ...solve.start_and_limits import Coordinates
from ..arguments import active_at_home
from ..velocities import velocities

_RUN = 32  # samples
_TRAVEL = 0.2  # the most between two of them: radians, or a fraction of a slide's size and stroke
_MAX_RUNS = 10_000  # over 5,000 turns of the fastest joint
_HORIZON = 1e4  # sizes, for a slide


class DriveSweep:
    """One drive and what it moves: the coordinates at `places` in `q`, with the drive first."""

    def __init__(self, mechanism: Mechanism, drive: str, settings: Settings) -> None:
        structure = mechanism.structure
        self.mechanism, self.dtype = mechanism, jnp.result_type(float)
        self.parameters = in_dtype(mechanism.parameters, self.dtype)
        self.systems = [system for system in structure.systems if drive in system.names]
        self.names = (drive, *(c.name for system in self.systems for c in system.passive))
        self.places = structure.places(self.names)
        self._settings = replace(settings, reacquire=False)

        coordinates = [structure.coordinates[place] for place in self.places]
        sizes = {name: system.size for system in self.systems for name in system.names}
        self.lengths = np.array([c.unit == "length" for c in coordinates])
        self.units = self._values(
            [sizes.get(c.name, 1.0) if c.unit == "length" else 1.0 for c in coordinates]
        )
        limits = [(c.lower, c.upper) if settings.limits else (-inf, inf) for c in coordinates]
        self.own_limits = self._values([*limits[0]])
        # A stop is one side of a passive limit.
        stops = [
            (i, side, bound)
            for i, bounds in enumerate(limits[1:], start=1)
            for side, bound in zip((-1, 1), bounds, strict=True)
            if bound not in (-inf, inf)
        ]
        self.stopped = np.array([i for i, _, _ in stops], np.int32)
        self.sides = np.array([side for _, side, _ in stops], self.dtype)
        self.stops = self._values([bound for _, _, bound in stops])

    def home(self) -> tuple[Coordinates, Flag]:
        """And if this design has one, on the reference design's branch and within limits."""
        active = active_at_home(self.mechanism.structure, self.dtype)
        found = assemble(self.mechanism, active, settings=self._settings)
        return found.q, found.ok

    def moved(self, q: Coordinates, values: Float[jax.Array, " samples"]) -> Solution:
        """Each on its own from `q`. A slide that runs off takes all the substeps that it may."""
        settings = replace(self._settings, limits=False, max_substeps=5000)
        return assemble(self.mechanism, {self.names[0]: values}, start=q, settings=settings)

    def rates(self, q: jax.Array, direction: Number) -> Float[jax.Array, "*batch moved"]:
        return velocities(self.mechanism, q, self.velocity(direction))[..., self.places]

    def velocity(self, direction: Number) -> Float[jax.Array, " active"]:
        return jnp.where(np.array(self.mechanism.active) == self.names[0], direction, 0.0)

    def _values(self, scalars: list[Scalar]) -> Float[jax.Array, " n"]:
        return evaluated(scalars, self.parameters, self.dtype)


class Farthest(NamedTuple):
    q: Coordinates  # the last that is known to be reached
    limit: Integer  # which of `DriveSweep.stops` is next to it, or -1
    unbounded: Flag  # nothing is in the way, unless it is the drive's own limit


class _State(NamedTuple):
    farthest: Farthest
    # The warm start: the best conditioned of the last run. From just before a crossing
    # it may not get past.
    start: Coordinates
    step: Number
    runs: Integer
    turns: Number  # of the drive, whole ones
    earlier: Coordinates  # the pose after some whole turn, which may come again


def sweep_to_end(sweep: DriveSweep, home: Coordinates, direction: Number, wanted: Flag) -> Farthest:
    """Move the drive up or down, as `direction` is 1 or -1."""
    drive, rounding = sweep.places[0], epsilon(sweep.dtype)
    own_limit = jnp.where(direction > 0, sweep.own_limits[1], -sweep.own_limits[0])
    cyclic = _periodic(sweep)

    def running(state: _State) -> Flag:
        q = state.farthest.q
        strokes = jnp.where(sweep.lengths, jnp.abs(q - home)[sweep.places] / sweep.units, 0.0)
        resolved = state.step < 2 * rounding * (jnp.abs(q[drive]) + sweep.units[0])
        return wanted & ~state.farthest.unbounded & ~resolved & (strokes.max() < _HORIZON)

    def advance(state: _State) -> _State:
        q, limit, start, step = _run(sweep, home, direction, state)
        unbounded = (direction * q[drive] >= own_limit) | (state.runs >= _MAX_RUNS)
        turns, earlier = state.turns, state.earlier
        if cyclic[0]:
            turns = jnp.floor(jnp.abs(q - home)[drive] / tau)
            there = sweep.moved(start, (home[drive] + direction * tau * turns)[None])
            fresh = (turns > state.turns) & there.ok[0]
            apart = (there.q[0] - earlier)[sweep.places] / sweep.units
            apart -= jnp.where(cyclic, tau * jnp.rint(apart / tau), 0.0)
            unbounded |= fresh & (jnp.abs(apart).max() < rounding**0.5)
            # Poses kept at powers of two find a cycle of any length, and one that home is not in.
            earlier = jnp.where(fresh & (jnp.frexp(turns)[0] == 0.5), there.q[0], earlier)
        return _State(Farthest(q, limit, unbounded), start, step, state.runs + 1, turns, earlier)

    first = Farthest(home, jnp.int32(-1), jnp.array(False))
    step, zero = _TRAVEL / 2 * sweep.units[0], jnp.zeros((), sweep.dtype)
    state = _State(first, home, step, jnp.int32(0), zero, home)
    return lax.while_loop(running, advance, state).farthest


def _run(
    sweep: DriveSweep, home: Coordinates, direction: Number, state: _State
) -> tuple[Coordinates, Integer, Coordinates, Number]:
    """The last sample that is surely reached, the stop beyond it, and the next start and step."""
    q, step, count = state.farthest.q, state.step, np.arange(_RUN + 1, dtype=np.int32)
    offsets = step * count.astype(sweep.dtype)
    path = sweep.moved(state.start, q[sweep.places[0]] + direction * offsets[1:])
    poses, ok = jnp.vstack([q, path.q]), jnp.append(True, path.ok)
    values, rates = poses[:, sweep.places], sweep.rates(poses, direction)
    strokes = jnp.where(sweep.lengths[None], jnp.abs(values - home[sweep.places][None]), 0.0)
    travel = jnp.where(ok, (step * jnp.abs(rates) / (sweep.units[None] + strokes)).max(1), 0.0)

    # A joint that rests on its limit is not past it by a rounding error.
    slack = 64 * epsilon(sweep.dtype) * (jnp.abs(sweep.stops) + sweep.units[sweep.stopped])
    room = sweep.sides[None] * (sweep.stops[None] - values[:, sweep.stopped]) + slack[None]
    closing = sweep.sides[None] * rates[:, sweep.stopped]
    before = jnp.append(np.int32(0), lax.cummax(jnp.where(ok, count, 0))[:-1])
    gap = (offsets - offsets[before])[:, None]
    # Between two samples a joint may pass its limit and return, but only if both tangents pass it.
    grazing = (room[before] < closing[before] * gap) & (room < -closing * gap)
    blocked = ok & (count > 0) & (((room < 0) | grazing).any(1) | (travel > _TRAVEL))

    reached = ok & ~lax.associative_scan(jnp.logical_or, blocked)
    last = jnp.where(reached, count, 0).max()
    best = jnp.where(reached[1:], path.rcond, 0.0).argmax()
    start = jnp.where(last > 0, path.q[best], state.start)
    past = jnp.append(False, blocked.any() & (room[blocked.argmax()] < 0))
    growth = jnp.minimum(0.75 * _TRAVEL / travel.max(), 4.0)
    # A run that got half way goes on as it was: its last samples may only be on a crossing.
    factor = jnp.where(last == _RUN, growth, jnp.where(2 * last < _RUN, 2 / _RUN, 1.0))
    return poses[last], past.argmax().astype(np.int32) - 1, start, step * factor


def _periodic(sweep: DriveSweep) -> Bool[np.ndarray, " moved"]:
    """Which are hinges whose whole turns change nothing, if they all make them together."""
    elements = [x for system in sweep.systems for x in system.elements if not _is_gear(x)]
    paths = (path for _, path in sweep.mechanism.structure.frames)
    hinges = {c.name for c in coordinates_of(elements, paths, {}) if c.periodic}
    return np.array(
        [name in hinges and i not in sweep.stopped for i, name in enumerate(sweep.names)]
    )


def _is_gear(element: object) -> bool:
    """Or a cam that repeats with each turn."""
    if not isinstance(element, Coupling):
        return False
    if not element.knots:
        return len(element.coefficients) <= 2
    return element.periodic and abs(element.knots[-1] - element.knots[0] - tau) < 1e-12
