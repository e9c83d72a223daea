"""Units that are written somewhere other than at a column: in a title, a comment or a name."""

import re
from collections.abc import Iterable
from itertools import pairwise

from .column_names import Layout, is_time, quoted
from .units import Columns, Kind, Unit, find_unit, parse_unit

FreeText = tuple[str, str]  # a place in the user's terms, and the text there

_WORD = re.compile(r"[°º]|[A-Z]?[a-zµμ]+|[A-Z]+(?![a-z])")
_BRACKETED = re.compile(r"[\[({]([^\[\](){}]+)[\])}]\s*$")
# Units that are everyday words too, so they count only at the end of a text.
_ALSO_WORDS = ("in", "rev", "min", "us", "h", "m", "s", "second")
# These more often mean a robot's foot or a manoeuvre. The last is what º folds to.
_MISLEADING = ("foot", "feet", "turn", "o")


def units_in(text: str) -> dict[str, Unit]:
    """The words of a text that name a unit, as in `q_deg`, `anglesDeg` or `all in mm`."""
    words = _WORD.findall(re.sub(r"(?=deg(rees?|s)?\b)", " ", text))  # as in `qdeg`
    meant = [
        word
        for at, (before, word) in enumerate(pairwise(["", *words]), start=1)
        if (word.lower() not in _ALSO_WORDS or at == len(words))
        and (word.lower() not in _MISLEADING or before.lower() == "in")
    ]
    return {word: unit for word in meant if (unit := find_unit(word))}


def matrix_units(name: str, columns: Columns) -> list[str]:
    """For each column of a matrix, the unit of its kind that the matrix's name gives, or ""."""
    named = {word: unit for word, unit in units_in(name).items() if unit.kind != "time"}
    if not named and (bracketed := _BRACKETED.search(name)) and not is_time(bracketed[1]):
        parse_unit(bracketed[1], next(iter(columns.values())))  # raises, and lists the known ones
    by_kind = {unit.kind: word for word, unit in named.items()}
    if len(by_kind) < len(set(named.values())):
        raise ValueError(f"it names the units {quoted(named)}; save an array for each coordinate")
    kinds = [unit.kind for unit in columns.values()]
    for kind, word in by_kind.items():
        if kind not in kinds and word.lower() not in _ALSO_WORDS:
            parse_unit(word, next(iter(columns.values())))
    return [by_kind.get(kind, "") for kind in kinds]


def unused_units(free_text: Iterable[FreeText], layout: Layout) -> list[str]:
    """A note for each kind of column that had no unit, though free text names another unit."""
    notes: dict[Kind, str] = {}
    for place, text in free_text:
        for word, unit in units_in(text).items():
            unitless = [name for name, own in layout.unitless.items() if own.kind == unit.kind]
            if unitless and unit != layout.unitless[unitless[0]]:
                usual = layout.unitless[unitless[0]].name
                notes.setdefault(
                    unit.kind,
                    f"{place} mentions {word!r}, but read {quoted(unitless)} in {usual}; a unit"
                    f" counts after a column's name, as in {f'{unitless[0]} [{word}]'!r}",
                )
    return list(notes.values())
