"""A lane's whole loop over the samples of one trajectory.

While the motion is smooth, each trip predicts a sample, corrects it once and writes it. A sample
that does not pass at once is given every means that there is, and then the trips go on.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from ...arrays import first_of, picked, placed, select
from ...kernel.loops import update_if, while_loop
from ...kernel.tables import Table
from ..angle_wrapping import has_long_ball
from ..parameter_vector import Design, Reference
from ..plan import Plan
from ..solution import Status, is_ok
from ..start_and_limits import Coordinates, Given, Limits, Solved, code, screened, starting_values
from .continuation import Kind, Point
from .corrector import CONTRACTION, Flag, Number, Problem, correct, larger, largest
from .fallbacks import Branch, advance
from .predictor import Prediction

Row = Int[jax.Array, ""]

# The lanes of a vector take each loop together. A lane with a hard sample waits for at most so
# many trips of the others, so that several can share the cost.
_BURST = 96


class Progress(NamedTuple):
    """All that one sample hands on to the next."""

    branches: list[Branch]  # for each system
    untold: Flag  # one was reacquired in a sample that failed, so the next good one must say so


class Span(NamedTuple):
    """Rows of the table of all samples. Those before `begin` are solved but not written."""

    row: Row  # the first to solve
    then: Row  # the least that may follow it
    begin: Row
    end: Row
    preceded: Flag  # if the row before `begin` is final, and so may be read


class _State(NamedTuple):
    row: Row
    progress: Progress
    predictions: list[Prediction]
    known: Number  # how many of their differences hold
    correction: Number  # the length of the one before, at this sample
    smooth: Flag
    results: Solved  # of tables


class Lane:
    """What stays the same along a trajectory. It begins at the row `first` of `actives`."""

    def __init__(
        self,
        plan: Plan,
        settings: Any,
        design: Design,
        reference: Reference,
        given: tuple[Coordinates, Int[jax.Array, ""]],
        actives: Table,
        first: Row,
    ) -> None:
        self.structure = plan.structure
        self.settings = settings
        self.actives = actives
        self.first = first
        self.problems = [Problem(plan, x, design, reference.design, settings) for x in plan.systems]
        self.resting, sound = starting_values(self.structure, reference.home, *given)
        self.sound, self.given = sound & jnp.isfinite(design).all(), given[1]
        self.active_limits = Limits(plan, self.structure.active, design, settings.limits)
        self.passive_limits = Limits(plan, self.structure.passive, design, settings.limits)

    def outset(self) -> Progress:
        branches = []
        for problem in self.problems:
            resized = (self.given == Given.NOTHING.value) & (
                problem.design != problem.reference
            ).any()
            kind = first_of(
                (self.given == Given.GUESS.value, code(Kind.GUESS)),
                (resized, code(Kind.REFERENCE)),
                otherwise=code(Kind.GIVEN),
            )
            inputs, passive = (
                picked(self.resting, x) for x in (problem.input_places, problem.passive_places)
            )
            point = Point(inputs, passive, kind)
            branches.append(Branch(point, problem.newton.blank(problem.dtype).signature, point))
        return Progress(branches, jnp.array(False))

    def track(self, progress: Progress, span: Span, results: Solved) -> tuple[Progress, Solved]:
        def going(state: _State) -> Flag:
            return state.row < span.end

        def some_samples(state: _State) -> _State:
            _, state = while_loop(
                lambda x: (x[0] < _BURST) & x[1].smooth & going(x[1]),
                lambda x: (x[0] + 1, self._smooth_trip(x[1])),
                (jnp.int32(0), state),
            )
            return update_if(
                ~state.smooth & going(state), lambda x: self._hard_sample(x, span), state
            )

        end = while_loop(
            going, some_samples, self._at_rest(span.row, progress, jnp.array(False), results)
        )
        return end.progress, end.results

    def _smooth_trip(self, state: _State) -> _State:
        """One correction of every system. The sample is kept, corrected again, or found hard."""
        active = self.actives.read(state.row)
        driven, branches = self._driven(active), state.progress.branches
        plausible = is_ok(screened(self.active_limits, active, self.sound)[0])
        points, trials = [], []
        for problem, (last, signature, _), (guess, _) in zip(
            self.problems, branches, state.predictions, strict=True
        ):
            inputs = picked(driven, problem.input_places)
            trial = correct(problem, inputs, guess, problem.design, last.passive, signature)
            stride = largest((inputs - last.inputs) * problem.input_scales)
            plausible &= trial.regular & (trial.change <= 1) & (stride <= self.settings.max_step)
            plausible &= ~has_long_ball(problem.system, trial.passive)
            points.append(Point(inputs, trial.passive, last.kind))
            trials.append(trial)

        q, zero = self._completed(driven, points), jnp.zeros_like(state.known)
        converged = reduce(
            lax.bitwise_and, (x.isolated & x.solved & x.closed for x in trials), plausible
        )
        kept = converged & ~self._past_limits(q)[0]
        length = reduce(larger, [x.length for x in trials] or [zero])
        again = plausible & ~converged & (length < CONTRACTION * state.correction)

        gap = jnp.sqrt(reduce(larger, [x.squared_gap for x in trials] or [zero]))
        rcond = -reduce(larger, [-x.rcond for x in trials] or [zero - 1])
        sample = Solved(q, code(Status.OK), gap, rcond, np.int32(0))
        results = _written(state.results, jnp.where(kept, state.row, -1), sample)

        moved, predictions = [], []
        for branch, point, trial, prediction in zip(
            branches, points, trials, state.predictions, strict=True
        ):
            onward = prediction.after(branch.last.passive, point.passive, state.known)
            predictions.append(select(kept, onward, prediction._replace(guess=point.passive)))
            moved.append(select(kept, Branch(point, trial.step.signature, branch.origin), branch))
        counts = state.row + 1, state.known + 1, zero + np.inf
        row, known, correction = select(kept, counts, (state.row, state.known, length))
        progress = state.progress._replace(branches=moved)
        return _State(row, progress, predictions, known, correction, kept | again, results)

    def _hard_sample(self, state: _State, span: Span) -> _State:
        """Each system by whichever route it takes. A sample is as good as its worst system."""
        row, (branches, untold), results = state.row, state.progress, state.results
        active = self.actives.read(row)
        status, culprit = screened(self.active_limits, active, self.sound)
        driven, tried, zero = self._driven(active), is_ok(status), jnp.zeros_like(state.known)
        gap, rcond, moved = zero, zero + 1, []
        for problem, branch in zip(self.problems, branches, strict=True):
            branch, found = advance(problem, branch, picked(driven, problem.input_places), tried)
            culprit = select(found.status > status, found.culprit, culprit)
            status = jnp.maximum(status, found.status)
            untold = untold | (found.status == Status.REACQUIRED.value)
            gap, rcond = jnp.maximum(gap, found.gap), jnp.minimum(rcond, found.rcond)
            moved.append(branch)

        q = self._completed(driven, [branch.last for branch in moved])
        past, limited = self._past_limits(q)
        status, culprit = select(
            is_ok(status) & past, (code(Status.JOINT_LIMIT), limited), (status, culprit)
        )
        good = is_ok(status)
        status = jnp.where(good & untold, code(Status.REACQUIRED), status)

        before = results.q.read(jnp.where((row > span.begin) | span.preceded, row - 1, -1))
        held = select(row > self.first, before, self.resting)
        is_active = np.array([name in self.structure.active for name in self.structure.names])
        q = jnp.where(good | (is_active & jnp.isfinite(q)), q, held)
        gap = jnp.where(tried & jnp.isfinite(gap), gap, 1.0)
        sample = Solved(q, status, gap, select(good, rcond, zero), jnp.where(good, 0, culprit))
        results = _written(results, jnp.where(row >= span.begin, row, -1), sample)

        smooth = reduce(lax.bitwise_and, (x.last.kind >= Kind.FOLLOWED.value for x in moved), tried)
        progress, row = Progress(moved, untold & ~good), jnp.maximum(row + 1, span.then)
        state = self._at_rest(
            row, progress, smooth & ~progress.untold & (row > span.begin), results
        )
        return state._replace(known=jnp.where(good, zero, -1.0))

    def _at_rest(self, row: Row, progress: Progress, smooth: Flag, results: Solved) -> _State:
        predictions = [Prediction.at_rest(branch.last.passive) for branch in progress.branches]
        zero = jnp.zeros((), self.resting.dtype)
        return _State(row, progress, predictions, zero, zero + np.inf, smooth, results)

    def _driven(self, active: Float[jax.Array, " active"]) -> Coordinates:
        return placed(self.resting, self.structure.places(self.structure.active), active)

    def _completed(self, q: Coordinates, points: list[Point]) -> Coordinates:
        for problem, point in zip(self.problems, points, strict=True):
            q = placed(q, problem.passive_places, point.passive)
        return q

    def _past_limits(self, q: Coordinates) -> tuple[Flag, Int[jax.Array, ""]]:
        return self.passive_limits.passed(picked(q, self.structure.places(self.structure.passive)))


def _written(tables: Solved, row: Row, sample: Solved) -> Solved:
    return Solved(*(table.write(row, x) for table, x in zip(tables, sample, strict=True)))
