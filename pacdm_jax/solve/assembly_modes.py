"""`assembly_modes`: a multi-start search for every way in which a mechanism can be assembled."""

import itertools
import math
from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, PRNGKeyArray

from ..closure.equations import ClosureEquations
from ..closure.newton import newton_for
from ..closure.path_products import Paths
from ..kernel.expression import evaluate
from ..kernel.fuse import fuse
from ..lie import so3
from ..model.structure import System
from .angle_wrapping import wrap_balls
from .arguments import PerDrive, in_dtype, per_drive
from .mechanism import Mechanism, present_parameters
from .parameter_vector import Parameters, design_of
from .plan import plan_of
from .polish import Polished, polish
from .precision import epsilon
from .settings import DEFAULTS, Settings, require_settings
from .solution import Solution

_MAX_GUESSES = 10_000_000
_MAX_MODES = 100_000
_LANES = 520  # guesses at a time
_STEPS = 120
_SLIDE = 3.0  # how far from home a slide without limits is tried, in sizes
_SAME_PLACE = 1e-6


def assembly_modes(
    mechanism: Mechanism,
    active: PerDrive,
    *,
    key: PRNGKeyArray | None = None,
    guesses: int = 20_000,
    settings: Settings = DEFAULTS,
) -> Solution:
    """The distinct regular assemblies that a search finds, nearest to home first. Not under `jit`.

    It is a search from random guesses within the joint limits, and no proof that there are no
    others. Assemblies that differ by whole turns, by the spin of a rod, or by the angles that a
    ball or universal joint uses for one direction count as one.

    Args:
        mechanism: what to assemble.
        active: one set of active values.
        key: seeds the guesses. The default is `jax.random.key(0)`.
        guesses: how many to try for each independent group of modules.
        settings: its `limits`, `raw_tolerance` and `max_step` apply.
    """
    require_settings(settings)
    structure = mechanism.structure
    given = per_drive(active, structure, "active", rest={})
    if given.ndim > 1 or not np.isfinite([*given.ravel(), *mechanism.parameters.values()]).all():
        raise ValueError("`active` must be one set of values, and finite, as must the parameters")
    if not 0 < guesses <= _MAX_GUESSES:
        raise ValueError(f"`guesses` must be from 1 to {_MAX_GUESSES:,}; got {guesses}")
    key = jax.random.key(0) if key is None else key
    random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    parameters, home = present_parameters(mechanism), np.array(structure.home)
    home[structure.places(structure.active)] = given

    found = []
    for system, rows in zip(structure.systems, plan_of(structure).rows, strict=True):
        start = home[structure.places(system.names)]
        equations = ClosureEquations(system, parameters, start)
        tries = _guesses(equations, start, guesses, random, settings.limits).astype(given.dtype)
        own = in_dtype({name: parameters[name] for name in system.parameters}, given.dtype)
        ends, gaps = zip(*(_homotopy(system, rows, settings, own, x) for x in tries), strict=True)
        near = np.concatenate(gaps) < epsilon(given.dtype) ** 0.5 + 10 * system.gap
        found.append(_distinct(equations, parameters, np.concatenate(ends)[near], start, settings))
    for place in structure.places(structure.active) if settings.limits else ():
        coordinate = structure.coordinates[place]
        lower, upper = evaluate([coordinate.lower, coordinate.upper], parameters)
        found += [] if lower <= home[place] <= upper else [[]]
    return _combined(mechanism, home, found, given.dtype)


def _guesses(
    equations: ClosureEquations,
    start: np.ndarray,
    count: int,
    random: np.random.Generator,
    limits: bool,
) -> Float[np.ndarray, "blocks lanes n"]:
    system = equations.system
    lengths = np.array([coordinate.unit == "length" for coordinate in system.coordinates])
    spread = np.where(lengths, _SLIDE * equations.units, np.pi)
    low, high = start - spread, start + spread
    if limits:
        low = np.where(np.isfinite(equations.lower), equations.lower, low)
        high = np.maximum(low, np.where(np.isfinite(equations.upper), equations.upper, high))
    guesses = random.uniform(low, high, (-(-count // _LANES), _LANES, len(start)))
    guesses[..., : len(system.inputs)] = start[: len(system.inputs)]
    guesses[0, 0] = start
    return guesses


@partial(jax.jit, static_argnums=(0, 1, 2))
def _homotopy(
    system: System,
    rows: tuple[int, ...],
    settings: Settings,
    parameters: Parameters,
    guesses: Float[jax.Array, "lanes n"],
) -> tuple[Float[jax.Array, "lanes n"], Float[jax.Array, " lanes"]]:
    """Remove each guess's defect. Returns where they end, and the gaps.

    Newton's direction is the tangent of the homotopy that shrinks the residual in proportion.
    Short steps along it follow that path, and at a fold they go on along another.
    """
    count, newton = len(system.inputs), newton_for(system, rows)

    scales = 1 / ClosureEquations(system, parameters, guesses).units[count:]
    design = design_of(parameters, guesses.dtype)

    @fuse
    def step(q: jax.Array, design: jax.Array, scales: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = newton(q, design)
        length = jnp.abs(found.change * scales).max()
        share = settings.max_step / jnp.maximum(length, settings.max_step)
        passive = wrap_balls(system, q[count:] + share * found.change)
        return jnp.concatenate([q[:count], passive]), jnp.sqrt(found.squared_gaps.max())

    return lax.fori_loop(
        0, _STEPS, lambda _, x: step(x[0], design, scales), (guesses, guesses[:, 0])
    )


def _distinct(
    equations: ClosureEquations,
    parameters: dict[str, float],
    ends: Float[np.ndarray, "ends n"],
    home: np.ndarray,
    settings: Settings,
) -> list[Polished]:
    """One of each kind among the ends that are within limits, closed and regular."""
    system, resolution = equations.system, 10 * epsilon(ends.dtype) ** (1 / 3)
    count, ends = len(system.inputs), ends.astype(float)
    ends[:, :count] = home[:count]
    turn = np.array([math.tau * c.periodic for c in system.coordinates])
    turn[:count] = 0
    ends -= turn * np.round((ends - home) / math.tau)
    for ball in map(list, system.passive_balls):
        ends[:, ball] = so3.log(so3.exp(ends[:, ball]))
    if settings.limits:
        lower, upper = equations.lower - 1e-12, equations.upper + 1e-12
        ends += turn * (ends < lower) - turn * (ends > upper)
        ends = ends[((ends >= lower) & (ends <= upper))[:, count:].all(axis=1)]
    # Most guesses end in the very same values: dropping those first saves time.
    cells = np.round(ends / equations.units / resolution)
    ends = ends[np.unique(cells, axis=0, return_index=True)[1]]
    ends = ends[np.argsort(np.linalg.norm((ends - home) / equations.units, axis=1))]

    features, modes = _features(system, parameters, ends), []
    while len(ends):
        mode = polish(equations, ends[0])
        other = np.arange(len(ends)) > 0
        # A gimbal may lock in one set of angles for an assembly and not in another: keep those.
        if mode.regular and mode.gap <= max(settings.raw_tolerance, 1e-13) + system.gap:
            modes.append(mode)
            other = np.abs(features - features[0]).max(axis=1) > resolution
        ends, features = ends[other], features[other]
    return modes


def _features(
    system: System, parameters: Mapping[str, float], q: Float[np.ndarray, "poses n"]
) -> Float[np.ndarray, "poses features"]:
    """Numbers of about 1 that are equal where two closed poses are the same assembly.

    They are the centre of every joint, the axis of every hinge, and the coupled coordinates.
    Hinges that share a centre are a universal or ball joint, whose axes do not count, unless the
    whole loop turns about that centre.
    """
    if len(q) == 0:
        return np.zeros((0, 0))
    (size,) = evaluate([system.size], parameters)
    features = []
    for name in dict.fromkeys(name for c in system.couplings for name in c.coordinates):
        place = system.names.index(name)
        if not any(place in ball for ball in system.passive_balls):
            x = q[:, place, None]
            features += [x / size] if system.is_length(name) else [np.cos(x), np.sin(x)]
    for loop in system.loops:
        paths = Paths.of([loop.plus, loop.minus], system.names, parameters, q)
        frames = np.array([paths.frames(pose) for pose in q]).reshape(len(q), -1, 4, 4)
        axes = np.asarray(paths.axes).reshape(frames.shape[1], 6, -1)
        turning, single = axes[:, :3].any(axis=(1, 2)), ~axes[..., 1:].any(axis=(1, 2))
        centres = frames[..., :3, 3] / size
        features.append(centres.reshape(len(q), -1))

        pivots = centres[0, turning]
        if loop.point:  # it is a ball joint too
            pivots = np.vstack([pivots, centres[0, -1]])
        neighbours = (np.abs(centres[0, :, None] - pivots).max(axis=-1) < _SAME_PLACE).sum(axis=1)
        hinges = turning & single & ((neighbours == 1) | (neighbours == len(pivots)))
        directions = frames[:, hinges, :3, :3] @ axes[hinges, :3, :1]
        features.append(directions.reshape(len(q), -1))
        slides = paths.places.reshape(len(axes), -1)[axes[:, 3:].any(axis=(1, 2)) & ~turning, 0]
        features.append(q[:, slides] / size)
    return np.hstack(features)


def _combined(
    mechanism: Mechanism, home: np.ndarray, found: list[list[Polished]], dtype: np.dtype
) -> Solution:
    """Independent systems assemble in every combination of their modes."""
    structure, total = mechanism.structure, math.prod(map(len, found))
    if total > _MAX_MODES:
        raise ValueError(
            f"the independent modules have {' x '.join(str(len(modes)) for modes in found)}"
            f" assemblies, over {_MAX_MODES:,} together; joint limits would narrow them down"
        )
    q, gap, rcond = np.tile(home, (total, 1)), np.zeros(total), np.ones(total)
    for i, modes in enumerate(itertools.product(*found)):
        for system, mode in zip(structure.systems, modes, strict=True):
            q[i, structure.places(system.names)] = mode.q
            gap[i], rcond[i] = max(gap[i], mode.gap), min(rcond[i], mode.rcond)
    zeros, dtypes = np.zeros(total), (dtype, jnp.int8, dtype, dtype, jnp.int16)
    return Solution._of(structure, map(jnp.asarray, (q, zeros, gap, rcond, zeros), dtypes))
