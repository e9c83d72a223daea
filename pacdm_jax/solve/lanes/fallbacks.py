"""Reaching a sample by continuation, and the fallbacks that reacquire a branch if that fails."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ...arrays import Flag, Integer, first_of, select
from ...closure.newton import BranchIndicator
from ...kernel.control_flow import update_if, while_loop
from ..angle_wrapping import detours, nearest_turn, periodic
from ..solution import Status, is_ok
from ..start_and_limits import code
from .continuation import Attempt, PathPoint, PointKind, follow
from .corrector import Inputs, LaneSystem
from .homotopy import acquire

# The routes. They are the iterations of one loop, so that `follow` and `acquire` are compiled once.
_DONE = -1
_RESIZE = 0  # the last point, to the lane's design, where it stands
_LINE = 1  # from the last point, and to that design too if it is not there yet
_DETOUR = 2  # up to four lines from the trajectory's start, without whole turns of the inputs
_SEARCH = 6  # for any closure at all: if there is none, the homotopy is spared
_HOMOTOPY = 7  # from the last point or the guess; each higher number is a restart from the guess


class Branch(NamedTuple):
    """How far one system has come along its trajectory."""

    last: PathPoint  # where it last closed
    indicator: BranchIndicator  # there, once it is FOLLOWED or ACQUIRED
    origin: PathPoint  # where the trajectory began


class _State(NamedTuple):
    route: Integer
    branch: Branch
    result: Attempt


def advance(
    problem: LaneSystem, branch: Branch, inputs: Inputs, wanted: Flag
) -> tuple[Branch, Attempt]:
    """The sample at `inputs`, and the branch moved there if it is good."""
    system, guessed = problem.system, branch.last.kind == PointKind.GUESS.value

    def attempt(state: _State) -> _State:
        route, (last, _, origin), before = state
        detour, acquiring = (route >= _DETOUR) & (route < _SEARCH), route >= _SEARCH
        restart = (route - _HOMOTOPY).astype(problem.dtype)
        acquired = update_if(
            acquiring,
            lambda _: acquire(problem, inputs, last.passive, route != _HOMOTOPY, restart),
            Attempt.empty(problem, last.passive, code(Status.OK)),
        )
        closed = is_ok(acquired.status)
        there = PathPoint(inputs, acquired.passive, code(PointKind.ACQUIRED))

        ends = dict(enumerate(detours(system.inputs, inputs, origin.inputs), _DETOUR))
        cases = ((route == number, end) for number, end in ({_RESIZE: last.inputs} | ends).items())
        start = first_of((acquiring, there), (detour, origin), otherwise=last)
        goal = first_of(*cases, otherwise=inputs)
        result, started = follow(problem, start, goal, closed & (route != _SEARCH))

        good = is_ok(result.status)
        turned = nearest_turn(system.passive, result.passive, last.passive)
        off_branch = (start.kind == PointKind.ACQUIRED.value) & ~guessed
        kind = jnp.where(off_branch, code(PointKind.ACQUIRED), code(PointKind.FOLLOWED))
        reached = PathPoint._make((*select(detour, (inputs, turned), (goal, result.passive)), kind))
        origin = select(guessed | (route == _RESIZE), reached, origin)
        moved = Branch(reached, result.indicator, origin)

        continuous = (route == _LINE) | (guessed & (route == _HOMOTOPY))
        result = select(closed, result, acquired)
        status = jnp.where(good & ~continuous, code(Status.REACQUIRED), result.status)
        result = result._replace(status=status)
        # A singular sample is on the branch. Looking further could only find another one.
        answered = (good | (result.status == Status.SINGULAR.value)) & (route != _RESIZE)
        invalid_start = ~started & (last.kind == PointKind.GIVEN.value) & (route == _LINE)
        # A failure is reported as the line met it, or else the guess's nearest miss.
        nearest = guessed & ((route == _HOMOTOPY) | (result.gap < before.gap))
        following = _next_route(problem, state, inputs, ends, closed)
        return _State(
            jnp.where(answered | invalid_start, _DONE, following),
            select(good, moved, state.branch),
            select(answered | (route == _LINE) | nearest, result, before),
        )

    resized = branch.last.kind == PointKind.REFERENCE.value
    cases = (~wanted, _DONE), (guessed, _HOMOTOPY), (resized, _RESIZE)
    route = first_of(*cases, otherwise=np.int32(_LINE))
    first = _State(route, branch, Attempt.empty(problem, branch.last.passive, code(Status.OK)))
    return while_loop(lambda state: state.route != _DONE, attempt, first)[1:]


def _next_route(
    problem: LaneSystem, state: _State, inputs: Inputs, ends: dict[int, Inputs], closed: Flag
) -> Integer:
    """The next route that is allowed, and that could end otherwise than those before it."""
    (route, (last, _, origin), _), settings = state, problem.settings
    elsewhere = last.kind == PointKind.ACQUIRED.value
    if periodic(problem.system.inputs).tolist() != [False]:  # all lines of one slide meet one fold
        elsewhere |= (last.inputs != origin.inputs).any()
    worthwhile = {number: (end != ends[_DETOUR]).any() for number, end in ends.items()}
    worthwhile |= {
        _DETOUR: elsewhere | (ends[_DETOUR] != inputs).any(),
        _SEARCH: jnp.array(True),
        _HOMOTOPY: (route == _SEARCH) & closed,
    }
    restarts = (route - _HOMOTOPY).astype(problem.dtype)
    return first_of(
        (route == _RESIZE, _LINE),
        *(((route < n) & worth & settings.reacquire, n) for n, worth in worthwhile.items()),
        ((last.kind == PointKind.GUESS.value) & (restarts < settings.restarts), route + 1),
        otherwise=np.int32(_DONE),
    )
