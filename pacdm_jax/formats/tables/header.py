"""Finding a text table's header, and with it the table's encoding and delimiter."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ..common.encoding import CODE_PAGES, possible_encodings
from . import size_limits
from .column_names import Layout, count_named, is_time, lay_out, quoted
from .stated_units import FreeText
from .units import Columns, find_unit

# A lone column fits them all and takes the first, which leaves its decimal commas alone.
_DELIMITERS = "\t;,| "
_STARTS_WITH_NUMBER = re.compile(r'[\s,;|"]*[+-]?\.?\d[\d.eE+-]*"?(?:[\t,;|\r\n]| +[\d+-])')


class Header(NamedTuple):
    encoding: str
    delimiter: str
    width: int
    lines: int  # up to the first sample
    layout: Layout
    free_text: list[FreeText]


class Row(NamedTuple):
    cells: list[str]
    start: int  # lines before it
    end: int  # a quoted cell may hold line breaks


class _Candidate(NamedTuple):
    delimiter: str
    row: Row
    below: Row | None
    named: int

    @property
    def score(self) -> tuple[int, bool, int]:
        """A title may mention a coordinate too, but seldom has the shape of the table."""
        aligned = self.below is not None and len(self.below.cells) == len(self.row.cells)
        return self.named, aligned, len(self.row.cells)


def split_rows(lines: Iterator[str], delimiter: str, start: int) -> Iterator[Row]:
    """The rows in `lines`, which follow `start` others. It takes no line before it needs it."""
    if delimiter == " ":
        lines = (line.expandtabs().strip() for line in lines)
    # Spaces alone would read as an empty cell. DOS ends a file with Ctrl-Z.
    lines = (line if line.strip(" \r\n\x1a") else "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    end = start
    try:
        for cells in reader:
            row = Row(cells, end, start + reader.line_num)
            end = row.end
            yield row
    except csv.Error as error:
        raise ValueError(f"line {end + 1}: {error}; is a quotation mark left open?") from None


def find_header(head: bytes, columns: Columns) -> Header:
    """The header of the table that begins with `head`."""
    # No file says which legacy code page it is in. The right one spells the names we want.
    encodings = possible_encodings(head)
    if encodings[0] in CODE_PAGES:
        encodings += ("utf-8",)  # with a stray byte somewhere
    attempts = []
    for encoding in encodings:
        text = io.StringIO(head.decode(encoding, "replace"), newline="")
        lines = list(islice(text, 2 * size_limits.MAX_TITLE_LINES))
        best = _best_candidate(lines, columns)
        try:
            header = _read_header(best, lines, encoding, columns)
        except ValueError as error:
            attempts.append((best.named if best else 0, error))
            continue
        if encoding in CODE_PAGES:
            header.layout.notes.append(f"not UTF-8, so read as {encoding}")
        return header
    raise max(attempts, key=lambda attempt: attempt[0])[1]


def _best_candidate(lines: Sequence[str], columns: Columns) -> _Candidate | None:
    best, above = None, 0
    for start, line in enumerate(lines[: size_limits.MAX_TITLE_LINES + 1]):
        if best and best.named == len(columns) and _STARTS_WITH_NUMBER.match(line):
            break
        for delimiter in _DELIMITERS:
            candidate = _candidate(lines, start, delimiter, columns)
            if candidate and (best is None or candidate.score > best.score):
                best = candidate
        above += len(line)
        if above > size_limits.MAX_TITLE_CHARACTERS:
            break
    return best


def _candidate(
    lines: Sequence[str], start: int, delimiter: str, columns: Columns
) -> _Candidate | None:
    if not lines[start].strip() or (delimiter == " " and re.search("[\t;,|]", lines[start])):
        return None
    rows = split_rows(iter(lines[start:]), delimiter, start)
    try:
        row = next(rows)
        below = next((row for row in rows if "".join(row.cells).strip()), None)
    except ValueError:
        return None
    size_limits.check_column_count(len(row.cells))
    if delimiter == " ":
        row = row._replace(cells=_rejoin_units(row.cells))
    return _Candidate(delimiter, row, below, count_named(row.cells, columns))


def _rejoin_units(words: Sequence[str]) -> list[str]:
    """Headings from a line split at its spaces, such as `# time q1 [deg]`."""
    headings: list[str] = []
    for word in words:
        if headings and word.startswith(("[", "(")):
            headings[-1] += f" {word}"
        elif headings or word not in ("#", "%"):
            headings.append(word)
    return headings


def _read_header(
    best: _Candidate | None, lines: Sequence[str], encoding: str, columns: Columns
) -> Header:
    if best is None:
        raise ValueError("no header: the file is empty, or begins with an overlong cell")
    delimiter, row, _, named = best
    if not named:
        raise ValueError(
            f"no header naming {quoted(columns)} near the top of the file; "
            f"line {row.start + 1} holds {quoted(row.cells)}"
        )
    # Enough for a row of units, the names of pandas' index, and a first sample.
    below = _filled_rows(lines, row.end, delimiter, 3)
    above = _filled_rows(lines[: row.start], max(row.start - 1, 0), delimiter, 1)
    headings, units, end, title = row.cells, [], row.end, row.start
    try:
        positions = lay_out(headings, columns).positions
        if below and _holds_units(cells := _uncommented(below[0], delimiter), positions):
            units, end = cells, below.pop(0).end
        elif above and _is_unit_row(cells := _uncommented(above[0], delimiter), row, positions):
            units, title = cells, above[0].start
        if units and below and 0 not in positions and _names_the_index(below[0].cells, headings):
            headings, units[0], end = [below[0].cells[0], *headings[1:]], "", below.pop(0).end
        layout = lay_out(headings, columns, units)
    except ValueError as error:
        raise ValueError(f"line {row.start + 1}, {error}") from None
    if title:
        layout.notes.append(f"skipped what is above the header on line {title + 1}")
    free_text = [(f"line {at + 1}", line) for at, line in enumerate(lines[:title])]
    if below:  # a column may hold the unit of another
        free_text += [(f"line {below[0].start + 1}", cell) for cell in below[0].cells]
    return Header(encoding, delimiter, len(headings), end, layout, free_text)


def _filled_rows(lines: Sequence[str], start: int, delimiter: str, most: int) -> list[Row]:
    rows: list[Row] = []
    with suppress(ValueError):  # reported when the samples are read
        filled = split_rows(iter(lines[start:]), delimiter, start)
        rows.extend(islice((row for row in filled if "".join(row.cells).strip()), most))
    return rows


def _uncommented(row: Row, delimiter: str) -> list[str]:
    """The cells without the `#` that NumPy puts before each line of a header."""
    first, *others = row.cells
    first = first.lstrip("#% ")
    return others if delimiter == " " and not first else [first, *others]


def _names_the_index(cells: Sequence[str], headings: Sequence[str]) -> bool:
    """Under two rows of headings, pandas gives the name of its index a row of its own."""
    alone = len(cells) > 1 and not "".join(cells[1:]).strip()
    return alone and (is_time(cells[0]) or (not headings[0] and cells[0].isidentifier()))


def _is_unit_row(cells: Sequence[str], header: Row, positions: Sequence[int]) -> bool:
    """A title is prose, so above the header only a row of nothing but units counts."""
    if len(cells) != len(header.cells):
        return False
    wanted = [cell for at in positions if (cell := cells[at].strip(" \t-[]()"))]
    return bool(wanted) and all(map(find_unit, wanted))


def _holds_units(cells: Sequence[str], positions: Sequence[int]) -> bool:
    wanted = [cells[at] for at in positions if at < len(cells)]
    # With a number in it the row is a sample, however odd its other cells.
    return any(map(find_unit, wanted)) and not re.search(r"\d", "".join(wanted))
