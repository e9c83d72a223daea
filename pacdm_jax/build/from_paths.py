"""A mechanism from modules whose paths are written out, as in the paper."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..closure.equations import Equations
from ..closure.rank import rank
from ..model.elements import Module
from ..model.factors import Factor, checked_name, checked_path, scalars_of
from ..model.names import listed, require_distinct, require_known
from ..model.structure import Coordinate, Structure, coordinates_of, system_of
from ..scalar.expression import Scalar, evaluate, symbols
from ..solve.mechanism import Mechanism
from .closing import CLOSED, close
from .ordering import order_modules

# At a toggle the passive values are good only to the square root of rounding, and so is the
# singular value that should vanish.
_RANK_TOLERANCE = 1e-7


def from_paths(
    modules: Iterable[Module],
    *,
    active: Sequence[str],
    guess: Mapping[str, float] | None = None,
    parameters: Mapping[str, float] | None = None,
    frames: Mapping[str, Iterable[Factor]] | None = None,
    limits: Mapping[str, tuple[Scalar, Scalar]] | None = None,
    coordinates: Sequence[str] | None = None,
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
    """
    modules, guess, limits = tuple(modules), dict(guess or {}), dict(limits or {})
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
    active = (active,) if isinstance(active, str) else tuple(active)
    require_distinct(active, "active")
    for owner, given in (("active", active), ("guess", guess), ("limits", limits)):
        require_known(given, names, "coordinate", owner)

    values = _finite(parameters or {}, "parameters")
    used = symbols(
        [x for element in elements for x in element.scalars]
        + [x for chain in chains.values() for x in scalars_of(chain)]
        + [x for bounds in limits.values() for x in bounds]
    )
    if missing := [name for name in used if name not in values]:
        raise ValueError(f"parameters: no value is given for {listed(missing)}")
    require_known(values, used, "parameter in the paths", "parameters")

    passive = [name for name in names if name not in active]
    in_loops = {name for module in modules for name in module.coordinates}
    if loose := [name for name in passive if name not in in_loops]:
        raise ValueError(f"no loop fixes {listed(loose)}: add to `active`")
    home = dict.fromkeys(names, 0.0) | _finite(guess, "guess")
    ordered, solves = _assemble(modules, found, passive, values, home)
    _require_within_limits(found, home, values)
    return Mechanism(
        Structure(
            coordinates=found,
            active=active,
            modules=ordered,
            solves=solves,
            frames=tuple(chains.items()),
            parameters=tuple(values.items()),
            home=tuple(home.values()),
        )
    )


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


def _finite(values: Mapping[str, float], owner: str) -> dict[str, float]:
    for name, value in values.items():
        if not math.isfinite(value):
            raise ValueError(f"{owner}: {name!r} is {value}")
    return {name: float(value) for name, value in values.items()}


def _assemble(
    modules: tuple[Module, ...],
    coordinates: tuple[Coordinate, ...],
    passive: list[str],
    parameters: dict[str, float],
    home: dict[str, float],
) -> tuple[tuple[Module, ...], tuple[tuple[str, ...], ...]]:
    """Close `home` in place, check that it is regular, and put the modules in order."""
    if not modules:
        return (), ()
    for module in modules:
        if not set(module.coordinates).intersection(passive):
            raise ValueError(f"module {module.name!r} has no passive coordinate to close it with")
    system = system_of((e for m in modules for e in m.elements), coordinates, passive)
    q = np.array([home[name] for name in system.names])
    equations = Equations(system, parameters, q)
    free = np.isin(system.names, passive)
    q = close(equations, q, free)
    home.update(zip(system.names, q.tolist(), strict=True))

    residual, jacobian = map(np.asarray, equations.scaled(q))
    gaps = equations.gaps(residual)
    if not gaps.max() <= CLOSED:
        raise ValueError(
            f"loop {system.elements[gaps.argmax()].name!r} does not close from the guess: it stays"
            f" open by {gaps.max():.2g} of the mechanism's size. Check its dimensions, and the"
            " active and passive values in `guess`."
        )
    block = jacobian[:, free]
    full_rank, passive_rank = rank(jacobian, _RANK_TOLERANCE), rank(block, _RANK_TOLERANCE)
    if passive_rank < len(passive):
        motions = np.linalg.svd(block)[2][passive_rank:]
        moving = np.array(passive)[np.abs(motions).max(axis=0) > 1e-3]
        raise ValueError(
            f"with the active coordinates fixed at home, {listed(moving.tolist())} can still move."
            " Drive more coordinates or other ones, or choose a home that is not singular."
        )
    if full_rank > passive_rank:
        raise ValueError(
            f"the loops leave {len(q) - full_rank} freedoms, but {len(system.inputs)} of their"
            f" coordinates are active: {listed(c.name for c in system.inputs)}"
        )
    return order_modules(modules, passive, block)


def _require_within_limits(
    coordinates: tuple[Coordinate, ...], home: dict[str, float], parameters: dict[str, float]
) -> None:
    for coordinate in coordinates:
        lower, upper = evaluate([coordinate.lower, coordinate.upper], parameters)
        if not lower <= home[coordinate.name] <= upper:
            raise ValueError(
                f"at home {coordinate.name!r} is {home[coordinate.name]:.6g}, outside its limits"
                f" [{lower:.6g}, {upper:.6g}]"
            )
