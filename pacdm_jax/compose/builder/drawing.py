"""Joints at the points of a drawing.

Each link's frame is the drawing's own, so a joint has one place on both of its links, and the
drawn pose is closed whatever values its parameters take.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ...kernel.expression import Expression, Scalar
from ...model.factors import Axis, Fixed, checked_name, prismatic, revolute
from ...model.graph import Body, Connection, Frame, Graph
from ...model.names import require_distinct
from .statements import Part

# An axis, or (x, y), which may have parameters.
Direction: TypeAlias = Axis | Sequence[Scalar]


class Drawing:
    """Makes the parts of each joint, and keeps the names to check them against each other."""

    def __init__(self) -> None:
        self._joints: list[str] = []
        self._links: set[str] = set()
        self.uncentred: list[str] = []  # bodies that have a mass, and no word of where it is

    def pin(self, name: str, links: Sequence[str], at: Fixed, axis: Axis) -> list[Part]:
        if len(links) < 2:
            raise ValueError(f"pin {name!r} needs two links or more; got {list(links)}")
        frame = self._frame(name, links, at)
        names = [name, *(f"{name}_{link}" for link in links[2:])]
        hinges = (
            Connection(joint, "revolute", links[0], link, at, at, (revolute(joint, axis),))
            for joint, link in zip(names, links[1:], strict=True)
        )
        return [*hinges, frame]

    def slider(self, name: str, guide: str, block: str, at: Fixed, along: Direction) -> list[Part]:
        return [_slide(name, guide, block, at, along), self._frame(name, (guide, block), at)]

    def slot(
        self, name: str, guide: str, link: str, at: Fixed, along: Direction, axis: Axis
    ) -> list[Part]:
        block, angle = Body(f"{name} (block)", virtual=True), f"{name}_angle"
        return [
            block,
            _slide(name, guide, block.name, at, along),
            Connection(angle, "revolute", block.name, link, at, at, (revolute(angle, axis),)),
            self._frame(name, (guide, link), at),
        ]

    def check_names(self) -> None:
        for name in self._joints:
            if name in self._links:
                raise ValueError(
                    f"{name!r} names both a link and a pin, slider or slot. Each is a frame, so"
                    " they need different names"
                )

    def check_places(self, graph: Graph) -> None:
        for frame in graph.frames:
            if self._links >= {frame.name, frame.body} and frame.offset != Fixed():
                raise ValueError(
                    f"{frame.name!r} is a frame, from which a point of the drawing would be counted"
                    f" again. Join the pin, slider or slot to its link, {frame.body!r}"
                )
        for name in self.uncentred:
            if name in self._links and name != graph.ground:
                raise ValueError(
                    f"body {name!r} has a mass, so give its `center`, as a point of the drawing"
                )

    def _frame(self, name: str, links: Sequence[str], at: Fixed) -> Frame:
        links = [checked_name(link, f"link of {name!r}") for link in links]
        require_distinct(links, f"the links of {name!r}")
        self._joints.append(checked_name(name, "joint"))
        self._links.update(links)
        return Frame(name, links[1], at)


def _slide(name: str, guide: str, block: str, at: Fixed, along: Any) -> Connection:
    if not isinstance(along, str) and not np.shape(along):
        raise ValueError(
            f'{name!r}: `along` is a direction, such as "x" or (cos a, sin a); got {along!r}'
        )
    if np.shape(along) == (2,):
        x, y = along
        along = x, y, 0.0
        if isinstance(x, Expression) or isinstance(y, Expression):
            # Axes are constant, so the place turns instead.
            cos, sin = (part / np.sqrt(x * x + y * y) for part in (x, y))
            turn = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]], object)
            at, along = at @ Fixed.from_arrays(turn, np.zeros(3)), "x"
    return Connection(name, "prismatic", guide, block, at, at, (prismatic(name, along),))
