"""The entries of `parameterize` for masses, their centres and their tensors."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from ....kernel.expression import Scalar, evaluate
from ....model.factors import Fixed
from ....model.graph import Graph, Inertia
from ...arguments import require_body
from .entry import Entry

_CENTER = ("center_x", "center_y", "center_z")
_TENSOR = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")  # row by row
_NUMBERS = ("mass", *_CENTER, *_TENSOR)


class Inertias:
    MEASURES = (*dict.fromkeys(_NUMBERS), "density")

    def __init__(self, graph: Graph, values: Mapping[str, float]) -> None:
        self._graph, self._values = graph, values
        self._numbers = {
            b.name: np.array(b.inertia.scalars, object) for b in graph.bodies if b.inertia
        }

    def entry(self, name: str, measure: str, owner: str) -> Entry:
        body, offset = require_body(self._graph, name, owner)
        if offset != Fixed() and measure not in ("mass", "density"):
            raise ValueError(f"{owner}: .{measure} is in the body's axes; use '{body}.{measure}'")
        if body not in self._numbers:
            raise ValueError(f"{owner}: the mass of {body!r} is unknown; give one by `weigh` first")
        numbers = self._numbers[body]
        if measure == "density":
            own = np.array([x not in _CENTER for x in _NUMBERS])
            value, rates = 1.0, np.where(own, numbers, 0.0)
            if not any(rates):
                raise ValueError(f"{owner}: {body!r} has no mass to scale; use '{body}.mass'")
        else:
            own = np.array([x == measure for x in _NUMBERS])
            value = float(evaluate(numbers[own], self._values)[0])
            rates = own.astype(float)

        def add(change: Scalar) -> None:
            self._numbers[body] = self._numbers[body] + rates * change

        claims: list[Hashable] = [(body, _NUMBERS[i]) for i in np.flatnonzero(own)]
        return Entry(value, claims, add)

    def applied(self, graph: Graph) -> Graph:
        inertias = {
            name: Inertia(x[0], tuple(x[1:4]), tuple(map(tuple, x[4:].reshape(3, 3))))
            for name, x in self._numbers.items()
        }
        bodies = (replace(body, inertia=inertias.get(body.name)) for body in graph.bodies)
        return replace(graph, bodies=tuple(bodies))
