"""Angles that seem to have been written in degrees."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...kernel.expression import evaluate
from ...model.elements import Loop
from ...model.factors import Fixed, Path, Screw
from ...model.graph import Graph
from ...model.names import first_few
from ...model.structure import Coordinate

# A fixed turn keeps only its matrix. But that of rotate(90) holds the sine and the cosine of
# 90 radians to the last digits, which no angle that was meant does.
_ANGLES = np.repeat(np.arange(7.5, 360.5, 0.5), 2)
_ENTRIES = np.abs(np.where(np.arange(len(_ANGLES)) % 2, np.sin(_ANGLES), np.cos(_ANGLES)))
_SAME = 1e-14
_NEARLY_ONE = 1 - 1e-6  # the entries of rounded right angles crowd above this


def degree_notes(
    graph: Graph, coordinates: Iterable[Coordinate], guess: Mapping[str, float]
) -> list[str]:
    """Of the hinges' limits and guesses, and of the fixed turns as they were written."""
    parameters, found = dict(graph.parameters), []
    joints = (f for c in graph.connections for f in c.motion if isinstance(f, Screw))
    # A screw's pitch or a tendon's weights may give it any range.
    others = {joint.coordinate for joint in joints if any(x != 0 for x in joint.linear)}
    others |= {tendon.name for tendon in graph.tendons}
    for c in (c for c in coordinates if c.unit == "angle" and c.name not in others):
        lower, upper = evaluate((c.lower, c.upper), parameters)
        if _suspect(lower) or _suspect(upper):
            found.append(f"the limits [{lower:g}, {upper:g}] of {c.name!r}")
        if _suspect(guess.get(c.name, 0.0)):
            found.append(f"the guess {guess[c.name]:g} for {c.name!r}")
    turns = ((name, x) for name, path in _written(graph) for x in _turns(path, parameters))
    found += (f"a turn by {angle:g} at {name!r}" for name, angle in dict.fromkeys(turns))
    if not found:
        return []
    return [f"angles are in radians, but these look like degrees: {first_few(found)}"]


def _written(graph: Graph) -> Iterator[tuple[str, Path]]:
    if graph.written:
        for m in graph.written.modules:
            yield from ((m.name, e.plus + e.minus) for e in m.elements if isinstance(e, Loop))
        yield from graph.written.frames
    else:
        yield from ((c.name, (c.on_parent, c.on_child)) for c in graph.connections)
        yield from ((frame.name, (frame.offset,)) for frame in graph.frames)


def _suspect(x: float) -> bool:
    """More than a turn as radians, and no more than two as degrees."""
    if not 7 < abs(x) <= 720:
        return False
    in_turns = abs(x) < 15 or abs((x + 0.03) % (math.pi / 2)) < 0.06  # such as 12.57
    return x % 0.5 == 0 or not in_turns


def _turns(path: Path, parameters: Mapping[str, float]) -> Iterator[float]:
    for factor in path:
        if isinstance(factor, Fixed) and factor.rotation != Fixed().rotation:
            entries = np.array(evaluate(sum(factor.rotation, ()), parameters), float)
            cosine = (entries[::4].sum() - 1) / 2  # about any axis
            sizes = np.abs([*entries, cosine])
            matches = np.abs(sizes[sizes < _NEARLY_ONE, None] - _ENTRIES) < _SAME
            yield from _ANGLES[matches.any(axis=0)].tolist()
