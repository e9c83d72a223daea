"""The parts of a mechanism that was described by its paths, which name no bodies."""

from collections.abc import Hashable, Iterator

import numpy as np
from jaxtyping import Float
from scipy.cluster.hierarchy import DisjointSet

from ...model.elements import Loop
from ...model.factors import Ball, Factor, Fixed, Path, inverse
from ...model.structure import Structure
from .parts import DrawnJoint, Parts, Place
from .points import NEAR, Points, extent

_GROUND = "ground"


def parts_of_paths(structure: Structure) -> Parts:
    """Whatever lies between two joints of a path is one part."""
    loops = _placed_loops(structure)
    paths = [*(path for _, path in structure.frames), *(path for loop in loops for path in loop)]
    walk = _Walk(structure, paths)
    frames = {name: walk.end(path) for name, path in structure.frames}
    welds = [(walk.end(plus), walk.end(minus)) for plus, minus in loops]
    return Parts(_GROUND, walk.rigid, walk.joints, frames, [], [], loops, welds)


def _placed_loops(structure: Structure) -> list[tuple[Path, Path]]:
    """Both paths of every loop, from the world.

    A loop starts where one of its joints falls on the same joint of a path that is placed: a
    frame's, or another loop's. If no loop has such a joint, the next one starts at the world.
    """
    waiting = [element for element in structure.elements if isinstance(element, Loop)]
    arrivals: dict[Factor, Path] = {}  # at the near side of each joint, walked either way
    placed = []

    def learn(path: Path) -> None:
        for i in _joint_places(path):
            arrivals.setdefault(path[i], path[:i])
            arrivals.setdefault(path[i].inverse(), path[: i + 1])

    def starts(loop: Loop) -> Iterator[Path]:
        # The fewer joints lead back to the start, the less it matters if the loop is closed.
        heads = [path[: i + 1] for path in (loop.plus, loop.minus) for i in _joint_places(path)]
        for head in sorted(heads, key=lambda head: len(_joint_places(head))):
            if head[-1] in arrivals:
                yield arrivals[head[-1]] + inverse(head[:-1])

    for _, path in structure.frames:
        learn(path)
    while waiting:
        found = ((loop, start) for loop in waiting for start in starts(loop))
        loop, start = next(found, (waiting[0], ()))
        waiting.remove(loop)
        placed.append((start + loop.plus, start + loop.minus))
        for path in placed[-1]:
            learn(path)
    return placed


class _Walk:
    """Collects joints. One coordinate may move several, which differ in where they are at home."""

    def __init__(self, structure: Structure, paths: list[Path]) -> None:
        self.joints: list[DrawnJoint] = []
        self.rigid = DisjointSet([_GROUND])
        heads = [path[: i + k] for path in paths for i in _joint_places(path) for k in (0, 1)]
        points = Points(heads, structure.names, dict(structure.parameters))
        at_home = points.at(np.array([structure.home]))[0]
        self._at_home = dict(zip(heads, at_home, strict=True))
        self._near = max([NEAR, *structure.gaps]) * extent(at_home)

    def end(self, path: Path) -> Place:
        """Walk this path, and say on which part it ends."""
        part: Hashable = _GROUND
        for i in _joint_places(path):
            near, far = self._sides(path[:i], path[: i + 1])
            self.rigid.merge(part, near)
            part = far
        return Place(part, path)

    def _sides(self, start: Path, end: Path) -> tuple[Hashable, Hashable]:
        factor = end[-1]
        for joint in self.joints:
            forwards, backwards = joint.motion == (factor,), joint.motion == (factor.inverse(),)
            if forwards or backwards:
                near, far = (joint.start, joint.end) if forwards else (joint.end, joint.start)
                if self._distance(near.path, start) <= self._near:
                    return near.part, far.part
        sides = Place((len(self.joints), 0), start), Place((len(self.joints), 1), end)
        for side in sides:
            self.rigid.add(side.part)
        self.joints.append(DrawnJoint(*_name_and_kind(factor), (factor,), *sides))
        return sides[0].part, sides[1].part

    def _distance(self, a: Path, b: Path) -> Float[np.ndarray, ""]:
        return np.abs(self._at_home[a] - self._at_home[b]).max()


def _joint_places(path: Path) -> list[int]:
    return [i for i, factor in enumerate(path) if factor.coordinates]


def _name_and_kind(factor: Factor) -> tuple[str, str]:
    assert not isinstance(factor, Fixed)
    if isinstance(factor, Ball):
        return factor.coordinates[0].removesuffix("_x"), "ball"
    turns, slides = (any(x != 0 for x in part) for part in (factor.angular, factor.linear))
    return factor.coordinate, "screw" if turns and slides else "revolute" if turns else "prismatic"
