"""Tracking one trajectory in a lane: the loop over its samples.

While the motion is smooth, the fast path predicts a sample, corrects it once and writes it. A
sample that fails there takes the general path: continuation with step control, and its fallbacks.
"""

from functools import reduce
from operator import and_
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...arrays import Flag, Integer, Number, first_of, picked, placed, select
from ...kernel.control_flow import update_if, while_loop
from ...kernel.tables import TableRef, write_rows
from ...linalg.norms import fast_max, max_abs
from ..angle_wrapping import needs_wrapping
from ..solution import Status, is_ok
from ..start_and_limits import Coordinates, SampleRules, Solved, StartFrom, code
from .continuation import PathPoint, PointKind
from .corrector import CONTRACTION, LaneSystem, correct
from .fallbacks import Branch, advance
from .predictor import Prediction

# The lanes of a vector take each loop together. A lane that needs the general path waits for at
# most so many fast iterations of the others, so that several can share the cost.
_MAX_WAIT = 96


class Progress(NamedTuple):
    """All that one sample hands on to the next."""

    branches: list[Branch]  # for each system
    pending_reacquired: Flag  # in a sample that failed, so the next good one must report it


class SampleRange(NamedTuple):
    """Rows of the table of all samples. Those before `begin` are solved but not written."""

    row: Integer  # the first to solve
    next_row: Integer  # the least that may follow it
    begin: Integer
    end: Integer
    preceded: Flag  # if the row before `begin` is final, and so may be read


class _State(NamedTuple):
    row: Integer
    progress: Progress
    predictions: list[Prediction]
    known: Number  # how many of their differences hold
    correction: Number  # the length of the one before, at this sample
    smooth: Flag
    results: Solved  # of tables


class Lane(NamedTuple):
    """What stays the same along a trajectory."""

    problems: list[LaneSystem]
    rules: SampleRules
    settings: Any
    start_from: Integer
    actives: TableRef
    first: Integer  # of `actives`, at which it begins

    def initial_progress(self) -> Progress:
        branches = []
        for problem in self.problems:
            resized = (problem.design != problem.reference).any()
            kind = first_of(
                (self.start_from == StartFrom.GUESS.value, code(PointKind.GUESS)),
                ((self.start_from == StartFrom.HOME.value) & resized, code(PointKind.REFERENCE)),
                otherwise=code(PointKind.GIVEN),
            )
            inputs = picked(self.rules.start, problem.input_places)
            passive = picked(self.rules.start, problem.passive_places)
            point = PathPoint(inputs, passive, kind)
            branches.append(Branch(point, problem.newton.zeros(problem.dtype).indicator, point))
        return Progress(branches, jnp.array(False))

    def track(
        self, progress: Progress, samples: SampleRange, results: Solved
    ) -> tuple[Progress, Solved]:
        def running(state: _State) -> Flag:
            return state.row < samples.end

        def some_samples(state: _State) -> _State:
            _, state = while_loop(
                lambda x: (x[0] < _MAX_WAIT) & x[1].smooth & running(x[1]),
                lambda x: (x[0] + 1, self._fast_path(x[1])),
                (jnp.int32(0), state),
            )
            hard = ~state.smooth & running(state)
            return update_if(hard, lambda x: self._general_path(x, samples), state)

        start = self._restart(samples.row, progress, jnp.array(False), results)
        end = while_loop(running, some_samples, start)
        return end.progress, end.results

    def _fast_path(self, state: _State) -> _State:
        """One correction of every system. The sample is accepted, corrected again, or given up."""
        driven, status, _ = self.rules.check_drives(self.actives.read(state.row))
        branches, plausible, points, trials = state.progress.branches, is_ok(status), [], []
        for problem, (last, indicator, _), (guess, _) in zip(
            self.problems, branches, state.predictions, strict=True
        ):
            inputs = picked(driven, problem.input_places)
            trial = correct(problem, inputs, guess, problem.design, last.passive, indicator)
            stride = max_abs((inputs - last.inputs) * problem.input_scales)
            plausible &= trial.regular & (trial.change <= 1) & (stride <= self.settings.max_step)
            plausible &= ~needs_wrapping(problem.system, trial.passive)
            points.append(PathPoint(inputs, trial.passive, last.kind))
            trials.append(trial)

        q, zero = self._completed(driven, points), jnp.zeros_like(state.known)
        converged = reduce(and_, (x.isolated & x.solved & x.closed for x in trials), plausible)
        accepted = converged & ~self.rules.passive_limits.violated(q)[0]
        length = reduce(fast_max, [x.length for x in trials] or [zero])
        again = plausible & ~converged & (length < CONTRACTION * state.correction)

        gap = jnp.sqrt(reduce(fast_max, [x.squared_gap for x in trials] or [zero]))
        rcond = -reduce(fast_max, [-x.rcond for x in trials] or [zero - 1])
        sample = Solved(q, code(Status.OK), gap, rcond, np.int32(0))
        results = write_rows(state.results, jnp.where(accepted, state.row, -1), sample)

        moved, predictions = [], []
        for branch, point, trial, prediction in zip(
            branches, points, trials, state.predictions, strict=True
        ):
            onward = prediction.after(branch.last.passive, point.passive, state.known)
            predictions.append(select(accepted, onward, prediction._replace(guess=point.passive)))
            advanced = Branch(point, trial.step.indicator, branch.origin)
            moved.append(select(accepted, advanced, branch))
        counts = state.row + 1, state.known + 1, zero + np.inf
        row, known, correction = select(accepted, counts, (state.row, state.known, length))
        progress = state.progress._replace(branches=moved)
        return _State(row, progress, predictions, known, correction, accepted | again, results)

    def _general_path(self, state: _State, samples: SampleRange) -> _State:
        """Each system by whichever route it takes. A sample is as good as its worst system."""
        row, (branches, pending_reacquired), results = state.row, state.progress, state.results
        driven, status, location = self.rules.check_drives(self.actives.read(row))
        tried, zero = is_ok(status), jnp.zeros_like(state.known)
        gap, rcond, moved = zero, zero + 1, []
        for problem, branch in zip(self.problems, branches, strict=True):
            branch, found = advance(problem, branch, picked(driven, problem.input_places), tried)
            location = select(found.status > status, found.location, location)
            status = jnp.maximum(status, found.status)
            pending_reacquired |= found.status == Status.REACQUIRED.value
            gap, rcond = jnp.maximum(gap, found.gap), jnp.minimum(rcond, found.rcond)
            moved.append(branch)

        q = self._completed(driven, [branch.last for branch in moved])
        status, location = self.rules.check_solved(q, status, location)
        good = is_ok(status)
        status = jnp.where(good & pending_reacquired, code(Status.REACQUIRED), status)

        before = results.q.read(jnp.where((row > samples.begin) | samples.preceded, row - 1, -1))
        q = self.rules.reported(q, good, select(row > self.first, before, self.rules.start))
        gap = jnp.where(tried & jnp.isfinite(gap), gap, 1.0)
        sample = Solved(q, status, gap, select(good, rcond, zero), jnp.where(good, 0, location))
        results = write_rows(results, jnp.where(row >= samples.begin, row, -1), sample)

        smooth = reduce(and_, (x.last.kind >= PointKind.FOLLOWED.value for x in moved), tried)
        progress = Progress(moved, pending_reacquired & ~good)
        row = jnp.maximum(row + 1, samples.next_row)
        smooth &= ~progress.pending_reacquired & (row > samples.begin)
        state = self._restart(row, progress, smooth, results)
        return state._replace(known=jnp.where(good, zero, -1.0))

    def _restart(self, row: Integer, progress: Progress, smooth: Flag, results: Solved) -> _State:
        predictions = [Prediction.at_rest(branch.last.passive) for branch in progress.branches]
        zero = jnp.zeros((), self.rules.start.dtype)
        return _State(row, progress, predictions, zero, zero + np.inf, smooth, results)

    def _completed(self, q: Coordinates, points: list[PathPoint]) -> Coordinates:
        for problem, point in zip(self.problems, points, strict=True):
            q = placed(q, problem.passive_places, point.passive)
        return q
