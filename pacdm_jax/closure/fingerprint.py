"""Telling assemblies apart by their geometry, whichever coordinates spell them."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from ..kernel.expression import evaluate
from ..model.structure import System
from .path_products import Paths

_SAME_PLACE = 1e-6


def fingerprints(
    system: System, parameters: Mapping[str, float], q: Float[np.ndarray, "poses n"]
) -> Float[np.ndarray, "poses features"]:
    """Numbers of about 1 that are equal where two closed poses are the same assembly.

    They are the centre of every joint, the axis of every hinge, and the coupled coordinates.
    Hinges that share a centre are a universal or ball joint, whose axes do not count, unless the
    whole loop turns about that centre.
    """
    if len(q) == 0:
        return np.zeros((0, 0))
    (size,) = evaluate([system.size], parameters)
    features = []
    for name in dict.fromkeys(name for c in system.couplings for name in c.coordinates):
        place = system.names.index(name)
        if not any(place in ball for ball in system.passive_balls):
            x = q[:, place, None]
            features += [x / size] if system.is_length(name) else [np.cos(x), np.sin(x)]
    for loop in system.loops:
        paths = Paths.of([loop.plus, loop.minus], system.names, parameters, q)
        frames = np.array([paths.frames(pose) for pose in q]).reshape(len(q), -1, 4, 4)
        axes = np.asarray(paths.axes).reshape(frames.shape[1], 6, -1)
        turning, single = axes[:, :3].any(axis=(1, 2)), ~axes[..., 1:].any(axis=(1, 2))
        centres = frames[..., :3, 3] / size
        features.append(centres.reshape(len(q), -1))

        pivots = centres[0, turning]
        if loop.point:  # it is a ball joint too
            pivots = np.vstack([pivots, centres[0, -1]])
        neighbours = (np.abs(centres[0, :, None] - pivots).max(axis=-1) < _SAME_PLACE).sum(axis=1)
        hinges = turning & single & ((neighbours == 1) | (neighbours == len(pivots)))
        directions = frames[:, hinges, :3, :3] @ axes[hinges, :3, :1]
        features.append(directions.reshape(len(q), -1))
        slides = paths.places.reshape(len(axes), -1)[axes[:, 3:].any(axis=(1, 2)) & ~turning, 0]
        features.append(q[:, slides] / size)
    return np.hstack(features)
