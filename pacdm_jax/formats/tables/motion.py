"""Reading a motion: the values of named coordinates, sample by sample."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import BinaryIO, NamedTuple

import numpy as np
from jaxtyping import Float

from ..output import errors_naming
from . import size_limits
from .numpy_files import NPY_MAGIC, ZIP_MAGIC, Arrays, read_npy, read_npz
from .parquet import PARQUET_MAGIC, read_parquet
from .stated_units import unused_units
from .table import Table
from .units import Columns, Kind, working_unit


class Motion(NamedTuple):
    """Samples in the mechanism's units. A missing or infinite value is NaN."""

    values: Float[np.ndarray, "samples columns"]
    time: Float[np.ndarray, " samples"] | None = None


class MotionReader:
    """A motion file that is read in pieces, so that a long one is never whole in memory."""

    def __init__(self, path: str | os.PathLike[str], source: Table | Arrays) -> None:
        self._path, self.source = path, source
        self.timed = source.layout.timed
        self.notes: tuple[str, ...] = ()  # what it ignored or assumed, once all is read

    def pieces(self, size: int) -> Iterator[Motion]:
        """Pieces of `size` samples, but for the last."""
        first = int(self.timed)
        for block in _rechunked(self._blocks(), size):
            yield Motion(block[:, first:], block[:, 0] if self.timed else None)

    def _blocks(self) -> Iterator[Float[np.ndarray, "samples columns"]]:
        layout, samples, untimed, first_untimed = self.source.layout, 0, 0, 0
        with _naming(self._path):
            for block in self.source.blocks():
                with np.errstate(invalid="ignore"):
                    for column, unit, to in zip(block.T, layout.units, layout.wanted, strict=True):
                        column[:] = unit.convert(column, to)
                block[~np.isfinite(block)] = np.nan
                if self.timed and len(gaps := np.flatnonzero(np.isnan(block[:, 0]))):
                    untimed += len(gaps)
                    first_untimed = first_untimed or samples + gaps[0] + 1
                samples += len(block)
                size_limits.check_value_count(samples * len(layout.units))
                yield block
            if not samples:
                raise ValueError("there are no samples")
        free_text = [*self.source.free_text, ("the file's name", PurePath(self._path).name)]
        notes = layout.notes + unused_units(free_text, layout)
        if untimed:
            notes.append(f"{untimed} of {samples} times are missing, first sample {first_untimed}")
        self.notes = tuple(notes)


@contextmanager
def open_motion(
    path: str | os.PathLike[str], columns: Mapping[str, Kind], unit: str = "m"
) -> Iterator[MotionReader]:
    """Find `columns` in a text table, `.npy`, `.npz` or Parquet file, to read in their order.

    `unit` is the mechanism's unit of length. The format is taken from the content. A fault in the
    content raises `ValueError` and an unreadable file `OSError`; both name the file.
    """
    wanted = {name: working_unit(kind, unit) for name, kind in columns.items()}
    with ExitStack() as stack:
        with _naming(path):
            if not columns:
                raise ValueError("there are no coordinates to read")
            source = _source(stack.enter_context(_open_seekable(path)), wanted)
        yield MotionReader(path, source)


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        with errors_naming(path):
            yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


@contextmanager
def _open_seekable(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    with open(path, "rb") as file:
        if file.seekable():
            size_limits.check_file_size(os.fstat(file.fileno()).st_size)
            yield file
            return
        with tempfile.TemporaryFile() as copy:  # a pipe can be read only once
            while data := file.read(2**20):
                copy.write(data)
                size_limits.check_file_size(copy.tell())
            copy.seek(0)
            yield copy


def _source(file: BinaryIO, columns: Columns) -> Table | Arrays:
    magic = file.read(len(NPY_MAGIC))
    file.seek(0)
    if magic == NPY_MAGIC:
        return read_npy(file, columns)
    if magic.startswith(ZIP_MAGIC):
        return read_npz(file, columns)
    if magic.startswith(PARQUET_MAGIC):
        return read_parquet(file, columns)
    return Table(file, columns)


def _rechunked(blocks: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    waiting: list[np.ndarray] = []
    for block in blocks:
        waiting.append(block)
        if (count := sum(map(len, waiting))) >= size:
            joined, whole = np.concatenate(waiting), count - count % size
            yield from np.split(joined[:whole], whole // size)
            waiting = [joined[whole:]]
    if any(map(len, waiting)):
        yield np.concatenate(waiting)
