"""Validating external loads, and that there are masses for gravity to act on."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from jaxtyping import ArrayLike, Float

from ...model.graph import Inertia
from ...model.names import listed, require_known
from ...model.structure import Structure
from ...solve.arguments import real_array
from ..arguments import spatial
from ..batches import Inputs

Loads: TypeAlias = Mapping[str, Float[ArrayLike, "*#batch _"] | Sequence] | None
Gravity: TypeAlias = Float[ArrayLike, "*#batch _"] | Sequence | None
LoadedFrames: TypeAlias = tuple[tuple[str, str, int], ...]  # each with its input's name and size


def checked_loads(
    structure: Structure, loads: Loads, gravity: Gravity
) -> tuple[LoadedFrames, Inputs]:
    """The loaded frames, and the inputs that hold their loads and "gravity"."""
    if not isinstance(loads, Mapping | None):
        raise TypeError("`loads` maps frames to forces or wrenches, as in {'tip': (0, 0, -100)}")
    require_known(loads or {}, dict(structure.frames), "frame", "loads")
    frames, inputs = [], {}
    for frame, value in (loads or {}).items():
        load = real_array(value, name := f"loads[{frame!r}]")
        if load.shape[-1:] not in ((2,), (3,), (6,)):
            raise ValueError(
                f"the load on {frame!r} must be a force of shape [..., 2] or [..., 3], or a wrench"
                f" of shape [..., 6] with its torque first; got {list(load.shape)}"
            )
        inputs[name] = spatial(load)
        frames.append((frame, name, inputs[name].shape[-1]))
    weight = real_array((0.0, 0.0, 0.0) if gravity is None else gravity, "gravity")
    if weight.shape[-1:] not in ((2,), (3,)):
        raise ValueError(
            "`gravity` must have shape [..., 3], as (0, 0, -9.81) has, or [..., 2] for x and y;"
            f" got {list(weight.shape)}"
        )
    return tuple(frames), inputs | {"gravity": spatial(weight)}


def moving_inertias(structure: Structure, owner: str, required: bool = True) -> dict[str, Inertia]:
    """Of the bodies that can move and have one. It raises if any is unknown, or there is none."""
    paths = structure.tree_paths
    moving = [b for b in structure.graph.bodies if any(x.coordinates for x in paths[b.name])]
    if unknown := [body.name for body in moving if body.inertia is None]:
        raise ValueError(
            f"{owner}: the masses of {listed(unknown)} are unknown. The mechanism's `notes` say"
            " why, and `weigh` sets them"
        )
    found = {b.name: b.inertia for b in moving if b.inertia and not b.inertia.empty}
    if required and not found:
        raise ValueError(
            f"{owner}: no moving body has a mass. Give masses with `weigh` or `Builder.body`,"
            " or weights as `loads`"
        )
    return found
