"""Building a mechanism again from a changed graph, so that a `q` means what it did."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...model.graph import Graph
from ...model.names import listed
from ...model.structure import Structure
from ..from_graph import from_graph
from ..from_modules import with_motors
from ..request import Request

_MOVED = 1e-6  # in radians, or of the largest value at home


def request_at_home(structure: Structure) -> Request:
    """That which gives this structure's order, roles, home and rules for idle spins."""
    return Request(
        active=structure.active,
        hold=structure.held,
        guess=structure.named_home(),
        leftover="hold",
        motors=structure.motors,
        order=structure.names,
        literal=True,
        spin_rules=structure.spin_rules,
        rounding=structure.rounding,
    )


def rebuilt(old: Structure, graph: Graph) -> Structure:
    """For a graph with the same coordinates, whose loops close at the old home."""
    new = from_graph(graph, request_at_home(old))
    home = steady_home(new, old.home)
    gaps = old.gaps if new.modules == old.modules else new.gaps
    return replace(new, home=home, gaps=gaps, idle=old.idle, source=old.source, notes=old.notes)


def with_spare_motors(new: Structure, old: Structure) -> Structure:
    """Motors that were named stay. Otherwise a coordinate has one only as long as it is a drive."""
    if old.motors == old.active:
        return new
    return with_motors(new, [name for name in old.motors if name not in new.held])


def moved_from(structure: Structure, given: Mapping[str, float]) -> list[str]:
    """Those of the coordinates whose home is elsewhere."""
    home, least = structure.named_home(), _MOVED * max([1.0, *map(abs, given.values())])
    return [name for name, x in given.items() if abs(home[name] - x) > least]


def require_fixed(structure: Structure, held: Collection[str]) -> None:
    """Raise if more is left over to be held than was meant to be."""
    if loose := [name for name in structure.held if name not in held]:
        raise ValueError(
            f"with these active coordinates fixed, {listed(loose)} can still move: add to `active`"
            " or `hold`"
        )


def steady_home(structure: Structure, given: tuple[float, ...]) -> tuple[float, ...]:
    """The given home, if closing it again has only changed its last digits."""
    noise = 1e-13 * max([1.0, *map(abs, given)])
    return given if np.allclose(structure.home, given, rtol=0, atol=noise) else structure.home
