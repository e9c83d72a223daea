"""Reading and solving a motion file of any length."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Shaped

from ..formats.tables.motion import Motion
from ..formats.tables.units import Kind
from ..solve.api import track
from ..solve.mechanism import Mechanism
from ..solve.settings import Settings
from ..solve.solution import Solution, Status
from .model_options import kinds_of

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


def tracked(mechanism: Mechanism, pieces: Iterable[Motion], settings: Settings) -> Iterator[Chunk]:
    """One trajectory, in pieces of at most `CHUNK` samples whose first columns are the drives.

    Each goes on from the last good sample. The results are in NumPy.
    """
    last = None
    for piece in pieces:
        actives = piece.values[:, : len(mechanism.active)]
        solved = track(mechanism, padded(actives), start=last, settings=settings)
        path = jax.tree.map(itemgetter(slice(len(actives))), jax.device_get(solved))
        if len(good := np.flatnonzero(path.ok)):
            last = path.q[good[-1]]
        yield Chunk(piece, path, np.asarray(path.q), _LABELS[path.status])
