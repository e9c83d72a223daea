"""The dynamics of a tree, in scalar expressions: Newton and Euler's recursion, and the mass matrix.

A link is the frame after one joint. Its vectors are in its own axes and about its origin, and
rotations from link to link are mostly zeros.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..closure.transforms import IDENTITY, ball_series, local_transform, symbolic
from ..kernel.expression import Scalar
from ..lie import coefficients
from ..model.factors import Ball, Fixed, Joint, Path, alternate, cross_matrix
from ..model.graph import Inertia

Vector = np.ndarray  # of three expressions
Rates = Mapping[str, Scalar]  # for each coordinate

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


class Motion(NamedTuple):
    angular_velocity: Vector
    angular_acceleration: Vector
    acceleration: Vector  # of the origin, less gravity

    def acceleration_at(self, point: Vector) -> Vector:
        turning = cross_matrix(self.angular_velocity)
        relative = cross_matrix(self.angular_acceleration) + turning @ turning
        return self.acceleration + relative @ point


class Mass(NamedTuple):
    """A rigid body's moments about a frame's origin."""

    total: Scalar = 0.0
    moment: Vector = _ZERO  # the mass times its centre
    tensor: np.ndarray = 0 * IDENTITY

    @classmethod
    def of(cls, inertia: Inertia, seat: Fixed) -> "Mass":
        central = cls(inertia.mass, _ZERO, np.array(inertia.tensor, dtype=object))
        return central.moved(*(seat @ Fixed(translation=inertia.center)).arrays())

    def plus(self, other: "Mass") -> "Mass":
        return Mass(
            self.total + other.total, self.moment + other.moment, self.tensor + other.tensor
        )

    def moved(self, rotation: np.ndarray, origin: Vector) -> "Mass":
        turned, lever = rotation @ self.moment, cross_matrix(origin)
        moment = turned + origin * self.total
        tensor = rotation @ self.tensor @ rotation.T
        tensor = tensor - lever @ cross_matrix(turned) - cross_matrix(moment) @ lever
        return Mass(self.total, moment, np.triu(tensor) + np.triu(tensor, 1).T)

    def momentum(self, twist: np.ndarray) -> Wrench:
        angular, linear, lever = twist[:3], twist[3:], cross_matrix(self.moment)
        return Wrench(self.tensor @ angular + lever @ linear, linear * self.total - lever @ angular)

    def wrench(self, motion: Motion) -> Wrench:
        """What it takes to move so."""
        spin, spin_rate, acceleration = motion
        torque = self.tensor @ spin_rate + cross_matrix(spin) @ (self.tensor @ spin)
        swept = motion._replace(acceleration=acceleration * self.total).acceleration_at(self.moment)
        return Wrench(torque + cross_matrix(self.moment) @ acceleration, swept)


@dataclass(eq=False)
class Link:
    parent: "Link | None"  # None for the world
    rotation: np.ndarray  # in the parent
    origin: Vector
    axes: dict[str, np.ndarray]  # its twist at unit rate of each of the joint's coordinates
    path: Path  # from the world
    mass: Mass


class Links:
    """Those on the paths to some bodies, each after its parent."""

    def __init__(self, bodies: Iterable[tuple[Path, Inertia]], passive: Collection[str]) -> None:
        self._passive = passive
        self._by_joint: dict[tuple[Link | None, Fixed, Joint], Link] = {}
        self.seats: list[tuple[Link | None, Mass]] = []  # for each body
        for path, inertia in bodies:
            (*offsets, seat), joints = alternate(path)
            link = None
            for offset, joint in zip(offsets, joints, strict=True):
                link = self._by_joint.get((link, offset, joint)) or self._added(link, offset, joint)
            self.seats.append((link, Mass.of(inertia, seat)))
            if link:
                link.mass = link.mass.plus(self.seats[-1][1])
        self.all = list(self._by_joint.values())

    def motions(
        self, twists: Mapping[Link, np.ndarray], rates: Mapping[Link, np.ndarray], gravity: Vector
    ) -> dict[Link | None, Motion]:
        """From each link's twist against its parent, and the rate of that."""
        found: dict[Link | None, Motion] = {None: Motion(_ZERO, _ZERO, -gravity)}
        for link in self.all:
            before, back, twist = found[link.parent], link.rotation.T, twists[link]
            carried = back @ before.angular_velocity
            turning = cross_matrix(carried)
            found[link] = Motion(
                carried + twist[:3],
                back @ before.angular_acceleration + rates[link][:3] + turning @ twist[:3],
                back @ before.acceleration_at(link.origin)
                + rates[link][3:]
                + turning @ (2 * twist[3:]),
            )
        return found

    def forces(self, motions: Mapping[Link | None, Motion]) -> dict[str, Scalar]:
        """What each coordinate must give."""
        borne = {link: link.mass.wrench(motions[link]) for link in self.all}
        for link in reversed(self.all):
            if link.parent:
                passed = borne[link].moved(link.rotation, link.origin)
                borne[link.parent] = borne[link.parent].plus(passed)
        found: dict[str, Scalar] = defaultdict(float)  # two joints may share a coordinate
        for link in self.all:
            for name, axis in link.axes.items():
                found[name] += borne[link].power(axis)
        return found

    def mass_matrix(self) -> dict[tuple[str, str], Scalar]:
        """The entries that are not always zero, by composite bodies."""
        composite = {link: link.mass for link in self.all}
        found: dict[tuple[str, str], Scalar] = defaultdict(float)
        for link in reversed(self.all):
            for name, axis in link.axes.items():
                momentum, above = composite[link].momentum(axis), link
                while True:
                    for other, own in above.axes.items():
                        found[name, other] += (entry := momentum.power(own))
                        found[other, name] += 0.0 if above is link else entry
                    if above.parent is None:
                        break
                    momentum, above = momentum.moved(above.rotation, above.origin), above.parent
            if link.parent:
                passed = composite[link].moved(link.rotation, link.origin)
                composite[link.parent] = composite[link.parent].plus(passed)
        return found

    def _added(self, parent: Link | None, offset: Fixed, joint: Joint) -> Link:
        values = dict(zip(joint.coordinates, symbolic(joint.coordinates), strict=True))
        short = all(name in self._passive for name in values)
        (rotation, origin), (turn, slide) = offset.arrays(), local_transform(joint, values, short)
        if isinstance(joint, Ball):
            spins = ball_axes(joint) if joint.sign > 0 else -ball_axes(joint).T
            axes = dict(zip(values, np.vstack([spins, 0 * IDENTITY]).T, strict=True))
        else:
            axes = {joint.coordinate: np.array(joint.angular + joint.linear, dtype=object)}
        path = (*(parent.path if parent else ()), offset, joint)
        link = Link(parent, rotation @ turn, origin + rotation @ slide, axes, path, Mass())
        return self._by_joint.setdefault((parent, offset, joint), link)


def ball_axes(ball: Ball) -> np.ndarray:
    """The right Jacobian: from the rotation vector's rate to angular velocity in the child."""
    values = dict(zip(ball.coordinates, symbolic(ball.coordinates), strict=True))
    return ball_series(ball, values, coefficients.versine, coefficients.sine_remainder).T
