"""The samples of NumPy's `.npy` and `.npz` files."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, BinaryIO

import numpy as np
from jaxtyping import Float
from numpy.lib import format as npy

from . import size_limits
from .column_names import Layout, count_named, heading_for, is_time, lay_out, quoted
from .stated_units import FreeText, matrix_units
from .units import Columns, Unit

NPY_MAGIC = npy.MAGIC_PREFIX
ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")

_BLOCK_SAMPLES = 65_536
_MAX_TEXT_BYTES = 2**16


class Arrays:
    """The wanted columns of a binary file, with the same members as a `Table`."""

    def __init__(self, layout: Layout, columns: Mapping[str, np.ndarray]) -> None:
        self.layout, self._columns = layout, []
        self.free_text: list[FreeText] = []
        for at, (name, column) in enumerate(columns.items()):
            if column.dtype.kind == "m" and layout.units[at].kind == "time":
                column, layout.units[at] = _seconds(name, column), Unit("time")
                layout.unitless.pop(name, None)
            if column.dtype.kind not in "fiu":
                raise ValueError(f"{name!r} holds {column.dtype}, not real numbers")
            if column.ndim == 0 or column.shape[1:] not in ((), (1,)):
                raise ValueError(f"{name!r} has shape {column.shape}, not one value a sample")
            self._columns.append(column)
        (first, length), *others = ((name, len(column)) for name, column in columns.items())
        for name, other in others:
            if other != length:
                raise ValueError(f"{name!r} has {other} samples, but {first!r} has {length}")

    @property
    def expected(self) -> int:
        return len(self._columns[0])

    def blocks(self) -> Iterator[Float[np.ndarray, "samples columns"]]:
        for start in range(0, len(self._columns[0]), _BLOCK_SAMPLES):
            block = [column[start : start + _BLOCK_SAMPLES] for column in self._columns]
            yield np.column_stack(block).astype(np.float64, copy=False)


def read_npy(file: BinaryIO, columns: Columns) -> Arrays:
    array = _Loader().load(file)
    return _by_field(array, columns) if array.dtype.names else _by_position(array, "", {}, columns)


def read_npz(file: BinaryIO, columns: Columns) -> Arrays:
    try:
        with zipfile.ZipFile(file) as archive:
            return _read_archive(archive, columns)
    # zipfile reports encryption and unknown compression as RuntimeError.
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"cannot be read as an .npz archive: {error}") from None


def _read_archive(archive: zipfile.ZipFile, columns: Columns) -> Arrays:
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ValueError("this is a workbook or an archive without arrays; save the motion as CSV")
    size_limits.check_column_count(len(names))
    loader = _Loader()

    def load(name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as member:
            return loader.load(member)

    untimed = [name for name in names if not is_time(name)]
    if len(untimed) == 1 and not count_named(names, columns):
        array = load(untimed[0])
        # A vector under another name is more likely another coordinate than the one we want.
        if array.ndim == 2 or untimed == ["arr_0"]:
            times = {name: load(name) for name in names if is_time(name)}
            return _by_position(array, untimed[0], times, columns)
    arrays = _by_name(names, load, columns)
    for at, name in enumerate(names):
        short = archive.getinfo(f"{name}.npy").file_size <= _MAX_TEXT_BYTES
        if short and at not in arrays.layout.positions:
            arrays.free_text.append((f"the array {name!r}", _text_of(name, load)))
    return arrays


def _text_of(name: str, load: Callable[[str], np.ndarray]) -> str:
    """What an array says in words, as `units="deg"` and `degrees=True` do."""
    try:
        array = load(name)
    except ValueError:  # it is not wanted, so it need not be sound
        return ""
    if array.dtype.kind == "b" and array.size == 1:
        return name if array.item() else ""
    return " ".join(map(str, array.ravel().tolist())) if array.dtype.kind in "SU" else ""


def _seconds(name: str, durations: np.ndarray) -> Float[np.ndarray, " samples"]:
    if np.datetime_data(durations.dtype)[0] in ("generic", "Y", "M"):
        raise ValueError(f"{name!r} holds {durations.dtype}, which is no fixed number of seconds")
    return durations / np.timedelta64(1, "s")


def _by_field(records: np.ndarray, columns: Columns) -> Arrays:
    names, fields = records.dtype.names or (), dict(records.dtype.fields or {})
    arrays = _by_name(names, records.__getitem__, columns)
    for name in names:
        first = records[name].ravel()[:1].tolist() if records.dtype[name].kind in "SU" else []
        title = fields[name][2:]
        arrays.free_text += [(f"the field {name!r}", str(text)) for text in (*title, *first)]
    return arrays


def _by_name(names: Sequence[str], load: Callable[[str], np.ndarray], columns: Columns) -> Arrays:
    layout = lay_out(names, columns)
    return Arrays(layout, {names[at]: load(names[at]) for at in layout.positions})


def _by_position(
    array: np.ndarray, name: str, times: Mapping[str, np.ndarray], columns: Columns
) -> Arrays:
    matrix = array[:, None] if array.ndim == 1 else array
    if matrix.shape[1:] != (len(columns),):
        raise ValueError(
            f"an array without names needs shape (samples, {len(columns)}), "
            f"for {quoted(columns)}, but this has shape {array.shape}"
        )
    try:
        units = matrix_units(name, columns)
    except ValueError as error:
        raise ValueError(f"the array {name!r}: {error}") from None
    named = dict(zip(map(heading_for, columns), matrix.T, strict=True)) | dict(times)
    headings = list(named)
    layout = lay_out(headings, columns, units)
    unit_names = (unit or wanted.name for wanted, unit in zip(columns.values(), units, strict=True))
    assumed = " and ".join(dict.fromkeys(unit_names))
    layout.notes.append(f"took the unnamed columns as {quoted(columns)}, in {assumed}")
    return Arrays(layout, {headings[at]: named[headings[at]] for at in layout.positions})


class _Loader:
    """Loads the arrays of one file, checking the size that each claims before allocating it."""

    def __init__(self) -> None:
        self._values = 0

    def load(self, file: IO[bytes]) -> np.ndarray:
        try:
            short = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if short else npy.read_array_header_2_0
            shape, _, dtype = read_header(file)
        except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
            raise ValueError("the header of the array is damaged") from None
        if dtype.hasobject:
            raise ValueError("the array holds Python objects; save it as floating-point numbers")
        self._values += math.prod(shape) * math.ceil(dtype.itemsize / 8)
        size_limits.check_value_count(max(self._values, *shape, 0))
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
