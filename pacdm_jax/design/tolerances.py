"""Tolerance analysis: propagating manufacturing tolerances to the error of a frame.

An error is a turn and then an offset of the origin, both in the world's axes.
"""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Bool, Float, PRNGKeyArray

from ..arrays import is_traced, matmul, safe_sqrt
from ..compose.arguments import finite
from ..kinematics.arguments import path_to
from ..kinematics.poses import pose
from ..lie import so3
from ..model.names import require_known
from ..solve.api import assemble
from ..solve.arguments import PerDrive, in_dtype, per_drive
from ..solve.mechanism import Mechanism
from ..solve.settings import Settings

Tolerances: TypeAlias = Mapping[str, Float[ArrayLike, ""]]

# A pose at the end of its stroke should not fail for being just past a limit.
_AS_BUILT = Settings(limits=False, reacquire=False)


class ErrorBudget(eqx.Module):
    """A frame's error to first order. It is zero where the nominal design is not `ok`."""

    shares: dict[str, Float[jax.Array, "*batch 6"]]  # with one parameter off by its tolerance
    std: Float[jax.Array, "*batch 6"]  # if the tolerances are independent standard deviations
    covariance: Float[jax.Array, "*batch 6 6"]  # likewise
    worst: Float[jax.Array, "*batch 6"]  # if they are bounds
    ok: Bool[jax.Array, "*batch"]


class ErrorSamples(eqx.Module):
    """A frame's error in mechanisms made at random. It is zero where one is not `ok`."""

    errors: Float[jax.Array, "samples *batch 6"]
    ok: Bool[jax.Array, "samples *batch"]
    parameters: dict[str, Float[jax.Array, " samples"]]


def error_budget(
    mechanism: Mechanism,
    active: PerDrive,
    frame: str,
    tolerances: Tolerances,
    *,
    settings: Settings = _AS_BUILT,
) -> ErrorBudget:
    """The error of a frame at these active values, linearised in each parameter's tolerance.

    By default joint limits do not apply, and each pose must be on the branch of home.
    """
    active, sizes = _checked(mechanism, active, frame, tolerances)

    def placed(shares: jax.Array) -> tuple[jax.Array, tuple]:
        changes = dict(zip(tolerances, sizes * shares, strict=True))
        found, ok = _placed(frame, settings, mechanism, active, changes)
        return found, (found, ok)

    rates, (nominal, ok) = jax.jacfwd(placed, has_aux=True)(jnp.zeros_like(sizes))
    rates = jnp.moveaxis(rates, -1, 0)
    turn = matmul(rates[..., :3, :3], nominal[None, ..., :3, :3].mT)[..., (2, 0, 1), (1, 2, 0)]
    shares = jnp.where(ok[None, ..., None], jnp.concatenate([turn, rates[..., :3, 3]], -1), 0.0)
    return ErrorBudget(
        dict(zip(tolerances, shares, strict=True)),
        safe_sqrt((shares**2).sum(0)),
        (shares[..., :, None] * shares[..., None, :]).sum(0),
        jnp.abs(shares).sum(0),
        ok,
    )


def error_samples(
    mechanism: Mechanism,
    active: PerDrive,
    frame: str,
    tolerances: Tolerances,
    *,
    key: PRNGKeyArray,
    samples: int = 1000,
    distribution: Literal["normal", "uniform"] = "normal",
    settings: Settings = _AS_BUILT,
) -> ErrorSamples:
    """The exact error of a frame in many mechanisms, solved side by side: Monte Carlo.

    A tolerance is the standard deviation of a "normal" distribution, or the half width of a
    "uniform" one. The other arguments are those of `error_budget`.
    """
    active, sizes = _checked(mechanism, active, frame, tolerances)
    draws = {"normal": jax.random.normal, "uniform": partial(jax.random.uniform, minval=-1)}
    require_known([distribution], draws, "distribution", "distribution")
    if not isinstance(samples, Integral) or samples < 1:
        raise ValueError(f"`samples` must be a positive count; got {samples!r}")
    changes = draws[distribution](key, (len(sizes), samples), sizes.dtype) * sizes[:, None]  # type: ignore[operator]
    nominal = in_dtype(mechanism.parameters, sizes.dtype)
    named = dict(zip(tolerances, changes, strict=True))
    errors, ok = _errors(frame, settings, mechanism, active, named)
    return ErrorSamples(errors, ok, {name: nominal[name] + x for name, x in named.items()})


def _checked(
    mechanism: Mechanism, active: PerDrive, frame: str, tolerances: Tolerances
) -> tuple[jax.Array, Float[jax.Array, " tolerances"]]:
    path_to(mechanism.structure, frame)
    if not isinstance(tolerances, Mapping) or not tolerances:
        raise TypeError("`tolerances` maps parameters to sizes, as in {'rod': 1e-4}")
    require_known(tolerances, mechanism.parameters, "parameter", "tolerances")
    known: dict[str, Any] = {name: x for name, x in tolerances.items() if not is_traced(x)}
    for name, size in finite(known, "tolerances").items():
        if size < 0:
            raise ValueError(f"tolerances: {name!r} is negative")
    active = per_drive(active, mechanism.structure, "active", rest={})
    return active, jnp.stack([*in_dtype(tolerances, active.dtype).values()])


def _placed(
    frame: str, settings: Settings, mechanism: Mechanism, active: jax.Array, changes: dict
) -> tuple[Float[jax.Array, "*batch 4 4"], Bool[jax.Array, "*batch"]]:
    nominal = in_dtype(mechanism.parameters, active.dtype)
    made = mechanism.with_parameters(**{name: nominal[name] + x for name, x in changes.items()})
    solved = assemble(made, active, settings=settings)
    return pose(made, solved.q, frame), solved.ok


@partial(jax.jit, static_argnums=(0, 1))
def _errors(
    frame: str, settings: Settings, mechanism: Mechanism, active: jax.Array, changes: dict
) -> tuple[jax.Array, jax.Array]:
    # The nominal design goes first in the same batch, so that there is one solve to compile.
    changes = {name: jnp.pad(x, (1, 0)) for name, x in changes.items()}
    poses, ok = jax.vmap(partial(_placed, frame, settings, mechanism, active))(changes)
    turn = so3.log(matmul(poses[1:, ..., :3, :3], poses[:1, ..., :3, :3].mT))
    errors, ok = jnp.concatenate([turn, (poses[1:] - poses[:1])[..., :3, 3]], -1), ok[1:] & ok[:1]
    return jnp.where(ok[..., None], errors, 0.0), ok
