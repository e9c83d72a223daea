"""Parsing the numbers in cells, with any decimal mark and thousands separator."""

import math
import re

from .column_names import quoted


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+"
    return re.compile(rf"[+-]?(?=[{mark}]?\d)(?:{whole})?(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?")


_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{THIN SPACE}\u202f"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {mark: _number_pattern(mark, other + _SPACERS) for mark, other in _OTHER_MARK.items()}
_PLAIN = {mark: re.compile(rf"-?\d+(?:[{mark}]\d+)?") for mark in _OTHER_MARK}
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", other + _SPACERS) for mark, other in _OTHER_MARK.items()
}
# The typographic minus, and the full-width forms that East Asian keyboards type.
_TO_ASCII = {ord("\N{MINUS SIGN}"): "-"} | {0xFEE0 + code: chr(code) for code in range(33, 127)}
_MISSING = re.compile(r"(?:[+-]?(?:nan|inf|infinity))?", re.IGNORECASE | re.ASCII)


class NumberReader:
    """Reads the numbers of one file, which must agree on a decimal mark.

    `1,234` is either about one or over a thousand. Such a cell is read with a decimal mark on
    trust, and `finish` refuses the file unless another cell or the file's dialect bears that out.
    """

    def __init__(self, usual_mark: str) -> None:
        self._usual_mark = usual_mark
        self._mark: str | None = None
        self._first = ""  # the cell that set the mark, and its place
        self._unconfirmed = False

    @property
    def possible_marks(self) -> str:
        """The decimal mark if it is settled, and otherwise both."""
        return self._mark if self._mark and not self._unconfirmed else ".,"

    def read(self, cell: str, line: int, column: int) -> float:
        text = cell.strip()
        if not text.isascii():
            text = text.translate(_TO_ASCII)
        if (plain := _PLAIN.get(self.possible_marks)) and plain.fullmatch(text):
            return float(text.replace(",", "."))
        if _MISSING.fullmatch(text):
            return math.nan

        place = f"line {line}, column {column}: {quoted([cell.strip()])}"
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if not marks:
            raise ValueError(f"{place} is not a number")
        ambiguous = len(marks) > 1
        mark = next((mark for mark in marks if mark in text), None) if ambiguous else marks[0]
        if mark:
            self._adopt(mark, place, unconfirmed=ambiguous and mark != self._usual_mark)
        return float(text.translate(_TO_PYTHON[mark or "."]))

    def finish(self) -> None:
        if self._unconfirmed:
            raise ValueError(
                f"{self._first} could hold a decimal mark or a thousands separator; "
                "add a decimal place or remove the separator"
            )

    def _adopt(self, mark: str, place: str, *, unconfirmed: bool) -> None:
        if self._mark is None:
            self._mark, self._first, self._unconfirmed = mark, place, unconfirmed
        elif mark == self._mark:
            self._unconfirmed &= unconfirmed
        else:
            raise ValueError(
                f"{place} has another decimal mark than {self._first}; "
                "use one mark throughout, and no thousands separators"
            )
