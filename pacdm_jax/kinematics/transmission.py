"""The transmission angle at a pin of a loop."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..kernel.expression import Scalar, apply
from ..model.elements import Loop
from ..model.factors import Ball, Fixed, Screw, cross_matrix
from ..model.names import require_known
from ..model.structure import Structure
from ..solve.arguments import Configuration
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from .batches import checked_inputs, map_expressions
from .chains import places


class _RingJoint(NamedTuple):
    """A joint met on the way round a loop, in the loop's base frame."""

    name: str
    centre: np.ndarray | None  # None for a slide
    axis: np.ndarray | None  # None for a ball


def transmission(mechanism: Mechanism, q: Configuration, pin: str) -> Float[jax.Array, "*batch"]:
    """The sine of the transmission angle at a pin: 1 at its best, and 0 at a toggle.

    `pin` names a hinge, a ball or a point closure in a loop. On one side of it is a rod, which
    runs to the next pivot and may be a cylinder. On the other, a hinge or a passive slide guides
    it. This is the share of the rod's force that lies along the pin's way.
    """
    static = plan_of(mechanism.structure), pin
    return map_expressions(_sine, static, mechanism, checked_inputs(mechanism, q))


def _sine(plan: Plan, pin: str) -> Scalar:
    rod, way = _directions(plan.structure, pin)
    return apply(abs, np.dot(rod, way) / np.sqrt(np.dot(rod, rod) * np.dot(way, way)))


def _directions(structure: Structure, pin: str) -> tuple[np.ndarray, np.ndarray]:
    """The line of the rod, and the way in which the guide lets the pin go."""
    rings = [_ring(structure, loop) for loop in structure.elements if isinstance(loop, Loop)]
    pins = [{s.name: s for s in ring if s and s.centre is not None} for ring in rings]
    require_known([pin], [name for own in pins for name in own], "pin of a loop", "transmission")
    # The shortest loop through a pin is the one that it is most a part of.
    ring, joint = min(
        ((ring, own[pin]) for ring, own in zip(rings, pins, strict=True) if pin in own),
        key=lambda option: len(option[0]),
    )
    place = next(i for i, other in enumerate(ring) if other is joint)
    onward = ring[place + 1 :] + ring[:place]
    sides = _neighbour(onward), _neighbour(onward[::-1])
    for rod, guide in (sides, sides[::-1]):
        if rod and guide and rod.centre is not None and guide.axis is not None:
            line = joint.centre - rod.centre
            if rod.axis is not None:  # a hinge takes whatever acts along its axis
                line = line - rod.axis * np.dot(rod.axis, line)
            if guide.centre is None:
                return line, guide.axis
            return line, cross_matrix(guide.axis) @ (joint.centre - guide.centre)
    raise ValueError(
        f"{pin!r} has no transmission angle: it must lie between a rod and a link that a hinge or"
        " a passive slide guides. `conditioning` serves for any loop"
    )


def _ring(structure: Structure, loop: Loop) -> list[_RingJoint | None]:
    """The joints in order round the loop, with None for each length between them."""
    halves: list[list[_RingJoint | None]] = [[], []]
    for half, path in zip(halves, (loop.plus, loop.minus), strict=True):
        for factor, (rotation, origin) in zip(path, places(path), strict=False):
            if isinstance(factor, Ball):
                half.append(_RingJoint(factor.coordinates[0].rpartition("_")[0], origin, None))
            elif isinstance(factor, Screw) and any(factor.angular):
                half.append(_RingJoint(factor.coordinate, origin, rotation @ factor.angular))
            elif isinstance(factor, Screw) and factor.coordinate in structure.passive:
                half.append(_RingJoint(factor.coordinate, None, rotation @ factor.linear))
            elif not isinstance(factor, Fixed) or any(x != 0 for x in factor.translation):
                half.append(None)
    closure = [_RingJoint(loop.name, places(loop.plus)[-1].origin, None)]
    return halves[0] + closure * loop.point + halves[1][::-1]


def _neighbour(joints: Iterable[_RingJoint | None]) -> _RingJoint | None:
    """The first passive slide, or the first pivot that is some way off."""
    apart, together = False, []
    for joint in joints:
        if joint and joint.centre is not None:
            together += [joint] * apart
        elif together:
            break
        elif joint:
            return joint
        else:
            apart = True
    if not together:
        return None
    # Several hinges at one point pass a force in any direction, as a ball does.
    return together[0] if len(together) == 1 else together[0]._replace(axis=None)
