"""A mechanism from modules whose paths are written out, as in the paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ..kernel.expression import Scalar
from ..model.elements import Module
from ..model.factors import PathFactor, checked_name, checked_path
from ..model.graph import WrittenPaths
from ..model.names import require_all, require_distinct, require_known
from ..model.structure import ROUNDING, coordinates_of
from ..model.units import checked_unit
from ..solve.mechanism import Mechanism
from .arguments import as_names, checked_limits, finite, parameter_values, require_used
from .from_graph import from_graph
from .request import Request
from .topology.bodies_from_paths import bodies_from_paths


def mechanism(
    modules: Iterable[Module],
    *,
    active: str | Iterable[str],
    guess: Mapping[str, float] | None = None,
    parameters: Mapping[str, float] | None = None,
    frames: Mapping[str, Iterable[PathFactor]] | None = None,
    limits: Mapping[str, tuple[Scalar, Scalar]] | None = None,
    coordinates: Sequence[str] | None = None,
    rounding: float = ROUNDING,
    unit: str = "m",
) -> Mechanism:
    """Build a mechanism from closed-chain modules and open chains.

    Args:
        modules: made by `module`. Their order does not matter.
        active: the driven coordinates. All others must follow from them.
        guess: the active values at home and rough passive ones, which choose the assembly.
            Those left out are zero.
        parameters: a value for each `parameter` in the paths.
        frames: paths from the world to the frames that `pose` should know.
        limits: lower and upper bounds on coordinates.
        coordinates: the order of `q`. By default, that of first appearance, frames first.
        rounding: the gap, as a fraction of a loop's size, that rounded dimensions may leave.
        unit: of length, as for `Builder`.
    """
    modules, guess = tuple(modules), finite(guess, "guess")
    limits = {name: checked_limits(name, bounds) for name, bounds in (limits or {}).items()}
    for module in modules:
        if not isinstance(module, Module):
            raise TypeError(
                f"modules: expected the result of `module(name, paths)`; got {module!r}"
            )
    require_distinct((module.name for module in modules), "modules")
    chains = {
        checked_name(name, "frame"): checked_path(path, f"frame {name!r}")
        for name, path in (frames or {}).items()
    }
    elements = [element for module in modules for element in module.elements]
    names = _in_order([c.name for c in coordinates_of(elements, chains.values(), {})], coordinates)
    active = as_names(active)
    require_known(active, names, "coordinate", "active")

    written = WrittenPaths(modules, tuple(chains.items()))
    scalars = [*written.scalars, *(x for bounds in limits.values() for x in bounds)]
    values = parameter_values(parameters, scalars)
    require_used(values, scalars)
    for module in modules:
        if set(module.coordinates) <= set(active):
            raise ValueError(f"module {module.name!r} has no passive coordinate to close it with")
    guess = dict.fromkeys(active, 0.0) | guess
    request = Request(active, guess=guess, order=names, literal=True, rounding=rounding)
    graph = replace(
        bodies_from_paths(written, values),
        parameters=tuple(values.items()),
        limits=tuple(limits.items()),
        unit=checked_unit(unit),
    )
    return Mechanism(from_graph(graph, request))


def _in_order(found: Sequence[str], order: Sequence[str] | None) -> tuple[str, ...]:
    if not found:
        raise ValueError("the paths have no joint")
    order = found if order is None else order
    require_all(order, found, "coordinate", "coordinates")
    return tuple(order)
