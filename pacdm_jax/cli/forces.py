"""The columns of drive forces and reactions that `pacdm track` adds, and what to say about them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from ..dynamics.api import inverse_dynamics
from ..dynamics.arguments import require_masses
from ..dynamics.reactions import reactions
from ..formats.tables.motion import MotionReader
from ..formats.tables.units import Kind
from ..kinematics.statics.forces import forces
from ..model.names import listed, require_distinct
from ..solve.mechanism import Mechanism
from .force_options import ForceOptions
from .messages import SampleCount
from .motions import Chunk, drives_of, padded
from .rates import DEGREE, FEWEST, Differentiator, Rates

_PARTS: dict[str, Kind] = dict.fromkeys(("tx", "ty", "tz"), "torque")
_PARTS |= dict.fromkeys(("fx", "fy", "fz", "load"), "force")
_EFFORTS: dict[Kind, Kind] = {"angle": "torque", "length": "force"}
_LARGE_ERROR = 0.01  # an error that is worth advice, as a share of the force
_NEAR_SINGULAR = 1e-4  # an rcond; near a crossing, accelerations err by epsilon over its cube


class ForceColumns:
    def __init__(self, mechanism: Mechanism, wanted: ForceOptions) -> None:
        self._mechanism, self._options = mechanism, wanted
        self._static = _is_static(mechanism, wanted)
        self._rates = Differentiator(mechanism, wanted.window) if wanted.window else None
        efforts = {name: _EFFORTS[kind] for name, kind in drives_of(mechanism).items()}
        drives = [(f"{name}.{kind}", kind) for name, kind in efforts.items()]
        parts = [(f"{joint}.{x}", kind) for joint in wanted.joints for x, kind in _PARTS.items()]
        self.columns = drives * wanted.drives + parts
        self._drives, self.headings = ([name for name, _ in x] for x in (drives, self.columns))
        require_distinct([*mechanism.coordinates, *self.headings], "the table's columns")
        self.missing: dict[str, SampleCount] = defaultdict(SampleCount)  # solved, with no forces
        self._done, self._near, self._empty = 0, SampleCount(), np.zeros(len(self.headings), bool)
        self._indeterminate: set[str] = set()
        self._squares = np.zeros((2, len(self._drives)))  # of the drives' forces and their errors

    def added_to(self, chunks: Iterable[Chunk], motion: MotionReader) -> Iterator[Chunk]:
        if self._rates is None:
            return (self._extended(chunk, None) for chunk in chunks)
        if not motion.timed:
            raise ValueError(
                "the motion has no column named `time` or `t`, so it has no rates. For the forces"
                " that hold each pose still, use --at-rest"
            )
        return (self._extended(chunk, rates) for chunk, rates in self._rates.along(chunks))

    def notes(self) -> Iterator[str]:
        mechanism = self._mechanism
        if self._options.gravity is None:
            yield "weight is left out; to count it, give gravity, as in --gravity 0,0,-9.81"
        if self._rates is None:
            yield "each pose is at rest, so inertia and dampers are left out"
        else:
            yield from self._rates.notes()
            yield from self._accuracy()
        if mechanism.held:
            yield f"the forces are those with {listed(mechanism.held)} locked"
        if spare := [name for name in mechanism.motors if name not in mechanism.active]:
            yield f"the drives bear everything, and the spare motors of {listed(spare)} nothing"
        if partly := [joint for joint in self._options.joints if joint in self._indeterminate]:
            yield (
                f"rigid bodies do not decide all that {listed(partly)} bear, as the loops have"
                " redundant rows; the table has the answer in which the closures bear least"
            )
        if self._near:
            yield f"a singular pose is near, where forces can be far out, at {self._near}"
        if self._empty.any():
            yield (
                f"{listed(np.array(self.headings, object)[self._empty])} are empty where they are"
                " unbounded, or bear a mass that is unknown"
            )
        for cause, samples in self.missing.items():
            yield f"there are no forces at {samples}: {cause}"

    def _accuracy(self) -> Iterator[str]:
        sizes, errors = np.sqrt(self._squares)
        if sizes.any():
            # A drive that bears next to nothing would always be the worst.
            shares = errors / np.maximum(sizes, 1e-6 * sizes.max())
            worst, name = shares.max(), self._drives[shares.argmax()]
            if worst < _LARGE_ERROR:
                yield f"to judge by the fits, the drives' forces err by under {_LARGE_ERROR:.0%}"
            else:
                yield (
                    f"to judge by the fits, {name!r} errs by about {worst:.0%}. Noisy or rounded"
                    " samples need a wider --window, and a quick or jerky motion closer samples"
                )

    def _extended(self, chunk: Chunk, rates: Rates | None) -> Chunk:
        good, status = self._usable(chunk, rates)
        q, count = padded(chunk.numbers), len(status)
        applied: dict[str, Any] = {"loads": self._loads(chunk), "gravity": self._options.gravity}
        moving: list[Any] = [] if rates is None else [*map(padded, rates.values)]
        columns = []
        if self._options.drives or rates:
            drives = self._drive_forces(q, moving, applied)[:count]
            columns += [drives] * self._options.drives
        if rates:
            moved = [*map(padded, rates.values + rates.errors)]
            errors = self._drive_forces(q, moved, applied)[:count] - drives
            judged = good & (rates.fitted > DEGREE + 1)  # fewer leave no misfit
            self._squares += np.nansum(np.square([drives[judged], errors[judged]]), axis=1)
        if self._options.joints:
            wrenches = reactions(self._mechanism, q, *moving, **applied)
            indeterminate = wrenches.indeterminate
            for joint in self._options.joints:
                wrench = np.asarray(wrenches[joint])[:count]
                columns += [wrench, np.linalg.norm(wrench[:, 3:], axis=1)]
                if np.asarray(indeterminate[joint])[:count][good].any():
                    self._indeterminate.add(joint)
        numbers = np.column_stack(columns) + 0.0  # which turns -0.0 into 0.0
        finite = np.isfinite(numbers)
        self._empty |= ~finite[good].all(axis=0)
        self._near.add(good & (np.asarray(chunk.path.rcond) < _NEAR_SINGULAR), self._done)
        self._done += count
        numbers = np.where(good[:, None] & finite, numbers, np.nan)
        return chunk._replace(numbers=np.hstack([chunk.numbers, numbers]), status=status)

    def _usable(self, chunk: Chunk, rates: Rates | None) -> tuple[np.ndarray, np.ndarray]:
        """Which samples can have forces, and a status for each that says why not."""
        faults = {"no load": np.isnan(chunk.piece.values).any(axis=1)}
        if rates and chunk.piece.time is not None:
            faults["no time"] = np.isnan(chunk.piece.time)
            faults["too few neighbours"] = rates.fitted < FEWEST
        good, status = np.array(chunk.path.ok), chunk.status.copy()
        for cause, where in faults.items():
            if (hit := good & where).any():
                self.missing[cause].add(hit, self._done)
                good[hit], status[hit] = False, cause
        return good, status

    def _loads(self, chunk: Chunk) -> dict[str, np.ndarray]:
        given = padded(chunk.piece.values)[:, len(self._drives) :]
        read: dict[Any, np.ndarray] = dict(zip(self._options.columns, given.T, strict=True))
        return {
            frame: np.stack(np.broadcast_arrays(*(read.get(x, x) for x in entries)), axis=-1)
            for frame, entries in self._options.loads.items()
        }

    def _drive_forces(
        self, q: np.ndarray, rates: list[np.ndarray], applied: dict[str, Any]
    ) -> Float[np.ndarray, "chunk active"]:
        if self._static:
            return np.asarray(forces(self._mechanism, q, **applied))
        velocity, acceleration = rates or np.zeros((2, len(self._drives)))
        return np.asarray(inverse_dynamics(self._mechanism, q, velocity, acceleration, **applied))


def _is_static(mechanism: Mechanism, wanted: ForceOptions) -> bool:
    """If loads alone act, which needs no masses. It raises if masses are needed and missing."""
    sprung = any(part.stiffness != 0 for part in mechanism.structure.graph.impedances)
    if not (wanted.window or wanted.gravity or sprung):
        if not wanted.loads:
            raise ValueError("at rest there is nothing to hold: give --gravity, --load or both")
        return True
    try:
        require_masses(mechanism.structure, "forces")
    except ValueError as error:
        hint = "" if sprung else ". With --at-rest, --load and no gravity, --forces needs no masses"
        raise ValueError(f"{error}{hint}") from None
    return False
