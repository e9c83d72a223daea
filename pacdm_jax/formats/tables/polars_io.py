"""Long, clean text tables, read and written by Polars where it is installed.

It gives the same numbers and the same bytes as the code that it stands in for. Importing it takes
0.45 s, so short tables do without.
"""

import io
from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np
from jaxtyping import Float

# Polars saves about 25 ns for each byte that is read, and 1 µs for each number that is written.
MANY_BYTES = 16_000_000
MANY_NUMBERS = 500_000


def is_installed() -> bool:
    return find_spec("polars") is not None


def parse_rows(
    text: str, delimiter: str, width: int, positions: Sequence[int]
) -> Float[np.ndarray, "samples columns"] | None:
    """The columns at `positions`, or None unless each line is a full row with no quotes."""
    import polars as pl

    if delimiter == " " or '"' in text or "\ufeff" in text:
        return None
    if "\r" in text and "\r" in (text := text.replace("\r\n", "\n")):
        return None
    data = (text if text.endswith("\n") else f"{text}\n").encode()
    wanted = set(positions)
    schema = {f"column_{at}": pl.Float64 if at in wanted else pl.String for at in range(width)}
    try:
        frame = pl.read_csv(
            data, has_header=False, separator=delimiter, quote_char=None, schema=schema
        )
    except pl.exceptions.PolarsError:
        return None
    # Polars refuses a long row, but fills a short one.
    codes = np.frombuffer(data, np.uint8)
    lines, delimiters = (np.count_nonzero(codes == ord(mark)) for mark in ("\n", delimiter))
    if (lines, delimiters) != (len(frame), len(frame) * (width - 1)):
        return None
    numbers = np.array([frame.to_series(at).to_numpy() for at in positions]).T
    if frame.null_count().to_numpy()[0, positions].all():  # then some rows may be blank
        blank = pl.all().cast(pl.String).fill_null("").str.contains(r"^[\s\x1a-\x1f]*$")
        if frame.select(pl.all_horizontal(blank).any()).item():
            return None
    return numbers


def format_rows(
    numbers: Float[np.ndarray, "samples columns"], last_cells: Sequence[str], delimiter: str
) -> bytes:
    """Lines of numbers as `repr` spells them, or nothing for NaN, each with one more cell."""
    import polars as pl

    columns = []
    for values in np.ascontiguousarray(numbers.T):
        column, size = pl.Series(values, nan_to_null=True), np.abs(values)
        # Only here do the two differ: 0.00001 for 1e-05, 1e-7 for 1e-07, and 1e16 for 1e+16.
        if len(odd := np.flatnonzero((size >= 1e-9) & (size < 1e-4) | (size >= 1e16))):
            column = column.cast(pl.String).scatter(odd, list(map(repr, values[odd].tolist())))
        columns.append(column)
    columns.append(pl.Series(last_cells, dtype=pl.String))
    file = io.BytesIO()
    frame = pl.DataFrame({str(at): column for at, column in enumerate(columns)})
    frame.write_csv(file, include_header=False, separator=delimiter, quote_style="never")
    return file.getvalue()
