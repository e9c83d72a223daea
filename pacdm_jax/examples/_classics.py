"""Linkages whose motion is published."""

import numpy as np

from ..compose.builder.builder import Builder
from ..kernel.expression import Scalar, apply
from ..paths import rotate, translate
from ..solve.mechanism import Mechanism
from ._masses import bar, with_boxes

# As given in GIBBON's demonstration, in its unit of length. "23" joins nodes 2 and 3.
_JANSEN = {
    "12": 15.0, "23": 50.0, "34": 55.8, "35": 41.5, "45": 40.1, "46": 39.4, "57": 39.3,
    "67": 36.7, "68": 65.7, "78": 49.0, "27": 61.9,
}  # fmt: skip

# Metres. Test Set for IVP Solvers, as given in the R package deTestSet.
_ANDREWS = {
    "xa": -0.06934, "ya": -0.00227, "xb": -0.03635, "yb": 0.03273, "rr": 0.007, "d": 0.028,
    "e": 0.02, "ss": 0.035, "u": 0.04, "zf": 0.02, "zt": 0.04,
}  # fmt: skip

# From the same source, for bodies 1 to 7: the mass, the inertia about the centre, and the centre.
_ANDREWS_BODIES = [
    (0.04325, 2.194e-6, (0.00092, 0)),
    (0.00365, 4.410e-7, (-0.0115, 0)),
    (0.02373, 5.255e-6, (0.01043, -0.01874)),
    (0.00706, 5.667e-7, (0, -0.00579)),
    (0.07050, 1.169e-5, (0.02308, 0.00916)),
    (0.00706, 5.667e-7, (0.00579, 0)),
    (0.05498, 1.912e-5, (-0.00449, -0.01228)),
]


def jansen() -> Mechanism:
    """Theo Jansen's leg, driven by `crank`, with the frames `node1` to `node8` and `foot`.

    Node 5 is at the origin, and the crank turns about node 1. At home it points up. The masses
    are made up.
    """
    b = Builder()
    bars = {nodes: b.parameter(f"bar{nodes}", length) for nodes, length in _JANSEN.items()}
    b.frame("node1", "world", (b.parameter("pivot_x", 38.0), b.parameter("pivot_y", 7.8)))
    b.frame("node2", "crank", (bars["12"], 0))
    b.frame("node3", "hip", (bars["35"], 0))
    b.frame("node4", "hip", _apex(bars["35"], bars["45"], bars["34"]))
    b.frame("node5", "world")
    b.frame("node6", "shin", (bars["67"], 0))
    b.frame("node7", "thigh", (bars["57"], 0))
    b.frame("node8", "shin", _apex(bars["67"], bars["78"], bars["68"]))
    b.frame("foot", "node8")

    b.revolute("crank", "node1", "crank")
    b.revolute("hip", "node5", "hip")
    b.revolute("thigh", "node5", "thigh")
    b.revolute("shin", "node7", "shin")
    lengths = {"crank": "12", "hip": "35", "thigh": "57", "shin": "67"}
    for rod, i, j in (("upper_rod", 2, 3), ("lower_rod", 2, 7), ("back_rod", 4, 6)):
        b.revolute(rod, f"node{i}", rod)
        b.close(f"{rod}_end", rod, f"node{j}", (bars[f"{i}{j}"], 0), kind="point")
        lengths[rod] = f"{i}{j}"
    guess = {"crank": np.pi / 2, "hip": 1.8, "thigh": -1.1, "shin": -1.9}
    guess |= {"upper_rod": 1.2, "lower_rod": 2.8, "back_rod": -2.8}
    boxes = {body: bar(_JANSEN[nodes] / 100, bars[nodes]) for body, nodes in lengths.items()}
    return with_boxes(b.build(active="crank", guess=guess), boxes)


def _apex(base: Scalar, near: Scalar, far: Scalar) -> tuple[Scalar, Scalar]:
    """The corner above a triangle's base, which runs along x from the origin."""
    x = (base * base + near * near - far * far) / (2 * base)
    return x, apply(np.sqrt, near * near - x * x)


def andrews() -> Mechanism:
    """Andrews' squeezer, driven by `beta`, in the symbols of Hairer and Wanner.

    It has the published masses and spring, and home is the published start.
    """
    b = Builder()
    xa, ya, xb, yb, rr, d, e, ss, u, zf, zt = (b.parameter(*item) for item in _ANDREWS.items())
    b.revolute("beta", "world", "body1")
    b.revolute("Theta", "body1", "body2", (rr, 0))
    b.revolute("gamma", "world", "body3", (xb, yb))
    b.revolute("Phi", "body5", "body4", (zt, 0))
    b.revolute("delta", "world", "body5", (xa, ya))
    b.revolute("Omega", "body7", "body6", (0, -u))
    b.revolute("eps", "world", "body7", (xa, ya))
    b.frame("pin", "body2", (-d, 0))
    b.close("pin3", "pin", "body3", child_at=(0, -ss), kind="point")
    b.close("pin4", "pin", "body4", child_at=(0, -e), kind="point")
    b.close("pin6", "pin", "body6", child_at=(zf, 0), kind="point")
    for body, (mass, inertia, center) in enumerate(_ANDREWS_BODIES, start=1):
        b.body(f"body{body}", mass=mass, center=center, inertia=(0, 0, inertia))
    b.spring(
        "spring", "body3", "world", (0.02, -0.018), (0.014, 0.072), stiffness=4530, length=0.07785
    )
    guess = {"gamma": 0.5, "Phi": 0.2, "delta": 0.5, "Omega": -0.2, "eps": 1.2}
    return b.build(active="beta", guess={"beta": -0.0617138900142764496, **guess})


def bennett(a: float = 1.0, alpha: float = 0.6, beta: float = 1.1) -> Mechanism:
    """Bennett's four hinges `t1` to `t4`, driven by `t1`: a spatial loop that should not move.

    Its Denavit-Hartenberg lengths are a, b, a, b and its twists alpha, beta, alpha, beta. It
    moves because a sin(beta) = b sin(alpha), so b is no parameter and follows the others. The
    masses are made up.
    """
    b = Builder()
    length = b.parameter("a", a)
    first, second = b.parameter("alpha", alpha), b.parameter("beta", beta)
    short = translate(length) @ rotate(first, "x")
    long = translate(length * second.sin() / first.sin()) @ rotate(second, "x")
    b.revolute("t1", "world", "link1")
    b.revolute("t2", "link1", "link2", short)
    b.revolute("t3", "link2", "link3", long)
    b.revolute("t4", "link3", "world", short, long.inverse())
    turn = 2 * np.arctan2(np.sin((beta + alpha) / 2), np.sin((beta - alpha) / 2))
    guess = {"t1": np.pi / 2, "t2": turn, "t3": -np.pi / 2, "t4": -turn}
    sides = {"link1": short, "link2": long, "link3": short}
    boxes = {link: bar(1.0, side.translation[0]) for link, side in sides.items()}
    return with_boxes(b.build(active="t1", guess=guess), boxes)
