"""A mechanism's parameters, carried into the arrays of an MJX model."""

from collections.abc import Mapping
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from ....kernel.expression import evaluate_table, symbols
from ....lie import so3
from ....model.names import listed
from ....model.source import Parts
from ....solve.arguments import in_dtype
from ....solve.mechanism import Mechanism
from ..parts import from_mjcf
from .model_arrays import entries
from .principal_axes import principal_axes

Model = TypeVar("Model")


def to_mjx(mechanism: Mechanism, model: Model) -> Model:
    """The MJX `model` with the mechanism's present parameters, which may be tracers.

    `model` is `mjx.put_model` of the MJCF that the mechanism was loaded from. Only entries that
    depend on a parameter are replaced. `qpos` means what it did, so `to_qpos` serves the result,
    but `qpos0` and the keyframes are not closed again. Geoms stay as they are, and so do the
    weights that MuJoCo's compiler works out to scale the softness of constraints.
    """
    mjx: Any = model
    source, parts = from_mjcf(mechanism.structure, "to_mjx")
    _require_same(parts, mjx)
    varied, left = [], set(mechanism.parameters)
    for array, place, scalars in entries(source, parts, mechanism.structure.graph, mjx):
        table = np.array(scalars, dtype=object)
        if used := symbols(table.flat):
            varied.append((array, place, table.shape, tuple(table.flat)))
            left -= set(used)
    if left:
        raise ValueError(
            f"the model has no place for {listed(sorted(left))}. If they are of a loop that was"
            " added in loading, `save` the mechanism and `load` that"
        )
    names = {array for array, *_ in varied}
    names |= {"body_iquat"} if "body_inertia" in names else set()
    arrays = _updated(tuple(varied), mechanism.parameters, {x: getattr(mjx, x) for x in names})
    if "body_mass" in arrays:
        arrays["body_subtreemass"] = _subtree_masses(mjx.body_parentid, arrays["body_mass"])
    return mjx.replace(**arrays)


@partial(jax.jit, static_argnums=0)
def _updated(
    varied: tuple, parameters: Mapping[str, Any], arrays: dict[str, jax.Array]
) -> dict[str, jax.Array]:
    for array, place, shape, scalars in varied:
        old, table = arrays[array], np.array(scalars, dtype=object).reshape(shape)
        value = evaluate_table(table, in_dtype(parameters, old.dtype), old)
        if array == "body_inertia":
            turns = arrays["body_iquat"]
            value, axes = principal_axes(value, so3.from_quaternion(turns[place]))
            arrays["body_iquat"] = turns.at[place].set(so3.to_quaternion(axes))
        arrays[array] = old.at[place].set(so3.to_quaternion(value) if value.ndim == 2 else value)
    return arrays


def _require_same(parts: Parts, model: Any) -> None:
    if not hasattr(model, "tree_replace") or not hasattr(model, "body_pos"):
        raise TypeError(
            f"`model` must be MJX's, from `mjx.put_model`; got a {type(model).__name__}. For MuJoCo"
            " itself, `save` the mechanism"
        )
    for kind, ours, starts in (
        ("bodies", parts.bodies, model.name_bodyadr),
        ("joints", parts.joints, model.name_jntadr),
        ("tendons", parts.tendons, model.name_tendonadr),
        ("sites", parts.sites, model.name_siteadr),
    ):
        theirs = [model.names[i : model.names.index(0, i)].decode() for i in starts]
        # We make up a missing name, and add to one that is used twice.
        if len(ours) != len(theirs) or not all(map(str.startswith, ours, theirs)):
            raise ValueError(
                f"`model` has other {kind} than the MJCF that the mechanism was loaded from. Load"
                " the mechanism from the MjModel that is given to `mjx.put_model`"
            )


def _subtree_masses(
    parents: np.ndarray, masses: Float[jax.Array, " bodies"]
) -> Float[jax.Array, " bodies"]:
    below = np.eye(len(parents), dtype=masses.dtype)
    for body in range(len(parents) - 1, 0, -1):
        below[parents[body]] += below[body]
    return (below * masses[None]).sum(-1)
