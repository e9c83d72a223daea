"""The pose of a drawing, for any values of its parameters."""

import numpy as np
from jaxtyping import Float

from ...model.names import listed
from ...solve.mechanism import Mechanism, present_parameters
from ..home.closing import CLOSED, close
from ..home.cluster import Cluster


def drawn_pose(mechanism: Mechanism) -> Float[np.ndarray, " coordinates"]:
    """The `q` with every joint at zero, and links, cylinders and tendons as that leaves them.

    For a mechanism of pins, sliders and slots it is the drawing, with its points where the present
    parameters put them. `home` may differ, as it keeps each drive's value: a cylinder's length.
    `mech.with_home(pj.drawn_pose(mech))` starts motions there. Not under `jit`.

    Raises:
        ValueError: if the loops are open with the joints at zero.
    """
    structure, parameters = mechanism.structure, present_parameters(mechanism)
    rods = (c for c in structure.graph.connections if c.kind == "rod")
    free = {x for rod in rods for x in rod.coordinates} | {t.name for t in structure.graph.tendons}
    q = np.where([name in free for name in structure.names], structure.home, 0.0)
    for system in structure.systems:
        cluster, places = Cluster(system, parameters), structure.places(system.names)
        q[places] = close(cluster, q[places], cluster.mask(free), 0.0)
        gaps = zip(system.elements, cluster.gaps(q[places]), strict=True)
        if loops := [element.name for element, gap in gaps if gap > CLOSED + system.gap]:
            raise ValueError(
                f"there is no drawn pose: with every joint at zero, {listed(loops)} is open"
            )
    return q
