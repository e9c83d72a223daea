"""The paper's rank analysis, module by module."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import ArrayLike, Float

from ..closure.equations import ClosureEquations
from ..linalg.rank import rank, reciprocal_condition, select_rows
from ..model.names import require_known
from ..model.structure import System
from ..solve.arguments import require_coordinates
from ..solve.mechanism import Mechanism, present_parameters
from ..solve.precision import least_rcond
from ..solve.settings import DEFAULTS, Settings, require_settings
from ..solve.solution import Solution
from ..text_table import table


@dataclass(frozen=True)
class ModuleAnalysis:
    name: str
    inputs: tuple[str, ...]  # active, held, or solved by an earlier module
    passive: tuple[str, ...]
    rows: int
    rank: int  # of the raw PACDM Jacobian
    passive_rank: int  # of its passive block
    selected_rows: tuple[int, ...]  # counted from 0; none unless regular
    rcond: float  # of the passive block, with lengths as fractions of the module's size
    gap: float  # of the most open loop, in the same units
    # "singular": the loops themselves lose rank. "unsuitable active": only the passive block
    # does, so other active coordinates would serve here.
    verdict: Literal["regular", "singular", "unsuitable active"]


class Analysis(tuple[ModuleAnalysis, ...]):
    """A `ModuleAnalysis` for each module, in solving order. Prints as a table."""

    def __repr__(self) -> str:
        header = "module|passive|rows|rank|passive rank|selected rows (from 1)|rcond|gap|verdict"
        return table(header.split("|"), map(_row, self))


def analyze(
    mechanism: Mechanism,
    q: Float[ArrayLike, " coordinates"] | Mapping[str, float] | Solution,
    *,
    settings: Settings = DEFAULTS,
) -> Analysis:
    """Ranks, selected rows and conditioning at one configuration. Not under `jit`.

    Where `q` is open, these are of the defected problem that it solves exactly, from which a
    homotopy would start. A mapping from names to values is filled in as a `guess` is. A
    `Solution` that failed raises its `SolveError`.
    """
    require_settings(settings)
    structure = mechanism.structure
    if isinstance(q, Solution):
        require_coordinates(q, structure, "q")
        q = q.check().q
    elif isinstance(q, Mapping):
        require_known(q, structure.names, "coordinate", "q")
        q = np.array([*(structure.named_home() | dict(q)).values()])
    values = np.asarray(q)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"`q` must be an array of numbers, or map names to numbers; got {q!r}")
    if values.shape != (len(structure.names),) or not np.isfinite(values).all():
        raise ValueError(
            f"`q` must be one finite configuration, of shape [{len(structure.names)}];"
            f" got shape {list(values.shape)}"
            + ("" if np.isfinite(values).all() else ", not finite")
        )
    # Rounding in `q` lifts a vanishing singular value this far.
    floor = least_rcond(np.float32 if values.dtype == np.float32 else np.float64)
    parameters = present_parameters(mechanism)
    found = []
    for place, module in enumerate(structure.modules):
        system = structure.system([place])
        own = values.astype(float)[structure.places(system.names)]
        found.append(_analyze(module.name, system, parameters, own, floor, settings))
    return Analysis(found)


def _analyze(
    name: str,
    system: System,
    parameters: dict[str, float],
    q: Float[np.ndarray, " n"],
    floor: float,
    settings: Settings,
) -> ModuleAnalysis:
    equations, count = ClosureEquations(system, parameters, q), len(system.passive)
    defect, _ = equations.scaled(q)
    _, jacobian = equations.scaled(q, defect)
    block, tolerance = jacobian[:, len(system.inputs) :], max(settings.rank_tolerance, floor)
    full_rank, passive_rank = int(rank(jacobian, tolerance)), int(rank(block, tolerance))
    if system.gap:  # rounded geometry adds singular values that stand for no constraint
        full_rank = min(full_rank, count)
    rows = select_rows(block)
    regular = passive_rank == count and reciprocal_condition(block[rows]) > settings.selection_rcond
    return ModuleAnalysis(
        name=name,
        inputs=tuple(c.name for c in system.inputs),
        passive=tuple(c.name for c in system.passive),
        rows=len(defect),
        rank=full_rank,
        passive_rank=passive_rank,
        selected_rows=tuple(rows.tolist()) if regular else (),
        rcond=float(reciprocal_condition(block)),
        gap=float(equations.gaps(defect).max()),
        verdict="regular" if regular else "singular" if full_rank < count else "unsuitable active",
    )


def _row(m: ModuleAnalysis) -> tuple:
    counts, selected = (len(m.passive), m.rows, m.rank, m.passive_rank), np.add(m.selected_rows, 1)
    return m.name, *counts, _ranges(selected.tolist()), f"{m.rcond:.3g}", f"{m.gap:.1e}", m.verdict


def _ranges(numbers: list[int]) -> str:
    """3,4,5,9 as it is, but a longer run as 1-30."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ",".join(f"{r[0]}-{r[-1]}" if len(r) > 3 else ",".join(map(str, r)) for r in runs) or "-"
