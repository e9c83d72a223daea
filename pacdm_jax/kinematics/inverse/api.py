"""Inverse kinematics: `reach` and `follow`."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, Bool, Float

from ...arrays import is_traced
from ...kernel.fuse import fuse
from ...model.names import require_known
from ...solve.api import track
from ...solve.arguments import PerDrive, in_dtype, real_array
from ...solve.mechanism import Mechanism
from ...solve.parameter_vector import Reference, design_of
from ...solve.settings import DEFAULTS, Settings, require_settings
from ...solve.solution import Solution, Status, is_ok
from ..arguments import broadcast_batches, checked_near, path_to, spatial, twist_rows
from .derivatives import with_derivative
from .ik_solver import IkResult, solve_ik, tolerance
from .targets import IkQuery, IkTask, Target, ik_task

Targets: TypeAlias = Mapping[str, ArrayLike | Sequence]
Axes: TypeAlias = Mapping[str, Sequence[str]] | None
Near: TypeAlias = PerDrive | None

_MISSES = {
    Status.OUT_OF_REACH: "the target of {coordinate} is out of reach on this branch, or from"
    " this start",
    Status.JOINT_LIMIT: "the targets are not met with {coordinate} at its limit",
    Status.NO_CONVERGENCE: "the search did not converge, or ended on another branch than that of"
    " home. Start nearer with `near`, or use `follow`",
    Status.NOT_FINITE: "a target, a parameter or `near` is not finite",
}


class Reached(Solution):
    """A `Solution` that is `ok` only where the targets are met too."""

    active: Float[jax.Array, "*batch active"]
    # What the search left between a frame and its target, in radians and fractions of the size.
    error: Float[jax.Array, "*batch"]
    _missed: Bool[jax.Array, "*batch"]  # a target was missed, whether or not the loops closed

    def _cause(self, index: tuple[int, ...]) -> str:
        if self._missed[index]:
            return _MISSES[Status(int(self.status[index]))]
        return super()._cause(index)


def reach(
    mechanism: Mechanism,
    targets: Targets,
    *,
    axes: Axes = None,
    near: Near = None,
    settings: Settings = DEFAULTS,
) -> Reached:
    """Find active values that put frames on their targets, for each pose of a batch on its own.

    The search is local, stays within limits and keeps to the branch of home, so that `assemble`
    gives the same `q` for the result's `active`. The result is a `Solution` with that field and
    with the `error` that is left.

    Args:
        mechanism: what to move.
        targets: for each of some frames, a position [..., 3] or a pose [..., 4, 4] in the world.
            Two numbers are x and y, and leave z free. Their dtype sets the precision.
        axes: for some of those frames, the only parts of the target that count: any of "x", "y"
            and "z" in the world, and of the turns "rx", "ry" and "rz" about the target's own axes.
            So leaving out "rz" aims the frame's z axis, and leaves its roll free.
        near: active values to start from, by default those of home. Where the targets leave
            freedom, it is spent on staying nearest to these.
        settings: as for `assemble`.
    """
    return _inverse(mechanism, targets, axes, near, settings, along=False)


def follow(
    mechanism: Mechanism,
    targets: Targets,
    *,
    axes: Axes = None,
    near: Near = None,
    settings: Settings = DEFAULTS,
) -> Reached:
    """`reach` along paths: each search starts where the last that succeeded ended.

    The last batch axis of the targets counts samples, and `near` is one for each path or one
    for all. `track` gives the same `q` for the result's `active`.
    """
    return _inverse(mechanism, targets, axes, near, settings, along=True)


def _inverse(
    mechanism: Mechanism, targets: Targets, axes: Axes, near: Near, settings: Settings, along: bool
) -> Reached:
    structure = mechanism.structure
    require_settings(settings)
    if not isinstance(targets, Mapping) or not targets:
        raise TypeError("`targets` maps frames to positions or poses, as in {'tip': (1, 0, 2)}")
    paths = [path_to(structure, frame, "targets") for frame in targets]
    given = {frame: _flat_target(x, frame) for frame, x in targets.items()}
    dtype = min((x.dtype for x in given.values()), key=lambda d: d.itemsize)
    if along and all(x.ndim < 2 for x in given.values()):
        raise ValueError("`follow` needs an axis of samples: [..., samples, 3], or poses likewise")
    rest = checked_near(near, structure)
    if not isinstance(axes, Mapping | None):
        raise TypeError("`axes` maps frames to the parts of their targets that count: {'tip': 'z'}")
    require_known(axes or {}, targets, "frame with a target", "axes")
    parts = tuple(
        Target(path, max(x.shape[-1], 3), _rows(frame, x.shape[-1], (axes or {}).get(frame)))
        for path, (frame, x) in zip(paths, given.items(), strict=True)
    )
    task, size = ik_task(structure, parts)
    static = task, settings, along, tuple(targets), dtype
    flat = [*map(spatial, given.values())]
    return _reached(*static, mechanism, Reference.of(structure, dtype), size, rest, flat)


def _rows(frame: str, width: int, axes: Sequence[str] | None) -> tuple[int, ...]:
    every = {2: (3, 4), 3: (3, 4, 5)}.get(width, tuple(range(6)))
    rows = every if axes is None else tuple(sorted(twist_rows(axes, f"axes[{frame!r}]")))
    if rows[0] < every[0]:
        raise ValueError(f"axes[{frame!r}] names a turn, so the target must be a pose [..., 4, 4]")
    if rows[-1] > every[-1]:
        raise ValueError(f"axes[{frame!r}] names z, but the target has only x and y")
    return rows


@partial(jax.jit, static_argnums=range(5))
def _reached(
    task: IkTask,
    settings: Settings,
    along: bool,
    frames: tuple[str, ...],
    dtype: np.dtype,
    mechanism: Mechanism,
    reference: Reference,
    size: float,
    rest: jax.Array,
    targets: list[jax.Array],
) -> Reached:
    structure = mechanism.structure
    named = {f"targets[{x!r}]": y for x, y in zip(frames, targets, strict=True)}
    rests, *targets = broadcast_batches(near=rest[..., None, :] if along else rest, **named)
    batch, count = rests.shape[:-1], math.prod(rests.shape[:-1])
    paths, samples = (math.prod(batch[:-1]), batch[-1]) if along else (count, 1)
    flat = jnp.concatenate([x.astype(dtype) for x in targets], axis=-1)
    flat, rests = (x.astype(dtype).reshape(count, x.shape[-1]) for x in (flat, rests))
    queries = IkQuery(in_dtype(mechanism.parameters, dtype), flat, rests, jnp.asarray(size, dtype))

    frozen, width = lax.stop_gradient(queries), len(structure.active)
    first = frozen.rest.reshape(paths, samples, width)[:, :1].sum(1)  # a path may have no samples
    each = frozen.size, frozen.targets.reshape(paths, samples, flat.shape[-1]), first
    found = solve_ik(task, settings, design_of(frozen.parameters, dtype), reference, *each)
    # A solve from home checks the result, so that `ok` means what it does elsewhere.
    actives = found.active.reshape(paths, samples, width)
    solved = track(lax.stop_gradient(mechanism), actives, settings=settings)
    solved = jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), solved)
    status, missed, location, error = _outcome(task, frozen, found, solved)
    ok = is_ok(status)
    q = with_derivative(task, settings.limits, queries, solved.q, ok)
    fields = status, solved.residual, jnp.where(ok, solved.rcond, 0.0), location
    names = solved._loops, (*structure.names, *frames)
    reached = Reached(q, *fields, *names, q[..., structure.places(structure.active)], error, missed)
    return jax.tree.map(lambda x: x.reshape((*batch, *x.shape[1:])), reached)


def _flat_target(value: Any, frame: str) -> jax.Array:
    """A position, or the 16 entries of a pose."""
    target = real_array(value, f"targets[{frame!r}]")
    if target.shape[-1:] in ((2,), (3,)):
        return target
    if target.shape[-2:] != (4, 4):
        raise ValueError(
            f"the target of {frame!r} must be a position of shape [..., 2] or [..., 3], or a pose"
            f" of shape [..., 4, 4]; got {list(target.shape)}"
        )
    if not is_traced(target):
        _require_poses(np.asarray(target), frame)
    return target.reshape(*target.shape[:-2], 16)


def _require_poses(targets: Float[np.ndarray, "*batch 4 4"], frame: str) -> None:
    """Those that are not finite pass, to fail as samples."""
    poses = targets[np.isfinite(targets).all((-2, -1))]
    rotation = poses[:, :3, :3]
    skewed = (np.abs(rotation @ rotation.mT - np.eye(3)) > 1e-3).any()
    if skewed or (np.linalg.det(rotation) < 0).any():
        raise ValueError(f"the target of {frame!r} is no pose: its 3 by 3 part is no rotation")
    if (np.abs(poses[:, 3] - (0, 0, 0, 1)) > 1e-3).any():
        raise ValueError(f"the target of {frame!r} is no pose: its last row is not (0, 0, 0, 1)")


def _outcome(task: IkTask, queries: IkQuery, found: IkResult, solved: Solution) -> tuple:
    """The status, if a target was missed, the failure's location, and the error."""
    searched, location, left = (x[:, 0] for x in found[1:])
    met = is_ok(searched)
    error = fuse(lambda q, query: jnp.abs(task.error(q, query)).max())(solved.q, queries)
    error = jnp.where(met & solved.ok, error, left)
    # The straight way from home may lead to another assembly than the search's way did.
    allowed = 10 * tolerance(error.dtype) + max(task.plan.structure.gaps, default=0.0)
    off_branch = met & (error > allowed)
    status = jnp.where(met, jnp.maximum(solved.status, searched), searched)
    status = jnp.where(off_branch, jnp.int8(Status.NO_CONVERGENCE.value), status)
    missed, error = ~met | off_branch, jnp.where(jnp.isfinite(error), error, 1.0)
    return status, missed, jnp.where(missed, location, solved._location), error
