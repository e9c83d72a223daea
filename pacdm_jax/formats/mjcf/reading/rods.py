"""Rods that MJCF has no bodies for: a slider-crank transmission's, and a straight tendon."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ....arrays import AnyArray, namespace
from ....kernel.expression import Scalar
from ....model.factors import Fixed, ball, prismatic
from ....model.graph import Connection
from ....model.joints import universal
from ...common.description import FileBuilder


class Rod(NamedTuple):
    """A rod between two sites, as long as the coordinate `name`.

    If it has a `length` instead, its foot slides by `name` along the first site's z axis.
    """

    name: str
    sites: tuple[int, ...]
    length: float | None = None

    def add(
        self, builder: FileBuilder, body: str, foot: tuple[str, Fixed], head: tuple[str, Fixed]
    ) -> None:
        """`foot` and `head` are the sites, each as a body and a place on it."""
        joint, slide = f"{self.name}_rod", prismatic(self.name)
        if self.length is None:
            builder.add(
                Connection(joint, "rod", foot[0], body, foot[1], motion=(ball(joint), slide))
            )
        else:
            swivel = universal(joint, "x", "y")
            builder.add(Connection(joint, "rod", foot[0], body, foot[1], motion=(slide, *swivel)))
            for hinge in swivel:  # MuJoCo keeps the slider behind the crank's pin
                builder.limit(hinge.coordinates[0], -np.pi / 2, np.pi / 2)
        tip = (0.0, 0.0, self.length or 0.0)
        builder.close(f"{self.name} (end)", body, head[0], tip, head[1], kind="point")

    def start(self, data: Any) -> dict[str, float]:
        """Its coordinates at the pose in MuJoCo's `data`."""
        foot, head = self.sites
        span = (data.site_xpos[head] - data.site_xpos[foot]) @ data.site_xmat[foot].reshape(3, 3)
        joint, (x, y, z) = f"{self.name}_rod", span.tolist()
        if self.length is None:
            tilt, heading = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
            aim = -tilt * np.sin(heading), tilt * np.cos(heading), 0.0
            turn = zip(ball(joint).coordinates, aim, strict=True)
            return {self.name: float(np.linalg.norm(span)), **dict(turn)}
        names = self.name, f"{joint}_1", f"{joint}_2"
        return dict(zip(names, map(float, slider_coordinates(span, self.length)), strict=True))


def rigid_length(rod: Connection, end: Connection) -> Scalar:
    """Of the part that does not slide."""
    x, y, z = (rod.on_child.inverse() @ end.on_parent).translation
    if x != 0 or y != 0:
        raise ValueError(f"a parameter bends {rod.name!r}, which is straight in MuJoCo")
    return z


def slider_coordinates(span: Iterable[AnyArray], length: AnyArray | float) -> list[AnyArray]:
    """A slider-crank's stroke and its rod's angles, from x, y and z of the crank's pin.

    Out of reach, the rod lies across the slide.
    """
    x, y, z = span
    xp, squared = namespace(x), length**2 - x * x - y * y
    ahead = xp.where(squared > 0, xp.sqrt(xp.where(squared > 0, squared, 1.0)), 0.0)
    return [z - ahead, xp.arctan2(-y, ahead), xp.arctan2(x, xp.hypot(y, ahead))]
