"""A whole mechanism over a batch of trajectories: prepare, track each system, and combine."""

import math
from collections.abc import Iterable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import AnyArray, is_traced
from ..model.structure import Structure, System
from .arguments import design
from .batching import merge_batches
from .careful import Anchor, Samples, from_guess
from .designs import Design, Parameters, named
from .holding import hold_last_good
from .limits import past_limits
from .loops import run_if
from .plan import Plan
from .settings import Settings
from .solution import Status
from .tiers import Task, track_system

Guess = jax.Array | dict[str, jax.Array] | None


class Job(NamedTuple):
    """The static part of a call."""

    plan: Plan
    settings: Settings
    batch_axes: int  # how many leading axes count separate trajectories
    careful: bool = True  # if not, a sample that the tuned tier declines fails as `DECLINED`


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


class Solved(NamedTuple):
    q: Float[jax.Array, "*batch coordinates"]
    status: Int[jax.Array, "*batch"]
    residual: Float[jax.Array, "*batch"]
    rcond: Float[jax.Array, "*batch"]
    culprit: Int[jax.Array, "*batch"]


class _Prepared(NamedTuple):
    """Every array has one batch axis."""

    status: Int[jax.Array, "batch samples"]  # not 0 where a sample has failed already
    culprit: Int[jax.Array, "batch samples"]
    wanted: Bool[jax.Array, "batch samples"]  # of `track_system`
    resting: Float[jax.Array, "batch coordinates"]  # home or the guess
    design: Design
    designs: list[Design]  # for each system
    starts: list[Anchor]
    firsts: list[Samples]  # its first sample, if a guess has given that


def solve(
    job: Job, parameters: Mapping[str, Any], actives: jax.Array, built: Built, guess: Guess
) -> Solved:
    """Each step is jitted on its own, so that a system can be compiled when it is needed."""
    structure, shape, dtype = job.plan.structure, actives.shape[:-1], actives.dtype
    if 0 in shape:
        empty = (jnp.zeros(shape, d) for d in (jnp.int8, dtype, dtype, jnp.int16))
        return Solved(jnp.zeros((*shape, len(structure.names)), dtype), *empty)
    q, prepared = _prepare(job, parameters, actives, built, guess)
    results = []
    each = zip(structure.systems, job.plan.rows, prepared.starts, prepared.designs, strict=True)
    for system, rows, start, own in each:
        if guess is None or q.shape[1] > 1:
            task = Task(system, rows, tuple(structure.places(system.names).tolist()), job.settings)
            q, *rest = track_system(task, job.careful, q, prepared.wanted, start, own)
            results.append(rest)
    return (_finish if is_traced((q, prepared)) else _finish_in_place)(
        job, shape, q, prepared, results
    )


@partial(jax.jit, static_argnums=0)
def _prepare(
    job: Job, parameters: Mapping[str, Any], actives: jax.Array, built: Built, guess: Guess
) -> tuple[Float[jax.Array, "batch samples coordinates"], _Prepared]:
    structure, dtype, batch = job.plan.structure, actives.dtype, actives.shape[: job.batch_axes]
    size, names = math.prod(batch), job.plan.parameters
    home, reference = (jnp.asarray(x).astype(dtype) for x in built)
    actives = actives.reshape(size, math.prod(actives.shape[:-1]) // size, actives.shape[-1])

    def each(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (size, *jnp.shape(x))), tree)

    values = jnp.array([x for _, x in sorted(design(parameters, dtype).items())], dtype)
    sound = jnp.isfinite(values).all()
    values, sound, resting = jnp.where(sound, values, reference), each(sound), each(home)
    if guess is not None:
        guessed = _full_guess(structure, guess, home, batch).reshape(size, -1)
        sound &= jnp.isfinite(guessed).all(axis=-1)
        resting = jnp.where(sound[:, None], guessed, resting)

    columns = range(len(structure.active))
    finite = reduce(
        jnp.logical_and, (jnp.isfinite(actives[..., i]) for i in columns), sound[:, None]
    )
    past, culprit = past_limits(
        structure, structure.active, actives, columns, named(names, each(values)), job.settings
    )
    status = jnp.where(
        finite, jnp.where(past, jnp.int8(Status.JOINT_LIMIT.value), 0), Status.NOT_FINITE.value
    )
    wanted, q = status == 0, _with_actives(structure, resting, actives)

    designs, starts, firsts = [], [], []
    for system in structure.systems:
        places = structure.places(system.names)
        own = np.array([names.index(name) for name in system.parameters], np.int32)
        designs.append(each(values[own]))
        if guess is None:
            starts.append(each(Anchor(home[places], reference[own], jnp.array(True))))
        else:
            acquire = jax.vmap(partial(_from_guess, system, values[own], job.settings))
            start, first = acquire(q[:, 0, places], wanted[:, 0])
            starts.append(start)
            firsts.append(first)
    wanted = wanted if guess is None else wanted.at[:, 0].set(False)
    return q, _Prepared(status, culprit, wanted, resting, each(values), designs, starts, firsts)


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


def _with_actives(
    structure: Structure,
    resting: Float[jax.Array, "batch coordinates"],
    actives: Float[jax.Array, "batch samples active"],
) -> Float[jax.Array, "batch samples coordinates"]:
    q = jnp.broadcast_to(resting[:, None], (*actives.shape[:2], resting.shape[1]))
    # XLA transposes the whole table for a gather, and makes a pass for each part of a stack.
    for i, place in enumerate(structure.places(structure.active)):
        q = jnp.where(jnp.arange(q.shape[2])[None, None] == int(place), actives[..., i : i + 1], q)
    return q


def _from_guess(
    system: System, own: Design, s: Settings, guess: jax.Array, wanted: jax.Array
) -> tuple[Anchor, Samples]:
    """The anchor that the first sample leaves, and that sample."""
    nothing = Samples.blank(guess)
    first = run_if(wanted, lambda q: from_guess(system, q, own, wanted, s), guess, nothing)
    found = wanted & first.ok
    return Anchor(jnp.where(found, first.q, guess), own, found), first


def _combine(job: Job, q: jax.Array, prepared: _Prepared, results: list[list]) -> Solved:
    """A sample is as good as its worst system."""
    structure, status, culprit = job.plan.structure, prepared.status, prepared.culprit
    tried = status == 0
    residual, rcond = jnp.zeros(tried.shape, q.dtype), jnp.ones(tried.shape, q.dtype)
    for number, system in enumerate(structure.systems):
        found, places = (
            Samples(q, *results[number]) if results else Samples.blank(q),
            structure.places(system.names),
        )
        if prepared.firsts:
            first = prepared.firsts[number]
            first = first._replace(q=q[:, 0].at[:, places].set(first.q))
            found = jax.tree.map(lambda every, one: every.at[:, 0].set(one), found, first)
            q = found.q
        loops = np.array([structure.elements.index(e) for e in system.elements], np.int16)
        blamed = jnp.where(
            found.status == Status.JOINT_LIMIT.value,
            jnp.asarray(places[len(system.inputs) :], jnp.int16).at[found.culprit].get(mode="clip"),
            jnp.asarray(loops).at[found.culprit].get(mode="clip"),
        )
        worse = tried & (found.status > status)
        status, culprit = jnp.where(worse, found.status, status), jnp.where(worse, blamed, culprit)
        residual, rcond = jnp.maximum(residual, found.gap), jnp.minimum(rcond, found.rcond)

    passive = structure.passive
    past, limited = past_limits(
        structure,
        passive,
        q,
        structure.places(passive),
        named(job.plan.parameters, prepared.design),
        job.settings,
    )
    past &= status <= Status.REACQUIRED.value
    status = jnp.where(past, jnp.int8(Status.JOINT_LIMIT.value), status)
    ok = status <= Status.REACQUIRED.value
    return Solved(
        hold_last_good(q, ok, prepared.resting, np.isin(structure.names, structure.active)),
        status,
        jnp.where(tried & jnp.isfinite(residual), residual, 1.0),
        jnp.where(ok, rcond, 0.0),
        jnp.where(past, limited, culprit),
    )


def _reshaped(job: Job, shape: tuple[int, ...], *arguments: Any) -> Solved:
    solved = merge_batches(partial(_combine, job))(*arguments)
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[2:])), solved)


_finish = jax.jit(_reshaped, static_argnums=(0, 1))
_finish_in_place = jax.jit(_reshaped, static_argnums=(0, 1), donate_argnums=2)
