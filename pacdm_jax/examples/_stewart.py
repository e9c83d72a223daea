"""Stewart platforms."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import AnyArray
from ..kernel.expression import Scalar, evaluate
from ..lie import se3, so3
from ..model.factors import Factor
from ..paths import ball, mechanism, module, parameter, prismatic, revolute, translate
from ..solve.mechanism import Mechanism
from ._masses import Box, bar, with_boxes


def stewart(base_radius: float = 1.0, platform_radius: float = 0.6) -> Mechanism:
    """The ordinary 6-UPS platform, driven by its full leg lengths `leg1` to `leg6`.

    At home the body `platform` is level, one base radius above the base. The masses are made up.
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


# Each leg's anchor on the base, its anchor on the platform, and its length. From Dietmaier,
# Advances in Robot Kinematics, 1998, as given in PHCpack's stewgou40.
_DIETMAIER = (
    ((0, 0, 0), (0, 0, 0), 1.0),
    ((1.107915, 0, 0), (0.542805, 0, 0), 0.645275),
    ((0.549094, 0.756063, 0), (0.956919, -0.528915, 0), 1.086284),
    ((0.735077, -0.223935, 0.525991), (0.665885, -0.353482, 1.402538), 1.503439),
    ((0.514188, -0.526063, -0.368418), (0.478359, 1.158742, 0.107672), 1.281933),
    ((0.590473, 0.094733, -0.205018), (-0.137087, -0.235121, 0.353913), 0.771071),
)


def dietmaier() -> Mechanism:
    """Dietmaier's platform, which has 40 real poses for the leg lengths that it has at home.

    No Stewart platform has more. The moving body is `platform`. The parameters, such as `base2_x`
    and `platform3_y`, are the entries of the anchors that are not zero. The masses are made up.
    """
    parameters = {}

    def named(anchor: str, point: Sequence[float]) -> list[Scalar]:
        entries = {f"{anchor}_{axis}": x for axis, x in zip("xyz", point, strict=True)}
        parameters.update({name: x for name, x in entries.items() if x})
        return [parameter(name) if x else 0.0 for name, x in entries.items()]

    base = [named(f"base{n}", leg[0]) for n, leg in enumerate(_DIETMAIER, start=1)]
    anchors = [named(f"platform{n}", leg[1]) for n, leg in enumerate(_DIETMAIER, start=1)]
    rough = se3.transform(so3.exp(np.array([1.6, 0.0, -1.3])), np.array([0.64, 0.77, 0.0]))
    return _platform(base, anchors, parameters, rough, [leg[2] for leg in _DIETMAIER])


def _platform(
    base: Sequence[Sequence[Scalar]],
    anchors: Sequence[Sequence[Scalar]],
    parameters: Mapping[str, float],
    home: AnyArray,
    lengths: Sequence[float] | None = None,
) -> Mechanism:
    """Six legs, each a universal joint, a slide and a ball: six paths to the platform.

    `home` is the platform's pose. With `lengths` for the legs, it need only be rough.
    """
    legs: list[list[Factor]] = []
    frames: dict[str, list[Factor]] = {}
    guess: dict[str, float] = {}
    for number, (foot, anchor) in enumerate(zip(base, anchors, strict=True), start=1):
        roll, pitch, length = f"roll{number}", f"pitch{number}", f"leg{number}"
        top = ball(f"ball{number}")
        frames[length] = [translate(*foot), revolute(roll, "x"), revolute(pitch, "y")]
        legs.append([*frames[length], prismatic(length), top, translate(*(-x for x in anchor))])

        span = home[:3] @ [*evaluate(anchor, parameters), 1.0] - evaluate(foot, parameters)
        guess[length] = float(np.linalg.norm(span))
        guess[roll] = np.arctan2(-span[1], span[2])
        guess[pitch] = np.arcsin(span[0] / guess[length])
        guess[length] = lengths[number - 1] if lengths else guess[length]
        leg = so3.exp(np.array([guess[roll], 0, 0])) @ so3.exp(np.array([0, guess[pitch], 0]))
        guess.update(zip(top.coordinates, so3.log(leg.T @ home[:3, :3]), strict=True))
    massless = mechanism(
        [module("platform", legs)],
        active=list(frames),
        guess=guess,
        parameters=parameters,
        frames={"platform": legs[0]} | frames,
        coordinates=[name for leg in legs for factor in leg for name in factor.coordinates],
    )
    size = guess["leg1"]
    boxes: dict[str, Box] = {"platform": (20.0, (0, 0), (size, size, size / 20))}
    boxes |= {barrel: bar(2.0, size / 2, axis=2) for barrel in frames}
    boxes |= {f"after {barrel}": bar(1.0, -size / 2, axis=2) for barrel in frames}
    return with_boxes(massless, boxes)
