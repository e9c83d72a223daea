"""Inverse kinematics by Levenberg-Marquardt in the drives, within limits and on one branch.

This is one lane's work, for one path of targets. Redundancy is resolved towards a rest pose.
"""

from functools import partial, reduce
from operator import and_
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...arrays import AnyArray, Flag, Number, first_of, named, picked, placed, select
from ...kernel.control_flow import update_if, while_loop
from ...kernel.launch import kernel_for, row
from ...kernel.tables import write_rows
from ...linalg.box_qp import nearer_bound, restricted, solve_box_qp, solve_symmetric
from ...linalg.norms import label_of_max, max_abs, norm
from ...solve.lanes.continuation import PathPoint, PointKind, follow
from ...solve.lanes.corrector import LaneSystem
from ...solve.parameter_vector import Design, Reference
from ...solve.precision import epsilon
from ...solve.settings import Settings, as_row, from_row
from ...solve.solution import Status, is_ok
from ...solve.start_and_limits import Coordinates, code
from .targets import Drives, Error, IkQuery, IkTask

_MAX_ITERATIONS = 150
_MAX_STEP = 0.4
_CLOSE = 0.02  # the error below which null-space steps towards rest begin
_RESTARTS = 4


class IkResult(NamedTuple):
    active: Float[AnyArray, " active"]  # of the last search that succeeded
    status: Int[AnyArray, ""]
    location: Int[AnyArray, ""]  # a drive's place in `q`; after those, the worst target's
    error: Float[AnyArray, ""]


class _Assembly(NamedTuple):
    q: Coordinates
    resized: Flag  # if it is for the present design, and not still the reference


class _State(NamedTuple):
    assembly: _Assembly  # the last that was accepted
    error: Error  # there
    trial: Drives
    allowed: Number  # the most error that the trial may have
    multipliers: Error
    pinned: Bool[jax.Array, " drives"]  # at a limit
    radius: Number  # of the trust region
    done: Flag
    iterations: Int[jax.Array, ""]


class _IkTables(NamedTuple):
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


def solve_ik(
    task: IkTask,
    settings: Settings,
    design: Design,
    reference: Reference,
    size: Number,
    targets: Float[jax.Array, "paths samples entries"],
    rest: Float[jax.Array, "paths active"],
) -> IkResult:
    """The results have a row for each sample."""
    (paths, samples, width), dtype = targets.shape, targets.dtype
    shared = np.array([samples], np.int32), as_row(settings, dtype), design, reference, size[None]
    flat = targets.reshape(paths * samples, width)
    inputs = _IkTables._make((*jax.tree.map(lambda x: x[None], shared), flat, rest))
    rows = IkResult(row(rest.shape[1], dtype), row(1, jnp.int8), row(1, jnp.int16), row(1, dtype))
    kernel, outputs = kernel_for(_path, task, inputs, rows), IkResult(*[paths * samples] * 4)
    return kernel(paths, inputs, outputs, passes=10 * samples, native=settings.native)


def _path(task: IkTask, number: jax.Array, inputs: _IkTables, outputs: IkResult) -> None:
    """Each search starts where the last that succeeded ended."""
    only, plan = np.int32(0), task.plan
    samples, settings = inputs.samples.read(only)[0], from_row(inputs.settings.read(only))
    design, (home, reference) = inputs.design.read(only), (x.read(only) for x in inputs.reference)
    systems = [LaneSystem(plan, system, design, reference, settings) for system in task.systems]
    shared = named(plan.parameters, design), inputs.rest.read(number), inputs.size.read(only)[0]

    def sample(state: tuple) -> tuple:
        place, assembly, start, outputs = state
        query = IkQuery(shared[0], inputs.targets.read(place), *shared[1:])
        end, found = _IkSearch(task, systems, settings, query).with_restarts(assembly, start)
        there = end, task.values(end.q)
        assembly, start = select(is_ok(found.status), there, (assembly, start))
        found = found._replace(active=placed(query.rest, task.columns, start))
        return place + 1, assembly, start, write_rows(outputs, place, found)

    assembly = _Assembly(home, (design == reference).all())
    first = number * samples, assembly, picked(shared[1], task.columns), outputs
    while_loop(lambda state: state[0] < (number + 1) * samples, sample, first)


class _IkSearch:
    """For one sample."""

    def __init__(
        self, task: IkTask, systems: list[LaneSystem], settings: Any, query: IkQuery
    ) -> None:
        self.task, self.systems, self.settings, self.query = task, systems, settings, query
        self.units = task.units(query)
        self.lower, self.upper = task.limits(query, settings.limits)
        self.finite = reduce(and_, (jnp.isfinite(x).all() for x in jax.tree.leaves(query)))

    def with_restarts(self, assembly: _Assembly, start: Drives) -> tuple[_Assembly, IkResult]:
        """A target behind an arm leads it over the top, into a local minimum at its limits.

        So a search that fails is tried again with the hinges that are in no loop turned at random.
        """
        structure = self.task.plan.structure
        looped = {name for system in structure.systems for name in system.names}
        open_chain = {c.name for c in structure.coordinates if c.periodic and c.name not in looped}
        turning = np.isin(self.task.drives, list(open_chain))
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

        def running(state: tuple) -> Flag:
            return (state[0] <= last) & ~is_ok(state[1][1].status) & self.finite

        one = jnp.ones((), start.dtype)
        untried = IkResult(start[:0], code(Status.NOT_FINITE), np.int32(0), one)
        return while_loop(running, attempt, (jnp.int32(0), (assembly, untried)))[1]

    def _descend(self, assembly: _Assembly, start: Drives) -> tuple[_Assembly, IkResult]:
        """Move from the assembly to the drives' `start`, and on to the targets."""
        error = jnp.full(len(self.task.owners), np.inf, start.dtype)
        trial, radius = jnp.clip(start, self.lower, self.upper), jnp.asarray(_MAX_STEP, start.dtype)
        controls = jnp.zeros_like(error), jnp.zeros(len(start), bool), radius
        first = _State(assembly, error, trial, error[0], *controls, jnp.array(False), jnp.int32(0))
        end = while_loop(lambda x: ~x.done & (x.iterations < _MAX_ITERATIONS), self._iterate, first)

        error, structure = jnp.abs(end.error), self.task.plan.structure
        met, pinned = error.max() <= tolerance(error.dtype), end.pinned.any()
        status = first_of(
            (met & end.done, code(Status.OK)),
            (met, code(Status.NO_CONVERGENCE)),
            (pinned, code(Status.JOINT_LIMIT)),
            otherwise=code(Status.OUT_OF_REACH),
        )
        drives = structure.places(self.task.drives).tolist()
        limited = label_of_max(end.pinned.astype(error.dtype), drives)
        missed = label_of_max(error, [len(structure.names) + i for i in self.task.owners])
        location = select(pinned & ~met, limited, missed)
        return end.assembly, IkResult(start[:0], status, location, error.max())

    def _moved(self, assembly: _Assembly, drives: Drives) -> tuple[Coordinates, Flag]:
        """On a straight line. Passive limits are left to the end: the way may pass outside them."""
        structure = self.task.plan.structure
        active = placed(self.query.rest, self.task.columns, drives)
        there = placed(assembly.q, structure.places(structure.active), active)
        q, good = select(assembly.resized, there, assembly.q), jnp.array(True)
        kind = jnp.where(assembly.resized, code(PointKind.FOLLOWED), code(PointKind.REFERENCE))
        for problem in self.systems:
            inputs, passive = problem.input_places, problem.passive_places
            start = PathPoint(picked(assembly.q, inputs), picked(assembly.q, passive), kind)
            found, _ = follow(problem, start, picked(q, inputs), good)
            q, good = placed(q, passive, found.passive), good & is_ok(found.status)
        return q, good

    def _iterate(self, state: _State) -> _State:
        """Assemble the trial, test it, and propose the next. First of all, change the design."""
        resized, (q, good) = state.assembly.resized, self._moved(state.assembly, state.trial)
        assembly = select(good, _Assembly(q, good), state.assembly)
        resizing = state._replace(assembly=assembly, done=~good)
        state = select(resized, state, resizing)._replace(iterations=state.iterations + 1)
        return update_if(resized, partial(self._propose, q, good), state)

    def _propose(self, q: Coordinates, good: Flag, state: _State) -> _State:
        error = self.task.error(q, self.query)
        accepted = good & (norm(error) <= state.allowed)
        q, error = select(accepted, (q, error), (state.assembly.q, state.error))
        here, distance, negligible = self.task.values(q), norm(error), epsilon(q.dtype) ** 0.75
        failed = jnp.minimum(max_abs((state.trial - here) / self.units), state.radius)
        radius = jnp.where(accepted, jnp.minimum(2 * state.radius, _MAX_STEP), failed / 4)
        state = state._replace(assembly=state.assembly._replace(q=q), error=error, radius=radius)

        matrix, slope, least, multipliers = self._quadratic(state)
        room = (self.lower - here) / self.units, (self.upper - here) / self.units
        step, pinned = solve_box_qp(matrix, slope, *room, state.pinned, least)
        share = jnp.minimum(1.0, radius / jnp.abs(step).max())
        length = share * jnp.abs(step).max()
        trial = jnp.clip(here + share * step * self.units, self.lower, self.upper)
        trial = jnp.where(pinned & (share == 1), nearer_bound(trial, self.lower, self.upper), trial)
        # A null-space step adds to the error in second order, and the next step removes that.
        allowance = jnp.where(self.task.redundant & (distance < _CLOSE), 20 * length * length, 0.0)
        stuck = (length < 1e-3 * distance) & (distance > _CLOSE) & accepted & (radius == _MAX_STEP)
        done, allowed = ~(length > negligible) | stuck, distance + allowance + negligible
        return state._replace(
            trial=trial, allowed=allowed, multipliers=multipliers, pinned=pinned, done=done
        )

    def _quadratic(self, state: _State) -> tuple[jax.Array, Drives, Number, Error]:
        """The matrix and slope of the next step's model, its least pivot, and new multipliers.

        It is Levenberg-Marquardt on the error, and Newton towards rest in the freedom that
        remains. The multipliers take out the part of that gradient which would move a frame.
        """
        task, q, error, free = self.task, state.assembly.q, state.error, ~state.pinned
        jacobian, rounding = task.jacobian(q, self.query), epsilon(q.dtype)
        identity, squared = np.eye(len(task.drives), dtype=q.dtype), (error * error).sum()

        def transposed(rows: Error) -> Drives:
            return (rows[:, None] * jacobian).sum(0)

        normal, slope = (jacobian[:, :, None] * jacobian[:, None]).sum(0), transposed(error)
        # Sugihara's damping, the squared error, and more of it where steps have had to shrink.
        damping = squared * (_MAX_STEP / state.radius) / 4
        if not task.redundant:
            damping += rounding
            return normal + damping * identity, slope, damping, state.multipliers
        ridge, displacement = rounding**0.45, task.displacement(q, self.query)
        damping += ridge

        def towards_rest(far: tuple) -> tuple:
            gradient = jnp.where(free, displacement + transposed(state.multipliers), 0.0)
            damped = restricted(normal + ridge * identity, free)
            taken = solve_symmetric(damped, gradient, ridge / 2)
            multipliers = state.multipliers - (jacobian * taken[None]).sum(1)
            gradient = displacement + transposed(multipliers)
            hessian = task.hessian(q, self.query, multipliers)
            shift = 2 * max_abs(jnp.where(free, gradient, 0.0)) / state.radius
            curvature = restricted(identity + (hessian + hessian.T) / 2, free) + shift * identity
            least = damping * jnp.maximum(shift, 1e-3)
            return normal + damping * curvature, slope + damping * gradient, least, multipliers

        far = normal + damping * identity, slope, damping / 2, state.multipliers
        return update_if(squared < _CLOSE**2, towards_rest, far)
