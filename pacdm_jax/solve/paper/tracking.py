"""Tracking one system along a trajectory: continuation, and reacquisition where that fails."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

from ...arrays import Flag, first_of, select, varying
from ...kernel.control_flow import run_if, while_loop
from ...model.structure import System
from ..angle_wrapping import detours, nearest_turn
from ..parameter_vector import Design, design_distance
from ..precision import nearly_closed
from ..settings import Settings
from ..solution import Status, is_ok
from ..start_and_limits import StartFrom, code
from .acceptance import CheckedPoint, Vector, equations_for, passive_part, with_inputs
from .continuation import follow
from .homotopy import acquire

Inputs = Float[jax.Array, " inputs"]

_NEARLY_SINGULAR = 0.02  # as the block is at a minimum of the residual that is no root


class Sample(NamedTuple):
    """If it failed, its passive values mean nothing. At a limit, its location is a coordinate."""

    point: CheckedPoint
    status: Int[jax.Array, "*batch"]


class _Anchor(NamedTuple):
    """The warm start for the next sample."""

    point: CheckedPoint
    design: Design  # the design for which it is assembled
    assembled: Flag  # if not, it is a guess


class SystemTracker(NamedTuple):
    system: System
    design: Design
    settings: Settings
    start_from: StartFrom

    def track(
        self,
        start: Vector,
        reference: Design,
        inputs: Float[jax.Array, "samples inputs"],
        wanted: Bool[jax.Array, " samples"],
    ) -> Sample:
        """The paper's continuation: each sample is predicted from the last's rows and D-psi."""
        point = CheckedPoint.unchecked(self.system, start)
        if self.start_from == StartFrom.START:
            equations = equations_for(self.system, self.design)
            gap = equations.gaps(equations.scaled(start)[0]).max()
            point, _ = acquire(equations, start, 0, replace(self.settings, limits=False))
            wanted &= point.regular & (gap <= nearly_closed(self.system, self.settings, gap.dtype))
            point = CheckedPoint.unchecked(self.system, point.q)

        def step(state: tuple[_Anchor, _Anchor], sample: tuple) -> tuple[tuple, Sample]:
            found = self._advance(*state, *sample)
            reached = _Anchor(found.point, self.design, is_ok(found.status))
            moved = select(state[0].assembled, state[0], reached), reached
            return varying(select(reached.assembled, moved, state)), found

        design = reference if self.start_from == StartFrom.HOME else self.design
        first = _Anchor(point, design, jnp.array(self.start_from != StartFrom.GUESS))
        return lax.scan(step, varying((first, first)), (inputs, wanted))[1]

    def _advance(self, origin: _Anchor, anchor: _Anchor, inputs: Inputs, wanted: Flag) -> Sample:
        """If no line leads there, the branch is acquired afresh by homotopy from the anchor."""
        sample = Sample(anchor.point, code(Status.NO_CONVERGENCE))
        followed = anchor.assembled & (self.settings.method != "homotopy")
        if self.settings.method != "homotopy":
            sample = self._along_lines(origin, anchor, inputs, wanted & followed)
            if not self.settings.reacquire and self.start_from != StartFrom.GUESS:
                return sample  # which spares compiling the homotopy

        def by_homotopy(guess: jax.Array) -> Sample:
            found = self._from_guess(guess, ~anchor.assembled)
            return select(followed, _as_reacquired(found, sample), found)

        needed = wanted & (~followed | self._blocked(sample))
        return run_if(needed, by_homotopy, with_inputs(anchor.point.q, inputs), sample)

    def _along_lines(
        self, origin: _Anchor, anchor: _Anchor, inputs: Inputs, wanted: Flag
    ) -> Sample:
        """Follow several lines, in a loop so that `follow` is compiled once.

        0. If the anchor is for another design, resize it where it stands.
        1. Go to the inputs, and to the design too if that failed.
        2. While that is blocked, start again from the origin, by each of the `detours`.
        """
        (system, design, settings, _), count = self, len(inputs)
        units = equations_for(system, design).units[:count]
        ends = detours(system.inputs, inputs, origin.point.q[:count])

        def attempt(state: tuple[jax.Array, _Anchor, Sample]) -> tuple[jax.Array, _Anchor, Sample]:
            line, start, before = state
            end = jnp.stack([start.point.q[:count], inputs, *ends])[line]
            point, status = follow(system, start.point, start.design, end, design, settings)
            # What is left of the way stands for how far the loops are from closing.
            gap = jnp.maximum(point.gap, jnp.abs((end - point.q[:count]) / units).max(initial=0.0))
            turned = with_inputs(nearest_turn(system.coordinates, point.q, anchor.point.q), inputs)
            q = jnp.where(line >= 2, turned, point.q)
            sample = Sample(point._replace(q=q, gap=gap), status)
            resized = select(is_ok(status), _Anchor(point, design, start.assembled), start)
            start = select(line == 0, resized, origin)
            return line + 1, start, select(line >= 2, _as_reacquired(sample, before), sample)

        def another(state: tuple[jax.Array, _Anchor, Sample]) -> Flag:
            line, _, sample = state
            return wanted & ((line < 2) | ((line < 2 + len(ends)) & self._blocked(sample)))

        first = jnp.int32(design_distance(system, anchor.design, design) == 0)
        untried = Sample(anchor.point, code(Status.NO_CONVERGENCE))
        return while_loop(another, attempt, (first, anchor, untried))[2]

    def _from_guess(self, guess: Vector, restart: Flag) -> Sample:
        """Defect homotopy at the guess's inputs. With `restart`, restarts follow a failure."""
        equations, settings = equations_for(self.system, self.design), self.settings
        restarts = jnp.where(restart, settings.restarts, 0)
        point, restarted = acquire(equations, guess, restarts, settings)
        at_limit = (point.q <= equations.lower) | (point.q >= equations.upper)
        at_limit = passive_part(self.system, at_limit) & settings.limits
        status = first_of(
            (point.regular & restarted, code(Status.REACQUIRED)),
            (point.regular, code(Status.OK)),
            (point.closed, code(Status.SINGULAR)),
            (at_limit.any(), code(Status.JOINT_LIMIT)),
            (point.rcond < _NEARLY_SINGULAR, code(Status.OUT_OF_REACH)),
            otherwise=code(Status.NO_CONVERGENCE),
        )
        limited = at_limit.argmax().astype(jnp.int32)
        location = jnp.where(status == Status.JOINT_LIMIT.value, limited, point.location)
        # A ball may have been wrapped since it was checked, so the next step checks it again.
        return Sample(point._replace(location=location, regular=jnp.array(False)), status)

    def _blocked(self, sample: Sample) -> Flag:
        # A singular sample is on the branch. Looking further could only find another one.
        failed = ~is_ok(sample.status) & (sample.status != Status.SINGULAR.value)
        return failed & self.settings.reacquire


def _as_reacquired(sample: Sample, otherwise: Sample) -> Sample:
    found = sample._replace(status=code(Status.REACQUIRED))
    singular = sample.status == Status.SINGULAR.value
    return select(is_ok(sample.status), found, select(singular, sample, otherwise))
