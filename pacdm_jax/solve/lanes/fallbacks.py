"""The ways by which one system may reach a sample, tried in order until one leads there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ...arrays import first_of, select
from ...closure.newton import Signature
from ...kernel.loops import update_if, while_loop
from ..angle_wrapping import detours, nearest_turn, periodic
from ..solution import Status, is_ok
from ..start_and_limits import code
from .continuation import Kind, Point, Result, follow
from .corrector import Flag, Inputs, Problem
from .homotopy import acquire

# The routes. They are the trips of one loop, so that `follow` and `acquire` are compiled once.
_DONE = -1
_RESHAPE = 0  # the last point, to the lane's design, where it stands
_LINE = 1  # from the last point, and to that design too if it is not there yet
_DETOUR = 2  # up to four lines from the trajectory's start, without whole turns of the inputs
_SEARCH = 6  # for any closure at all: if there is none, the homotopy is spared
_HOMOTOPY = 7  # from the last point or the guess; each higher number is a restart from the guess


class Branch(NamedTuple):
    """How far one system has come along its trajectory."""

    last: Point  # where it last closed
    signature: Signature  # there, once it is FOLLOWED or ACQUIRED
    origin: Point  # where the trajectory began


class _State(NamedTuple):
    route: Int[jax.Array, ""]
    branch: Branch
    result: Result


def advance(
    problem: Problem, branch: Branch, inputs: Inputs, wanted: Flag
) -> tuple[Branch, Result]:
    """The sample at `inputs`, and the branch moved there if it is good."""
    system, guessed = problem.system, branch.last.kind == Kind.GUESS.value

    def attempt(state: _State) -> _State:
        route, (last, _, origin), before = state
        detour, acquiring = (route >= _DETOUR) & (route < _SEARCH), route >= _SEARCH
        restart = (route - _HOMOTOPY).astype(problem.dtype)
        acquired = update_if(
            acquiring,
            lambda _: acquire(problem, inputs, last.passive, route != _HOMOTOPY, restart),
            Result.blank(problem, last.passive, code(Status.OK)),
        )
        closing = is_ok(acquired.status)
        there = Point(inputs, acquired.passive, code(Kind.ACQUIRED))

        ends = dict(enumerate(detours(system.inputs, inputs, origin.inputs), _DETOUR))
        cases = ((route == number, end) for number, end in ({_RESHAPE: last.inputs} | ends).items())
        start = first_of((acquiring, there), (detour, origin), otherwise=last)
        goal = first_of(*cases, otherwise=inputs)
        result, started = follow(problem, start, goal, closing & (route != _SEARCH))

        good = is_ok(result.status)
        turned = nearest_turn(system.passive, result.passive, last.passive)
        strayed = (start.kind == Kind.ACQUIRED.value) & ~guessed
        kind = jnp.where(strayed, code(Kind.ACQUIRED), code(Kind.FOLLOWED))
        reached = select(detour, Point(inputs, turned, kind), Point(goal, result.passive, kind))
        moved = Branch(
            reached, result.signature, select(guessed | (route == _RESHAPE), reached, origin)
        )

        as_meant = (route == _LINE) | (guessed & (route == _HOMOTOPY))
        result = select(closing, result, acquired)
        result = result._replace(
            status=jnp.where(good & ~as_meant, code(Status.REACQUIRED), result.status)
        )
        # A singular sample is on the branch. Looking further could only find another one.
        answered = (good | (result.status == Status.SINGULAR.value)) & (route != _RESHAPE)
        unfounded = ~started & (last.kind == Kind.GIVEN.value) & (route == _LINE)
        # A failure is told as the line met it, or else the guess's nearest miss.
        nearest = guessed & ((route == _HOMOTOPY) | (result.gap < before.gap))
        return _State(
            jnp.where(answered | unfounded, _DONE, _after(problem, state, inputs, ends, closing)),
            select(good, moved, state.branch),
            select(answered | (route == _LINE) | nearest, result, before),
        )

    resized = branch.last.kind == Kind.REFERENCE.value
    cases = (~wanted, _DONE), (guessed, _HOMOTOPY), (resized, _RESHAPE)
    route = first_of(*cases, otherwise=np.int32(_LINE))
    first = _State(route, branch, Result.blank(problem, branch.last.passive, code(Status.OK)))
    return while_loop(lambda state: state.route != _DONE, attempt, first)[1:]


def _after(
    problem: Problem, state: _State, inputs: Inputs, ends: dict[int, Inputs], closing: Flag
) -> Int[jax.Array, ""]:
    """The next route that is allowed, and that could end otherwise than those before it."""
    (route, (last, _, origin), _), settings = state, problem.settings
    elsewhere = last.kind == Kind.ACQUIRED.value
    if periodic(problem.system.inputs).tolist() != [False]:  # all lines of one slide meet one fold
        elsewhere |= (last.inputs != origin.inputs).any()
    worthwhile = {number: (end != ends[_DETOUR]).any() for number, end in ends.items()}
    worthwhile |= {
        _DETOUR: elsewhere | (ends[_DETOUR] != inputs).any(),
        _SEARCH: jnp.array(True),
        _HOMOTOPY: (route == _SEARCH) & closing,
    }
    restarts = (route - _HOMOTOPY).astype(problem.dtype)
    return first_of(
        (route == _RESHAPE, _LINE),
        *(((route < n) & worth & settings.reacquire, n) for n, worth in worthwhile.items()),
        ((last.kind == Kind.GUESS.value) & (restarts < settings.restarts), route + 1),
        otherwise=np.int32(_DONE),
    )
