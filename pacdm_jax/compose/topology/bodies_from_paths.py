"""Bodies and joints for a mechanism that was described by its paths."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...closure.transforms import local_transform
from ...kernel.expression import evaluate_table
from ...model.elements import Coupling, Loop
from ...model.factors import Ball, Fixed, Joint, Path, inverse
from ...model.graph import Body, ClosureKind, Connection, Frame, Graph
from ...model.structure import Structure

Seat = tuple[str, Fixed]  # a body, and a place on it


def transform(path: Path, values: dict[str, float], parameters: dict[str, float]) -> np.ndarray:
    """The product along a path, as a 4 by 4 matrix."""
    product = np.eye(4)
    for factor in path:
        top = evaluate_table(np.column_stack(local_transform(factor, values)), parameters, product)
        product = product @ np.vstack([top, [0.0, 0.0, 0.0, 1.0]])
    return product


def to_graph(structure: Structure) -> Graph:
    """A body after each joint. Where a coordinate appears again, a copy of it follows it.

    Joints are told apart by their `motion` only: all have the kind "revolute".
    """
    if structure.graph is not None:
        return structure.graph
    bodies = _Bodies(structure)
    frames = [
        Frame(name, *bodies.walk((bodies.ground, Fixed()), path)) for name, path in structure.frames
    ]
    waiting = [element for element in structure.elements if isinstance(element, Loop)]
    while waiting:
        # A loop hangs from a joint that it shares. One that shares none stands in the world.
        based = ((loop, base) for loop in waiting if (base := bodies.base_of(loop)))
        loop, base = next(based, (waiting[0], (bodies.ground, Fixed())))
        waiting.remove(loop)
        (parent, at), (child, child_at) = (
            bodies.walk(base, path) for path in (loop.plus, loop.minus)
        )
        kind: ClosureKind = "point" if loop.point else "frame"
        bodies.closures.append(Connection(loop.name, kind, parent, child, at, child_at, cut=True))
    return Graph(
        bodies.ground,
        tuple(map(Body, [bodies.ground, *(joint.child for joint in bodies.joints)])),
        (*bodies.joints, *bodies.closures),
        tuple(frames),
        (*(e for e in structure.elements if isinstance(e, Coupling)), *bodies.copies),
        structure.parameters,
        tuple((c.name, (c.lower, c.upper)) for c in structure.coordinates),
    )


class _Bodies:
    """They are made as paths are walked, with the joints and closures between them."""

    def __init__(self, structure: Structure) -> None:
        self.parameters, self.ground = dict(structure.parameters), "world"
        self.taken = {*structure.names, *dict(structure.frames)}
        self.joints: list[Connection] = []
        self.closures: list[Connection] = []
        self.copies: list[Coupling] = []

    def walk(self, seat: Seat, path: Iterable[Fixed | Joint]) -> Seat:
        """Follow a path, through the joints that are there already and adding the others."""
        for factor in path:
            seat = (
                (seat[0], seat[1] @ factor)
                if isinstance(factor, Fixed)
                else self._cross(seat, factor)
            )
        return seat

    def base_of(self, loop: Loop) -> Seat | None:
        for path in (loop.plus, loop.minus):
            for place, factor in enumerate(path):
                for joint in self.joints:
                    if joint.motion == (factor,):
                        return self.walk((joint.parent, joint.on_parent), inverse(path[:place]))
                    if joint.motion == (factor.inverse(),):
                        return self.walk((joint.child, Fixed()), inverse(path[:place]))
        return None

    def _cross(self, seat: Seat, factor: Joint) -> Seat:
        for joint in self.joints:
            near, far = (joint.parent, joint.on_parent), (joint.child, Fixed())
            if joint.motion == (factor,) and self._same(seat, near):
                return far
            if joint.motion == (factor.inverse(),) and self._same(seat, far):
                return near
        name = factor.coordinates[0]
        if any(name in joint.coordinates for joint in self.joints):
            if isinstance(factor, Ball):
                raise ValueError(f"the ball of {name!r} is in two places, which MJCF cannot say")
            original, name = name, self._new(f"{name} again")
            self.copies.append(Coupling(name, ((name, 1.0),), ((original, 1.0),)))
            factor = replace(factor, coordinate=name)
        name = name.rpartition("_")[0] if isinstance(factor, Ball) else name
        body = self._new(f"after {name}")
        self.joints.append(Connection(name, "revolute", seat[0], body, seat[1], motion=(factor,)))
        return body, Fixed()

    def _same(self, a: Seat, b: Seat) -> bool:
        if a[0] != b[0]:
            return False
        first, second = (transform((seat[1],), {}, self.parameters) for seat in (a, b))
        return np.allclose(first, second, rtol=0, atol=1e-13 * np.abs(first).max())

    def _new(self, name: str) -> str:
        while name in self.taken:
            name += "'"
        self.taken.add(name)
        return name
