"""`motion_range`: how far one drive can move from home."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays import Number, is_traced
from ...solve.arguments import require_drives
from ...solve.mechanism import Mechanism
from ...solve.settings import DEFAULTS, Settings, require_settings
from .endpoint import endpoint
from .sweep import DriveSweep, sweep_to_end


def motion_range(
    mechanism: Mechanism, drive: str, *, settings: Settings = DEFAULTS
) -> tuple[Number, Number]:
    """The lowest and highest values that `drive` reaches from home, with the other drives still.

    Each is a limit of the drive or of a passive joint, a dead point, or infinite. Both are NaN for
    a design whose home is past a limit, or, under `jit` or `vmap`, cannot be assembled.

    Args:
        mechanism: with its present parameters, by which the result can be differentiated.
        drive: one of `mechanism.active`.
        settings: `Settings(limits=False)` leaves only the dead points.
    """
    require_settings(settings)
    require_drives([drive], mechanism.structure, "motion_range")
    if not is_traced(mechanism.parameters):
        _ = mechanism.home  # which says why, if there is none
    return _range(drive, settings, mechanism)


@partial(jax.jit, static_argnums=(0, 1))
def _range(drive: str, settings: Settings, mechanism: Mechanism) -> tuple[jax.Array, jax.Array]:
    sweep = DriveSweep(mechanism, drive, settings)
    frozen = DriveSweep(lax.stop_gradient(mechanism), drive, settings)
    home, valid = frozen.home()

    def end(direction: Number) -> Number:
        farthest = sweep_to_end(frozen, home, direction, valid)
        return endpoint(sweep, frozen, home, direction, farthest)

    lower, upper = sweep.own_limits
    low, high = jax.vmap(end)(jnp.array([-1.0, 1.0])) if sweep.systems else (lower, upper)
    # Not `clip`, which would halve the derivative where the two are equal.
    ends = jnp.where(low > lower, low, lower), jnp.where(high < upper, high, upper)
    return jnp.where(valid, ends[0], np.nan), jnp.where(valid, ends[1], np.nan)
