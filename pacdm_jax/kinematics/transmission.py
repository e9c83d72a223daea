"""The transmission angle at a pin of a loop. It does not depend on which joints are driven."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..arrays import namespace
from ..kernel.expression import Scalar, apply, evaluate
from ..model.elements import Loop
from ..model.factors import Ball, Screw, cross_matrix
from ..model.names import require_known
from ..model.structure import Structure
from ..solve.arguments import Configuration
from ..solve.mechanism import Mechanism
from .batches import checked_inputs, map_expressions
from .chains import frames_along, values_at_home

Parallel = Callable[[np.ndarray, np.ndarray], bool]  # if two vectors are, at home


class _LoopJoint(NamedTuple):
    """A joint met on the way round a loop, in the loop's base frame."""

    name: str
    centre: np.ndarray | None  # None for a slide
    axis: np.ndarray | None  # None for a ball


def transmission(mechanism: Mechanism, q: Configuration, pin: str) -> Float[jax.Array, "*batch"]:
    """The sine of the transmission angle at a pin: 1 at its best, and 0 at a toggle.

    `pin` names a hinge, a ball or a point closure in a loop. On one side of it is a rod, which
    runs to the next pivot and may be a cylinder. On the other, a hinge guides it, or a slide on
    the loop's base. This is the share of the rod's force that lies along the pin's path.
    """
    inputs = checked_inputs(mechanism, q)
    return map_expressions(np.array, (_sine(mechanism.structure, pin),), mechanism, inputs)


@lru_cache(maxsize=256)
def _sine(structure: Structure, pin: str) -> Scalar:
    values = values_at_home(structure)
    squares: list[Scalar] = []  # of the arms that have no length in the reference design

    def parallel(if_zero: bool, axis: np.ndarray, arm: np.ndarray) -> bool:
        a, b = (np.array(evaluate(x, values), float) for x in (axis, arm))
        squares.extend([] if b.any() else [arm @ arm])
        return bool(np.linalg.norm(np.cross(a, b)) <= 1e-9 * abs(a @ b)) if b.any() else if_zero

    if (found := _directions(structure, pin, partial(parallel, True))) is None:
        raise ValueError(
            f"{pin!r} has no transmission angle: it must lie between a rod and a link that a hinge"
            " guides, or a slide on the loop's base. `conditioning` serves for any loop"
        )
    if (squared := sum(squares)) != 0:  # other parameters give them one
        others = _directions(structure, pin, partial(parallel, False)) or [np.nan] * 6
        found = [apply(_if_zero, squared, *pair) for pair in zip(found, others, strict=True)]
    line, path = np.array(found, object).reshape(2, 3)
    return apply(abs, line @ path / np.sqrt((line @ line) * (path @ path)))


def _if_zero(x: Any, then: Any, otherwise: Any) -> Any:
    return namespace(x, then, otherwise).where(x == 0, then, otherwise)


def _directions(structure: Structure, pin: str, parallel: Parallel) -> list[Scalar] | None:
    """That of the rod's force, and then that of the pin's path."""
    loops = {x.name: _joints(x, parallel) for x in structure.elements if isinstance(x, Loop)}
    pins = [(x, name) for name in loops for x in loops[name] if x and x.centre is not None]
    require_known([pin], [x.name for x, _ in pins], "pin of a loop", "transmission")
    # The shortest loop through it. Ties go by name, since the order of solving follows the drives.
    _, name = min((len(loops[name]), name) for x, name in pins if x.name == pin)
    place, joint = [(i, x) for i, x in enumerate(loops[name]) if x and x.name == pin][-1]
    onward = loops[name][place + 1 :] + loops[name][:place]
    sides = _neighbour(joint, onward, parallel), _neighbour(joint, onward[::-1], parallel)
    for rod, guide in (sides, sides[::-1]):
        if rod and guide and rod.centre is not None and guide.axis is not None:
            line, path = joint.centre - rod.centre, guide.axis
            if rod.axis is not None:  # a hinge takes whatever acts along its axis
                line = line - rod.axis * np.dot(rod.axis, line)
            if guide.centre is not None:
                path = cross_matrix(guide.axis) @ (joint.centre - guide.centre)
            return [*line, *path]
    return None


def _joints(loop: Loop, parallel: Parallel) -> list[_LoopJoint | None]:
    """In order from the loop's base round to it again, with None for each length between them."""
    halves: list[list[_LoopJoint | None]] = [[], []]
    for half, path in zip(halves, (loop.plus, loop.minus), strict=True):
        for factor, (rotation, origin) in zip(path, frames_along(path), strict=False):
            if isinstance(factor, Ball):
                half.append(_LoopJoint(factor.name, origin, None))
            elif isinstance(factor, Screw) and any(factor.angular):
                half.append(_LoopJoint(factor.coordinate, origin, rotation @ factor.angular))
            elif isinstance(factor, Screw):
                half.append(_LoopJoint(factor.coordinate, None, rotation @ factor.linear))
            elif any(x != 0 for x in factor.translation):
                half.append(None)
    closure = [_LoopJoint(loop.name, frames_along(loop.plus)[-1].origin, None)]
    joints = halves[0] + closure * loop.point + halves[1][::-1]

    def swings(axis: np.ndarray, to_base: Sequence[_LoopJoint | None]) -> bool:
        pivots = (x for x in to_base if x and x.centre is not None)
        return any(x.axis is None or not parallel(x.axis, axis) for x in pivots)

    # A slide that swings between two pivots is a cylinder, and so only a length.
    for i, x in enumerate(joints):
        if x and x.centre is None and x.axis is not None:
            joints[i] = None if swings(x.axis, joints[:i]) and swings(x.axis, joints[i:]) else x
    return joints


def _neighbour(
    pin: _LoopJoint, joints: Sequence[_LoopJoint | None], parallel: Parallel
) -> _LoopJoint | None:
    """The first slide, or the first pivot that is some way off and does not just spin the pin."""
    apart, pivots = False, []
    for joint in (*joints, None):
        if joint and joint.centre is not None:
            pivots += [(joint, pin.centre - joint.centre)] * apart
            continue
        for pivot, arm in pivots:
            if len(pivots) > 1:  # hinges at one point pass a force in any direction, like a ball
                return pivot._replace(axis=None)
            if pivot.axis is None or not parallel(pivot.axis, arm):
                return pivot
        if joint:
            return joint
        apart, pivots = True, []
    return None
