"""Running a problem from each start: first until it assembles, and then to its optimum."""

from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..linalg.penalty_qp import Vector
from ..solve.precision import epsilon
from ..solve.solution import Solution, is_ok
from .augmented_lagrangian import Descent, feasibility
from .problem import Problem
from .result import Design, History, Stop
from .scaling import Scaled, Scaling

STEPS = 500
_ASSEMBLY_STEPS = 40


class _Record(NamedTuple):
    """Where a start stood after one step."""

    y: Vector
    cost: float
    violation: float
    broken: str = ""  # the constraint that is broken most


def search(
    problem: Problem, starts: np.ndarray, steps: int, progress: bool | None, *, squares: bool
) -> Design:
    if not isinstance(steps, Integral) or steps < 0:
        raise ValueError(f"`steps` must be a count; got {steps!r}")
    hidden, designs = None if progress is None else not progress, []
    bar = tqdm(
        total=steps * len(starts), unit=" steps", desc="compiling", disable=hidden, leave=False
    )
    # What is not finite is looked for where it matters.
    with bar, np.errstate(all="ignore"):
        for y in starts:
            y, path, records = _assemble(problem, y, bar)
            stop = Stop.NOT_ASSEMBLED
            if _whole(path):
                stop, more = _optimize(problem, y, path, squares, steps, bar)
                records += more
            designs.append(_design(problem, records, stop))
            bar.update(steps * len(designs) - bar.n)
    best, *others = sorted(designs, key=_rank)
    return replace(best, others=tuple(others))


def _rank(design: Design) -> tuple:
    """Any design that works comes before all that do not."""
    works = design.stop <= Stop.STEP_LIMIT and not design._broken
    cost = design.cost if works else np.nan_to_num(design.violation, nan=np.inf)
    # Of starts that found the same optimum, take one that converged.
    return not works, not works and design.stop, float(f"{cost:.7g}"), design.stop


def _whole(path: Solution) -> bool:
    return bool(is_ok(np.asarray(path.status)).all())


def _assemble(problem: Problem, y: Vector, bar: tqdm) -> tuple[Vector, Solution, list[_Record]]:
    """Move a start until it reaches the whole motion, by least squares on what it misses."""
    path = problem.solve(y)
    if _whole(path):
        return y, path, []
    gaps = problem.gaps(y, path)
    scaling = Scaling(problem.variables, gaps, squares=True, unit=1.0)
    descent = Descent(*scaling.start(y, gaps), problem.dtype, 1e-4)
    records = [_Record(y, np.nan, gaps.values.max())]
    bar.set_description("assembling", refresh=False)
    while descent.stop is None and len(records) <= _ASSEMBLY_STEPS:
        y, path = descent.trial, problem.solve(descent.trial)
        if _whole(path):
            break
        there = Scaled(scaling, y, problem.gaps(y, path))
        descent.advance(there)
        moved = descent.point is there
        records.append(_Record(y, np.nan, there.outputs.values.max()) if moved else records[-1])
    return y, path, records


def _optimize(
    problem: Problem, y: Vector, path: Solution, squares: bool, steps: int, bar: tqdm
) -> tuple[Stop, list[_Record]]:
    first, count = problem.outputs(y, path), len(y)
    scaling = Scaling(problem.variables, first, squares)
    excused = 2 * feasibility(problem.dtype) * scaling.units[1:]

    def record(point: Scaled) -> _Record:
        violations = point.violations * (point.violations > excused)
        worst = violations.max(initial=0.0)
        broken = scaling.names[violations.argmax()] if worst > 0 else ""
        return _Record(point.y[:count], point.cost, worst, broken)

    point, bounds = scaling.start(y, first)
    descent = Descent(point, bounds, problem.dtype, epsilon(problem.dtype) ** 0.65)
    records = [record(point)]
    while descent.stop is None and len(records) <= steps:
        bar.set_description(f"cost {records[-1].cost:.6g}", refresh=False)
        bar.update()
        y = descent.trial[:count]
        path = problem.solve(y)
        there = Scaled(scaling, descent.trial, problem.outputs(y, path)) if _whole(path) else None
        descent.advance(there)
        records.append(record(there) if there and descent.point is there else records[-1])
    return Stop.STEP_LIMIT if descent.stop is None else descent.stop, records


def _design(problem: Problem, records: list[_Record], stop: Stop) -> Design:
    variables, last = problem.variables, records[-1]
    y, costs, violations, _ = map(np.array, zip(*records, strict=True))
    visited = dict(zip(variables.names, variables.unscaled(y).T, strict=True))
    values = {name: float(x[-1]) for name, x in visited.items()}
    history = History(visited, costs, violations)
    mechanism = variables.applied({k: np.asarray(x) for k, x in values.items()})
    return Design(
        mechanism, values, last.cost, float(last.violation), stop, history, (), last.broken
    )
