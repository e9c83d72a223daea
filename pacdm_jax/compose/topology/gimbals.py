"""Ball joints that a file spells as three hinges, which would lock."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...kernel.expression import Expression, Scalar
from ...model.elements import Loop
from ...model.factors import Fixed, Screw, ball, inverse, merged
from ...model.graph import Connection, Graph, Impedance
from ...model.source import Gimbal
from .loops import loop_modules

_DUMMY_MASS = 1e-3  # of the heaviest body's
_COINCIDENT = 1e-12
_PERPENDICULAR = 1e-4


def merge_gimbals(graph: Graph, keep: Collection[str]) -> tuple[Graph, tuple[Gimbal, ...]]:
    """Make one ball of each three hinges in a loop that meet at right angles in one point.

    The bodies between them must be dummies, and go. Hinges in `keep` stay as they are, and so do
    coupled ones and those whose limits keep them from locking. The graph has no parameters.
    """
    coupled = {name for coupling in graph.couplings for name in coupling.coordinates}
    candidates = _in_spatial_loops(graph) - coupled - set(keep)
    hinges = [c for c in graph.connections if c.kind == "revolute" and c.name in candidates]
    dummies = _dummies(graph)
    after = {hinge.parent: hinge for hinge in hinges if hinge.parent in dummies}
    limits = dict(graph.limits)
    changed: dict[str, Connection | None] = {}
    gimbals, gone = [], set()
    for first in hinges:
        second = after.get(first.child)
        third = second and after.get(second.child)
        if not (second and third) or changed.keys() & {first.name, second.name, third.name}:
            continue
        found = _as_ball(first, second, third)
        if found and _can_lock(found[1], limits.get(second.name, (-np.inf, np.inf))):
            changed |= {first.name: found[0], second.name: None, third.name: None}
            gimbals.append(found[1])
            gone |= {first.child, second.child}
    return replace(
        graph,
        bodies=tuple(body for body in graph.bodies if body.name not in gone),
        connections=tuple(filter(None, (changed.get(c.name, c) for c in graph.connections))),
        limits=tuple(item for item in graph.limits if item[0] not in changed),
        impedances=tuple(x for x in graph.impedances if _survives(x, changed.keys() | gone)),
    ), tuple(gimbals)


def _survives(part: Impedance, gone: set[str]) -> bool:
    ends = (end for span, _ in part.spans for end in (span.parent, span.child))
    return gone.isdisjoint([*dict(part.coordinates), *ends])


def _in_spatial_loops(graph: Graph) -> set[str]:
    """Where all of a loop's joints share a centre, three of them are no ball but its links."""

    def has_lever(loop: Loop) -> bool:
        between = merged(loop.plus + inverse(loop.minus))[1:-1]
        return loop.point or any(isinstance(f, Fixed) and any(f.translation) for f in between)

    loops = (e for module in loop_modules(graph) for e in module.elements)
    return {x for e in loops if isinstance(e, Loop) and has_lever(e) for x in e.coordinates}


def _dummies(graph: Graph) -> set[str]:
    """Bodies with next to no mass, which carry two joints and nothing else."""
    uses = Counter(body for c in graph.connections for body in (c.parent, c.child))
    uses.update(frame.body for frame in graph.frames)
    masses = {
        body.name: body.inertia.mass
        for body in graph.bodies
        if body.inertia and not isinstance(body.inertia.mass, Expression)
    }
    light = _DUMMY_MASS * max(masses.values(), default=0.0)
    dummies = {name for name, mass in masses.items() if mass <= light and uses[name] == 2}
    return dummies - {graph.ground}


def _as_ball(
    first: Connection, second: Connection, third: Connection
) -> tuple[Connection, Gimbal] | None:
    to_second = first.on_child.inverse() @ second.on_parent
    to_third = to_second @ second.on_child.inverse() @ third.on_parent
    if np.abs(np.array([to_second.translation, to_third.translation])).max() > _COINCIDENT:
        return None
    a, b, c = (
        np.array(place.rotation, dtype=float) @ np.array(hinge.angular, dtype=float)
        for place, joint in ((Fixed(), first), (to_second, second), (to_third, third))
        for hinge in joint.motion
        if isinstance(hinge, Screw)
    )
    if max(abs(a @ b), abs(b @ c)) > _PERPENDICULAR:
        return None
    axes = tuple(tuple(axis.tolist()) for axis in (a, b, c))
    gimbal = Gimbal((first.name, second.name, third.name), axes)
    on_child = third.on_child @ Fixed(to_third.rotation).inverse()
    ends = first.parent, third.child, first.on_parent, on_child
    return Connection(gimbal.name, "ball", *ends, (ball(gimbal.name),)), gimbal


def _can_lock(gimbal: Gimbal, limits: tuple[Scalar, Scalar]) -> bool:
    lower, upper = (np.array(limits, dtype=float) - gimbal.lock) / np.pi
    return np.ceil(lower) <= np.floor(upper)
