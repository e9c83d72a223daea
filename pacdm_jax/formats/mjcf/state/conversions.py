"""Positions, velocities and forces in MuJoCo's layout."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ....arrays import AnyArray, is_traced, matvec, named, namespace
from ....kinematics.arguments import broadcast_batches
from ....kinematics.batches import Inputs, checked_inputs, map_samples
from ....kinematics.velocities import velocities
from ....lie import coefficients, so3
from ....model.source import Source, by_name, vector_of, with_balls, with_hinges
from ....model.structure import Structure
from ....solve.arguments import (
    Configuration,
    PerDrive,
    in_dtype,
    per_drive,
    real_array,
    require_coordinates,
)
from ....solve.mechanism import Mechanism
from ....solve.solution import Solution, masked
from ..parts import from_mjcf
from .derived_coordinates import Values, with_derived


def to_qpos(mechanism: Mechanism, q: Configuration) -> Float[AnyArray, "*batch nq"]:
    """MuJoCo's `qpos` for a mechanism that was loaded from MJCF.

    It is a NumPy array in float64, unless `q` is traced by `jit`, `vmap` or a derivative.
    """
    (source, _), names = from_mjcf(mechanism.structure, "to_qpos"), mechanism.coordinates
    if is_traced(q):
        return map_samples(_to_qpos, (source, names), mechanism, checked_inputs(mechanism, q))
    if isinstance(q, Solution):
        require_coordinates(q, mechanism.structure, "q")
        return masked(np.asarray(q.ok), to_qpos(mechanism, q.q))
    array = np.asarray(q, dtype=float)
    if array.shape[-1:] != (len(names),):
        raise ValueError(
            f"`q` must have {len(names)} entries on its last axis; got shape {array.shape}"
        )
    return _to_qpos(source, names, {}, {"q": array})


def from_qpos(
    mechanism: Mechanism, qpos: Float[ArrayLike, "*batch nq"]
) -> Float[jax.Array, "*batch coordinates"]:
    """The `q` at MuJoCo's `qpos`, with the lengths of tendons and sliders.

    Nothing is solved, so its loops are as open as MuJoCo left them: it makes a good `guess`.
    Rotation vectors are at most half a turn long.
    """
    source, _ = from_mjcf(mechanism.structure, "from_qpos")
    qpos, size = real_array(qpos, "qpos"), sum(1 if len(x) == 1 else 4 for x in source.qpos)
    if qpos.shape[-1:] != (size,):
        raise ValueError(f"`qpos` must have shape [..., {size}]; got {list(qpos.shape)}")
    return _from_qpos(mechanism.structure, mechanism.parameters, qpos)


def to_qvel(
    mechanism: Mechanism, q: Configuration, velocity: PerDrive
) -> Float[jax.Array, "*batch nv"]:
    """MuJoCo's `qvel` at the assembled `q`, for this `velocity` of the active coordinates.

    It keeps the loops closed. Balls and free joints get angular velocities in their body's axes.
    """
    source, _ = from_mjcf(mechanism.structure, "to_qvel")
    inputs = checked_inputs(mechanism, q) | {"velocity": velocities(mechanism, q, velocity)}
    return map_samples(_to_qvel, (source, mechanism.coordinates), mechanism, inputs)


def to_qfrc(
    mechanism: Mechanism, q: Configuration, forces: PerDrive
) -> Float[jax.Array, "*batch nv"]:
    """The `qfrc_applied` that acts in MuJoCo as these `forces` of the active coordinates do.

    It does their work in any motion of MuJoCo's joints, whether that keeps the loops closed or
    not. So a joint's force stays on that joint, and a tendon's goes to those that it spans.
    `forces` may also have an entry for each of `mechanism.motors`, as `motor_forces` gives.
    """
    from_mjcf(mechanism.structure, "to_qfrc")
    inputs, names = checked_inputs(mechanism, q), mechanism.motors
    shared = names != mechanism.active and not isinstance(forces, Mapping)
    if not (shared and (applied := real_array(forces, "forces")).shape[-1:] == (len(names),)):
        names, applied = mechanism.active, per_drive(forces, mechanism.structure, "forces")
    inputs["forces"] = applied
    return map_samples(_to_qfrc, (mechanism.structure, names), mechanism, inputs)


def _to_qpos(source: Source, names: tuple[str, ...], _: Any, inputs: Mapping) -> AnyArray:
    xp = namespace(q := inputs["q"])
    values = with_hinges(dict(zip(names, xp.moveaxis(q, -1, 0), strict=True)), source.gimbals)
    entries = (vector_of(values, entry) for entry in source.qpos)
    return xp.concatenate([x if x.shape[-1] == 1 else _quaternion(x) for x in entries], axis=-1)


@partial(jax.jit, static_argnums=0)
def _from_qpos(structure: Structure, parameters: Mapping[str, Any], qpos: jax.Array) -> jax.Array:
    source, _ = from_mjcf(structure, "from_qpos")
    joints = with_balls(by_name(source.qpos, qpos), source.gimbals)
    values = with_derived(structure, in_dtype(parameters, qpos.dtype), joints)
    return vector_of(values, structure.names)


def _to_qvel(source: Source, names: tuple[str, ...], _: Any, inputs: Inputs) -> jax.Array:
    q, rates = broadcast_batches(q=inputs["q"], velocity=inputs["velocity"])
    values, moving = named(names, q), named(names, rates)
    for ball in _balls(source):
        spin = matvec(so3.left_jacobian(-vector_of(values, ball)), vector_of(moving, ball))
        moving |= named(ball, spin)
    for gimbal in source.gimbals:
        axes = gimbal.turned_axes(vector_of(values, gimbal.ball))
        dual = jnp.cross(jnp.roll(axes, -1, -2), jnp.roll(axes, 1, -2))  # Cramer's rule
        volumes = (dual * axes).sum(-1)
        moving |= named(gimbal.hinges, matvec(dual, vector_of(moving, gimbal.ball)) / volumes)
    return vector_of(moving, sum(source.qpos, ()))


def _to_qfrc(
    structure: Structure, driven: tuple[str, ...], parameters: Mapping[str, Any], inputs: Inputs
) -> jax.Array:
    q, forces = broadcast_batches(q=inputs["q"], forces=inputs["forces"])
    source, _ = from_mjcf(structure, "to_qfrc")
    values, applied = named(structure.names, q), named(driven, forces)
    own = {name for names in (*source.qpos, *_balls(source)) for name in names}

    def work(joints: Values) -> jax.Array:
        moved = with_derived(structure, parameters, joints)
        return sum(((moved[name] * x).sum() for name, x in applied.items()), jnp.zeros((), q.dtype))

    loads = jax.grad(work)({name: x for name, x in values.items() if name in own})
    # These are the inverse transposes of what `_to_qvel` does to rates.
    for ball in _balls(source):
        torque = matvec(so3.inverse_left_jacobian(vector_of(values, ball)), vector_of(loads, ball))
        loads |= named(ball, torque)
    for gimbal in source.gimbals:
        axes = gimbal.turned_axes(vector_of(values, gimbal.ball))
        loads |= named(gimbal.hinges, matvec(axes, vector_of(loads, gimbal.ball)))
    return vector_of(loads, sum(source.qpos, ()))


def _balls(source: Source) -> list[tuple[str, ...]]:
    """The rotation vectors of the file's balls and free joints, and of its gimbals."""
    return [*(x for x in source.qpos if len(x) == 3), *(gimbal.ball for gimbal in source.gimbals)]


def _quaternion(vector: Float[AnyArray, "*batch 3"]) -> Float[AnyArray, "*batch 4"]:
    """Unlike `so3.to_quaternion`, it does not change sign along a motion."""
    half = vector / 2
    squared = (half * half).sum(-1, keepdims=True)
    cosine = 1 - squared * coefficients.versine(squared)  # which has a derivative at zero
    return namespace(vector).concatenate([cosine, coefficients.sine(squared) * half], axis=-1)
