"""Least-squares pose estimation from redundant readings, by Gauss-Newton."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, Bool, Float, Int

from ..arrays import identity_like, matmul, matvec, select
from ..kernel.control_flow import while_loop
from ..linalg.lapack import inverse, one_by_one
from ..model.names import listed, require_known
from ..solve.api import assemble
from ..solve.arguments import PerDrive, real_array, vectors
from ..solve.mechanism import Mechanism
from ..solve.precision import epsilon
from ..solve.settings import DEFAULTS, Settings, require_settings
from ..solve.solution import Solution, Status
from ..solve.start_and_limits import Active
from .arguments import active_at_home, broadcast_batches, checked_near
from .reduction import jacobian

Readings = Float[jax.Array, " readings"]

_MAX_STEPS = 100


class Fitted(Solution):
    """A `Solution` that is `ok` only where the readings fix one pose, and it was found."""

    active: Float[jax.Array, "*batch active"]
    misfit: Float[jax.Array, "*batch readings"]  # each coordinate's value, less its reading


def fit(
    mechanism: Mechanism,
    readings: Float[ArrayLike, "*batch motors"] | Sequence | Mapping[str, ArrayLike],
    *,
    near: PerDrive | None = None,
    settings: Settings = DEFAULTS,
) -> Fitted:
    """The pose whose coordinates are nearest to their readings, by least squares.

    The search is local, and keeps to the branch of home. The result is a `Solution` with the
    fields `active` and `misfit`. A sample is `SINGULAR` if its readings leave some motion free.

    Args:
        mechanism: what was read.
        readings: one for each of `mechanism.motors`, or values by name for any coordinates. A
            metre of misfit counts as much as a radian.
        near: active values to start from, by default those of home.
        settings: as for `assemble`.
    """
    require_settings(settings)
    structure, names = mechanism.structure, mechanism.motors
    if isinstance(readings, Mapping):
        names = tuple(readings)
        require_known(names, structure.active + structure.passive, "moving coordinate", "readings")
        given = {f"readings[{x!r}]": real_array(readings[x], f"readings[{x!r}]") for x in names}
        each = broadcast_batches(**{name: x[..., None] for name, x in given.items()})
        readings = jnp.concatenate(each or [jnp.zeros(0)], axis=-1)
    if not 0 < len(structure.active) <= len(names):
        raise ValueError(f"{len(names)} readings cannot fix the drives {listed(structure.active)}")
    values = vectors(readings, names, "readings")
    start = checked_near(near, structure).astype(values.dtype)
    return _fit(names, settings, mechanism, *broadcast_batches(readings=values, near=start))


@partial(jax.jit, static_argnums=(0, 1))
def _fit(
    names: tuple[str, ...],
    settings: Settings,
    mechanism: Mechanism,
    readings: jax.Array,
    start: jax.Array,
) -> Fitted:
    structure, places = mechanism.structure, mechanism.structure.places(names)
    # The search is in metres and radians, in the readings and in the drives.
    to_si, drives_to_si = (
        np.array(structure.metres_for(x, "length"), start.dtype) for x in (names, structure.active)
    )
    free = Settings(limits=False, reacquire=False, native=settings.native)

    def linearized(mechanism: Mechanism, readings: Readings, active: Active) -> tuple:
        found = assemble(mechanism, active / drives_to_si, settings=free)
        rates = jacobian(mechanism, found.q)[places] * (to_si[:, None] / drives_to_si)
        return (found.q[places] - readings) * to_si, rates, found.ok

    def sample(readings: Readings, start: Active) -> Fitted:
        finite = jnp.isfinite(readings).all()
        readings, start = jnp.where(finite, readings, 0.0), start * drives_to_si
        frozen = partial(linearized, *lax.stop_gradient((mechanism, readings)))
        active, status = _gauss_newton(frozen, jnp.where(finite, lax.stop_gradient(start), jnp.nan))
        good = status == Status.OK.value

        def gradient(active: Active) -> Active:
            misfit, matrix, _ = linearized(mechanism, readings, active)
            return matmul(misfit, matrix)

        def tangent(linear: Any, side: Active) -> Active:
            hessian = jax.jacfwd(linear)(jnp.zeros_like(start))
            return matvec(inverse(select(good, hessian, identity_like(hessian))), side)

        # A failed sample is differentiated at home, where nothing is infinite.
        home = active_at_home(structure, start.dtype) * drives_to_si
        best = lax.custom_root(gradient, jnp.where(good, active, home), lambda _, x: x, tangent)
        found = assemble(mechanism, jnp.where(good, best, active) / drives_to_si, settings=settings)
        status = jnp.where(good | ~found.ok, found.status, status)
        good &= found.ok
        q = jnp.where(good, found.q, lax.stop_gradient(found.q))
        misfit = q[places] - jnp.where(good, readings, lax.stop_gradient(readings))
        fields = status, found.residual, jnp.where(good, found.rcond, 0.0), found._location
        actives = q[structure.places(structure.active)]
        return Fitted(q, *fields, found._loops, found._coordinates, actives, misfit)

    for _ in readings.shape[:-1]:
        sample = jax.vmap(sample)
    return sample(readings, start)


class _FitState(NamedTuple):
    active: Active  # the best so far
    step: Active  # from there to the next trial
    cost: Float[jax.Array, ""]
    fixed: Bool[jax.Array, ""]  # if the readings leave no motion free there
    steps: Int[jax.Array, ""]
    blocked: Bool[jax.Array, ""]  # if some trial could not be assembled


def _gauss_newton(linearized: Callable, start: Active) -> tuple[Active, Int[jax.Array, ""]]:
    """Gauss-Newton, with steps halved until they assemble and help. Also returns a `Status`."""
    rounding, no = epsilon(start.dtype), jnp.array(False)
    least_squares = partial(jnp.linalg.lstsq, rcond=rounding**0.5)

    def iterate(state: _FitState) -> _FitState:
        misfit, matrix, ok = linearized(state.active + state.step)
        next_step, _, rank, _ = one_by_one(least_squares, matrix, -misfit)
        cost, counts = jnp.linalg.norm(misfit), (state.steps + 1, state.blocked | ~ok)
        taken = _FitState(state.active + state.step, next_step, cost, rank == len(start), *counts)
        halved = _FitState(state.active, state.step / 2, state.cost, state.fixed, *counts)
        # Near the minimum, the cost changes by less than its rounding.
        return select(ok & (cost <= state.cost + 16 * rounding * size(state)), taken, halved)

    def size(state: _FitState) -> Float[jax.Array, ""]:
        return 1 + jnp.abs(state.active).max()

    def moving(state: _FitState) -> Bool[jax.Array, ""]:
        return (state.steps == 0) | (jnp.abs(state.step).max() > rounding**0.8 * size(state))

    first = _FitState(
        start, jnp.zeros_like(start), jnp.asarray(np.inf, start.dtype), no, jnp.int32(0), no
    )
    end = while_loop(lambda state: moving(state) & (state.steps < _MAX_STEPS), iterate, first)
    # Steps also shrink to nothing against the edge of what can be assembled.
    stationary = jnp.abs(matmul(*linearized(end.active)[:2])).max() <= rounding**0.5 * size(end)
    failures = {
        Status.OUT_OF_REACH: ~stationary & end.blocked,
        Status.NO_CONVERGENCE: ~stationary | moving(end),
        Status.SINGULAR: ~end.fixed,
    }
    return end.active, jnp.select([*failures.values()], [*map(int, failures)]).astype(jnp.int8)
