"""Lagrange multipliers: the constraint wrenches at the cut joints, in scalar expressions.

They supply the passive coordinates' forces: A^T m = f, where a row of A is the work of one
unit wrench, or one coupling, at unit rate of each. Of all such m, A (A^T A)^-1 f is least in norm.
The unit wrenches are a newton and a newton metre, whatever the unit of length.
"""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from ..closure.transforms import labels
from ..closure.unrolled import unroll
from ..kernel.expression import derivatives
from ..kinematics.chains import frames_along, twist_matrix
from ..linalg.sparse_cholesky import Cholesky, product
from ..model.elements import Coupling
from ..model.factors import Path, cross_matrix
from ..model.graph import Connection
from ..model.tree import extended
from .equations import EquationsOfMotion


class Multipliers:
    def __init__(self, equations: EquationsOfMotion) -> None:
        structure, paths = equations.plan.structure, equations.paths
        self._passive = structure.places(structure.passive)
        self._units, rows = {}, []
        for cut in equations.tree.cuts:
            near = extended(paths[cut.parent], (cut.on_parent, *cut.motion))
            far = extended(paths[cut.child], (cut.on_child,))
            self._units[cut.name] = _unit_wrenches(cut, far) / equations.to_si
            rows += [*self._units[cut.name] @ _relative_twist(near, far, structure.passive)]
        rows += _coupling_rows(equations)
        self._jacobian = np.array(rows, dtype=object).reshape(len(rows), len(self._passive))
        self._factors = Cholesky(product(self._jacobian.T, self._jacobian))

    def solve(self, forces: np.ndarray) -> dict[str, np.ndarray]:
        """For each cut, the wrench on its child, about its place there."""
        return self._wrenches(self._corrected(np.zeros(len(self._jacobian)), forces[self._passive]))

    def self_stress(self, random: np.random.Generator) -> dict[str, np.ndarray]:
        """A random state of self-stress, of about unit size, or zeros if there is none."""
        trial = random.uniform(-1, 1, len(self._jacobian))
        return self._wrenches(self._corrected(trial, np.zeros(len(self._passive))))

    def _corrected(self, values: np.ndarray, forces: np.ndarray) -> np.ndarray:
        # A^T A squares the condition number, and a second pass wins those digits back.
        for _ in range(2):
            residual = forces - product(self._jacobian.T, values)
            values = values + product(self._jacobian, self._factors.solve(residual))
        return values

    def _wrenches(self, values: np.ndarray) -> dict[str, np.ndarray]:
        left = iter(values)
        return {name: [next(left) for _ in units] @ units for name, units in self._units.items()}


def _unit_wrenches(cut: Connection, path: Path) -> np.ndarray:
    """As rows, those that the connection can bear, or its drive or its spring give."""
    units = np.eye(6).astype(object)
    if cut.kind == "hinge":
        across = np.linalg.svd(np.array([cut.axis], float))[2][1:]
        units[1:3, :3] = across @ frames_along(path)[-1].rotation.T
    return units[{"point": 3, "hinge": 1}.get(cut.kind, 0) :]


def _relative_twist(near: Path, far: Path, names: tuple[str, ...]) -> np.ndarray:
    """The twist of one path's end against another's, about the first, for each coordinate."""
    # The joints that both paths begin with move both ends alike.
    fork = next((i for i, (a, b) in enumerate(zip_longest(near, far)) if a != b), 0)
    apart = {x for factor in near[fork:] + far[fork:] for x in factor.coordinates}
    behind = twist_matrix(near, names)
    # The ends of a pin in a flat loop may stand apart along its axis.
    offset = frames_along(far)[-1].origin - frames_along(near)[-1].origin
    behind[3:] -= cross_matrix(offset) @ behind[:3]
    return np.where([name not in apart for name in names], 0.0, twist_matrix(far, names) - behind)


def _coupling_rows(equations: EquationsOfMotion) -> Iterator[list]:
    passive = labels(equations.plan.structure.passive)
    for unrolled in map(unroll, equations.plan.systems):
        for residual, owner in zip(unrolled.residual, unrolled.owners, strict=True):
            if isinstance(unrolled.system.elements[owner], Coupling):
                yield [derivatives([residual], {x: 1 / equations.metres})[0] for x in passive]
