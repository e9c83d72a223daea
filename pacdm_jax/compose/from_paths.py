"""A mechanism from modules whose paths are written out, as in the paper."""

from collections.abc import Iterable, Mapping, Sequence

from ..kernel.expression import Scalar
from ..model.elements import Loop, Module
from ..model.factors import PathFactor, checked_name, checked_path, scalars_of
from ..model.names import listed, require_distinct, require_known
from ..model.structure import Coordinate, coordinates_of
from ..solve.mechanism import Mechanism
from .arguments import as_names, checked_limits, finite, parameter_values
from .assembly import settle
from .request import ROUNDING, Request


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
    found = _in_order(coordinates_of(elements, chains.values(), limits), coordinates)
    names = [coordinate.name for coordinate in found]
    active = as_names(active)
    require_distinct(active, "active")
    for owner, given in (("active", active), ("guess", guess), ("limits", limits)):
        require_known(given, names, "coordinate", owner)

    values = parameter_values(
        parameters,
        [x for element in elements for x in element.scalars]
        + [x for chain in chains.values() for x in scalars_of(chain)]
        + [x for bounds in limits.values() for x in bounds],
    )
    for module in modules:
        if set(module.coordinates) <= set(active):
            raise ValueError(f"module {module.name!r} has no passive coordinate to close it with")
    guess = dict.fromkeys(active, 0.0) | guess
    request = Request(active, guess=guess, literal=True, rounding=rounding)
    loops = [(m.name, e.plus + e.minus) for m in modules for e in m.elements if isinstance(e, Loop)]
    written = [*loops, *chains.items()]
    return Mechanism(settle(modules, found, chains.items(), values, request, written))


def _in_order(found: tuple[Coordinate, ...], order: Sequence[str] | None) -> tuple[Coordinate, ...]:
    if not found:
        raise ValueError("the paths have no joint")
    if order is None:
        return found
    by_name = {coordinate.name: coordinate for coordinate in found}
    require_distinct(order, "coordinates")
    require_known(order, by_name, "coordinate", "coordinates")
    if missing := [name for name in by_name if name not in order]:
        raise ValueError(f"coordinates: {listed(missing)} must be listed too")
    return tuple(by_name[name] for name in order)
