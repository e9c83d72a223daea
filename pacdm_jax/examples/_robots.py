"""Spatial robots, described by their bodies and joints."""

import numpy as np

from ..compose.builder.builder import Builder
from ..paths import rotate, translate
from ..solve.mechanism import Mechanism
from ._masses import Box, bar, with_boxes


def delta(
    base_radius: float = 0.2,
    platform_radius: float = 0.05,
    arm: float = 0.3,
    rod: float = 0.7,
    rod_spacing: float = 0.08,
) -> Mechanism:
    """A 3-DoF delta robot, whose parallelograms keep the body `platform` level.

    The arms point along 0, 120 and 240 degrees, and `shoulder1` to `shoulder3` turn them down
    from the horizontal. The platform hangs at (`platform_x`, `platform_y`, `platform_z`). The
    masses are made up.
    """
    b = Builder()
    outer = b.parameter("base_radius", base_radius)
    inner = b.parameter("platform_radius", platform_radius)
    upper, lower = b.parameter("arm", arm), b.parameter("rod", rod)
    half = b.parameter("rod_spacing", rod_spacing) / 2
    guess = {"platform_z": -rod}
    boxes: dict[str, Box] = {"platform": (0.5, (0, 0), (2 * inner, 2 * inner, inner / 3))}
    for n in (1, 2, 3):
        heading = rotate((n - 1) * 2 * np.pi / 3)
        b.revolute(f"shoulder{n}", "world", f"arm{n}", [heading, translate(outer)], axis="y")
        guess[f"shoulder{n}"] = 0.4
        boxes[f"arm{n}"] = bar(0.4, upper)
        for side, y in ((f"{n}a", half), (f"{n}b", -half)):
            b.universal(f"elbow{side}", f"arm{n}", f"rod{side}", (upper, y), axes=("y", "x"))
            wrist = [heading, translate(inner, y)]
            b.close(f"wrist{side}", f"rod{side}", "platform", (0, 0, -lower), wrist, kind="point")
            boxes[f"rod{side}"] = bar(0.1, -lower, axis=2, width=lower / 50)
    b.floating("platform", "world", "platform")
    return with_boxes(b.build(active=["shoulder1", "shoulder2", "shoulder3"], guess=guess), boxes)


def ankle(
    crank: float = 0.05, heel: float = 0.06, half_width: float = 0.04, rod: float = 0.2
) -> Mechanism:
    """A humanoid's ankle: `left_motor` and `right_motor` set `pitch` and `roll` through two rods.

    The ankle is at the origin, x points forward, and the body `foot` is level at home. Each rod
    has a ball at both ends, so its spin is idle. The masses are made up.
    """
    b = Builder()
    lever, back = b.parameter("crank", crank), b.parameter("heel", heel)
    width, length = b.parameter("half_width", half_width), b.parameter("rod", rod)
    b.revolute("pitch", "world", "cross", axis="y")
    b.revolute("roll", "cross", "foot", axis="x")
    boxes: dict[str, Box] = {"foot": (0.8, (0.04, 0, -0.03), (0.22, 0.09, 0.02))}
    for side, y in (("left", width), ("right", -width)):
        b.revolute(f"{side}_motor", "world", f"{side}_crank", (lever - back, y, length), axis="y")
        b.ball(f"{side}_top", f"{side}_crank", f"{side}_rod", (-lever, 0))
        b.ball(f"{side}_bottom", f"{side}_rod", "foot", (0, 0, -length), (-back, y))
        boxes |= {f"{side}_crank": bar(0.05, -lever), f"{side}_rod": bar(0.06, -length, axis=2)}
    b.frame("toe", "foot", (0.15, 0, -0.04))
    return with_boxes(b.build(active=["left_motor", "right_motor"]), boxes)


# Metres, our own choice. Each pin is (x, y) on its body, with x along the body.
_EXCAVATOR = {
    "boom_foot": (0.1, 1.0), "boom_cylinder_foot": (0.6, 0.5), "boom_cylinder_head": (2.0, 0.5),
    "stick_cylinder_foot": (2.2, 1.1), "stick_pivot": (5.0, 0.0),
    "stick_cylinder_head": (-0.7, 0.3), "bucket_cylinder_foot": (0.2, 0.6),
    "rocker_pivot": (2.1, 0.0), "bucket_pivot": (2.5, 0.0), "bucket_ear": (-0.1, 0.4),
}  # fmt: skip
# Made up, for a machine of about 14 t.
_EXCAVATOR_MASSES: dict[str, Box] = {
    "house": (6500, (-0.9, 0.0, 1.2), (3.4, 2.5, 1.2)),
    "boom": (1100, (2.4, 0.45), (5.0, 0.6, 0.4)),
    "stick": (500, (0.7, 0.1), (3.2, 0.45, 0.3)),
    "bucket": (450, (0.55, 0.3), (1.3, 0.8, 1.0)),
    "rocker": (40, (0.3, 0.0), (0.6, 0.1, 0.35)),
    "link": (35, (0.275, 0.0), (0.55, 0.1, 0.3)),
    "boom_cylinder_barrel": (150, (0.65, 0.0), (1.3, 0.18, 0.18)),
    "boom_cylinder_rod": (80, (-0.65, 0.0), (1.3, 0.09, 0.09)),
    "stick_cylinder_barrel": (120, (0.9, 0.0), (1.8, 0.14, 0.14)),
    "stick_cylinder_rod": (70, (-0.9, 0.0), (1.8, 0.07, 0.07)),
    "bucket_cylinder_barrel": (70, (0.6, 0.0), (1.2, 0.12, 0.12)),
    "bucket_cylinder_rod": (35, (-0.6, 0.0), (1.2, 0.06, 0.06)),
}


def excavator() -> Mechanism:
    """An excavator's arm: `swing`, and three cylinders given by their full lengths.

    `boom_cylinder` lifts `boom`, `stick_cylinder` folds `stick`, and `bucket_cylinder` curls
    `bucket` through a rocker and a link. The frame `tooth` is the bucket's edge. Its
    dimensions and masses are made up, and the masses stay as they are when a parameter changes.
    """
    b = Builder()
    pin = {
        name: (b.parameter(f"{name}_x", x), b.parameter(f"{name}_y", y))
        for name, (x, y) in _EXCAVATOR.items()
    }

    def cylinder(name: str, base: str, load: str, head: tuple, stroke: tuple) -> None:
        b.revolute(f"{name}_foot", base, f"{name}_barrel", pin[f"{name}_foot"])
        b.prismatic(name, f"{name}_barrel", f"{name}_rod", axis="x", limits=stroke)
        b.close(f"{name}_head", f"{name}_rod", load, child_at=head, kind="point")

    b.revolute("swing", "world", "house")
    b.frame("upright", "house", rotate(np.pi / 2, "x"))  # the arm's plane, with y up
    b.revolute("boom", "upright", "boom", pin["boom_foot"])
    b.revolute("stick", "boom", "stick", pin["stick_pivot"])
    b.revolute("bucket", "stick", "bucket", pin["bucket_pivot"])
    b.revolute("rocker", "stick", "rocker", pin["rocker_pivot"])
    knuckle = (b.parameter("rocker", 0.6), 0.0)
    b.revolute("link", "rocker", "link", knuckle)
    link = (b.parameter("link", 0.55), 0.0)
    b.close("bucket_ear", "link", "bucket", link, pin["bucket_ear"], kind="point")
    cylinder("boom_cylinder", "upright", "boom", pin["boom_cylinder_head"], (1.5, 2.5))
    cylinder("stick_cylinder", "boom", "stick", pin["stick_cylinder_head"], (2.4, 3.6))
    cylinder("bucket_cylinder", "stick", "rocker", knuckle, (1.55, 2.35))
    b.frame("tooth", "bucket", (b.parameter("bucket", 1.3), 0.0))
    massless = b.build(
        active=["swing", "boom_cylinder", "stick_cylinder", "bucket_cylinder"],
        guess={"boom_cylinder": 2.0, "stick_cylinder": 3.0, "bucket_cylinder": 1.95}
        | {"boom": 0.4, "boom_cylinder_foot": 1.0, "stick": -1.4}
        | {"rocker": 1.5, "link": -1.7, "bucket": -0.7},
    )
    return with_boxes(massless, _EXCAVATOR_MASSES)
