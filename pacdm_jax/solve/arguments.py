"""Validating and converting arrays: values of the drives, `q`, guesses and starts."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..arrays import is_traced
from ..model.names import listed, require_known
from ..model.structure import Structure
from .solution import Solution, masked

Configuration: TypeAlias = Float[ArrayLike, "*#batch coordinates"] | Sequence | Solution
# Something for each drive: in their order along the last axis, or by name. See `per_drive`.
PerDrive: TypeAlias = Float[ArrayLike, "*#batch active"] | Sequence | Mapping[str, Any]

_REAL = np.dtype(np.float64), np.dtype(np.float32)


def real_array(value: Any, argument: str) -> Float[jax.Array, "..."]:
    """In float32 or float64, as given. Integers and Python numbers get JAX's default."""
    if isinstance(value, jax.Array) and value.dtype in _REAL and not value.weak_type:
        return value
    if isinstance(value, Solution):
        raise TypeError(f"`{argument}` must be an array, not a Solution; index that by name")
    try:
        nested = isinstance(value, list | tuple) and is_traced(value)
        array = jnp.asarray(value if nested or isinstance(value, jax.Array) else np.asarray(value))
    except (TypeError, ValueError) as error:
        raise TypeError(f"`{argument}` must be an array of numbers: {error}") from None
    if jnp.isdtype(array.dtype, "integral"):
        return array.astype(float)
    if array.dtype not in _REAL:
        raise TypeError(f"`{argument}` must be float32 or float64; got {array.dtype}")
    # A weak type would be traced afresh.
    return array.astype(array.dtype) if array.weak_type else array


def vectors(
    value: ArrayLike | Sequence, names: Sequence[str], argument: str, axes: Sequence[str] = ()
) -> Float[jax.Array, "*batch n"]:
    """An array whose last axis has an entry for each name, after at least these other `axes`."""
    array = real_array(value, argument)
    if array.ndim <= len(axes) or array.shape[-1] != len(names):
        raise _shape_error(array, names, argument, axes)
    return array


def checked_q(
    value: Configuration, structure: Structure, argument: str
) -> Float[jax.Array, "*batch coordinates"]:
    """As an array to start from. A `Solution` has NaN for its failed samples, which fail again."""
    if isinstance(value, Solution):
        require_coordinates(value, structure, argument)
        value = masked(value.ok, value.q)
    return vectors(value, structure.names, argument)


def require_coordinates(solution: Solution, structure: Structure, argument: str) -> None:
    if solution._names != structure.names:
        raise ValueError(
            f"`{argument}` is the solution of another mechanism: its coordinates are"
            f" {listed(solution._names)}, and not {listed(structure.names)}"
        )


def per_drive(
    value: PerDrive, structure: Structure, argument: str, axes: Sequence[str] = (), rest: Any = None
) -> Float[jax.Array, "*batch active"]:
    """As `vectors`, for the values, rates or forces of the active coordinates.

    One drive also takes a scalar or a flat array. A mapping gives drives by name, in arrays that
    broadcast. Those that it leaves out are zero, or as in `rest`, which lacks the `axes`: a `q`,
    or values by name in place of home's. So `rest={}` leaves them at home.
    """
    names = structure.active
    array = getattr(value, "shape", None) is not None  # quicker to ask than if it is a mapping
    if not array and isinstance(value, Mapping):
        value = _by_name(value, structure, argument, len(axes), rest)
    else:
        value = real_array(value, argument)
        if len(names) == 1 and value.ndim < 2 and (axes or value.shape != (1,)):
            value = value[..., None]
    if value.ndim > len(axes) and value.shape[-1] == len(names):
        return value
    raise _shape_error(value, names, argument, axes)


def require_drives(names: Collection[str], structure: Structure, owner: str) -> None:
    if undriven := [x for x in names if x in structure.names and x not in structure.active]:
        raise ValueError(
            f"{owner}: the drives are {listed(structure.active)}, and not {listed(undriven)}."
            " `pj.drive` chooses others"
        )
    require_known(names, structure.active, "drive", owner)


def _by_name(
    given: Mapping[str, Any], structure: Structure, argument: str, axes: int, rest: Any
) -> Float[jax.Array, "*batch active"]:
    names = structure.active
    require_drives(given, structure, f"`{argument}`")
    values = {name: real_array(x, f"{argument}[{name!r}]") for name, x in given.items()}
    if axes and not any(x.ndim for x in values.values()):
        raise ValueError(f"`{argument}` needs an array of samples for at least one drive")
    others = {x: _default(x, structure, rest) for x in names if x not in values}
    dtypes = [x.dtype for x in (values or others).values()]
    dtype = min(dtypes, key=lambda dtype: dtype.itemsize, default=None)
    values |= {name: x.reshape(x.shape + (1,) * axes) for name, x in others.items()}
    try:
        batch = np.broadcast_shapes(*(x.shape for x in values.values()))
    except ValueError:
        shapes = ", ".join(f"{name!r} has {list(x.shape)}" for name, x in values.items())
        raise ValueError(f"`{argument}`: the shapes do not broadcast: {shapes}") from None
    each = [jnp.broadcast_to(values[name].astype(dtype), batch) for name in names]
    return jnp.stack(each, axis=-1) if each else jnp.zeros(0)


def _default(name: str, structure: Structure, rest: Any) -> Float[jax.Array, "*batch"]:
    place = structure.names.index(name)
    if rest is None or isinstance(rest, Mapping):
        return real_array(0.0 if rest is None else rest.get(name, structure.home[place]), name)
    return checked_q(rest, structure, "guess` or `start")[..., place]


def _shape_error(
    array: jax.Array, names: Sequence[str], argument: str, axes: Sequence[str]
) -> ValueError:
    shape = ", ".join(["...", *axes, str(len(names))])
    return ValueError(
        f"`{argument}` must have shape [{shape}], the last axis being {listed(names)};"
        f" got {list(array.shape)}"
    )


def in_dtype(parameters: Mapping[str, Any], dtype: Any) -> dict[str, Float[jax.Array, ""]]:
    """A mechanism's parameters in this dtype. Call it under `jit`, where casting is free."""
    for name, value in parameters.items():
        require_scalar(name, value)
    return {name: jnp.asarray(value).astype(dtype) for name, value in parameters.items()}


def require_scalar(name: str, value: Any) -> None:
    if shape := np.shape(value):
        raise ValueError(
            f"parameter {name!r} must be a scalar; got shape {shape}. Use jax.vmap for a batch"
        )


def checked_start(
    structure: Structure,
    given: Configuration | Mapping[str, ArrayLike],
    batch: tuple,
    argument: str,
) -> jax.Array | dict[str, jax.Array]:
    """A guess or a start, for each trajectory of the batch."""
    checked: jax.Array | dict[str, jax.Array]
    if isinstance(given, Mapping):
        require_known(given, structure.names, "coordinate", argument)
        checked = {name: real_array(x, f"{argument}[{name!r}]") for name, x in given.items()}
        shapes = [x.shape for x in checked.values()]
    else:
        checked = checked_q(given, structure, argument)
        shapes = [checked.shape[:-1]]
    for shape in shapes:
        pairs = zip(shape[::-1], batch[::-1], strict=False)
        if len(shape) > len(batch) or any(n not in (1, m) for n, m in pairs):
            raise ValueError(
                f"`{argument}` has batch shape {list(shape)}, which does not broadcast to that of"
                f" the active values, {list(batch)}"
            )
    # In full, it can be split among devices as the active values are.
    if isinstance(checked, dict):
        return {name: jnp.broadcast_to(x, batch) for name, x in checked.items()}
    return checked if shapes == [batch] else jnp.broadcast_to(checked, (*batch, checked.shape[-1]))


def warn_of_held(structure: Structure, guess: jax.Array | dict[str, jax.Array]) -> None:
    """If a guess has other held values than home, to more than float32's rounding."""
    held = [name for name in structure.held if name not in structure.idle]
    if not held or is_traced(guess):
        return
    home = structure.named_home()
    each = guess.items() if isinstance(guess, dict) else zip(home, np.asarray(guess).T, strict=True)
    offsets = {name: np.abs(x - home[name]) / (1 + abs(home[name])) for name, x in each}
    if moved := [name for name in held if np.any(offsets.get(name, 0.0) > 1e-6)]:
        warnings.warn(
            f"the guess's values of {listed(moved)} are ignored: held coordinates stay at home."
            " `start=q` keeps those of an assembled q. To assemble a rough one with them, use"
            " `pj.assemble(pj.drive(mech, mech.active + mech.held), {}, guess=q).q`",
            stacklevel=4,  # the caller of `assemble` or `track`
        )
