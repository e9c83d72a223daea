"""The exact end of a drive's range, from a pose beside it, and its derivatives.

An end solves the closure equations F = 0 and one condition more. At a limit, one coordinate has a
given value. At a dead point, the passive coordinates have a motion v of their own: F' v = 0
(Moore and Spence's extended system, which is regular where the closure equations are not).
"""

from collections.abc import Callable
from math import tau
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from ...arrays import matvec
from ...closure.transforms import labels
from ...closure.unrolled import unroll
from ...kernel.expression import derivatives
from ...linalg import lapack
from ...solve.precision import epsilon
from ..chains import at_samples, entries
from ..motion import accelerations
from .sweep import Coordinates, Farthest, Flag, Number, Sweep

# In `Sweep.units`: the changes of the moved coordinates, and then v.
Unknowns = Float[jax.Array, " unknowns"]

_NEWTON_STEPS = 5
_FAR = 10  # turns or sizes


class _End(NamedTuple):
    q: Coordinates  # beside it
    way: Float[jax.Array, " passive"]  # roughly v, of unit length
    dead: Flag  # if not, then a coordinate is held:
    held: Int[jax.Array, ""]
    limit: Int[jax.Array, ""]  # at one of `Sweep.stops`, or for -1 where it is


def end_of(
    sweep: Sweep, still: Sweep, home: Coordinates, direction: Number, farthest: Farthest
) -> Number:
    """The drive's value there. `still` is `sweep` without derivatives."""
    q, units, limited = farthest.q, still.units, farthest.limit >= 0
    rates, velocity = still.rates(q, direction), still.velocity(direction)
    bends = accelerations(still.mechanism, q, velocity, 0 * velocity)[still.places]
    gone = jnp.abs(q - home)[still.places] / units
    far = gone > np.where(still.lengths, _FAR, _FAR * tau).astype(still.dtype)

    # A joint races towards a dead point, and so does a slide that runs off to infinity.
    fastest = 1 + jnp.abs(rates / units)[1:].argmax().astype(np.int32)
    lead = rates[fastest] / bends[fastest]
    racing = ~limited & (lead > 0) & (lead < 0.1 * units[0] * jnp.maximum(gone[0], 1.0))
    runaway = racing & (far & still.lengths)[fastest]
    # Far from home and with nothing in the way, it is only the solver's precision that ends.
    endless = farthest.endless | (~limited & ~racing & far.any())

    held = jnp.append(still.stopped, fastest)[farthest.limit]
    short = (_held_value(still, q, held, farthest.limit) - q[still.places][held]) / rates[held]
    short = jnp.where(jnp.abs(short) < epsilon(still.dtype) ** 0.4 * units[0], short, 0.0)
    # Halley's step is exact for a pole.
    value = q[still.places[0]] + direction * jnp.where(runaway, 2 * lead, short)

    way = (rates / units)[1:]
    way /= jnp.maximum(jnp.linalg.norm(way), epsilon(still.dtype))
    end = _End(q, way, jnp.array(True), held, farthest.limit)
    start = jnp.concatenate([jnp.zeros_like(units), way])
    found = _solved(_equations(still, units, end), start)
    near = jnp.abs(found[: len(units)]).max() < 0.1
    near &= jnp.abs(found[0]) < epsilon(still.dtype) ** (1 / 3) * (1 + gone[0])
    dead = racing & ~runaway & near
    value = jnp.where(dead, value + found[0] * units[0], value)

    equations = _equations(sweep, units, end._replace(dead=dead))
    fixed = _equations(still, units, end._replace(dead=dead))
    change = _implicit(equations, fixed, jnp.where(dead, found, start))[0] * units[0]
    return jnp.where(endless, direction * np.inf, value + (change - lax.stop_gradient(change)))


def _equations(sweep: Sweep, units: jax.Array, end: _End) -> Callable[[Unknowns], jax.Array]:
    """Those of both kinds of end. The rows of the other kind are zero."""
    closure = [row for system in sweep.systems for row in unroll(system).residual if row != 0]
    passive, count = labels(sweep.names[1:]), len(sweep.names)
    opening = derivatives(closure, dict(zip(passive, entries("way", count - 1), strict=True)))
    target = _held_value(sweep, end.q, end.held, end.limit)

    def equations(x: Unknowns) -> jax.Array:
        q, v = end.q.at[sweep.places].add(x[:count] * units), x[count:]
        names = sweep.mechanism.coordinates
        gaps, rates = at_samples([closure, opening], names, sweep.parameters, q, way=v * units[1:])
        at_dead_point = jnp.append(rates, (v * end.way).sum() - 1)
        at_limit = (q[sweep.places][end.held] - target) / units[end.held]
        rows = gaps, jnp.where(end.dead, at_dead_point, 0.0), jnp.where(end.dead, 0.0, at_limit)
        return jnp.hstack(rows)

    return equations


def _held_value(sweep: Sweep, q: Coordinates, held: jax.Array, limit: jax.Array) -> Number:
    return jnp.append(sweep.stops, q[sweep.places][held])[limit]


def _linearized(equations: Callable, x: Unknowns) -> tuple[jax.Array, jax.Array]:
    """The Jacobian and its pseudo-inverse, as rows may repeat and loops may lock together."""
    jacobian = jax.jacfwd(equations)(x)
    return jacobian, lapack.pseudo_inverse(jacobian, epsilon(x.dtype) ** 0.7)


def _solved(equations: Callable, start: Unknowns) -> Unknowns:
    def step(_: jax.Array, x: Unknowns) -> Unknowns:
        return x - matvec(_linearized(equations, x)[1], equations(x))

    return lax.fori_loop(0, _NEWTON_STEPS, step, start)


def _implicit(equations: Callable, fixed: Callable, root: Unknowns) -> Unknowns:
    """`root`, with the derivatives of the implicit function theorem, of every order."""
    jacobian, inverse = _linearized(fixed, root)

    def square(x: Unknowns) -> Unknowns:
        """What the equations leave free stays where it is."""
        return x - root + matvec(inverse, equations(x) - matvec(jacobian, x - root))

    def solve_linear(linear: Callable, side: Unknowns) -> Unknowns:
        return matvec(lapack.inverse(jax.jacfwd(linear)(jnp.zeros_like(side))), side)

    return lax.custom_root(square, root, lambda _, x: x, solve_linear)
