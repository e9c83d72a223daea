"""What the tiers start from and what they find, for one system or for the whole mechanism."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..model.structure import Structure
from .designs import Design
from .point import Point
from .solution import Status, is_ok


class Anchor(NamedTuple):
    """Where the way to the next sample starts."""

    q: Float[jax.Array, "*batch n"]
    design: Design  # the design for which `q` is assembled
    assembled: Bool[jax.Array, "*batch"]  # if not, `q` is a guess


class Start(NamedTuple):
    """What one system needs to follow a stretch of a trajectory."""

    anchor: Anchor
    origin: Anchor  # where the whole trajectory began
    design: Design


class Samples(NamedTuple):
    """A system's or a mechanism's results. The passive values of a failed sample mean nothing."""

    q: Float[jax.Array, "*batch n"]
    gap: Float[jax.Array, "*batch"]
    rcond: Float[jax.Array, "*batch"]
    status: Int[jax.Array, "*batch"]
    culprit: Int[jax.Array, "*batch"]  # an element's place, or a coordinate's if it is at a limit
    # Set by `joined`: if some system was reacquired, whatever became of the others.
    reacquired: Any = None

    @classmethod
    def at(cls, point: Point, status: Any) -> "Samples":
        status, culprit = jnp.asarray(status).astype(jnp.int8), point.culprit.astype(jnp.int16)
        return cls(point.q, point.gap, point.rcond, status, culprit)

    @classmethod
    def blank(cls, q: Float[jax.Array, "*batch n"]) -> "Samples":
        gap, *codes = (jnp.zeros(q.shape[:-1], dtype) for dtype in (q.dtype, jnp.int8, jnp.int16))
        return cls(q, gap, gap + 1, *codes)

    @property
    def ok(self) -> Bool[jax.Array, "*batch"]:
        return is_ok(self.status)


def unsolved(q: Float[jax.Array, "*batch coordinates"]) -> Samples:
    """A mechanism's samples, before any system has been joined in."""
    return Samples.blank(q)._replace(reacquired=jnp.zeros(q.shape[:-1], bool))


def joined(
    structure: Structure, q: Float[jax.Array, "*batch coordinates"], parts: Sequence[Samples]
) -> Samples:
    """`q` with each system's passive values. A sample is as good as its worst system."""
    _, gap, rcond, status, culprit, reacquired = unsolved(q)
    for system, part in zip(structure.systems, parts, strict=True):
        passive = structure.places(system.names[len(system.inputs) :])
        loops = np.array([structure.elements.index(element) for element in system.elements])
        limited, opened = (
            jnp.asarray(places, jnp.int16).at[part.culprit].get(mode="clip")
            for places in (passive, loops)
        )
        blamed = jnp.where(part.status == Status.JOINT_LIMIT.value, limited, opened)
        culprit = jnp.where(part.status > status, blamed, culprit)
        status = jnp.maximum(status, part.status)
        reacquired |= part.status == Status.REACQUIRED.value
        gap, rcond = jnp.maximum(gap, part.gap), jnp.minimum(rcond, part.rcond)
        q = q.at[..., passive].set(part.q[..., len(system.inputs) :])
    return Samples(q, gap, rcond, status, culprit, reacquired)
