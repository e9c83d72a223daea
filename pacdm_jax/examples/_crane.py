"""A loader crane with the topology of the paper's."""

from math import pi
from types import SimpleNamespace

from ..paths import mechanism, module, parameter, prismatic, revolute, rotate, translate
from ..solve.mechanism import Mechanism
from ._masses import bar, with_boxes

# Metres. The paper withholds its dimensions: these are a least-squares fit to its joint values.
_FITTED = {
    "lift_cylinder": 0.918955,
    "boom_pivot_x": 1.094959,
    "boom_pivot_y": 0.250003,
    "lift_pin_x": -0.088633,
    "lift_pin_y": -0.305400,
    "elbow_x": 1.167636,
    "elbow_y": -0.012066,
    "elbow_lever": 0.239980,
    "fold_cylinder": 0.916657,
    "link": 0.129986,
    "rocker_pivot_x": 1.143801,
    "rocker_pivot_y": 0.095325,
    "rocker": 0.354979,
}
# The joint values say nothing of the open chains, so these are our choice.
_CHOSEN = {
    "lift_stroke": 0.5,
    "fold_stroke": 0.5,
    "extension": 1.0,
    "column": 0.6,
    "fold_mount_x": 0.1,
    "fold_mount_y": -0.45,
    "outer_boom": 1.6,
    "wrist": 0.2,
    "tool": 0.3,
}


def crane() -> Mechanism:
    """A 7-DoF crane with the paper's topology and fitted dimensions, not a manufacturer's.

    `q1` slews the column. The cylinder `q3` lifts the inner boom (`q5`), and the cylinder `q7`
    folds the outer boom (`q11`) through a four-bar. `q13` is the telescope, and `q14` to `q16` a
    wrist that ends in the frame `tip`. Every parameter is a length. The masses are made up.
    """
    d = SimpleNamespace(**{name: parameter(name) for name in _FITTED | _CHOSEN})

    lift_rod = [revolute("q2"), translate(d.lift_cylinder), prismatic("q3", "x")]
    boom = [translate(d.boom_pivot_x, d.boom_pivot_y), revolute("q5")]
    lift = [lift_rod, [*boom, translate(d.lift_pin_x, d.lift_pin_y), revolute("q4", "-z")]]

    elbow = [translate(d.elbow_x, d.elbow_y), revolute("q11")]
    fold_rod = [revolute("q6"), translate(d.fold_cylinder), prismatic("q7", "x")]
    rocker = [translate(d.rocker_pivot_x, d.rocker_pivot_y), revolute("q10")]
    link = [translate(-d.link), revolute("q9", "-z")]
    fold = [
        [*elbow, translate(d.elbow_lever)],
        [*fold_rod, revolute("q8"), rotate(-pi / 2), *link],
        [*rocker, translate(d.rocker), revolute("q12", "-z"), *link],
    ]

    # The modules' plane stands upright: its x points up the column, and the boom reaches along -y.
    column = [revolute("q1"), translate(z=d.column), rotate(pi / 2), rotate(-pi / 2, "y")]
    mount = [*column, *boom, translate(d.fold_mount_x, d.fold_mount_y), rotate(-pi / 2)]
    telescope = [*mount, *elbow, translate(d.outer_boom), prismatic("q13", "x")]
    wrist = [revolute("q14"), translate(d.wrist), revolute("q15", "y"), revolute("q16", "x")]
    frames = {
        "column": column,
        "lift_rod": [*column, *lift_rod],
        "inner_boom": [*column, *boom],
        "fold_rod": [*mount, *fold_rod],
        "rocker": [*mount, *rocker],
        "outer_boom": [*mount, *elbow],
        "telescope": telescope,
        "tip": [*telescope, *wrist, translate(-d.tool)],
    }
    massless = mechanism(
        [module("lift", lift), module("fold", fold)],
        active=["q1", "q3", "q7", "q13", "q14", "q15", "q16"],
        guess={"q3": 0.25, "q4": 0.5, "q5": 0.5, "q7": 0.25, "q15": pi}
        | {"q6": -0.2, "q8": -1.1, "q9": -1.8, "q10": -1.6, "q11": -1.2, "q12": 1.3},
        parameters=_FITTED | _CHOSEN,
        frames=frames,
        limits={"q3": (0.0, d.lift_stroke), "q7": (0.0, d.fold_stroke), "q13": (0.0, d.extension)},
        coordinates=[f"q{number}" for number in range(1, 17)],
    )
    boxes = {
        "column": (120, (0.3, 0.1), (1.8, 0.3, 0.3)),
        "after q2": bar(25, 0.8),  # the lift cylinder's barrel
        "lift_rod": bar(10, -0.7, width=0.05),
        "inner_boom": (90, (0.05, -0.75), (0.25, 1.8, 0.2)),
        "after q6": bar(20, 0.8),  # the fold cylinder's barrel
        "fold_rod": bar(8, -0.7, width=0.05),
        "rocker": bar(6, d.rocker),
        "after q8": bar(3, d.link, axis=1),  # the link
        "outer_boom": bar(60, d.outer_boom),
        "telescope": bar(35, -1.4),
        "after q14": bar(8, d.wrist, width=0.12),
        "after q15": (5, (0, 0), (0.12, 0.12, 0.12)),
        "tip": bar(15, d.tool, width=0.2),
    }
    return with_boxes(massless, boxes)
