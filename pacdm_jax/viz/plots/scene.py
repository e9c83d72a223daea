"""A mechanism and its poses, made ready for figures."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ...kinematics.poses import pose
from ...solve.mechanism import Mechanism
from ..names import Names, checked_names
from ..samples import Poses, Samples
from ..skeleton.skeleton import Skeleton


class Scene:
    def __init__(
        self,
        mechanism: Mechanism,
        q: Poses,
        trace: Names,
        labels: bool | Names,
        argument: str = "q",
    ) -> None:
        self.samples = Samples.of(mechanism, q, argument)
        self.skeleton = Skeleton(mechanism, self.samples.typical)
        markers = self.skeleton.markers
        if isinstance(labels, bool):
            self.labelled = markers if labels else []
        else:
            known = [*(marker.name for marker in markers), *mechanism.coordinates]
            names = set(checked_names(labels, known, "joint", "labels"))
            self.labelled = [m for m in markers if names.intersection((m.name, *m.coordinates))]
        self.traces: dict[str, Float[np.ndarray, "samples 3"]] = {}
        for name in checked_names(trace, mechanism.frames, "frame", "trace"):
            origins = np.asarray(pose(mechanism, self.samples.q, name))[:, :3, 3]
            self.traces[name] = np.where(self.samples.ok[:, None], origins, np.nan)

    def points(self, indices: Sequence[int] | np.ndarray) -> Float[np.ndarray, "indices points 3"]:
        return self.skeleton.at(self.samples.q[indices])

    def cloud(self, points: Float[np.ndarray, "samples points 3"]) -> Float[np.ndarray, "cloud 3"]:
        """Everything that must be in sight, with the mechanism at these points."""
        curves = (curve[self.samples.ok] for curve in self.traces.values())
        return np.vstack([*points[:, self.skeleton.drawn], *curves])

    def fault(self, index: int, points: Float[np.ndarray, "points 3"]) -> str:
        return self.samples.fault(index, closed=not self.skeleton.open_seams(points).any())
