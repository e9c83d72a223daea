"""`simulate`: forward dynamics, integrated over time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import prod
from numbers import Real
from typing import Any, ClassVar, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, Float

from ...arrays import AnyArray, Number, is_traced, select
from ...kinematics.arguments import batch_shape
from ...kinematics.batches import Inputs
from ...kinematics.statics.loads import Gravity, Loads
from ...model.names import listed
from ...model.structure import Structure
from ...solve.api import assemble
from ...solve.arguments import Configuration, PerDrive, checked_q, per_drive, real_array
from ...solve.mechanism import Mechanism
from ...solve.precision import epsilon
from ...solve.settings import DEFAULTS, Settings, require_settings
from ...solve.solution import Solution, Status
from ..arguments import LoadCase, checked, rates_or_zeros, require_inertia
from .ode import OdeOptions, OdeProblem, wrapped

Control: TypeAlias = Callable[[jax.Array, jax.Array, jax.Array], PerDrive]

_TOLERANCES = {"float64": 1e-11, "float32": 1e-5}


class Simulation(Solution):
    """A `Solution` in time. After a stop, each sample has its status and the last state."""

    velocity: Float[jax.Array, "*batch samples active"]
    until: Float[jax.Array, " *batch"]  # the last of the times, or when the motion stopped
    _active: tuple[str, ...] = eqx.field(static=True, repr=False)

    _causes: ClassVar[Mapping[Status, str]] = {
        **Solution._causes,
        Status.NO_CONVERGENCE: "the first `q` is not assembled, or the steps ran out. For a stiff"
        " or long motion, raise `max_steps` or `tolerance`",
        Status.SINGULAR: "{loop} is singular. If the motion stopped there, a drive folds: choose"
        " one that goes on with `pj.drive`, and start again from the sample before",
        Status.JOINT_LIMIT: "{coordinate} met its limit, and there is no contact. To ignore limits,"
        " use `Settings(limits=False)`",
        Status.NOT_FINITE: "a force, a parameter or the state is not finite, or the mass matrix is"
        " singular",
    }

    def _columns(self) -> list[tuple[str, Float[AnyArray, "*batch"]]]:
        rates = zip(self._active, np.moveaxis(np.asarray(self.velocity), -1, 0), strict=True)
        return [*super()._columns(), *((f"{name}.velocity", x) for name, x in rates)]


def simulate(
    mechanism: Mechanism,
    q: Configuration,
    velocity: PerDrive,
    times: Float[ArrayLike, "*#batch samples"] | Sequence,
    forces: PerDrive | Control | None = None,
    gravity: Gravity = None,
    *,
    loads: Loads = None,
    tolerance: float | None = None,
    max_steps: int = 100_000,
    derivatives: Literal["reverse", "forward"] = "reverse",
    settings: Settings = DEFAULTS,
) -> Simulation:
    """The motion from an assembled `q` and the drives' `velocity`, with the loops always closed.

    It passes crossings, and stops where a drive folds or a limit is met. Held coordinates stay
    locked. The result is a `Solution` with the `velocity` too, and the time `until` which it ran.

    Args:
        mechanism: what moves.
        q: the pose at the first of the times. A `Solution` that failed fails its trajectory.
        velocity: of the active coordinates, likewise; 0 for a start from rest.
        times: of the samples, increasing.
        forces: of the drives, or none. They are constant, [..., active]; or joined by straight
            lines between the times, [..., samples, active]; or a JAX function of the time, `q` and
            the velocity of one trajectory.
        gravity: as in `pj.forces`.
        loads: likewise. They are constant.
        tolerance: the error of one step, in radians and in fractions of the size and the speed. By
            default it is 1e-11, or 1e-5 in float32.
        max_steps: beyond one for each sample.
        derivatives: "reverse" serves `jax.grad`, and "forward" serves `jax.jvp` and `jax.jacfwd`.
        settings: for closing the loops.
    """
    require_settings(settings)
    require_inertia(mechanism.structure, "simulate")
    if not mechanism.active:
        raise ValueError("simulate: nothing is active. `pj.drive` frees coordinates to move")
    if derivatives not in ("reverse", "forward"):
        raise ValueError(f'`derivatives` is "reverse" or "forward"; got {derivatives!r}')
    if not isinstance(max_steps, Real) or not 1 <= max_steps < 2**30:
        raise ValueError(f"`max_steps` must be from 1 to a billion; got {max_steps!r}")
    q = checked_q(q, mechanism.structure, "q")
    case, samples = checked(mechanism, q, loads, gravity, velocity=velocity)
    dtype, samples = q.dtype, {name: x.astype(q.dtype) for name, x in samples.items()}
    tolerance = _TOLERANCES[dtype.name] if tolerance is None else tolerance
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise ValueError(f"`tolerance` must be a plain number between 0 and 1; got {tolerance!r}")
    samples["times"] = _checked_times(times, dtype)
    control = forces if callable(forces) else None
    if control is None:
        samples["forces"] = _series(forces, mechanism.structure, samples)
    options = OdeOptions(
        replace(settings, reacquire=False),  # a motion that left its branch would be no motion
        max(float(tolerance), 4 * epsilon(dtype)),
        int(max_steps),
        derivatives == "forward",
    )
    return _simulate(case, options, mechanism, control, samples)


def _checked_times(times: Any, dtype: Any) -> Float[jax.Array, "*batch samples"]:
    times = real_array(times, "times").astype(dtype)
    if not times.ndim or not times.shape[-1]:
        raise ValueError(f"`times` must have shape [..., samples]; got {list(times.shape)}")
    if not is_traced(times) and not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError(f"`times` must be finite and increasing, in {dtype}")
    return times


def _series(forces: Any, structure: Structure, samples: Inputs) -> Float[jax.Array, "*batch _"]:
    """For each trajectory, those of every sample in one row, or of one that stands for all."""
    batch, times = batch_shape(**samples), samples["times"]
    values = rates_or_zeros(forces, structure, "forces").astype(times.dtype)
    count, spare = times.shape[-1], values.ndim - 1 > len(batch)
    timed = values.ndim > 1 and (values.shape[-2] == count or (values.shape[-2] == 1 and spare))
    if timed and not spare and count > 1 and batch[-1] == count:
        raise ValueError(
            f"`forces` of shape {list(values.shape)} could be for {count} trajectories or for"
            f" {count} times. Give both axes: [{count}, 1, active] or [1, {count}, active]"
        )
    return lax.collapse(values, values.ndim - 2) if timed else values


@eqx.filter_jit
def _simulate(
    case: LoadCase,
    options: OdeOptions,
    mechanism: Mechanism,
    control: Control | None,
    samples: Inputs,
) -> Simulation:
    batch = batch_shape(**samples)

    def trajectory(own: Inputs) -> Simulation:
        return _trajectory(case, options, mechanism, control, samples | own)

    if not batch:
        return trajectory({})
    rows = {
        name: jnp.broadcast_to(x, (*batch, x.shape[-1])).reshape(prod(batch), x.shape[-1])
        for name, x in samples.items()
        if x.ndim > 1
    }
    return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), jax.vmap(trajectory)(rows))


def _trajectory(
    case: LoadCase,
    options: OdeOptions,
    mechanism: Mechanism,
    control: Control | None,
    samples: Inputs,
) -> Simulation:
    from .integrator import integrate  # here, as Diffrax is slow to import

    structure, begin = mechanism.structure, samples["times"][0]
    elapsed, finite = samples["times"] - begin, jnp.isfinite(samples["q"]).all()
    # A start that failed is put at home, where slopes are finite, and NaN forces stop it there.
    q = jnp.where(finite, samples["q"], np.array(structure.home, elapsed.dtype))
    velocity = jnp.where(finite, samples["velocity"], 0.0)

    def forces(time: jax.Array, q: jax.Array, velocity: jax.Array) -> jax.Array:
        if control is None:
            return _interpolated(time, elapsed, samples["forces"].reshape(-1, len(velocity)))
        found = per_drive(
            control(begin + time, q, velocity), structure, "forces(time, q, velocity)"
        )
        if found.ndim > 1:
            raise ValueError(
                f"`forces` is called for one trajectory, and must return a value for each of"
                f" {listed(structure.active)}; got shape {list(found.shape)}"
            )
        return found.astype(q.dtype)

    def applied(*state: jax.Array) -> jax.Array:
        return jnp.where(finite, forces(*state), np.nan)

    constants = {k: x for k, x in samples.items() if k not in ("q", "velocity", "times", "forces")}
    duration = lax.stop_gradient(elapsed[-1])
    problem = OdeProblem(case, options, mechanism, applied, constants, duration)
    states, last, until = integrate(problem, q, velocity, elapsed)

    reached = finite & jnp.isfinite(states.fault[:, 0]) & (elapsed <= until)
    last = lax.stop_gradient(last)
    states = jax.vmap(lambda x, state: wrapped(case, select(x, state, last)))(reached, states)
    solved = assemble(mechanism, states.position, start=states.start, settings=options.settings)
    status = jnp.where(last.fault[0] > 0, last.fault[0], Status.NO_CONVERGENCE.value)
    status = jnp.where(finite, status, Status.NOT_FINITE.value)
    return Simulation(
        q=jnp.where(reached[:, None], solved.q, lax.stop_gradient(solved.q)),
        status=jnp.where(reached, solved.status, status.astype(solved.status.dtype)),
        residual=solved.residual,
        rcond=jnp.where(reached, solved.rcond, 0.0),
        velocity=states.velocity,
        until=lax.stop_gradient(begin + jnp.where(finite, until, 0.0)),
        _location=jnp.where(
            reached, solved._location, last.fault[1].astype(solved._location.dtype)
        ),
        _loops=solved._loops,
        _coordinates=solved._coordinates,
        _active=structure.active,
    )


def _interpolated(
    time: Number, times: Float[jax.Array, " samples"], values: Float[jax.Array, "#samples active"]
) -> Float[jax.Array, " active"]:
    if len(values) == 1:
        return values[0]
    after = jnp.clip(jnp.searchsorted(times, time, method="scan_unrolled"), 1, len(times) - 1)
    share = (time - times[after - 1]) / (times[after] - times[after - 1])
    return values[after - 1] + share * (values[after] - values[after - 1])
