"""Reading and solving a motion file of any length."""

from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Shaped

from ..arrays import AnyArray
from ..formats.tables.motion import Motion, MotionReader
from ..formats.tables.units import Kind
from ..solve.api import track
from ..solve.mechanism import Mechanism
from ..solve.settings import Settings
from ..solve.solution import Solution, Status
from .messages import progress
from .models import kinds_of

# Every chunk has this many samples, so files of any length share compiled code and memory.
CHUNK = 16_384

_LABELS = np.array([status.label for status in Status], dtype=object)


class Chunk(NamedTuple):
    """Samples as they were read, as they were solved, and as they are to be written."""

    piece: Motion
    path: Solution
    numbers: Float[np.ndarray, "samples columns"]
    status: Shaped[np.ndarray, " samples"]


def require_not_an_input(output: str, *inputs: str | None) -> None:
    for path in map(Path, filter(None, inputs)):
        if path.is_file() and Path(output).is_file() and path.samefile(output):
            raise ValueError(f"{output} is an input; choose another name for the output")


def drives_of(mechanism: Mechanism) -> dict[str, Kind]:
    kinds = kinds_of(mechanism)
    return {name: kinds[name] for name in mechanism.active}


def padded(values: Float[np.ndarray, "samples n"]) -> Float[np.ndarray, "chunk n"]:
    return np.pad(values, ((0, CHUNK - len(values)), (0, 0)), constant_values=np.nan)


class Tracker:
    """Solves one trajectory a chunk at a time, each going on from the last good sample."""

    def __init__(self, mechanism: Mechanism, settings: Settings) -> None:
        self._mechanism, self._settings = mechanism, settings
        self._last: AnyArray | None = None

    def solve(self, actives: Float[np.ndarray, "samples active"]) -> Solution:
        """At most `CHUNK` samples. The result is in NumPy."""
        solved = track(self._mechanism, padded(actives), start=self._last, settings=self._settings)
        path = jax.tree.map(itemgetter(slice(len(actives))), jax.device_get(solved))
        if len(good := np.flatnonzero(path.ok)):
            self._last = path.q[good[-1]]
        return path


def tracked(mechanism: Mechanism, motion: MotionReader, settings: Settings) -> Iterator[Chunk]:
    """A trajectory as it is read. The active coordinates are its first columns."""
    tracker = Tracker(mechanism, settings)
    for piece in motion.pieces(CHUNK):
        path = tracker.solve(piece.values[:, : len(mechanism.active)])
        yield Chunk(piece, path, np.asarray(path.q), _LABELS[path.status])


def in_chunks(
    mechanism: Mechanism, actives: Float[np.ndarray, "samples active"], settings: Settings
) -> Iterator[tuple[slice, Solution]]:
    """A trajectory that is in memory, with its progress shown."""
    tracker = Tracker(mechanism, settings)
    with progress(len(actives), " samples", "tracking", delay=0.5) as bar:
        for start in range(0, len(actives), CHUNK):
            path = tracker.solve(chunk := actives[start : start + CHUNK])
            yield slice(start, start + len(chunk)), path
            bar.update(len(chunk))
