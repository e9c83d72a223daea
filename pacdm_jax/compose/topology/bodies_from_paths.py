"""The bodies and joints of a mechanism that is described by its paths.

Each joint of a path leads to a new body. Then the bodies in which a loop's two paths end are
merged. Two joints of one coordinate that coincide on one side are one joint, so their other sides
are merged too: thus paths that share an ending share its bodies.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...closure.transforms import transform
from ...kernel.expression import nearby
from ...model.elements import Loop, Module
from ...model.factors import Ball, Fixed, Joint, Path, merged
from ...model.graph import Body, Connection, Frame, Graph, JointKind, WrittenPaths


class _Place(NamedTuple):
    body: int
    offsets: tuple[Fixed, ...] = ()  # not multiplied out, so that one and its inverse cancel


class _Joint(NamedTuple):
    motion: Joint
    near: _Place
    far: _Place


_WORLD = _Place(0)


def bodies_from_paths(written: WrittenPaths, parameters: Mapping[str, float]) -> Graph:
    """A body is named after the joint that first leads to it, and its frame is that joint's."""
    bodies = _Bodies(parameters)
    frames = {name: bodies.walk(_WORLD, path) for name, path in written.frames}
    waiting = list(written.modules)
    while waiting:
        module = next((m for m in waiting if any(bodies.shared(m))), waiting[0])
        waiting.remove(module)
        bodies = bodies.with_module(module)
    return bodies.graph(frames, written)


class _Bodies:
    def __init__(self, parameters: Mapping[str, float]) -> None:
        # Places that coincide only for the present dimensions are not the same.
        self._poses = cache(partial(_poses, designs=(parameters, nearby(parameters, 1e-6))))
        self._inverses: dict[Fixed, Fixed] = {}
        self._joints: dict[tuple[str, ...], tuple[_Joint, ...]] = {}  # by their coordinates
        self._merged: dict[int, _Place] = {}  # where each such body is on an earlier one
        self._closures: tuple[tuple[str, _Place, _Place], ...] = ()
        self._count = 1

    def walk(self, place: _Place, path: Path) -> _Place:
        """Through the joints that are there already, and adding the others."""
        for factor in path:
            if isinstance(factor, Fixed):
                place = self._moved(place, (factor,))
            elif far := next((b for a, b in self._sides(factor) if self._same(place, a)), None):
                place = far
            else:
                known = self._joints.get(factor.coordinates, ())
                joint = _Joint(factor, place, place := self._new_body())
                self._joints[factor.coordinates] = (*known, joint)
        return place

    def shared(self, module: Module) -> Iterator[tuple[Path, _Place]]:
        """For each of its joints that is there already: the path up to it, and where it is."""
        for path in dict.fromkeys(p for loop in _loops(module) for p in (loop.plus, loop.minus)):
            for i, factor in enumerate(path):
                if not isinstance(factor, Fixed):
                    yield from ((path[:i], near) for near, _ in self._sides(factor))

    def with_module(self, module: Module) -> "_Bodies":
        """It starts at the world or hangs from a joint, whichever repeats the fewest joints."""
        trials = []
        for path, anchor in [((), _WORLD), *self.shared(module)]:
            trials.append(trial := copy(self))
            trial._joints, trial._merged = dict(self._joints), dict(self._merged)
            base = trial._new_body()
            trial._merge(module.name, trial.walk(base, path), anchor)
            for loop in _loops(module):
                trial._merge(loop.name, trial.walk(base, loop.plus), trial.walk(base, loop.minus))
            if trial._repeats() <= self._repeats():
                break
        return min(trials, key=_Bodies._repeats)

    def graph(self, frames: Mapping[str, _Place], written: WrittenPaths) -> Graph:
        joints = [joint for same in self._joints.values() for joint in same]
        taken = {name for joint in joints for name in joint.motion.coordinates}
        labels = [self._label(joint, taken) for joint in joints]
        taken = set(frames)
        names = {0: _new_name("world", taken)}
        for joint, label in zip(joints, labels, strict=True):
            if joint.far.body not in self._merged:
                names[joint.far.body] = _new_name(f"after {label}", taken)

        def placed(place: _Place) -> tuple[str, Fixed]:
            body, offsets = self._resolved(place)
            if body not in names:  # a module starts on it, and hangs from one of its later joints
                names[body] = _new_name("base", taken)
            (offset,) = merged(offsets) or (Fixed(),)
            assert isinstance(offset, Fixed)
            return names[body], offset

        def connection(name: str, near: _Place, far: _Place, motion: Path) -> Connection:
            (parent, at), (child, child_at) = placed(near), placed(far)
            kind, cut = _kind(motion), not motion or far.body in self._merged or parent == child
            return Connection(name, kind, parent, child, at, child_at, motion, cut=cut)

        connections = [
            connection(label, joint.near, joint.far, (joint.motion,))
            for joint, label in zip(joints, labels, strict=True)
        ]
        used = set(labels)
        connections += [connection(_new_name(x, used), a, b, ()) for x, a, b in self._closures]
        named = tuple(Frame(name, *placed(place)) for name, place in frames.items())
        bodies = tuple(Body(name, derived=True) for name in names.values())
        return Graph(names[0], bodies, tuple(connections), named, written=written)

    def _label(self, joint: _Joint, taken: set[str]) -> str:
        motion = joint.motion
        name = motion.name if isinstance(motion, Ball) else motion.coordinate
        if joint is not self._joints[motion.coordinates][0]:
            return _new_name(f"{name} again", taken)
        return _new_name(name, taken) if isinstance(motion, Ball) else name

    def _merge(self, name: str, a: _Place, b: _Place) -> None:
        """Make two places one, and then any two joints that have come to coincide."""
        a, b = sorted(map(self._resolved, (a, b)), key=lambda place: place.body)
        if a.body == b.body:
            self._closures += ((name, a, b),) * (not self._same(a, b))
            return
        self._merged[b.body] = self._moved(a, tuple(map(self._inverse, reversed(b.offsets))))
        while twins := next(self._twins(), None):
            joint, near, far = twins
            key = joint.motion.coordinates
            self._joints[key] = tuple(x for x in self._joints[key] if x is not joint)
            self._merge(name, near, joint.near)
            self._merge(name, far, joint.far)

    def _twins(self) -> Iterator[tuple[_Joint, _Place, _Place]]:
        """Each joint that is an earlier one again, with that one's sides."""
        for same in self._joints.values():
            for i, joint in enumerate(same[1:], start=1):
                for near, far in self._sides(joint.motion, i):
                    if self._same(near, joint.near) or self._same(far, joint.far):
                        yield joint, near, far

    def _sides(self, motion: Joint, count: int | None = None) -> Iterator[tuple[_Place, _Place]]:
        """Of the joints that have this motion, walked either way."""
        for joint in self._joints.get(motion.coordinates, ())[:count]:
            if joint.motion == motion:
                yield joint.near, joint.far
            elif joint.motion == motion.inverse():
                yield joint.far, joint.near

    def _repeats(self) -> int:
        return sum(len(same) - 1 for same in self._joints.values())

    def _same(self, a: _Place, b: _Place) -> bool:
        a, b = self._resolved(a), self._resolved(b)
        if a == b or a.body != b.body:
            return a == b
        first, second = self._poses(a.offsets), self._poses(b.offsets)
        return np.allclose(first, second, rtol=0, atol=1e-13 * np.abs(first).max())

    def _resolved(self, place: _Place) -> _Place:
        while place.body in self._merged:
            place = self._moved(self._merged[place.body], place.offsets)
        return place

    def _moved(self, place: _Place, more: tuple[Fixed, ...]) -> _Place:
        offsets = list(place.offsets)
        for offset in more:
            undone = bool(offsets) and offsets[-1] == self._inverse(offset)
            offsets = offsets[:-1] if undone else [*offsets, offset]
        return _Place(place.body, tuple(offsets))

    def _inverse(self, offset: Fixed) -> Fixed:
        """Twice over it gives the very same offset, which `Fixed.inverse` does only to rounding."""
        if offset not in self._inverses:
            self._inverses |= {offset: (inverse := offset.inverse()), inverse: offset}
        return self._inverses[offset]

    def _new_body(self) -> _Place:
        self._count += 1
        return _Place(self._count - 1)


def _loops(module: Module) -> list[Loop]:
    return [element for element in module.elements if isinstance(element, Loop)]


def _poses(offsets: Path, designs: tuple[Mapping[str, float], ...]) -> np.ndarray:
    with np.errstate(all="ignore"):  # a root may not exist for the design nearby
        return np.nan_to_num([transform(offsets, {}, design) for design in designs])


def _kind(motion: Path) -> JointKind:
    if not motion or isinstance(joint := motion[0], Fixed):
        return "fixed"
    if isinstance(joint, Ball):
        return "ball"
    turns, slides = (any(x != 0 for x in part) for part in (joint.angular, joint.linear))
    return "screw" if turns and slides else "revolute" if turns else "prismatic"


def _new_name(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "'"
    taken.add(name)
    return name
