"""The object that users hold."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..arrays import AnyArray, is_traced
from ..closure.equations import ClosureEquations
from ..model.names import require_known
from ..model.structure import Structure
from .arguments import checked_q, real_array, require_scalar
from .dispatch import solution
from .polish import polish
from .precision import epsilon
from .settings import Settings
from .solution import Solution, SolveError, Status


class Mechanism(eqx.Module):
    """A mechanism: static structure, compared by value, and parameters as the array leaves."""

    structure: Structure = eqx.field(static=True)
    parameters: dict[str, Float[AnyArray, ""]]

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        # NumPy keeps every digit, whatever JAX's precision is now and later.
        self.parameters = {name: np.asarray(value) for name, value in structure.parameters}

    @property
    def coordinates(self) -> tuple[str, ...]:
        """A name for each entry of `q`."""
        return self.structure.names

    @property
    def active(self) -> tuple[str, ...]:
        """A name for each entry of `active`."""
        return self.structure.active

    @property
    def motors(self) -> tuple[str, ...]:
        """`active`, and the passive coordinates that have a motor too."""
        return self.structure.motors

    @property
    def passive(self) -> tuple[str, ...]:
        """The coordinates that the loops decide."""
        return self.structure.passive

    @property
    def held(self) -> tuple[str, ...]:
        """Freedoms that nothing drives. They stay at home."""
        return tuple(name for name in self.structure.held if name not in self.idle)

    @property
    def idle(self) -> tuple[str, ...]:
        """The joints at which a rule fixes a spin that moves nothing else."""
        return self.structure.idle

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, changed or left out in building or loading."""
        return self.structure.notes

    @property
    def unit(self) -> str:
        """That of its lengths: "m", unless its description states another."""
        return self.structure.graph.unit

    @property
    def frames(self) -> tuple[str, ...]:
        """The names that `pose` knows."""
        return tuple(name for name, _ in self.structure.frames)

    @property
    def home(self) -> Float[jax.Array, " coordinates"]:
        """An assembled, regular `q`. Its passive values follow the parameters.

        Outside `jit`, it raises for a design that cannot be reached from the reference design at
        home's active values.
        """
        home = jnp.asarray(np.array(self.structure.home))
        if _is_reference(self):
            return home
        active = home[self.structure.places(self.active)]
        moved = solution(self.structure, self.parameters, active, (), Settings(limits=False))
        if not is_traced(moved):
            try:
                moved.check()
            except SolveError as error:
                raise SolveError(f"this design cannot be assembled at home: {error}") from None
            if moved.status == Status.REACQUIRED.value:
                raise SolveError(
                    "this design has no home on the reference design's branch. Choose an assembly"
                    " with `assemble` or `assembly_modes`, and pass it to `with_home`"
                )
        return moved.q

    def with_parameters(self, /, **values: Float[ArrayLike, ""]) -> "Mechanism":
        """The same structure with other dimensions, which may be tracers. Nothing recompiles."""
        require_known(values, self.parameters, "parameter", "with_parameters")
        changed = {name: _checked(name, value) for name, value in values.items()}
        return eqx.tree_at(lambda mechanism: mechanism.parameters, self, self.parameters | changed)

    def with_home(self, q: Float[ArrayLike, " coordinates"] | Solution) -> "Mechanism":
        """The same mechanism, starting its motions from the assembled `q`. Not under `jit`.

        This chooses another branch, or goes on from where a trajectory ended. The present
        parameters become the reference design.
        """
        q = checked_q(q.check(), self.structure, "q") if isinstance(q, Solution) else q
        given = np.asarray(q if isinstance(q, np.ndarray | list | tuple) else real_array(q, "q"))
        if given.shape != (len(self.coordinates),) or not np.isfinite(given).all():
            raise ValueError(f"`q` must be {len(self.coordinates)} finite values; got {given!r}")
        return Mechanism(_with_reference(self, given.astype(float), given.dtype))

    def __repr__(self) -> str:
        modules = ", ".join(module.name for module in self.structure.modules)
        return (
            f"Mechanism({len(self.coordinates)} coordinates, active=[{', '.join(self.active)}],"
            f" modules=[{modules}], {len(self.parameters)} parameters)"
        )


def present_design(mechanism: Mechanism) -> Structure:
    """The structure whose reference design is the present parameters, with their home.

    Whatever reads a mechanism's dimensions outside `jit` starts here, or at `present_parameters`.
    """
    parameters, structure = present_parameters(mechanism), mechanism.structure
    if parameters == dict(structure.parameters):
        return structure
    # Only the passive values move, so the others keep the digits that float32 lacks.
    moved, passive = mechanism.home, np.isin(structure.names, structure.passive)
    home = np.where(passive, np.asarray(moved, float), structure.home)
    return _with_reference(mechanism, home, moved.dtype)


def present_parameters(mechanism: Mechanism) -> dict[str, float]:
    """As plain numbers. They must be those of one design."""
    if not isinstance(mechanism, Mechanism):
        raise TypeError(f"expected a Mechanism; got a {type(mechanism).__name__}")
    if is_traced(mechanism.parameters):
        raise TypeError("this needs concrete parameters: call it outside jit, vmap and grad")
    for name, value in mechanism.parameters.items():
        if np.ndim(value) or not np.isfinite(np.asarray(value)):
            raise ValueError(f"parameter {name!r} must be finite, and one number; got {value}")
    return {name: float(mechanism.parameters[name]) for name, _ in mechanism.structure.parameters}


def _is_reference(mechanism: Mechanism) -> bool:
    present, reference = mechanism.parameters, mechanism.structure.parameters
    return not is_traced(present) and all(float(present[name]) == x for name, x in reference)


def _with_reference(
    mechanism: Mechanism, home: Float[np.ndarray, " coordinates"], dtype: np.dtype
) -> Structure:
    """With the present parameters, and `home` closed to rounding. It was found in `dtype`."""
    structure, parameters = mechanism.structure, present_parameters(mechanism)
    rounding = epsilon(np.result_type(dtype, np.float32))
    for system in structure.systems:
        places = structure.places(system.names)
        found = polish(ClosureEquations(system, parameters, home), home[places])
        if found.gap_before > rounding ** (1 / 3) + system.gap:
            raise ValueError(
                f"home must be assembled, but loop {found.loop!r} is open by"
                f" {found.gap_before:.2g} of its size. Close it first, keeping its active and"
                " held values: `pj.assemble(pj.drive(mech, mech.active + mech.held), {},"
                " guess=q).q`"
            )
        if not found.regular:
            raise ValueError("home must be regular, but this is singular: see `analyze`")
        home[places] = found.q
    return replace(structure, home=tuple(home.tolist()), parameters=tuple(parameters.items()))


def _checked(name: str, value: Float[ArrayLike, ""]) -> Float[AnyArray, ""]:
    array = value if isinstance(value, jax.Array) else np.asarray(value)
    if not jnp.isdtype(array.dtype, ("real floating", "integral")):
        raise TypeError(f"parameter {name!r} must be a real number; got {value!r}")
    require_scalar(name, array)
    # Naming the dtype also drops a weak type, which would be traced afresh.
    return array.astype(array.dtype if jnp.isdtype(array.dtype, "real floating") else float)
