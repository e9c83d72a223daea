"""The recursive Newton-Euler algorithm (RNEA) and the composite rigid body algorithm (CRBA).

Both are for a tree, in scalar expressions. A link is the frame after one joint. Its vectors are in
its own axes and about its origin, and rotations from link to link are mostly zeros.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..closure.transforms import IDENTITY
from ..kernel.expression import Scalar
from ..kinematics.chains import frames_along, right_jacobian
from ..model.factors import Ball, Fixed, Joint, Path, alternate, cross_matrix
from ..model.graph import Inertia

Vector = np.ndarray  # of three expressions

_ZERO = np.zeros(3).astype(object)


class Wrench(NamedTuple):
    torque: Vector = _ZERO
    force: Vector = _ZERO

    def plus(self, other: "Wrench") -> "Wrench":
        return Wrench(self.torque + other.torque, self.force + other.force)

    def moved(self, rotation: np.ndarray, origin: Vector) -> "Wrench":
        """In a frame in which its own has this rotation and origin."""
        force = rotation @ self.force
        return Wrench(rotation @ self.torque + cross_matrix(origin) @ force, force)

    def power(self, twist: np.ndarray) -> Scalar:
        return np.concatenate(self) @ twist


class LinkMotion(NamedTuple):
    angular_velocity: Vector
    angular_acceleration: Vector
    acceleration: Vector  # of the origin, less gravity

    def acceleration_at(self, point: Vector) -> Vector:
        turning = cross_matrix(self.angular_velocity)
        relative = cross_matrix(self.angular_acceleration) + turning @ turning
        return self.acceleration + relative @ point


class SpatialInertia(NamedTuple):
    """A rigid body's moments about a frame's origin."""

    total: Scalar = 0.0
    moment: Vector = _ZERO  # the mass times its centre
    tensor: np.ndarray = 0 * IDENTITY

    @classmethod
    def of(cls, inertia: Inertia, on_link: Fixed) -> "SpatialInertia":
        central = cls(inertia.mass, _ZERO, np.array(inertia.tensor, dtype=object))
        return central.moved(*(on_link @ Fixed(translation=inertia.center)).arrays())

    def plus(self, other: "SpatialInertia") -> "SpatialInertia":
        return SpatialInertia(
            self.total + other.total, self.moment + other.moment, self.tensor + other.tensor
        )

    def moved(self, rotation: np.ndarray, origin: Vector) -> "SpatialInertia":
        turned, lever = rotation @ self.moment, cross_matrix(origin)
        moment = turned + origin * self.total
        tensor = rotation @ self.tensor @ rotation.T
        tensor = tensor - lever @ cross_matrix(turned) - cross_matrix(moment) @ lever
        return SpatialInertia(self.total, moment, np.triu(tensor) + np.triu(tensor, 1).T)

    def momentum(self, twist: np.ndarray) -> Wrench:
        angular, linear, lever = twist[:3], twist[3:], cross_matrix(self.moment)
        return Wrench(self.tensor @ angular + lever @ linear, linear * self.total - lever @ angular)

    def wrench(self, motion: LinkMotion) -> Wrench:
        """The Newton-Euler equations: the net wrench for this motion."""
        spin, spin_rate, acceleration = motion
        torque = self.tensor @ spin_rate + cross_matrix(spin) @ (self.tensor @ spin)
        swept = motion._replace(acceleration=acceleration * self.total).acceleration_at(self.moment)
        return Wrench(torque + cross_matrix(self.moment) @ acceleration, swept)


@dataclass(eq=False)
class TreeLink:
    parent: "TreeLink | None"  # None for the world
    rotation: np.ndarray  # in the parent
    origin: Vector
    axes: dict[str, np.ndarray]  # its twist at unit rate of each of the joint's coordinates
    path: Path  # from the world
    mass: SpatialInertia


class LinkTree:
    """Those on the paths to some bodies, each after its parent."""

    def __init__(self, bodies: Iterable[tuple[Path, Inertia]], passive: Collection[str]) -> None:
        self._passive = passive
        self._by_joint: dict[tuple[TreeLink | None, Fixed, Joint], TreeLink] = {}
        self.bodies: list[tuple[TreeLink | None, SpatialInertia]] = []  # for each body
        for path, inertia in bodies:
            (*offsets, on_link), joints = alternate(path)
            link = None
            for offset, joint in zip(offsets, joints, strict=True):
                link = self._by_joint.get((link, offset, joint)) or self._added(link, offset, joint)
            self.bodies.append((link, SpatialInertia.of(inertia, on_link)))
            if link:
                link.mass = link.mass.plus(self.bodies[-1][1])
        self.all = list(self._by_joint.values())

    def motions(
        self,
        twists: Mapping[TreeLink, np.ndarray],
        rates: Mapping[TreeLink, np.ndarray],
        gravity: Vector,
    ) -> dict[TreeLink | None, LinkMotion]:
        """RNEA's forward pass, from each link's twist against its parent and the rate of that."""
        found: dict[TreeLink | None, LinkMotion] = {None: LinkMotion(_ZERO, _ZERO, -gravity)}
        for link in self.all:
            before, back, twist = found[link.parent], link.rotation.T, twists[link]
            carried = back @ before.angular_velocity
            turning = cross_matrix(carried)
            found[link] = LinkMotion(
                carried + twist[:3],
                back @ before.angular_acceleration + rates[link][:3] + turning @ twist[:3],
                back @ before.acceleration_at(link.origin)
                + rates[link][3:]
                + turning @ (2 * twist[3:]),
            )
        return found

    def forces(self, motions: Mapping[TreeLink | None, LinkMotion]) -> dict[str, Scalar]:
        """RNEA's backward pass: the generalized force of each coordinate."""
        wrenches = {link: link.mass.wrench(motions[link]) for link in self.all}
        for link in reversed(self.all):
            if link.parent:
                passed = wrenches[link].moved(link.rotation, link.origin)
                wrenches[link.parent] = wrenches[link.parent].plus(passed)
        found: dict[str, Scalar] = defaultdict(float)  # two joints may share a coordinate
        for link in self.all:
            for name, axis in link.axes.items():
                found[name] += wrenches[link].power(axis)
        return found

    def mass_matrix(self) -> dict[tuple[str, str], Scalar]:
        """CRBA: the entries that are not always zero."""
        composite = {link: link.mass for link in self.all}
        found: dict[tuple[str, str], Scalar] = defaultdict(float)
        for link in reversed(self.all):
            for name, axis in link.axes.items():
                momentum, ancestor = composite[link].momentum(axis), link
                while True:
                    for other, own in ancestor.axes.items():
                        found[name, other] += (entry := momentum.power(own))
                        found[other, name] += 0.0 if ancestor is link else entry
                    if ancestor.parent is None:
                        break
                    momentum = momentum.moved(ancestor.rotation, ancestor.origin)
                    ancestor = ancestor.parent
            if link.parent:
                passed = composite[link].moved(link.rotation, link.origin)
                composite[link.parent] = composite[link.parent].plus(passed)
        return found

    def _added(self, parent: TreeLink | None, offset: Fixed, joint: Joint) -> TreeLink:
        short = all(name in self._passive for name in joint.coordinates)
        pose = frames_along((offset, joint), short)[-1]
        if isinstance(joint, Ball):
            spins = right_jacobian(joint) if joint.sign > 0 else -right_jacobian(joint).T
            axes = dict(zip(joint.coordinates, np.vstack([spins, 0 * IDENTITY]).T, strict=True))
        else:
            axes = {joint.coordinate: np.array(joint.angular + joint.linear, dtype=object)}
        path = (*(parent.path if parent else ()), offset, joint)
        link = TreeLink(parent, *pose, axes, path, SpatialInertia())
        return self._by_joint.setdefault((parent, offset, joint), link)
