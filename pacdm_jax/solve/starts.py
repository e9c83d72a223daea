"""Where each trajectory starts: at home, or where the homotopy takes a guess."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..arrays import AnyArray
from ..model.structure import Structure, System
from .arguments import in_dtype
from .careful import from_guess
from .designs import Design, Parameters
from .limits import screened
from .loops import run_if
from .plan import Plan
from .samples import Anchor, Samples, Start, joined
from .settings import Settings

Guess = jax.Array | dict[str, jax.Array] | None


class Reference(NamedTuple):
    """A design, and an assembly of it from which motions start."""

    home: Float[jax.Array, " coordinates"]
    parameters: Parameters

    def packed(self) -> "Built":
        values = [x for _, x in sorted(self.parameters.items())]
        return Built(self.home, jnp.array(values, self.home.dtype))


class Built(NamedTuple):
    """A `Reference`, as two arrays that are cheap to pass."""

    home: Float[AnyArray, " coordinates"]
    values: Float[AnyArray, " parameters"]  # in the order of their names

    @classmethod
    def of(cls, structure: Structure) -> "Built":
        return cls(np.array(structure.home), np.array([x for _, x in sorted(structure.parameters)]))

    def reference(self, names: Iterable[str], dtype: Any) -> Reference:
        home, values = (jnp.asarray(x).astype(dtype) for x in self)
        return Reference(home, dict(zip(sorted(names), values, strict=True)))


class Outset(NamedTuple):
    """Every array has one batch axis."""

    sound: Bool[jax.Array, " batch"]  # if the design and the guess are finite
    resting: Float[jax.Array, "batch coordinates"]  # home or the guess
    design: Design
    starts: list[Start]  # for each system
    first: Samples | None  # the first sample, if a guess has given that


@partial(jax.jit, static_argnums=(0, 1, 2))
def set_out(
    plan: Plan,
    settings: Settings,
    batch: tuple[int, ...],
    parameters: Mapping[str, Any],
    actives: jax.Array,
    built: Built,
    guess: Guess,
) -> Outset:
    structure, dtype, size = plan.structure, actives.dtype, math.prod(batch)
    home, reference = (jnp.asarray(x).astype(dtype) for x in built)

    def each(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (size, *jnp.shape(x))), tree)

    values = jnp.array([x for _, x in sorted(in_dtype(parameters, dtype).items())], dtype)
    sound = jnp.isfinite(values).all()
    values, sound, resting = jnp.where(sound, values, reference), each(sound), each(home)
    owned = [np.array([*map(plan.parameters.index, s.parameters)], np.int32) for s in plan.systems]
    places = [structure.places(system.names) for system in plan.systems]
    if guess is None:
        anchors = [
            each(Anchor(home[at], reference[own], jnp.array(True)))
            for at, own in zip(places, owned, strict=True)
        ]
        first = None
    else:
        guessed = _full_guess(structure, guess, home, batch).reshape(size, -1)
        sound &= jnp.isfinite(guessed).all(axis=-1)
        resting = jnp.where(sound[:, None], guessed, resting)
        samples = math.prod(actives.shape[:-1]) // size
        given = actives.reshape(size, samples, actives.shape[-1])[:, :1]
        wanted = screened(plan, settings, given, each(values), sound)[0][:, 0] == 0
        q = resting.at[:, structure.places(structure.active)].set(given[:, 0])
        found = [
            jax.vmap(partial(_from_guess, system, values[own], settings))(q[:, at], wanted)
            for system, at, own in zip(plan.systems, places, owned, strict=True)
        ]
        anchors, first = [x for x, _ in found], joined(structure, q, [x for _, x in found])
    starts = [Start(x, x, each(values[own])) for x, own in zip(anchors, owned, strict=True)]
    return Outset(sound, resting, each(values), starts, first)


def _full_guess(
    structure: Structure, guess: jax.Array | dict, home: jax.Array, batch: tuple[int, ...]
) -> Float[jax.Array, "*batch coordinates"]:
    """Only its passive values count; the others come from home."""
    if not isinstance(guess, dict):
        guess = {name: guess[..., i] for i, name in enumerate(structure.names)}
    columns = (
        guess.get(name, x) if name in structure.passive else x
        for name, x in zip(structure.names, home, strict=True)
    )
    return jnp.stack([jnp.broadcast_to(x, batch).astype(home.dtype) for x in columns], axis=-1)


def _from_guess(
    system: System, own: Design, s: Settings, guess: jax.Array, wanted: jax.Array
) -> tuple[Anchor, Samples]:
    """The anchor that the first sample leaves, and that sample."""
    nothing = Samples.blank(guess)
    first = run_if(wanted, lambda q: from_guess(system, q, own, wanted, s), guess, nothing)
    found = wanted & first.ok
    finite = jnp.where(jnp.isfinite(guess), guess, 0.0)  # its inputs may be anything
    return Anchor(jnp.where(found, first.q, finite), own, found), first
