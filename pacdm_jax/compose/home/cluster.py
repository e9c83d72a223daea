"""Closure elements that share coordinates, ready for NumPy."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float
from scipy.cluster.hierarchy import DisjointSet

from ...closure.equations import ClosureEquations
from ...kernel.expression import evaluate
from ...model.elements import Module
from ...model.factors import Ball, Path
from ...model.structure import Coordinate, System, system_of
from ...solve.angle_wrapping import wrap_factor

Pose = Float[np.ndarray, " n"]
Mask = Bool[np.ndarray, " n"]


class Cluster:
    """A system's equations in scaled units, before its coordinates have roles."""

    def __init__(
        self, system: System, parameters: Mapping[str, float], frames: Sequence[Path] = ()
    ) -> None:
        """`frames` lead from the world to the bodies, and show what else the loops carry."""
        self.frames, self.size = frames, float(evaluate([system.size], parameters)[0])
        self.system, self.names, self.parameters = system, system.names, parameters
        self.equations = equations = ClosureEquations(system, parameters, np.zeros(0))
        self.units, self.lower, self.upper = map(
            np.asarray, (equations.units, equations.lower, equations.upper)
        )
        self.everything = np.ones(len(self.names), dtype=bool)
        factors = (factor for loop in system.loops for factor in loop.plus + loop.minus)
        balls = sorted({factor.coordinates for factor in factors if isinstance(factor, Ball)})
        self.balls = [self.places(ball) for ball in balls]
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(
        cls,
        modules: Iterable[Module],
        coordinates: Iterable[Coordinate],
        parameters: Mapping[str, float],
        frames: Sequence[Path] = (),
    ) -> "Cluster":
        """Sorted by name, so that no choice depends on the order of declaration."""
        elements = (element for module in modules for element in module.elements)
        system = system_of(elements, sorted(coordinates, key=lambda c: c.name), ())
        return cls(system, parameters, frames)

    def places(self, names: Iterable[str]) -> list[int]:
        """Where in `q` those of the names are that belong here."""
        return [self.names.index(name) for name in names if name in self.names]

    def mask(self, names: Iterable[str]) -> Mask:
        return np.isin(np.arange(len(self.names)), self.places(names))

    def named(self, mask: Mask) -> tuple[str, ...]:
        return tuple(name for name, chosen in zip(self.names, mask, strict=True) if chosen)

    def pose(self, values: Mapping[str, float]) -> Pose:
        return np.array([values.get(name, 0.0) for name in self.names])

    def linearize(self, q: Pose) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, "rows n"]]:
        # One step's last pose is the next one's first, and this is most of the time to load.
        if self._last is None or self._last[0] != q.tobytes():
            residual, jacobian = self.equations.scaled(q)
            self._last = q.tobytes(), np.asarray(residual), np.asarray(jacobian)
        return self._last[1:]

    def jacobian(self, q: Pose) -> Float[np.ndarray, "rows n"]:
        return self.linearize(q)[1]

    def gaps(self, q: Pose) -> Float[np.ndarray, " elements"]:
        """How far each element is open, as a fraction of the size."""
        return np.asarray(self.equations.gaps(self.linearize(q)[0]))

    def moved(self, q: Pose, free: Mask, step: Float[np.ndarray, " free"]) -> Pose:
        """`q` after a scaled step, with free balls turned back from the edge of their chart."""
        q = q.copy()
        q[free] += step * self.units[free]
        for ball in self.balls:
            if free[ball].all():
                q[ball] *= wrap_factor(q[ball] @ q[ball])
        return q


def connected(modules: Sequence[Module]) -> list[list[Module]]:
    """The modules in groups that share no coordinate. Each must have one."""
    tied = DisjointSet(name for module in modules for name in module.coordinates)
    groups: dict[str, list[Module]] = {}
    for module in modules:
        for name in module.coordinates:
            tied.merge(name, module.coordinates[0])
    for module in modules:
        groups.setdefault(tied[module.coordinates[0]], []).append(module)
    return list(groups.values())
