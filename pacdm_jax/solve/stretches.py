"""The work that is given to the lanes: stretches of one long table of samples."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Int

from ..arrays import select
from .plan import Plan
from .samples import Anchor, Samples, Start
from .settings import Settings


class Solver(NamedTuple):
    plan: Plan
    settings: Settings
    careful: tuple[bool, ...]  # for each system, if the careful tier takes what is declined


class Stretches(NamedTuple):
    begin: Int[jax.Array, " stretches"]  # places in the table
    end: Int[jax.Array, " stretches"]
    starts: list[Start]  # for each system


class Outcome(NamedTuple):
    good: Int[jax.Array, "stretches systems"]  # the place of the last sample solved, or -1
    declined: Bool[jax.Array, "stretches systems"]  # if a sample was left so

    @classmethod
    def untouched(cls, *shape: int) -> "Outcome":
        return cls(jnp.full(shape, -1, jnp.int32), jnp.zeros(shape, bool))


def anchored(
    plan: Plan, starts: list[Start], table: Samples, good: Int[jax.Array, "stretches systems"]
) -> list[Start]:
    """The starts, moved to these places in the table where they are not negative."""
    moved = []
    for system, start, place in zip(plan.systems, starts, good.T, strict=True):
        q = table.q.at[place].get(mode="clip")[:, plan.structure.places(system.names)]
        there = Anchor(q, start.design, place >= 0)
        moved.append(start._replace(anchor=jax.vmap(select)(place >= 0, there, start.anchor)))
    return moved
