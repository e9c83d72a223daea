"""Multi-start optimisation: each start is moved until it assembles, and then to its optimum."""

from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..linalg.penalty_qp import Vector
from ..solve.precision import epsilon
from ..solve.solution import Solution, is_ok
from .augmented_lagrangian import AugmentedLagrangian, feasibility
from .problem import DesignProblem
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


def optimize_from(
    problem: DesignProblem, starts: np.ndarray, steps: int, progress: bool | None, *, squares: bool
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
            if _all_ok(path):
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


def _all_ok(path: Solution) -> bool:
    return bool(is_ok(np.asarray(path.status)).all())


def _assemble(
    problem: DesignProblem, y: Vector, bar: tqdm
) -> tuple[Vector, Solution, list[_Record]]:
    """Move a start until it reaches the whole motion, by least squares on what it misses."""
    path = problem.solve(y)
    if _all_ok(path):
        return y, path, []
    gaps = problem.gaps(y, path)
    scaling = Scaling(problem.variables, gaps, squares=True, unit=1.0)
    optimizer = AugmentedLagrangian(*scaling.start(y, gaps), problem.dtype, 1e-4)
    records = [_Record(y, np.nan, gaps.values.max())]
    bar.set_description("assembling", refresh=False)
    while optimizer.stop is None and len(records) <= _ASSEMBLY_STEPS:
        y, path = optimizer.trial, problem.solve(optimizer.trial)
        if _all_ok(path):
            break
        there = Scaled(scaling, y, problem.gaps(y, path))
        optimizer.advance(there)
        moved = optimizer.point is there
        records.append(_Record(y, np.nan, there.outputs.values.max()) if moved else records[-1])
    return y, path, records


def _optimize(
    problem: DesignProblem, y: Vector, path: Solution, squares: bool, steps: int, bar: tqdm
) -> tuple[Stop, list[_Record]]:
    first, count = problem.outputs(y, path), len(y)
    scaling = Scaling(problem.variables, first, squares)
    allowed = 2 * feasibility(problem.dtype) * scaling.units[1:]

    def record(point: Scaled) -> _Record:
        violations = point.violations * (point.violations > allowed)
        worst = violations.max(initial=0.0)
        broken = scaling.names[violations.argmax()] if worst > 0 else ""
        return _Record(point.y[:count], point.cost, worst, broken)

    point, bounds = scaling.start(y, first)
    optimizer = AugmentedLagrangian(point, bounds, problem.dtype, epsilon(problem.dtype) ** 0.65)
    records = [record(point)]
    while optimizer.stop is None and len(records) <= steps:
        bar.set_description(f"cost {records[-1].cost:.6g}", refresh=False)
        bar.update()
        y = optimizer.trial[:count]
        path = problem.solve(y)
        works = _all_ok(path)
        there = Scaled(scaling, optimizer.trial, problem.outputs(y, path)) if works else None
        optimizer.advance(there)
        records.append(record(there) if there and optimizer.point is there else records[-1])
    return Stop.STEP_LIMIT if optimizer.stop is None else optimizer.stop, records


def _design(problem: DesignProblem, records: list[_Record], stop: Stop) -> Design:
    variables, last = problem.variables, records[-1]
    y, costs, violations, _ = map(np.array, zip(*records, strict=True))
    visited = dict(zip(variables.names, variables.unscaled(y).T, strict=True))
    values = {name: float(x[-1]) for name, x in visited.items()}
    history = History(visited, costs, violations)
    mechanism = variables.applied({k: np.asarray(x) for k, x in values.items()})
    return Design(
        mechanism, values, last.cost, float(last.violation), stop, history, (), last.broken
    )
