"""Force distribution under redundant actuation: least-norm motor forces within bounds."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, Float

from ...arrays import matmul
from ...kernel.control_flow import repeat, while_loop
from ...linalg.lapack import one_by_one, pseudo_inverse
from ...model.names import require_known
from ...solve.arguments import Configuration, PerDrive, real_array
from ...solve.mechanism import Mechanism
from ...solve.plan import Plan, plan_of
from ...solve.precision import epsilon
from ...solve.start_and_limits import Active
from ..arguments import broadcast_batches
from ..batches import Inputs, checked_inputs, evaluate_at, map_samples
from ..reduction import reduction

Motors = Float[jax.Array, " motors"]
Bounds = tuple[ArrayLike, ArrayLike]

_MAX_STEPS = 60
_HALVINGS = 60


def motor_forces(
    mechanism: Mechanism,
    q: Configuration,
    forces: PerDrive,
    *,
    bounds: Bounds | Mapping[str, Bounds] = (-np.inf, np.inf),
) -> Float[jax.Array, "*batch motors"]:
    """The least forces at all of `mechanism.motors` that do the work of the drives' `forces`.

    They are least in the sum of their squares, and NaN where the bounds allow none.

    Args:
        mechanism: whose motors share the work.
        q: assembled poses, or their `Solution`.
        forces: at the active coordinates, as `pj.forces` gives them.
        bounds: (lower, upper) for every motor, or for some by name. A force is positive where it
            pushes its coordinate up, so a cable, which only pulls, has (-inf, 0).
    """
    inputs, motors = checked_inputs(mechanism, q, forces=forces), mechanism.motors
    each = bounds if isinstance(bounds, Mapping) else dict.fromkeys(motors, bounds)
    require_known(each, motors, "motor", "bounds")
    pairs = [each.get(name, (-np.inf, np.inf)) for name in motors]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise ValueError("`bounds` is (lower, upper), or maps motors to such pairs")
    limits = real_array(pairs, "bounds")
    if limits.shape != (len(motors), 2):
        raise ValueError("each of the `bounds` is one number; name the motors to give each its own")
    inputs["bounds"], structure = limits.ravel(), mechanism.structure
    static = plan_of(structure), structure.metres_for(motors, "angle")
    return map_samples(_distribute, static, mechanism, inputs)


def _distribute(
    plan: Plan, to_si: tuple[float, ...], parameters: Mapping[str, Any], inputs: Inputs
) -> jax.Array:
    """The sum of squares is in newtons and newton metres, whatever the unit of length."""
    structure, scales = plan.structure, np.array(to_si, inputs["q"].dtype)
    lower, upper = (x * scales for x in inputs["bounds"].reshape(-1, 2).T)
    of_motors = reduction(plan)[structure.places(structure.motors)] / np.array(to_si)[:, None]
    q, forces = broadcast_batches(q=inputs["q"], forces=inputs["forces"])
    rates = evaluate_at(of_motors, structure.names, parameters, {"q": q})

    def sample(rates: Float[jax.Array, "motors active"], forces: Active) -> Motors:
        # Orthonormal columns make the problem as well posed as it can be, whatever the drives.
        # The answer does not depend on which, so the change of basis needs no derivative.
        change = one_by_one(_orthonormalizer, lax.stop_gradient(rates))
        basis, wanted = matmul(rates, change), matmul(forces, change)
        unclipped = matmul(basis, _multipliers(*lax.stop_gradient((basis, wanted, lower, upper))))
        # Once it is known which motors are at a bound, the rest is linear, and has derivatives.
        free = (unclipped >= lower) & (unclipped <= upper)
        held = jnp.where(free, 0.0, jnp.where(unclipped < lower, lower, upper))
        rows = jnp.where(free[:, None], basis, 0.0)
        found = jnp.where(free, matmul(wanted - matmul(held, basis), pseudo_inverse(rows)), held)
        allowed = epsilon(rates.dtype) ** 0.5 * (jnp.abs(wanted).max() + jnp.abs(held).max())
        found = jnp.where(found < lower, lower, jnp.where(found > upper, upper, found))
        balanced = (jnp.abs(matmul(found, basis) - wanted) <= allowed).all()
        return jnp.where(balanced & (lower <= upper).all(), found / scales, jnp.nan)

    return jnp.vectorize(sample, signature="(m,a),(a)->(m)")(rates, forces)


def _orthonormalizer(rates: Float[jax.Array, "motors active"]) -> Float[jax.Array, "active active"]:
    return jnp.linalg.inv(jnp.linalg.qr(rates, mode="r"))


def _multipliers(
    basis: Float[jax.Array, "motors active"], wanted: Active, lower: Motors, upper: Motors
) -> Active:
    """Newton on the dual problem, whose answer y makes clip(basis y) the least forces."""
    rounding = epsilon(wanted.dtype)

    def imbalance(y: Active) -> Active:
        return wanted - matmul(jnp.clip(matmul(basis, y), lower, upper), basis)

    def step(state: tuple[jax.Array, Active]) -> tuple[jax.Array, Active]:
        count, y = state
        unclipped = matmul(basis, y)
        rows = jnp.where(((unclipped >= lower) & (unclipped <= upper))[:, None], basis, 0.0)
        damped = matmul(rows.T, rows) + rounding**0.5 * jnp.eye(len(y), dtype=y.dtype)
        direction = one_by_one(jnp.linalg.solve, damped, imbalance(y))

        def halve(_: jax.Array, ends: tuple) -> tuple:
            middle = (ends[0] + ends[1]) / 2
            rising = matmul(imbalance(y + middle * direction), direction) > 0
            return jnp.where(rising, middle, ends[0]), jnp.where(rising, ends[1], middle)

        ends = jnp.zeros((), y.dtype), jnp.ones((), y.dtype)
        return count + 1, y + repeat(_HALVINGS, halve, ends)[1] * direction

    def unfinished(state: tuple[jax.Array, Active]) -> jax.Array:
        count, y = state
        return (count < _MAX_STEPS) & (
            jnp.abs(imbalance(y)).max() > 64 * rounding * jnp.abs(y).max()
        )

    return while_loop(unfinished, step, (jnp.int32(0), wanted))[1]
