"""Stewart platforms."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..lie import so3
from ..paths import ball, mechanism, module, parameter, prismatic, revolute, translate
from ..scalar.expression import Scalar, evaluate
from ..solve.mechanism import Mechanism


def stewart(base_radius: float = 1.0, platform_radius: float = 0.6) -> Mechanism:
    """The ordinary 6-UPS platform, driven by its full leg lengths `leg1` to `leg6`.

    At home the body `platform` is level, one base radius above the base.
    """
    radii = {"base_radius": base_radius, "platform_radius": platform_radius}

    def circle(radius: str, degrees: list[int]) -> list[list[Scalar]]:
        r = parameter(radius)
        return [[r * np.cos(angle), r * np.sin(angle), 0.0] for angle in np.radians(degrees)]

    home = np.eye(4)
    home[2, 3] = base_radius
    return _platform(
        circle("base_radius", [-10, 10, 110, 130, 230, 250]),
        circle("platform_radius", [-50, 50, 70, 170, 190, 290]),
        radii,
        home,
    )


def _platform(
    base: Sequence[Sequence[Scalar]],
    anchors: Sequence[Sequence[Scalar]],
    parameters: Mapping[str, float],
    home: np.ndarray,
) -> Mechanism:
    """Six legs, each a universal joint, a slide and a ball: six paths to the platform."""
    legs, frames, guess = [], {}, {}
    for number, (foot, anchor) in enumerate(zip(base, anchors, strict=True), start=1):
        roll, pitch, length = f"roll{number}", f"pitch{number}", f"leg{number}"
        top = ball(f"ball{number}")
        frames[length] = [translate(*foot), revolute(roll, "x"), revolute(pitch, "y")]
        legs.append([*frames[length], prismatic(length), top, translate(*(-x for x in anchor))])

        span = home[:3] @ [*evaluate(anchor, parameters), 1.0] - evaluate(foot, parameters)
        guess[length] = np.linalg.norm(span)
        guess[roll] = np.arctan2(-span[1], span[2])
        guess[pitch] = np.arcsin(span[0] / guess[length])
        leg = so3.exp(np.array([guess[roll], 0, 0])) @ so3.exp(np.array([0, guess[pitch], 0]))
        guess.update(zip(top.coordinates, so3.log(leg.T @ home[:3, :3]), strict=True))
    return mechanism(
        [module("platform", legs)],
        active=list(frames),
        guess=guess,
        parameters=parameters,
        frames={"platform": legs[0]} | frames,
        coordinates=[name for leg in legs for factor in leg for name in factor.coordinates],
    )
