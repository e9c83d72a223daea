"""The two textbook linkages. Both lie in the xy plane."""

import numpy as np

from ..paths import mechanism, module, parameter, prismatic, revolute, translate
from ..solve.mechanism import Mechanism
from ._masses import bar, with_boxes


def four_bar(
    ground: float = 0.4, crank: float = 0.1, coupler: float = 0.35, rocker: float = 0.3
) -> Mechanism:
    """A four-bar with pivots at the origin and at (`ground`, 0), driven by `crank`.

    `crank` and `rocker` are angles from the x axis, `coupler` is measured from the crank, and
    `elbow` from the rocker to the coupler. At home the elbow is above the line from the crank's
    pin to the rocker's pivot. The masses are made up.
    """
    lengths = {"ground": ground, "crank": crank, "coupler": coupler, "rocker": rocker}
    g, a, b, c = map(parameter, lengths)
    to_coupler = [revolute("crank"), translate(a), revolute("coupler")]
    to_rocker = [translate(g), revolute("rocker")]
    loop = [[*to_coupler, translate(b)], [*to_rocker, translate(c), revolute("elbow")]]
    massless = mechanism(
        [module("four-bar", loop)],
        active=["crank"],
        guess=_four_bar_home(ground, crank, coupler, rocker),
        parameters=lengths,
        frames={
            "crank": to_coupler[:1],
            "coupler": to_coupler,
            "rocker": to_rocker,
            "elbow": loop[0],
        },
    )
    boxes = {"crank": bar(0.2, a), "coupler": bar(0.7, b), "rocker": bar(0.6, c)}
    return with_boxes(massless, boxes)


def _four_bar_home(ground: float, crank: float, coupler: float, rocker: float) -> dict[str, float]:
    """The pose with the diagonal in the middle of its range, well clear of both toggles."""
    shortest = max(abs(ground - crank), abs(coupler - rocker))
    longest = min(ground + crank, coupler + rocker)
    if not (shortest < longest and min(ground, crank, coupler, rocker) > 0):
        raise ValueError(
            f"ground {ground}, crank {crank}, coupler {coupler} and rocker {rocker} make no"
            " four-bar: each must be positive, and shorter than the other three together"
        )
    diagonal = (shortest + longest) / 2
    turn = np.arccos((ground**2 + crank**2 - diagonal**2) / (2 * ground * crank))
    pin = crank * np.exp(1j * turn)
    opening = np.arccos((coupler**2 + diagonal**2 - rocker**2) / (2 * coupler * diagonal))
    heading = np.angle(ground - pin) + opening
    swing = np.angle(pin + coupler * np.exp(1j * heading) - ground)
    return {"crank": turn, "coupler": heading - turn, "rocker": swing, "elbow": heading - swing}


def slider_crank(crank: float = 0.1, rod: float = 0.3, offset: float = 0.0) -> Mechanism:
    """A driven `crank` at the origin, and a `slider` that runs along x at the height `offset`.

    `crank` is an angle from the x axis, `rod` is measured from the crank, and `pin` is the rod's
    angle from the x axis. The masses are made up.
    """
    if not (min(crank, rod) > 0 and abs(offset) < crank + rod):
        raise ValueError(
            f"crank {crank}, rod {rod} and offset {offset} make no slider-crank: the lengths must"
            " be positive, and together longer than the offset"
        )
    lengths = {"crank": crank, "rod": rod, "offset": offset}
    a, b, e = map(parameter, lengths)
    to_rod = [revolute("crank"), translate(a), revolute("rod")]
    to_slider = [translate(y=e), prismatic("slider", "x")]
    # Home has the crank upright, or as near to that as lets the rod lie at 30 degrees or less.
    turn = np.arcsin(np.clip((offset + rod / 2) / crank, -1, 1))
    slope = np.arcsin(np.clip((offset - crank * np.sin(turn)) / rod, -1, 1))
    reach = crank * np.cos(turn) + rod * np.cos(slope)
    massless = mechanism(
        [module("slider-crank", [[*to_rod, translate(b)], [*to_slider, revolute("pin")]])],
        active=["crank"],
        guess={"crank": turn, "rod": slope - turn, "slider": reach, "pin": slope},
        parameters=lengths,
        frames={"crank": to_rod[:1], "rod": to_rod, "slider": to_slider},
    )
    boxes = {"crank": bar(0.2, a), "rod": bar(0.6, b), "slider": (1.0, (0, 0), (a / 2,) * 3)}
    return with_boxes(massless, boxes)
