"""Everything about a mechanism but the present values of its parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..kernel.expression import Scalar, symbols
from .elements import Coupling, Element, Loop, Module
from .factors import Ball, Fixed, Path, Screw
from .graph import Graph
from .source import Source
from .tree import Tree
from .units import METRES

ROUNDING = 1e-4  # a right angle written as 1.5708 stays well inside this, and 1.57 does not


@dataclass(frozen=True)
class Coordinate:
    name: str
    unit: Literal["angle", "length"] = "angle"
    periodic: bool = False  # a whole turn changes nothing
    lower: Scalar = -math.inf
    upper: Scalar = math.inf

    @property
    def limited(self) -> bool:
        return (self.lower, self.upper) != (-math.inf, math.inf)


@dataclass(frozen=True)
class System:
    """Closure elements, and the coordinates that they take in and solve for.

    A system's own `q` lists its inputs and then its passive coordinates.
    """

    elements: tuple[Element, ...]
    inputs: tuple[Coordinate, ...]
    passive: tuple[Coordinate, ...]
    # How far rounding in the geometry may keep the loops open, as a fraction of `size`.
    gap: float = 0.0

    def __hash__(self) -> int:
        return hash((self.names, len(self.inputs)))  # the paths are long, and seldom all differ

    @cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        return self.inputs + self.passive

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(coordinate.name for coordinate in self.coordinates)

    @cached_property
    def loops(self) -> tuple[Loop, ...]:
        return tuple(element for element in self.elements if isinstance(element, Loop))

    @cached_property
    def couplings(self) -> tuple[Coupling, ...]:
        return tuple(element for element in self.elements if isinstance(element, Coupling))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        limits = [bound for c in self.coordinates for bound in (c.lower, c.upper)]
        return symbols([*limits, *(x for element in self.elements for x in element.scalars)])

    @cached_property
    def passive_balls(self) -> tuple[tuple[int, ...], ...]:
        """Where in `q` the balls are whose three coordinates are all passive."""
        factors = (factor for loop in self.loops for factor in loop.plus + loop.minus)
        places = {
            tuple(map(self.names.index, f.coordinates)) for f in factors if isinstance(f, Ball)
        }
        return tuple(sorted(place for place in places if min(place) >= len(self.inputs)))

    @cached_property
    def size(self) -> Scalar:
        """The root mean square of the fixed offsets: the unit in which lengths are judged."""
        offsets = [
            factor.translation
            for path in dict.fromkeys(p for loop in self.loops for p in (loop.plus, loop.minus))
            for factor in path
            if isinstance(factor, Fixed) and any(x != 0 for x in factor.translation)
        ]
        total: Any = sum(x * x for offset in offsets for x in offset)
        return np.sqrt(total / len(offsets)) if offsets else 1.0

    def is_length(self, name: str) -> bool:
        return self.coordinates[self.names.index(name)].unit == "length"


@dataclass(frozen=True)
class Structure:
    """The static part of a `Mechanism`: its `graph`, and what building has derived from that."""

    coordinates: tuple[Coordinate, ...]
    active: tuple[str, ...]
    modules: tuple[Module, ...]  # each after those that feed it
    solves: tuple[tuple[str, ...], ...]  # for each module, its passive coordinates
    frames: tuple[tuple[str, Path], ...]  # paths from the world
    # The reference design, and a regular assembly of it from which every motion starts.
    parameters: tuple[tuple[str, float], ...]
    home: tuple[float, ...]
    gaps: tuple[float, ...] = ()  # for each module, as `System.gap`
    # Spins that move nothing else, each by the hinge that is held or the ball that has a rule.
    idle: tuple[str, ...] = ()
    graph: Graph = field(default=Graph())
    source: Source | None = None  # if it was loaded
    notes: tuple[str, ...] = ()  # what was assumed, changed or left out
    motors: tuple[str, ...] = ()  # the active coordinates, and passive ones that have a motor too
    rounding: float = ROUNDING  # as it was built with

    def __post_init__(self) -> None:
        # There is one reference design, whichever of the two is asked.
        if self.graph.parameters != self.parameters:
            object.__setattr__(self, "graph", replace(self.graph, parameters=self.parameters))

    def __hash__(self) -> int:
        return hash((self.names, self.active, self.parameters))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(coordinate.name for coordinate in self.coordinates)

    @cached_property
    def passive(self) -> tuple[str, ...]:
        solved = {name for names in self.solves for name in names}
        return tuple(name for name in self.names if name in solved)

    @cached_property
    def held(self) -> tuple[str, ...]:
        """Coordinates that are neither driven nor solved for. They stay at home."""
        return tuple(name for name in self.names if name not in self.active + self.passive)

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        return tuple(element for module in self.modules for element in module.elements)

    @cached_property
    def spin_rules(self) -> tuple[tuple[str, Coupling], ...]:
        """The equations that fix idle spins at balls, each after the name of its loop."""
        rules, loop, given = [], "", {coupling.name for coupling in self.graph.couplings}
        for element in self.elements:
            if isinstance(element, Loop):
                loop = element.name
            elif element.name not in given:
                rules.append((loop, element))
        return tuple(rules)

    @cached_property
    def tree_paths(self) -> dict[str, Path]:
        """From the world to every body and frame, also to the bodies that `frames` lacks."""
        return Tree(self.graph).paths()

    @cached_property
    def systems(self) -> tuple[System, ...]:
        """The modules, grouped so that no group needs another's results.

        A module's inputs must be followed exactly between two samples, so it takes its steps
        together with the modules that feed it.
        """
        groups: list[list[int]] = []
        for index, module in enumerate(self.modules):
            used = set(module.coordinates)
            feeding = [g for g in groups if any(used.intersection(self.solves[i]) for i in g)]
            groups = [g for g in groups if g not in feeding]
            groups.append([*sorted(i for g in feeding for i in g), index])
        # Each system takes seconds to compile, so those that only have couplings become one.
        coupled = [group for group in groups if not self.system(group).loops]
        groups = [group for group in groups if group not in coupled]
        groups += [sorted(i for group in coupled for i in group)] if coupled else []
        return tuple(self.system(group) for group in sorted(groups))

    def system(self, modules: Iterable[int]) -> System:
        """The modules at these places, as one system."""
        modules = list(modules)
        elements = [element for i in modules for element in self.modules[i].elements]
        passive = [name for i in modules for name in self.solves[i]]
        gap = max(self.gaps[i] for i in modules) if self.gaps else 0.0
        return system_of(elements, self.coordinates, passive, gap)

    def named_home(self) -> dict[str, float]:
        return dict(zip(self.names, self.home, strict=True))

    def metres_for(self, names: Iterable[str], kind: str) -> tuple[float, ...]:
        """The unit of length in metres for each coordinate of this kind, and 1 for the others."""
        kinds = (self.coordinates[i].unit for i in self.places(names))
        return tuple(METRES[self.graph.unit] if x == kind else 1.0 for x in kinds)

    def places(self, names: Iterable[str]) -> np.ndarray:
        """Where these coordinates are in the mechanism's `q`."""
        return np.array([self.names.index(name) for name in names], dtype=np.int32)


def system_of(
    elements: Iterable[Element],
    coordinates: Iterable[Coordinate],
    passive: Iterable[str],
    gap: float = 0.0,
) -> System:
    """The system of these elements, with those of the coordinates that they use."""
    elements, passive = tuple(elements), set(passive)
    names = {name for element in elements for name in element.coordinates}
    used = [coordinate for coordinate in coordinates if coordinate.name in names]
    inputs = tuple(c for c in used if c.name not in passive)
    return System(elements, inputs, tuple(c for c in used if c.name in passive), gap)


def coordinates_of(
    elements: Iterable[Element], frames: Iterable[Path], limits: Mapping[str, tuple[Scalar, Scalar]]
) -> tuple[Coordinate, ...]:
    """Every coordinate of the joints in these paths, in order of first appearance."""
    elements = list(elements)
    paths = [*frames, *(e.plus + e.minus for e in elements if isinstance(e, Loop))]
    coupled = {name for e in elements if isinstance(e, Coupling) for name in e.coordinates}
    turns: dict[str, bool] = {}
    periodic: dict[str, bool] = {}
    for factor in (factor for path in paths for factor in path):
        hinge = isinstance(factor, Screw) and all(x == 0 for x in factor.linear)
        for name in factor.coordinates:
            turning = not isinstance(factor, Screw) or any(x != 0 for x in factor.angular)
            turns[name] = turns.get(name, False) or turning
            periodic[name] = periodic.get(name, name not in coupled) and hinge
    return tuple(
        Coordinate(name, "angle" if turning else "length", periodic[name], *limits.get(name, ()))
        for name, turning in turns.items()
    )
