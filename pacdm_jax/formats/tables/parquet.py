"""Parquet files, read and written by Polars."""

import base64
import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import BinaryIO

import numpy as np
from jaxtyping import Float

from ...extras import needs_extra
from . import size_limits
from .column_names import lay_out
from .numpy_files import Arrays
from .units import Columns

PARQUET_MAGIC = b"PAR1\x15"  # with the start of a first page, as a heading could be PAR1

AddRows = Callable[[Float[np.ndarray, "samples columns"], Sequence[str]], None]


def read_parquet(file: BinaryIO, columns: Columns) -> Arrays:
    pl = _polars()
    try:
        # Polars moves the file's position behind the back of Python's buffer.
        with open(file.fileno(), "rb", buffering=0, closefd=False) as raw:
            raw.seek(0)
            metadata = pl.read_parquet_metadata(raw)
            raw.seek(0)
            table = pl.scan_parquet(raw)
        names = table.collect_schema().names()
        size_limits.check_column_count(len(names))
        counted = _counted_indexes(metadata)
        headings = [*names, *(name for name in counted if name not in names)]
        layout = lay_out(headings, columns)
        samples = table.select(pl.len()).collect().item()
        size_limits.check_value_count(samples * len(layout.positions))

        def load(at: int) -> np.ndarray:
            if at >= len(names):
                start, step = counted[headings[at]]
                return start + step * np.arange(samples, dtype=np.float64)
            column = table.select(pl.nth(at)).collect().to_series()
            if column.dtype.is_numeric() or column.dtype == pl.Null:
                return column.cast(pl.Float64).to_numpy()
            if column.dtype == pl.Duration:
                return column.to_numpy()
            raise ValueError(f"{names[at]!r} holds {column.dtype}, not real numbers")

        arrays = Arrays(layout, {headings[at]: load(at) for at in layout.positions})
        first = table.select(pl.selectors.string(include_categorical=True)).head(1).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(f"cannot be read as Parquet: {str(error).splitlines()[0]}") from None
    arrays.free_text += [(f"the column {c.name!r}", str(c.first())) for c in first]
    arrays.free_text += [("the metadata", text) for text in _metadata_text(metadata, names)]
    return arrays


@contextmanager
def parquet_rows(file: BinaryIO, headings: Sequence[str]) -> Iterator[AddRows]:
    """Give a function that adds rows: numbers, with null for NaN, and then one cell of text."""
    pl = _polars()
    # Polars cannot add to a file, but it joins files without holding them in memory.
    with tempfile.TemporaryDirectory(prefix="pacdm-") as folder:
        parts: list[str] = []

        def add(numbers: Float[np.ndarray, "samples columns"], texts: Sequence[str]) -> None:
            cells = [pl.Series(x, nan_to_null=True) for x in np.ascontiguousarray(numbers.T)]
            cells.append(pl.Series(texts, dtype=pl.String))
            parts.append(os.path.join(folder, str(len(parts))))
            frame = pl.DataFrame(dict(zip(headings, cells, strict=True)))
            frame.write_parquet(parts[-1], compression="uncompressed", statistics=False)

        add(np.empty((0, len(headings) - 1)), [])
        yield add
        try:
            pl.scan_parquet(parts, glob=False).sink_parquet(file)
        except pl.exceptions.PolarsError as error:
            raise OSError(f"could not write Parquet: {error}") from None


def _polars() -> ModuleType:
    with needs_extra("tables", "polars", "Parquet needs Polars"):
        import polars
    return polars


def _counted_indexes(metadata: Mapping[str, str]) -> dict[str, tuple[float, float]]:
    """pandas stores an index of evenly spaced integers as its start and step, with no column."""
    with suppress(ValueError, LookupError, TypeError):
        indexes = json.loads(metadata["pandas"])["index_columns"]
        named = [index for index in indexes if isinstance(index, dict) and index["name"]]
        return {str(x["name"]): (float(x["start"]), float(x["step"])) for x in named}
    return {}


def _metadata_text(metadata: Mapping[str, str], names: Sequence[str]) -> Iterator[str]:
    """Parquet has no place for units, so people put them in the metadata of a file or a field."""
    for key, text in metadata.items():
        if key == "ARROW:schema":  # binary, with each string between its length and a zero
            strings = base64.b64decode(text).decode(errors="replace").split("\0")
            yield from (x for x in strings if len(x) > 1 and x.isalpha() and x not in names)
        elif key != "pandas":
            yield f"{key} {text}"
