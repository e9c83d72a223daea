"""Writing solved samples as a table that spreadsheets open and `open_motion` reads back."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import repeat
from pathlib import PurePath
from typing import BinaryIO

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from ..output import errors_naming, whole_output
from . import polars_io
from .column_names import STATUS, TIME, as_text, heading_for
from .parquet import AddRows, parquet_rows

Write = Callable[[ArrayLike | None, ArrayLike, ArrayLike, Sequence[str] | np.ndarray], None]

_BLOCK_VALUES = 300_000  # as text, a value takes many times its eight bytes
_PARQUET = (".parquet", ".pq")
_NOT_WRITTEN = (".npy", ".npz", ".xlsx", ".xls", ".ods")
# Any delimiter, since a spreadsheet may split at another than ours.
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^\s|\s$')


@contextmanager
def result_writer(
    path: str | os.PathLike[str], coordinates: Sequence[str], timed: bool, units: Sequence[str] = ()
) -> Iterator[Write]:
    """Give a function `write(time, q, ok, status)` that adds a chunk of samples to a table.

    `q` is `[samples, coordinates]`; `ok`, the text `status` and `time` have one entry a sample,
    and `time` is None unless `timed`. The table reaches `path`, or standard output for `-`, only
    if the block ends without an exception. `units` are those to name in the headings, if any.
    """
    suffix = PurePath(path).suffix.lower()
    if suffix in _NOT_WRITTEN:
        raise ValueError(f"{os.fspath(path)}: name the results .csv, .tsv or .parquet")
    named = map(heading_for, coordinates, units or repeat(""))
    headings = [*([TIME] if timed else []), *named, STATUS]
    step = max(1, _BLOCK_VALUES // len(headings))

    with whole_output(path) as file, ExitStack() as stack:
        if suffix in _PARQUET:
            add = stack.enter_context(parquet_rows(file, headings))
        else:
            with errors_naming(path):
                add = _text_rows(file, headings, "\t" if suffix == ".tsv" else ",")

        def write(
            time: ArrayLike | None, q: ArrayLike, ok: ArrayLike, status: Sequence[str] | np.ndarray
        ) -> None:
            if timed == (time is None):
                raise ValueError(f"`time` must {'be given' if timed else 'be None'}: {timed=}")
            samples = len(status)
            times = None if time is None else _shaped("time", time, (samples,))
            q = _shaped("q", q, (samples, len(coordinates)))
            ok = _shaped("ok", ok, (samples,))
            for start in range(0, samples, step):
                block = slice(start, start + step)
                numbers = _numbers(None if times is None else times[block], q[block], ok[block])
                with errors_naming(path):
                    add(numbers, list(status[block]))

        yield write


def _text_rows(file: BinaryIO, headings: Sequence[str], delimiter: str) -> AddRows:
    count, installed = 0, polars_io.is_installed()

    def add(numbers: Float[np.ndarray, "samples columns"], status: Sequence[str]) -> None:
        nonlocal count
        count += numbers.size
        long = installed and count >= polars_io.MANY_NUMBERS
        format_rows = polars_io.format_rows if long else _format_rows
        cells = {label: _quote(as_text(label)) for label in set(status)}
        file.write(format_rows(numbers, [cells[label] for label in status], delimiter))

    file.write(f"{delimiter.join(map(_quote, headings))}\n".encode())
    return add


def _shaped(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(value)
    if array.shape != shape:
        raise ValueError(f"`{name}` has shape {array.shape}, expected {shape}")
    return array


def _numbers(
    time: Float[np.ndarray, " samples"] | None,
    q: Float[np.ndarray, "samples coordinates"],
    ok: Bool[np.ndarray, " samples"],
) -> Float[np.ndarray, "samples columns"]:
    """The numeric cells, with NaN for those to leave empty."""
    solved = np.where(ok[:, None], q.astype(np.float64), np.nan)
    return solved if time is None else np.column_stack([time, solved])


def _format_rows(
    numbers: Float[np.ndarray, "samples columns"], last_cells: Sequence[str], delimiter: str
) -> bytes:
    # `repr` gives the shortest digits that read back as the same float.
    template = f"%r{delimiter}" * numbers.shape[1]
    rows = ((template % tuple(row)).replace("nan", "") for row in numbers.tolist())
    return "".join(f"{row}{last}\n" for row, last in zip(rows, last_cells, strict=True)).encode()


def _quote(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""')) if _NEEDS_QUOTES.search(cell) else cell
