"""A design problem: the objective and the constraints of each design, and their derivatives."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..kernel.expression import Expression, evaluate, symbols
from ..kinematics.reduction import coordinate_rates
from ..linalg.penalty_qp import Vector
from ..solve.api import track
from ..solve.arguments import per_drive, real_array
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from ..solve.settings import Settings, require_settings
from ..solve.solution import Solution, is_ok
from .assembly_gap import gaps_along_path
from .augmented_lagrangian import feasibility
from .linearization import Linearized
from .scaling import OutputKind
from .traced_function import Traced, called, on_device
from .variables import Variables

Function: TypeAlias = Callable[[Mechanism, Float[jax.Array, "*batch samples coordinates"]], Any]
Motion: TypeAlias = ArrayLike | Sequence | Callable[[dict[str, jax.Array]], ArrayLike]
Values: TypeAlias = dict[str, Any]
Parts: TypeAlias = dict[tuple[OutputKind, str], jax.Array]

# A gap of zero is a toggle, and the widest may lie between two probes. So aim this far past it.
_OVERSHOOT = 0.1


class DesignProblem:
    """Its methods take a design as a scaled vector of the variables."""

    def __init__(
        self,
        variables: Variables,
        motion: Motion,
        objective: Function,
        constraints: Function | None,
        equalities: Function | None,
        settings: Settings,
    ) -> None:
        optional = (f for f in (constraints, equalities) if f is not None)
        if not all(map(callable, [objective, *optional])):
            raise TypeError("the objective and the constraints must be functions of (mechanism, q)")
        require_settings(settings)
        self.variables, mechanism = variables, variables.mechanism
        # Limits are left to the constraints, which give them a gradient.
        self._settings = replace(settings, limits=False)
        self._motion, actives = _checked_motion(variables, motion)
        self.dtype = actives.dtype

        def parts(values: Values, q: jax.Array) -> Parts:
            design = variables.applied(values)
            found = _named(OutputKind.COST, objective, design, q)
            found |= _named(OutputKind.INEQUALITY, constraints, design, q)
            return found | _named(OutputKind.EQUALITY, equalities, design, q)

        q = jax.ShapeDtypeStruct((*actives.shape[:-1], len(mechanism.coordinates)), self.dtype)
        self._parts = Traced.of(parts, self._values(np.ones(len(variables.names))), q)
        self._static = _Static((plan_of(mechanism.structure), settings.limits))
        fixed = {k: x for k, x in variables.given.items() if k not in variables.names}
        self._fixed = {k: on_device(self.dtype.type(x)) for k, x in fixed.items()}

    def solve(self, y: Vector) -> Solution:
        """This stands apart from the caller's functions, so that it is compiled once for all."""
        values, actives = self._values(y), self._motion
        if isinstance(actives, Traced):
            actives = _compiled_actives(actives, self._fixed | values)
        return track(self.variables.applied(values), actives, settings=self._settings)

    def outputs(self, y: Vector, path: Solution) -> Linearized:
        """The cost and the constraints."""
        given = self._fixed, self._motion, path.q
        return Linearized(_outputs, self._values(y), *given, self._static, self._parts)

    def gaps(self, y: Vector, path: Solution) -> Linearized:
        """What is missing at each sample."""
        given = self._fixed, self._motion, path.q
        return Linearized(_gaps, self._values(y), *given, path.status, self.variables.mechanism)

    def _values(self, y: Vector) -> Values:
        values = self.variables.unscaled(y).astype(self.dtype)
        return dict(zip(self.variables.names, map(np.asarray, values), strict=True))


@jax.tree_util.register_static
class _Static(tuple):
    """Passes through `jit` as it is."""


def _checked_motion(variables: Variables, motion: Motion) -> tuple[Traced | jax.Array, np.ndarray]:
    """The motion, and its active values for the design that was given."""

    def actives(values: Values) -> jax.Array:
        found = called(motion, "`actives`", values) if callable(motion) else motion
        return per_drive(found, variables.mechanism.structure, "actives", ["samples"], rest={})

    checked: Traced | jax.Array
    if callable(motion):
        dtype = jax.eval_shape(actives, variables.given).dtype
        values = {name: dtype.type(x) for name, x in variables.given.items()}
        checked = Traced.of(lambda values: actives(values).astype(dtype), values)
        first = np.asarray(_compiled_actives(checked, values))
    elif variables.given.keys() - variables.mechanism.parameters.keys():
        raise ValueError("`extras` change nothing unless `actives` is a function of them")
    else:
        checked = actives({})
        first = np.asarray(checked)
    if not first.size or not np.isfinite(first).all():
        raise ValueError("the active values must have at least one sample, and be finite")
    return checked, first


def _actives(motion: Traced | jax.Array, values: Values) -> jax.Array:
    return motion(values) if isinstance(motion, Traced) else motion


_compiled_actives = jax.jit(_actives)


def _named(kind: OutputKind, function: Function | None, design: Mechanism, q: jax.Array) -> Parts:
    """The arrays that a caller's function returns, each under its key path."""
    if function is None:
        return {}
    owner = ("the objective", "constraints", "equalities")[kind]
    leaves = jax.tree.leaves_with_path(called(function, owner, design, q))
    if not sum(np.size(leaf) for _, leaf in leaves):
        raise ValueError(f"{owner} returned no value")
    named = {owner + jax.tree_util.keystr(path): leaf for path, leaf in leaves}
    for name, leaf in named.items():
        if jnp.result_type(leaf) == np.bool_:
            raise TypeError(
                f"{name} is true or false, which has no gradient: for a >= b, give a - b"
            )
    # A pytree sorts its keys, and these must stay in order.
    return OrderedDict(((kind, k), real_array(x, k).astype(q.dtype)) for k, x in named.items())


def _outputs(
    values: Values, fixed: Values, motion: Any, q: jax.Array, static: _Static, parts: Traced
) -> Parts:
    (plan, limits), every = static, fixed | values
    parameters = {name: every[name] for name in plan.parameters}
    varied = {name: x for name, x in values.items() if name in parameters}
    q = _solved(plan, parameters, varied, _actives(motion, every), q)
    margins = _limits(plan, parameters, varied, isinstance(motion, Traced), q) if limits else {}
    return dict(sorted((parts(values, q) | margins).items(), key=lambda item: item[0][0]))


def _limits(plan: Plan, parameters: Values, varied: Values, moves: bool, q: jax.Array) -> Parts:
    """The margin between each coordinate and each of its limits."""
    margins, structure = {}, plan.structure
    for place, c in enumerate(structure.coordinates):
        for side, sign, bound in (("lower", 1, c.lower), ("upper", -1, c.upper)):
            limited = isinstance(bound, Expression) or np.isfinite(bound)
            if limited and c.name in structure.active + structure.passive:
                margin = sign * (q[..., place] - evaluate([bound], parameters)[0])
                # A constraint is met only to a tolerance, and a limit must be met outright.
                # But the motion may be meant to rest on a limit that it cannot leave.
                loose = set(symbols([bound])) & set(varied)
                resting = c.name in structure.active and (moves or not loose)
                inset = 0.0 if resting else 100 * feasibility(q.dtype)
                margins[OutputKind.INEQUALITY, f"the {side} limit of {c.name!r}"] = margin - inset
    return margins


def _gaps(
    values: Values, fixed: Values, motion: Any, q: jax.Array, status: jax.Array, start: Mechanism
) -> Parts:
    every, ok = fixed | values, is_ok(status)
    mechanism = start.with_parameters(**{name: every[name] for name in start.parameters})
    gaps = gaps_along_path(mechanism, _actives(motion, every), q, ok)
    return {(OutputKind.COST, "the motion"): jnp.where(ok, 0.0, gaps + _OVERSHOOT)}


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solved(plan: Plan, parameters: dict, varied: dict, actives: jax.Array, q: jax.Array) -> Any:
    """`q`, which is assembled for these values, with its first derivative by them."""
    return q


@_solved.defjvp
def _(plan: Plan, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    (parameters, _, _, q), (_, varied, active_rates, _) = primals, tangents
    return q, coordinate_rates(plan, parameters, q, active_rates, varied)
