"""The equations of motion in the active coordinates, as scalar expressions.

With x those coordinates, the tree moves at E x' and accelerates at E x'' + E' x'. Its mass matrix
M and the forces f that it would need reduce to E^T M E and E^T f. The symbols are those of `q`, of
the parameters, and the inputs "velocity", "gravity" and each load.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..closure.transforms import labels, symbolic
from ..kernel.expression import Scalar, derivatives, substituted
from ..kinematics.batches import input_symbols
from ..kinematics.chains import right_jacobian, twist_matrix
from ..kinematics.reduction import driven_accelerations, driven_rates, reduction
from ..kinematics.statics.loads import LoadedFrames
from ..linalg.sparse_cholesky import Cholesky, product
from ..model.factors import Path
from ..model.graph import Graph
from ..model.structure import Structure
from ..model.tree import Tree
from ..model.units import METRES
from ..solve.plan import Plan, plan_of
from .impedances import length_of, spring_tension
from .rigid_body import LinkMotion, LinkTree, TreeLink

Accelerations = Iterable[Scalar] | None  # of the drives; by default the input "acceleration"


class Load(NamedTuple):
    body: str
    path: Path  # to where it acts
    wrench: np.ndarray  # in the world's axes: a force, or a torque and a force


class TreeDynamics(NamedTuple):
    """The inverse dynamics of the spanning tree, with the loops cut."""

    motions: dict[TreeLink | None, LinkMotion]
    loads: list[Load]  # those that were given, and those of springs between points
    forces: np.ndarray  # generalized, for each coordinate


class EquationsOfMotion:
    def __init__(self, plan: Plan, graph: Graph) -> None:
        self.plan, self.graph, self.names = plan, graph, plan.structure.names
        self.tree = Tree(graph)
        self.paths = self.tree.paths()
        self.bodies = {b.name: b.inertia for b in graph.bodies if b.inertia and not b.inertia.empty}
        # Forces are in newtons and gravity in m/s^2, whatever the unit of length.
        self.metres = METRES[graph.unit]
        self.to_si = np.repeat([self.metres, 1.0], 3)  # for a wrench
        massive = ((self.paths[name], x.scaled(self.metres)) for name, x in self.bodies.items())
        self.links = LinkTree(massive, plan.structure.passive)
        self._lengths = [length_of(x, graph, self.paths, self.names) for x in graph.impedances]

    @cached_property
    def mass_matrix(self) -> np.ndarray:
        full = np.zeros((len(self.names),) * 2).astype(object)
        for (i, j), entry in self.links.mass_matrix().items():
            full[self.names.index(i), self.names.index(j)] = entry
        for part, length in zip(self.graph.impedances, self._lengths, strict=True):
            if (armature := part.armature * self.metres) != 0:
                (moved,) = np.nonzero((row := length.speed_row(self.names)) != 0)
                full[np.ix_(moved, moved)] += np.outer(row[moved] * armature, row[moved])
        reduced = product(reduction(self.plan).T, product(full, reduction(self.plan)))
        return np.triu(reduced) + np.triu(reduced, 1).T

    @cached_property
    def factors(self) -> Cholesky:
        return Cholesky(self.mass_matrix)

    def drive_forces(self, loaded: LoadedFrames, acceleration: Accelerations = None) -> np.ndarray:
        return self.tree_dynamics(loaded, acceleration).forces @ reduction(self.plan)

    def accelerations(self, loaded: LoadedFrames) -> np.ndarray:
        """Of the drives, under the input "forces"."""
        forces = input_symbols("forces", len(self.plan.structure.active))
        return self.factors.solve(forces - self.drive_forces(loaded, np.zeros(len(forces))))

    def speeds(self) -> np.ndarray:
        """The rate of each coordinate, but at a ball the angular velocity, which never jumps."""
        found = driven_rates(self.plan)
        for ball in self.graph.balls:
            own = self.plan.structure.places(ball.coordinates)
            found[own] = right_jacobian(ball) @ found[own]
        return found

    def tree_dynamics(
        self, loaded: LoadedFrames, acceleration: Accelerations = None
    ) -> TreeDynamics:
        names, links, parts = self.names, self.links.all, self.graph.impedances
        rows = [np.zeros((6, len(names))).astype(object) for _ in links]
        for matrix, link in zip(rows, links, strict=True):
            matrix[:, [*map(names.index, link.axes)]] = np.transpose([*link.axes.values()])
        rows += [length.speed_row(names)[None] for length in self._lengths]
        speeds, rates = self._speeds_and_rates(rows, acceleration)

        twists, changes = (dict(zip(links, x, strict=False)) for x in (speeds, rates))
        motions = self.links.motions(twists, changes, input_symbols("gravity", 3) / self.metres)
        inertial = self.links.forces(motions)
        forces = np.array([inertial.get(name, 0.0) for name in names], dtype=object)
        loads = [
            Load(self.graph.body_of(frame), self.paths[frame], input_symbols(name, size))
            for frame, name, size in loaded
        ]
        for part, length, (speed,), (rate,) in zip(
            parts, self._lengths, speeds[len(links) :], rates[len(links) :], strict=True
        ):
            pull = spring_tension(part, length.value)
            drag = part.damping * speed + part.armature * self.metres * rate
            forces += length.slope * pull + length.gearing * drag
            loads += [Load(body, path, x * -(pull + drag)) for body, path, x in length.ends]
        for _, path, wrench in loads:
            forces -= wrench @ twist_matrix(path, names)[-len(wrench) :]
        return TreeDynamics(motions, loads, forces)

    def _speeds_and_rates(
        self, matrices: list[np.ndarray], acceleration: Accelerations
    ) -> list[list[np.ndarray]]:
        """Each matrix times the coordinates' rates, and the time derivative of that."""
        names, stack = self.names, np.vstack([np.zeros((0, len(self.names))), *matrices])
        first = driven_rates(self.plan)
        second = driven_accelerations(self.plan, acceleration)
        speeds = product(stack, symbolic(names, "d"))
        changing = zip(labels(names) + labels(names, "d"), [*first, *second], strict=True)
        both = [*speeds, *derivatives(speeds, dict(changing))]
        both = substituted(both, dict(zip(labels(names, "d"), first, strict=True)))
        ends = np.cumsum([len(matrix) for matrix in matrices], dtype=int)
        return [np.split(x, ends)[:-1] for x in np.array(both, dtype=object).reshape(2, -1)]


@lru_cache(maxsize=256)
def equations_of(structure: Structure) -> EquationsOfMotion:
    """Mechanisms that differ only in their parameters get the same object, and so share code."""
    return _equations(plan_of(structure), replace(structure.graph, parameters=()))


_equations = lru_cache(maxsize=64)(EquationsOfMotion)
