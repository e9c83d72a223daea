"""The search for active values that meet targets: damped steps that never leave the branch.

This is one lane's work, for one path of targets.
"""

from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from ...arrays import AnyArray, first_of, picked, placed, select
from ...kernel.launch import Kernel, row
from ...kernel.loops import update_if, while_loop
from ...linalg.box_qp import least_in_box, nearer, product, restricted, solve_symmetric
from ...solve.lanes.continuation import Kind, Point, follow
from ...solve.lanes.corrector import Flag, Number, Problem, largest, name_of_greatest, norm
from ...solve.parameter_vector import Design, Reference, named
from ...solve.precision import epsilon
from ...solve.settings import Settings, as_row, from_row
from ...solve.solution import Status, is_ok
from ...solve.start_and_limits import code
from .targets import Aim, Drives, Error, Q, Query

_MAX_ITERATIONS = 150
_MAX_STEP = 0.4
_CLOSE = 0.02  # the error below which spare freedom is spent on nearing rest
_RESTARTS = 4


class Found(NamedTuple):
    active: Float[AnyArray, " active"]  # of the last search that succeeded
    status: Int[AnyArray, ""]
    culprit: Int[AnyArray, ""]  # a drive's place in `q`; after those, the target missed most
    error: Float[AnyArray, ""]


class _Assembly(NamedTuple):
    q: Q
    resized: Flag  # if it is for the present design, and not still the reference


class _State(NamedTuple):
    assembly: _Assembly  # the last that was accepted
    error: Error  # there
    trial: Drives
    allowed: Number  # the most error that the trial may have
    multipliers: Error
    pinned: Bool[jax.Array, " drives"]  # at a limit
    reach: Number  # the longest step allowed
    settled: Flag
    iterations: Int[jax.Array, ""]


class _Inputs(NamedTuple):
    samples: Any  # in a path
    settings: Any
    design: Any
    reference: Reference
    size: Any
    targets: Any  # a row for each sample
    rest: Any  # and for each path


def tolerance(dtype: Any) -> float:
    """The error, in radians and fractions of the size, within which a target counts as met."""
    return max(1e-9, 64 * epsilon(dtype))


def pursue(
    aim: Aim,
    settings: Settings,
    design: Design,
    reference: Reference,
    size: Number,
    targets: Float[jax.Array, "paths samples entries"],
    rest: Float[jax.Array, "paths active"],
) -> Found:
    """The results have a row for each sample."""
    (paths, samples, width), dtype = targets.shape, targets.dtype
    shared = np.array([samples], np.int32), as_row(settings, dtype), design, reference, size[None]
    rows: tuple = (
        *jax.tree.map(lambda x: x[None], shared),
        targets.reshape(paths * samples, width),
        rest,
    )
    kernel = _kernel(aim, dtype, jax.config.values["jax_enable_x64"])
    outputs = Found(*[paths * samples] * 4)
    return kernel(paths, _Inputs(*rows), outputs, passes=10 * samples, native=settings.native)


@lru_cache(maxsize=64)
def _kernel(aim: Aim, dtype: np.dtype, x64: bool) -> Kernel[Found]:
    reals = partial(row, dtype=dtype)
    structure, design = aim.plan.structure, reals(len(aim.plan.parameters))
    shared = row(1, jnp.int32), reals(len(as_row(Settings(), dtype))), design
    reference, active = Reference(reals(len(structure.names)), design), reals(len(structure.active))
    inputs = _Inputs(*shared, reference, reals(1), reals(sum(x.width for x in aim.targets)), active)
    return Kernel(
        partial(_path, aim), inputs, Found(active, row(1, jnp.int8), row(1, jnp.int16), reals(1))
    )


def _path(aim: Aim, number: jax.Array, inputs: _Inputs, outputs: Found) -> None:
    """Each search starts where the last that succeeded ended."""
    only, plan = np.int32(0), aim.plan
    samples, settings = inputs.samples.read(only)[0], from_row(inputs.settings.read(only))
    design, (home, built) = inputs.design.read(only), (x.read(only) for x in inputs.reference)
    problems = [Problem(plan, system, design, built, settings) for system in aim.systems]
    shared = named(plan.parameters, design), inputs.rest.read(number), inputs.size.read(only)[0]

    def sample(state: tuple) -> tuple:
        place, assembly, start, outputs = state
        query = Query(shared[0], inputs.targets.read(place), *shared[1:])
        end, found = _Search(aim, problems, settings, query).with_restarts(assembly, start)
        there = end, aim.values(end.q)
        assembly, start = select(is_ok(found.status), there, (assembly, start))
        found = found._replace(active=placed(query.rest, aim.columns, start))
        outputs = Found(*(table.write(place, x) for table, x in zip(outputs, found, strict=True)))
        return place + 1, assembly, start, outputs

    first = (
        number * samples,
        _Assembly(home, (design == built).all()),
        picked(shared[1], aim.columns),
    )
    while_loop(lambda state: state[0] < (number + 1) * samples, sample, (*first, outputs))


class _Search:
    """For one sample."""

    def __init__(self, aim: Aim, problems: list[Problem], settings: Any, query: Query) -> None:
        self.aim, self.problems, self.settings, self.query = aim, problems, settings, query
        self.units, (self.lower, self.upper) = aim.units(query), aim.limits(query, settings.limits)
        self.finite = reduce(
            lax.bitwise_and, (jnp.isfinite(x).all() for x in jax.tree.leaves(query))
        )

    def with_restarts(self, assembly: _Assembly, start: Drives) -> tuple[_Assembly, Found]:
        """A target behind an arm's back draws it over the top and into its limits.

        So a search that fails is tried again with the hinges that are in no loop turned at random.
        """
        structure = self.aim.plan.structure
        looped = {name for system in structure.systems for name in system.names}
        loose = {c.name for c in structure.coordinates if c.periodic and c.name not in looped}
        turning = np.isin(self.aim.drives, list(loose))
        turns = np.random.default_rng(0).uniform(-1, 1, (_RESTARTS + 1, len(turning)))
        turns[1:, turning.argmax()] = np.linspace(-0.75, 0.75, _RESTARTS) * np.pi
        turns = (turns * turning).astype(start.dtype)
        last = jnp.where(self.settings.reacquire & turning.any(), np.int32(_RESTARTS), 0)

        def attempt(state: tuple) -> tuple:
            count, (_, best) = state
            cases = ((count == i, start + turns[i]) for i in range(1, _RESTARTS + 1))
            end, found = self._descend(assembly, first_of(*cases, otherwise=start))
            met = is_ok(found.status)
            status = jnp.where(met & (count > 0), code(Status.REACQUIRED), found.status)
            better = (count == 0) | met | (found.error < 0.9 * best.error)
            return count + 1, select(better, (end, found._replace(status=status)), state[1])

        def going(state: tuple) -> Flag:
            return (state[0] <= last) & ~is_ok(state[1][1].status) & self.finite

        untried = Found(start[:0], code(Status.NOT_FINITE), np.int32(0), jnp.ones((), start.dtype))
        return while_loop(going, attempt, (jnp.int32(0), (assembly, untried)))[1]

    def _descend(self, assembly: _Assembly, start: Drives) -> tuple[_Assembly, Found]:
        """Move from the assembly to the drives' `start`, and on to the targets."""
        error = jnp.full(len(self.aim.owners), np.inf, start.dtype)
        trial, reach = jnp.clip(start, self.lower, self.upper), jnp.asarray(_MAX_STEP, start.dtype)
        steering = jnp.zeros_like(error), jnp.zeros(len(start), bool), reach
        first = _State(assembly, error, trial, error[0], *steering, jnp.array(False), jnp.int32(0))
        end = while_loop(
            lambda x: ~x.settled & (x.iterations < _MAX_ITERATIONS), self._iterate, first
        )

        error, structure = jnp.abs(end.error), self.aim.plan.structure
        met, pinned = error.max() <= tolerance(error.dtype), end.pinned.any()
        status = first_of(
            (met & end.settled, code(Status.OK)),
            (met, code(Status.NO_CONVERGENCE)),
            (pinned, code(Status.JOINT_LIMIT)),
            otherwise=code(Status.OUT_OF_REACH),
        )
        limited = name_of_greatest(
            end.pinned.astype(error.dtype), [*structure.places(self.aim.drives)]
        )
        missed = name_of_greatest(error, [len(structure.names) + i for i in self.aim.owners])
        return end.assembly, Found(
            start[:0], status, select(pinned & ~met, limited, missed), error.max()
        )

    def _moved(self, assembly: _Assembly, drives: Drives) -> tuple[Q, Flag]:
        """On a straight line. Passive limits are left to the end: the way may pass outside them."""
        structure = self.aim.plan.structure
        active = placed(self.query.rest, self.aim.columns, drives)
        there = placed(assembly.q, structure.places(structure.active), active)
        q, good = select(assembly.resized, there, assembly.q), jnp.array(True)
        kind = jnp.where(assembly.resized, code(Kind.FOLLOWED), code(Kind.REFERENCE))
        for problem in self.problems:
            inputs, passive = problem.input_places, problem.passive_places
            start = Point(picked(assembly.q, inputs), picked(assembly.q, passive), kind)
            found, _ = follow(problem, start, picked(q, inputs), good)
            q, good = placed(q, passive, found.passive), good & is_ok(found.status)
        return q, good

    def _iterate(self, state: _State) -> _State:
        """Assemble the trial, judge it, and propose the next. First of all, change the design."""
        resized, (q, good) = state.assembly.resized, self._moved(state.assembly, state.trial)
        resizing = state._replace(
            assembly=select(good, _Assembly(q, good), state.assembly), settled=~good
        )
        state = select(resized, state, resizing)._replace(iterations=state.iterations + 1)
        return update_if(resized, partial(self._propose, q, good), state)

    def _propose(self, q: Q, good: Flag, state: _State) -> _State:
        error = self.aim.error(q, self.query)
        accepted = good & (norm(error) <= state.allowed)
        q, error = select(accepted, (q, error), (state.assembly.q, state.error))
        here, distance, negligible = self.aim.values(q), norm(error), epsilon(q.dtype) ** 0.75
        failed = jnp.minimum(largest((state.trial - here) / self.units), state.reach)
        reach = jnp.where(accepted, jnp.minimum(2 * state.reach, _MAX_STEP), failed / 4)
        state = state._replace(assembly=state.assembly._replace(q=q), error=error, reach=reach)

        matrix, slope, least, multipliers = self._quadratic(state)
        room = (self.lower - here) / self.units, (self.upper - here) / self.units
        step, pinned = least_in_box(matrix, slope, *room, state.pinned, least)
        share = jnp.minimum(1.0, reach / jnp.abs(step).max())
        length = share * jnp.abs(step).max()
        trial = jnp.clip(here + share * step * self.units, self.lower, self.upper)
        trial = jnp.where(pinned & (share == 1), nearer(trial, self.lower, self.upper), trial)
        # A step towards rest spoils the error in second order, and the next step mends that.
        spoiled = jnp.where(self.aim.redundant & (distance < _CLOSE), 20 * length * length, 0.0)
        stuck = (length < 1e-3 * distance) & (distance > _CLOSE) & accepted & (reach == _MAX_STEP)
        settled, allowed = ~(length > negligible) | stuck, distance + spoiled + negligible
        return state._replace(
            trial=trial, allowed=allowed, multipliers=multipliers, pinned=pinned, settled=settled
        )

    def _quadratic(self, state: _State) -> tuple[jax.Array, Drives, Number, Error]:
        """The matrix and slope of the next step's model, its least pivot, and new multipliers.

        It is Levenberg-Marquardt on the error, and Newton towards rest in the freedom that
        remains. The multipliers take out the part of that pull which would move a frame.
        """
        aim, q, error, free = self.aim, state.assembly.q, state.error, ~state.pinned
        jacobian, rounding = aim.jacobian(q, self.query), epsilon(q.dtype)
        identity, squared = np.eye(len(aim.drives), dtype=q.dtype), (error * error).sum()

        def transposed(rows: Error) -> Drives:
            return (rows[:, None] * jacobian).sum(0)

        normal, slope = product(jacobian.T, jacobian), transposed(error)
        # Sugihara's damping, the squared error, and more of it where steps have had to shrink.
        damping = squared * (_MAX_STEP / state.reach) / 4
        if not aim.redundant:
            return (
                normal + (damping + rounding) * identity,
                slope,
                damping + rounding,
                state.multipliers,
            )
        faint, displacement = rounding**0.45, aim.displacement(q, self.query)
        damping += faint

        def towards_rest(far: tuple) -> tuple:
            pull = jnp.where(free, displacement + transposed(state.multipliers), 0.0)
            taken = solve_symmetric(restricted(normal + faint * identity, free), pull, faint / 2)
            multipliers = state.multipliers - (jacobian * taken[None]).sum(1)
            pull = displacement + transposed(multipliers)
            bend = aim.bend(q, self.query, multipliers)
            caution = 2 * largest(jnp.where(free, pull, 0.0)) / state.reach
            stiffness = restricted(identity + (bend + bend.T) / 2, free) + caution * identity
            least = damping * jnp.maximum(caution, 1e-3)
            return normal + damping * stiffness, slope + damping * pull, least, multipliers

        far = normal + damping * identity, slope, damping / 2, state.multipliers
        return update_if(squared < _CLOSE**2, towards_rest, far)
