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
from jaxtyping import Float

from ...arrays import Flag, Integer, Number, matvec
from ...closure.transforms import labels
from ...closure.unrolled import unroll
from ...kernel.expression import derivatives
from ...linalg import lapack
from ...solve.precision import epsilon
from ...solve.start_and_limits import Coordinates
from ..batches import evaluate_at, input_symbols
from ..velocities import accelerations
from .sweep import DriveSweep, Farthest

# In `DriveSweep.units`: the changes of the moved coordinates, and then v.
Unknowns = Float[jax.Array, " unknowns"]

_NEWTON_STEPS = 5
_FAR = 10  # turns or sizes


class _End(NamedTuple):
    q: Coordinates  # beside it
    null: Float[jax.Array, " passive"]  # roughly v, of unit length
    dead: Flag  # if not, then a coordinate is held:
    held: Integer
    limit: Integer  # at one of `DriveSweep.stops`, or for -1 where it is


def endpoint(
    sweep: DriveSweep, frozen: DriveSweep, home: Coordinates, direction: Number, farthest: Farthest
) -> Number:
    """The drive's value there. `frozen` is `sweep` without derivatives."""
    q, units, limited = farthest.q, frozen.units, farthest.limit >= 0
    rates, velocity = frozen.rates(q, direction), frozen.velocity(direction)
    second_rates = accelerations(frozen.mechanism, q, velocity, 0 * velocity)[frozen.places]
    travel = jnp.abs(q - home)[frozen.places] / units
    far = travel > np.where(frozen.lengths, _FAR, _FAR * tau).astype(frozen.dtype)

    # A joint's rate diverges at a dead point, and so does that of a slide that goes to infinity.
    fastest = 1 + jnp.abs(rates / units)[1:].argmax().astype(np.int32)
    lead = rates[fastest] / second_rates[fastest]
    diverging = ~limited & (lead > 0) & (lead < 0.1 * units[0] * jnp.maximum(travel[0], 1.0))
    at_pole = diverging & (far & frozen.lengths)[fastest]
    # Far from home and with nothing in the way, it is only the solver's precision that ends.
    unbounded = farthest.unbounded | (~limited & ~diverging & far.any())

    held = jnp.append(frozen.stopped, fastest)[farthest.limit]
    short = (_held_value(frozen, q, held, farthest.limit) - q[frozen.places][held]) / rates[held]
    short = jnp.where(jnp.abs(short) < epsilon(frozen.dtype) ** 0.4 * units[0], short, 0.0)
    # Halley's step is exact for a pole.
    value = q[frozen.places[0]] + direction * jnp.where(at_pole, 2 * lead, short)

    null = (rates / units)[1:]
    null /= jnp.maximum(jnp.linalg.norm(null), epsilon(frozen.dtype))
    end = _End(q, null, jnp.array(True), held, farthest.limit)
    start = jnp.concatenate([jnp.zeros_like(units), null])
    found = _solved(_equations(frozen, units, end), start)
    near = jnp.abs(found[: len(units)]).max() < 0.1
    near &= jnp.abs(found[0]) < epsilon(frozen.dtype) ** (1 / 3) * (1 + travel[0])
    dead = diverging & ~at_pole & near
    value = jnp.where(dead, value + found[0] * units[0], value)

    equations = _equations(sweep, units, end._replace(dead=dead))
    fixed = _equations(frozen, units, end._replace(dead=dead))
    change = _implicit(equations, fixed, jnp.where(dead, found, start))[0] * units[0]
    return jnp.where(unbounded, direction * np.inf, value + (change - lax.stop_gradient(change)))


def _equations(sweep: DriveSweep, units: jax.Array, end: _End) -> Callable[[Unknowns], jax.Array]:
    """Those of both kinds of end. The rows of the other kind are zero."""
    closure = [row for system in sweep.systems for row in unroll(system).residual if row != 0]
    passive, count = labels(sweep.names[1:]), len(sweep.names)
    drift = derivatives(closure, dict(zip(passive, input_symbols("null", count - 1), strict=True)))
    target = _held_value(sweep, end.q, end.held, end.limit)

    def equations(x: Unknowns) -> jax.Array:
        q, v = end.q.at[sweep.places].add(x[:count] * units), x[count:]
        names = sweep.mechanism.coordinates
        inputs = {"q": q, "null": v * units[1:]}
        gaps, rates = evaluate_at([closure, drift], names, sweep.parameters, inputs)
        at_dead_point = jnp.append(rates, (v * end.null).sum() - 1)
        at_limit = (q[sweep.places][end.held] - target) / units[end.held]
        rows = gaps, jnp.where(end.dead, at_dead_point, 0.0), jnp.where(end.dead, 0.0, at_limit)
        return jnp.hstack(rows)

    return equations


def _held_value(sweep: DriveSweep, q: Coordinates, held: jax.Array, limit: jax.Array) -> Number:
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
