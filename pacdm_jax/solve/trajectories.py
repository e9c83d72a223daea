"""A whole mechanism over a batch of trajectories: start each system, track it, and combine."""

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
from .continuation import Parameters, follow
from .lanes import track_in_lanes
from .plan import Plan
from .precision import epsilon
from .segments import track_in_segments
from .settings import Settings
from .solution import Status

LANES = 64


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
    parameters: Parameters,
    actives: Float[jax.Array, "batch samples active"],
    reference: Reference,
    guess: Float[jax.Array, "batch coordinates"] | None,
) -> Solved:
    structure, batch = plan.structure, len(actives)
    sound = jnp.isfinite(jnp.array([0.0, *parameters.values()])).all()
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
        own = {name: parameters[name] for name in system.parameters}
        if guess is None:
            starts.append((each(_from_home(structure, system, own, reference, settings)), None))
        else:
            columns = _columns(structure, actives[:, :1], resting)
            wanted = _screen(structure, columns, each(parameters), sound, settings)[0][:, 0] == 0
            q = jnp.stack([columns[name][:, 0] for name in system.names], axis=-1)
            starts.append(jax.vmap(partial(_from_guess, system, own, settings))(q, wanted))
    track = merge_batches(partial(_track, plan, settings))
    return track(actives, resting, sound, each(parameters), starts)


def _from_home(
    structure: Structure, system: System, parameters: Parameters, reference: Reference, s: Settings
) -> Anchor:
    """Home, moved to this design. If it cannot be, the inputs will have to move along with it."""
    built = {name: reference.parameters[name] for name in parameters}
    home = Anchor(reference.home[structure.places(system.names)], built, jnp.array(True))
    if not parameters:
        return home

    def reshape() -> Anchor:
        point, status = follow(system, home.q, built, home.q[: len(system.inputs)], parameters, s)
        return select(status == 0, Anchor(point.q, parameters, home.assembled), home)

    changed = jnp.array([parameters[name] != built[name] for name in parameters]).any()
    return run_if(changed, reshape, home)


def _from_guess(
    system: System, parameters: Parameters, s: Settings, guess: jax.Array, wanted: jax.Array
) -> tuple[Anchor, Samples]:
    """The first sample, and the anchor that it leaves."""
    nothing = Samples.zeros(system, (), guess.dtype)
    first = run_if(wanted, lambda: from_guess(system, guess, parameters, wanted, s), nothing)
    found = wanted & first.ok
    q = jnp.concatenate([guess[: len(system.inputs)], first.passive])
    return Anchor(jnp.where(found, q, guess), parameters, found), first


def _columns(structure: Structure, actives: jax.Array, resting: jax.Array) -> dict[str, jax.Array]:
    """Each coordinate's values: the active ones as given, the others at rest."""
    columns = {
        name: jnp.broadcast_to(resting[:, None, i], actives.shape[:2])
        for i, name in enumerate(structure.names)
    }
    return columns | {name: actives[..., i] for i, name in enumerate(structure.active)}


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
    columns: dict[str, jax.Array],
    parameters: Parameters,
    sound: Bool[jax.Array, " batch"],
    settings: Settings,
) -> tuple[Int[jax.Array, "batch samples"], Any]:
    """The status and culprit of the samples that fail before any solving."""
    active = {name: columns[name] for name in structure.active}
    finite = reduce(jnp.logical_and, map(jnp.isfinite, active.values()), sound[:, None])
    past, culprit = _past_limits(structure, active, parameters, settings)
    status = jnp.where(past, jnp.int8(Status.JOINT_LIMIT.value), jnp.int8(0))
    status = jnp.where(finite, status, jnp.int8(Status.NOT_FINITE.value))
    return jnp.broadcast_to(status, columns[structure.names[0]].shape), culprit


def _track(
    plan: Plan,
    settings: Settings,
    actives: Float[jax.Array, "batch samples active"],
    resting: Float[jax.Array, "batch coordinates"],
    sound: Bool[jax.Array, " batch"],
    parameters: Parameters,
    starts: list[tuple[Anchor, Samples | None]],
) -> Solved:
    structure = plan.structure
    columns = _columns(structure, actives, resting)
    status, culprit = _screen(structure, columns, parameters, sound, settings)
    wanted = status == 0
    residual, rcond = jnp.zeros(wanted.shape, actives.dtype), jnp.ones(wanted.shape, actives.dtype)

    for system, rows, (start, first) in zip(plan.systems, plan.rows, starts, strict=True):
        given = [columns[c.name] for c in system.inputs]
        inputs = jnp.stack(given, axis=-1) if given else actives[..., :0]
        own = {name: parameters[name] for name in system.parameters}
        found = _track_system(system, rows, start, first, inputs, wanted, own, settings)

        passive = structure.places(c.name for c in system.passive)
        resting = resting.at[:, passive].set(start.q[:, len(given) :])
        columns |= {c.name: found.passive[..., i] for i, c in enumerate(system.passive)}
        loops = np.array([structure.elements.index(e) for e in system.elements], np.int16)
        named = jnp.where(
            found.status == Status.JOINT_LIMIT.value,
            jnp.asarray(passive, jnp.int16).at[found.culprit].get(mode="clip"),
            jnp.asarray(loops).at[found.culprit].get(mode="clip"),
        )
        worse = wanted & (found.status > status)
        status, culprit = jnp.where(worse, found.status, status), jnp.where(worse, named, culprit)
        residual, rcond = jnp.maximum(residual, found.gap), jnp.minimum(rcond, found.rcond)

    solved = {name: columns[name] for name in structure.passive}
    past, limited = _past_limits(structure, solved, parameters, settings)
    past &= status <= Status.REACQUIRED.value
    status = jnp.where(past, jnp.int8(Status.JOINT_LIMIT.value), status)
    ok = status <= Status.REACQUIRED.value
    q = jnp.stack([columns[name] for name in structure.names], axis=-1)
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
    start: Anchor,
    first: Samples | None,
    inputs: Float[jax.Array, "batch samples inputs"],
    wanted: Bool[jax.Array, "batch samples"],
    parameters: Parameters,
    settings: Settings,
) -> Samples:
    """`first` is the first sample, if a guess has given it already."""
    if first is not None:
        first = jax.tree.map(lambda x: x[:, None], first)
        if wanted.shape[1] == 1:
            return first
        rest = _track_system(
            system, rows, start, None, inputs[:, 1:], wanted[:, 1:], parameters, settings
        )
        return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1), first, rest)
    if settings.method != "tuned":
        track = partial(track_carefully, system, settings=settings)
        return jax.vmap(track)(start, inputs, wanted, parameters)
    track = partial(track_in_lanes, system, rows, settings=settings)
    return track_in_segments(track, LANES, system, start, inputs, wanted, parameters)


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

    return lax.while_loop(lambda s: s[0], lambda s: (jnp.array(False), mend(s[1])), (~ok.all(), q))[1]
