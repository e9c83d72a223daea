"""Interpolating across a crossing (a bifurcation), from poses that are well clear of it.

Rounding puts an error of about epsilon / d^3 into accelerations at a distance d from a crossing.
Along the branch they are smooth, so six poses on a line through it give them to half the digits,
also on the crossing itself.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Float

from ...arrays import Flag, select
from ...kinematics.reduction import jacobian
from ...solve.api import assemble
from ...solve.mechanism import Mechanism
from ...solve.precision import epsilon
from ...solve.settings import Settings
from ...solve.solution import Solution, Status
from ...solve.start_and_limits import Active, Coordinates

T = TypeVar("T")

_NODES = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0])
# Lagrange's weights for the value at 0: by all six, and by the inner four.
_QUINTIC = np.array([1, -6, 15, 15, -6, 1]) / 20
_CUBIC = np.array([0, -1, 4, 4, -1, 0]) / 6


class Stencil(NamedTuple):
    poses: Float[jax.Array, "6 coordinates"]
    valid: Flag  # if the pose is near a crossing, and not near a fold or a sharp turn

    @property
    def middle(self) -> Coordinates:
        return _weighted(_QUINTIC, self.poses)

    def interpolated(self, function: Callable[[jax.Array], T], otherwise: T) -> T:
        """A function of poses, at the middle."""

        def at_middle() -> T:
            values = jax.tree.map(lambda x: _weighted(_QUINTIC, x), function(self.poses))
            return select(self.valid, values, otherwise)

        return lax.cond(_anywhere(self.valid), at_middle, lambda: otherwise)


def stencil_across(
    mechanism: Mechanism,
    active: Active,
    start: Coordinates,
    solved: Solution,
    units: Float[np.ndarray, " coordinates"],
    settings: Settings,
) -> Stencil:
    """Across the pose that was `solved` for the `active` values, from `start`."""
    structure, dtype = mechanism.structure, active.dtype
    looped = structure.places(
        {x: None for s in structure.systems for loop in s.loops for x in loop.coordinates}
    )
    # Here the error of interpolating, as the sixth power, is about that of rounding.
    spacing, unit = epsilon(dtype) ** (1 / 8), units[looped].astype(dtype)
    near = (solved.rcond < spacing / 2) & (solved.status != Status.JOINT_LIMIT.value)
    none = Stencil(jnp.tile(start, (len(_NODES), 1)), jnp.array(False))

    def built() -> Stencil:
        # Any direction will do that does not run along the singular poses. Each drive's share is
        # such that the loops' own joints move by about the spacing, whatever gears lie between.
        gains = jnp.abs(jacobian(mechanism, start)[looped] / unit[:, None]).max(0, initial=0.0)
        shares = np.random.default_rng(0).uniform(0.3, 1, len(active)).astype(dtype)
        direction = lax.stop_gradient(jnp.where(gains > 1e-6, shares / shares.max() / gains, 0.0))
        line = active[None] + (spacing * _NODES).astype(dtype)[:, None] * direction[None]
        line = jnp.where(near, line, np.nan)  # the others of a batch then cost next to nothing
        nodes = assemble(mechanism, line, start=start, settings=replace(settings, limits=False))
        kink = jnp.abs(_weighted(_QUINTIC - _CUBIC, nodes.q[:, looped])) / unit
        valid = near & (nodes.rcond.min() > 2 * solved.rcond) & (kink < spacing**3).all()
        return Stencil(jnp.where(valid, nodes.q, none.poses), valid)

    return lax.cond(_anywhere(near), built, lambda: none) if len(looped) else none


def _weighted(weights: np.ndarray, values: Float[jax.Array, "6 n"]) -> Float[jax.Array, " n"]:
    return (weights.astype(values.dtype)[:, None] * values).sum(0)


@custom_vmap
def _anywhere(flag: jax.Array) -> Flag:
    """If it holds for any member of a `vmap`, so that `cond` can still skip its branch."""
    return flag.any()


@_anywhere.def_vmap
def _(size: int, batched: Any, flag: jax.Array) -> tuple[Flag, bool]:
    return _anywhere(flag), False
