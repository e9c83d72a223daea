"""A whole mechanism over a batch of trajectories: start each system, track it, and combine."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from ..arrays import select
from ..model.structure import Structure, System
from ..scalar.expression import evaluate
from .batching import merge_batches
from .careful import Anchor, Samples, from_guess, run_if, track_carefully
from .continuation import Parameters
from .lanes import track_in_lanes
from .plan import Plan
from .precision import epsilon
from .segments import segment_count, track_in_segments
from .settings import Settings
from .solution import Status


class Reference(NamedTuple):
    """The design that the mechanism was built with, and its home."""

    home: Float[jax.Array, " coordinates"]
    parameters: Parameters


class Solved(NamedTuple):
    q: Float[jax.Array, "batch samples coordinates"]
    status: Int[jax.Array, "batch samples"]
    residual: Float[jax.Array, "batch samples"]
    rcond: Float[jax.Array, "batch samples"]
    culprit: Int[jax.Array, "batch samples"]


def solve(
    plan: Plan,
    settings: Settings,
    careful: bool,
    parameters: Parameters,
    actives: Float[jax.Array, "batch samples active"],
    reference: Reference,
    guess: Float[jax.Array, "batch coordinates"] | None,
) -> Solved:
    """Without `careful`, a sample that the tuned tier declines gets the status `DECLINED`."""
    structure, batch = plan.structure, len(actives)
    sound = reduce(jnp.logical_and, map(jnp.isfinite, parameters.values()), jnp.array(True))
    parameters = select(sound, parameters, reference.parameters)
    sound = jnp.broadcast_to(sound, batch)
    resting = jnp.broadcast_to(reference.home, (batch, len(reference.home)))
    if guess is not None:
        passive = np.isin(structure.names, structure.passive)[None]
        sound &= (jnp.isfinite(guess) | ~passive).all(axis=-1)
        resting = jnp.where(passive & sound[:, None], guess, resting)

    def each(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (batch, *jnp.shape(x))), tree)

    starts: list[tuple[Anchor, Samples | None]] = []
    for system in plan.systems:
        if guess is None:
            built = {name: reference.parameters[name] for name in system.parameters}
            home = reference.home[structure.places(system.names)]
            starts.append((each(Anchor(home, built, jnp.array(True))), None))
        else:
            own = {name: parameters[name] for name in system.parameters}
            wanted = _screen(structure, actives[:, :1], each(parameters), sound, settings)[0] == 0
            q = _with_actives(structure, resting, actives[:, :1])[
                :, 0, structure.places(system.names)
            ]
            starts.append(jax.vmap(partial(_from_guess, system, own, settings))(q, wanted[:, 0]))
    track = merge_batches(partial(_track, plan, settings, careful))
    return track(actives, resting, sound, each(parameters), starts)


def _from_guess(
    system: System, parameters: Parameters, s: Settings, guess: jax.Array, wanted: jax.Array
) -> tuple[Anchor, Samples]:
    """The first sample, and the anchor that it leaves."""
    nothing = Samples.blank(guess)
    first = run_if(wanted, lambda: from_guess(system, guess, parameters, wanted, s), nothing)
    found = wanted & first.ok
    return Anchor(jnp.where(found, first.q, guess), parameters, found), first


def _with_actives(
    structure: Structure,
    resting: Float[jax.Array, "batch coordinates"],
    actives: Float[jax.Array, "batch samples active"],
) -> Float[jax.Array, "batch samples coordinates"]:
    q = jnp.broadcast_to(resting[:, None], (*actives.shape[:2], resting.shape[1]))
    if not structure.active:
        return q
    source = np.full(q.shape[2], -1, np.int32)
    source[structure.places(structure.active)] = range(len(structure.active))
    return jnp.where(source[None, None] >= 0, actives[..., source.clip(0)], q)


def _past_limits(
    structure: Structure, columns: dict[str, jax.Array], parameters: Parameters, s: Settings
) -> tuple[Any, Any]:
    """Where any of these coordinates is past a limit, and the place of the first that is."""
    past, culprit = False, jnp.int16(0)
    for place, coordinate in reversed(list(enumerate(structure.coordinates))):
        bounds = coordinate.lower, coordinate.upper
        if s.limits and coordinate.name in columns and bounds != (-np.inf, np.inf):
            x = columns[coordinate.name]
            lower, upper = evaluate(bounds, {k: v[:, None] for k, v in parameters.items()})
            # A joint that rests on its limit is not past it by a rounding error.
            span = jnp.nan_to_num(jnp.asarray(upper - lower, x.dtype), posinf=1.0)
            margin = 64 * epsilon(x.dtype) * (jnp.abs(x) + jnp.minimum(span, 1.0))
            here = (x < lower - margin) | (x > upper + margin)
            past, culprit = past | here, jnp.where(here, jnp.int16(place), culprit)
    return past, culprit


def _screen(
    structure: Structure,
    actives: Float[jax.Array, "batch samples active"],
    parameters: Parameters,
    sound: Bool[jax.Array, " batch"],
    settings: Settings,
) -> tuple[Int[jax.Array, "batch samples"], Any]:
    """The status and culprit of the samples that fail before any solving."""
    active = {name: actives[..., i] for i, name in enumerate(structure.active)}
    finite = reduce(jnp.logical_and, map(jnp.isfinite, active.values()), sound[:, None])
    past, culprit = _past_limits(structure, active, parameters, settings)
    status = jnp.where(past, jnp.int8(Status.JOINT_LIMIT.value), jnp.int8(0))
    status = jnp.where(finite, status, jnp.int8(Status.NOT_FINITE.value))
    return jnp.broadcast_to(status, actives.shape[:2]), culprit


def _track(
    plan: Plan,
    settings: Settings,
    careful: bool,
    actives: Float[jax.Array, "batch samples active"],
    resting: Float[jax.Array, "batch coordinates"],
    sound: Bool[jax.Array, " batch"],
    parameters: Parameters,
    starts: list[tuple[Anchor, Samples | None]],
) -> Solved:
    structure = plan.structure
    q = _with_actives(structure, resting, actives)
    status, culprit = _screen(structure, actives, parameters, sound, settings)
    wanted = status == 0
    residual, rcond = jnp.zeros(wanted.shape, actives.dtype), jnp.ones(wanted.shape, actives.dtype)

    for system, rows, (start, first) in zip(plan.systems, plan.rows, starts, strict=True):
        own = {name: parameters[name] for name in system.parameters}
        columns = structure.places(system.names)
        track = partial(_track_system, system, rows, columns, settings, careful, start, own)
        found = track(q, wanted) if first is None else _after(first, track, columns, q, wanted)
        q, passive = found.q, columns[len(system.inputs) :]
        resting = resting.at[:, passive].set(start.q[:, len(system.inputs) :])
        loops = np.array([structure.elements.index(e) for e in system.elements], np.int16)
        named = jnp.where(
            found.status == Status.JOINT_LIMIT.value,
            jnp.asarray(passive, jnp.int16).at[found.culprit].get(mode="clip"),
            jnp.asarray(loops).at[found.culprit].get(mode="clip"),
        )
        worse = wanted & (found.status > status)
        status, culprit = jnp.where(worse, found.status, status), jnp.where(worse, named, culprit)
        residual, rcond = jnp.maximum(residual, found.gap), jnp.minimum(rcond, found.rcond)

    solved = {name: q[..., structure.names.index(name)] for name in structure.passive}
    past, limited = _past_limits(structure, solved, parameters, settings)
    past &= status <= Status.REACQUIRED.value
    status = jnp.where(past, jnp.int8(Status.JOINT_LIMIT.value), status)
    ok = status <= Status.REACQUIRED.value
    return Solved(
        _hold_last_good(structure, q, ok, resting),
        status,
        jnp.where(wanted & jnp.isfinite(residual), residual, 1.0),
        jnp.where(ok, rcond, 0.0),
        jnp.where(past, limited, culprit),
    )


def _track_system(
    system: System,
    rows: tuple[int, ...],
    columns: Int[np.ndarray, " n"],
    settings: Settings,
    careful: bool,
    start: Anchor,
    parameters: Parameters,
    q: Float[jax.Array, "batch samples coordinates"],
    wanted: Bool[jax.Array, "batch samples"],
) -> Samples:
    """Fill in the system's passive `columns` of the whole mechanism's `q`."""
    in_lanes = partial(track_in_lanes, system, rows, settings, careful)
    if settings.method != "tuned":
        track = partial(track_carefully, system, settings=settings)
        found = jax.vmap(track)(start, q[..., columns], wanted, parameters)
    elif (count := segment_count(*wanted.shape)) > 1:
        track = partial(in_lanes, np.arange(len(columns), dtype=np.int32))
        found = track_in_segments(track, count, system, start, q[..., columns], wanted, parameters)
    else:
        return in_lanes(columns, start, start, q, wanted, parameters)
    passive = slice(len(system.inputs), None)
    return found._replace(q=q.at[..., columns[passive]].set(found.q[..., passive]))


def _after(
    first: Samples,
    track: Callable[[jax.Array, jax.Array], Samples],
    columns: Int[np.ndarray, " n"],
    q: Float[jax.Array, "batch samples coordinates"],
    wanted: Bool[jax.Array, "batch samples"],
) -> Samples:
    """Track the samples after the first, which a guess has given already."""
    rest = track(q, wanted.at[:, 0].set(False)) if wanted.shape[1] > 1 else Samples.blank(q)
    first = first._replace(q=rest.q[:, 0].at[:, columns].set(first.q))
    return jax.tree.map(lambda every, one: every.at[:, 0].set(one), rest, first)


def _hold_last_good(
    structure: Structure,
    q: Float[jax.Array, "batch samples coordinates"],
    ok: Bool[jax.Array, "batch samples"],
    resting: Float[jax.Array, "batch coordinates"],
) -> Float[jax.Array, "batch samples coordinates"]:
    """Give failed samples the last good values, except for active ones that are finite."""
    samples, active = ok.shape[1], np.isin(structure.names, structure.active)

    def mend(q: jax.Array) -> jax.Array:
        last = lax.cummax(jnp.where(ok, jnp.arange(samples, dtype=jnp.int32)[None], -1), axis=1)
        held = jnp.where(
            last[..., None] >= 0, jnp.take_along_axis(q, last[..., None], axis=1), resting[:, None]
        )
        return jnp.where(active[None, None] & jnp.isfinite(q), q, held)

    return lax.while_loop(lambda s: s[0], lambda s: (jnp.array(False), mend(s[1])), (~ok.all(), q))[
        1
    ]
