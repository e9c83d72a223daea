"""Joint reactions: the wrench in every joint and closure."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from ..arrays import is_traced
from ..closure.transforms import IDENTITY
from ..kinematics.batches import Inputs, input_symbols, map_expressions, map_samples
from ..kinematics.chains import frames_along
from ..kinematics.statics.loads import Gravity, Loads
from ..kinematics.statics.motor_forces import motor_forces
from ..model.factors import Path
from ..model.graph import Connection
from ..model.names import listed, require_known
from ..model.tree import extended
from ..solve.arguments import Configuration, PerDrive, vectors
from ..solve.mechanism import Mechanism
from ..solve.precision import epsilon
from .arguments import LoadCase, checked, require_masses
from .equations import EquationsOfMotion
from .multipliers import Multipliers
from .rigid_body import Wrench


class Reactions(eqx.Module, Mapping):  # type: ignore[misc]
    """By the name of each joint and closure, the wrench of its parent on its child.

    That is a torque and then a force, in the world's axes and about the joint's place on the child.
    """

    _wrenches: Float[jax.Array, "*batch connections 6"]
    _indeterminate: Bool[jax.Array, "*batch connections 6"]
    _names: tuple[str, ...] = eqx.field(static=True)

    @property
    def indeterminate(self) -> dict[str, Bool[jax.Array, "*batch 6"]]:
        """The entries that rigid bodies do not decide, since the loops have redundant rows."""
        return dict(zip(self._names, jnp.unstack(self._indeterminate, axis=-2), strict=True))

    def __getitem__(self, name: str) -> Float[jax.Array, "*batch 6"]:
        require_known([name], self._names, "joint or closure", "reactions", KeyError)
        return self._wrenches[..., self._names.index(name), :]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        text = f"at {listed(self._names)}"
        if isinstance(self._indeterminate, jax.Array) and not is_traced(self._indeterminate):
            partly = (name for name, mask in self.indeterminate.items() if mask.any())
            text += f"; partly indeterminate: {listed(partly)}"
        return f"Reactions({text})"


def reactions(
    mechanism: Mechanism,
    q: Configuration,
    velocity: PerDrive | None = None,
    acceleration: PerDrive | None = None,
    loads: Loads = None,
    gravity: Gravity = None,
    *,
    motors: Float[ArrayLike, "*#batch motors"] | Sequence | None = None,
) -> Reactions:
    """The wrench in every joint and closure, with the share of its drive, spring and damper.

    The arguments are those of `inverse_dynamics`, and a rate that is left out is zero. Where
    redundant rows leave a part open, the closures bear the least in norm, and `indeterminate` marks
    it. At a singular pose the reactions are unbounded, and the result is NaN.

    Spare motors share the work as in `motor_forces`, unless `motors` has the force of each.
    """
    rates = {"velocity": velocity, "acceleration": acceleration}
    if any(x is not None for x in (*rates.values(), gravity)):
        require_masses(mechanism.structure, "reactions")
    case, inputs = checked(mechanism, q, loads, gravity, **rates)
    if motors is None and mechanism.motors != mechanism.active:
        forces = map_expressions(EquationsOfMotion.drive_forces, case, mechanism, inputs)
        motors = motor_forces(mechanism, q, forces)
    if motors is not None:
        inputs["motors"] = vectors(motors, mechanism.motors, "motors")
    names = tuple(c.name for c in case.equations.graph.connections)
    wrenches, undecided = map_samples(_reactions, (case, gravity is not None), mechanism, inputs)
    return Reactions(wrenches, undecided, names)


def _reactions(
    case: LoadCase, has_gravity: bool, parameters: Any, inputs: Inputs
) -> tuple[jax.Array, jax.Array]:
    equations, multipliers = case.equations, Multipliers(case.equations)
    structure = equations.plan.structure
    motions, loads, forces = equations.tree_dynamics(case.loaded)
    if "motors" in inputs:
        forces[structure.places(structure.motors)] -= input_symbols("motors", len(structure.motors))
    net = []
    for body, (link, mass) in zip(equations.bodies, equations.links.bodies, strict=True):
        in_world = frames_along(link.path if link else ())[-1]
        net.append((body, mass.wrench(motions[link]).moved(*in_world)))
    for body, path, load in loads:
        net.append((body, _about_origin(-np.array([0.0, 0.0, 0.0, *load][-6:]), path)))
    # The fixed joints under a mass that is not known bear a weight that is not known.
    unknown = Wrench(*np.full((2, 3), np.nan))
    net += [(x.name, unknown) for x in equations.graph.bodies if has_gravity and x.inertia is None]
    wrenches = case.at(
        _joint_wrenches(equations, net, multipliers.solve(forces)), parameters, inputs
    )

    random, q = np.random.default_rng(0), jax.lax.stop_gradient(inputs["q"])
    # Two, as one could vanish by chance.
    stresses = [_joint_wrenches(equations, [], multipliers.self_stress(random)) for _ in range(2)]
    scalars = sum(x * x for x in stresses) * equations.to_si**2
    squares = case.at(scalars, jax.lax.stop_gradient(parameters), {"q": q})
    noise = 10 * max([epsilon(q.dtype) ** 0.5, *structure.gaps])
    return wrenches, jnp.broadcast_to(squares > noise**2, wrenches.shape)


def _joint_wrenches(
    equations: EquationsOfMotion, net: Iterable[tuple[str, Wrench]], cuts: Mapping[str, np.ndarray]
) -> np.ndarray:
    """For each connection, from those of the cuts and the bodies' net wrenches at the origin."""
    subtree: dict[str, Wrench] = defaultdict(Wrench)
    for body, wrench in net:
        subtree[body] = subtree[body].plus(wrench)

    def joint_path(connection: Connection) -> Path:
        return extended(equations.paths[connection.child], (connection.on_child,))

    for cut in equations.tree.cuts:
        for body, sign in ((cut.child, -1.0), (cut.parent, 1.0)):
            subtree[body] = subtree[body].plus(
                _about_origin(sign * cuts[cut.name], joint_path(cut))
            )
    found = dict(cuts)
    for body, step in reversed(equations.tree.arrivals.items()):
        subtree[step.start] = subtree[step.start].plus(subtree[body])
        there = subtree[body].moved(IDENTITY, -frames_along(joint_path(step.connection))[-1].origin)
        found[step.connection.name] = np.concatenate(there) * (1.0 if step.forward else -1.0)
    return np.array([found[c.name] for c in equations.graph.connections], dtype=object)


def _about_origin(wrench: np.ndarray, path: Path) -> Wrench:
    return Wrench(wrench[:3], wrench[3:]).moved(IDENTITY, frames_along(path)[-1].origin)
