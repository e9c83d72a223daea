"""The entries of `parameterize` for springs, dampers and armature."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from ....kernel.expression import Scalar, evaluate
from ....model.graph import Graph, Impedance
from ....model.names import listed, require_known
from .entry import Entry


class Springs:
    MEASURES = ("stiffness", "rest", "damping", "armature")

    def __init__(self, graph: Graph, values: Mapping[str, float]) -> None:
        self._values, self._parts = values, list(graph.impedances)
        single = [*graph.coordinates, *(part.name for part in graph.impedances)]
        self._names = {c.name: c.coordinates for c in graph.connections if c.coordinates}
        self._names |= {name: (name,) for name in single}

    def entry(self, place: str, measure: str, owner: str) -> Entry:
        """A compound joint's name stands for all of its coordinates."""
        require_known([place], self._names, "joint, coordinate, tendon or spring", owner)
        slots = [self._slot(name, measure, owner) for name in self._names[place]]
        present = (_measured(self._parts[i], measure) for i in slots)
        value, *others = map(float, evaluate(present, self._values))
        if any(other != value for other in others):
            each = listed(f"{name}.{measure}" for name in self._names[place])
            raise ValueError(f"{owner}: these differ, so name them one by one: {each}")

        def add(change: Scalar) -> None:
            for i in slots:
                old = getattr(self._parts[i], measure)
                new: Any = tuple(x + change for x in old) if measure == "rest" else old + change
                self._parts[i] = replace(self._parts[i], **{measure: new})

        claims: list[Hashable] = [(i, measure) for i in slots]
        return Entry(value, claims, add)

    def applied(self, graph: Graph) -> Graph:
        return replace(graph, impedances=tuple(self._parts))

    def _slot(self, name: str, measure: str, owner: str) -> int:
        """The number of its impedance, which is made if there is none."""
        if all(part.name != name for part in self._parts):
            self._parts.append(Impedance(name, ((name, 1.0),)))
        named = [i for i, part in enumerate(self._parts) if part.name == name]
        key = "stiffness" if measure == "rest" else measure
        if len(given := [i for i in named if getattr(self._parts[i], key) != 0]) > 1:
            raise ValueError(f"{owner}: {name!r} was given a {key} twice, so it is unclear which")
        return (given or named)[0]


def _measured(part: Impedance, measure: str) -> Scalar:
    """A spring that has slack rests where it begins to pull."""
    return part.rest[1] if measure == "rest" else getattr(part, measure)
