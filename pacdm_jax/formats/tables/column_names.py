"""Which heading names which coordinate, and how to write one so that it reads back."""

import re
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .units import LOADS, Columns, Kind, Unit, find_unit, parse_unit

TIME = "time"
STATUS = "status"

_FORMULA_STARTS = ("=", "+", "-", "@", "\N{MINUS SIGN}")
# A spreadsheet may split at another delimiter than ours, and then pays no heed to our quotes.
_POSSIBLE_CELL = re.compile(r"[^,;|\t\r\n]+")
_BRACKETED_UNIT = re.compile(r"(.+)[\[({]([^\[\](){}]*)[\])}]", re.DOTALL)
_TRAILING_UNIT = re.compile(r"(.+?)(?: in |[\s_/,]|(?=°))([^\s_/,]+)", re.DOTALL)
_LONGEST_HEADING_WITH_UNIT = 1000  # keeps the patterns off lines of prose

_abridged = reprlib.Repr()
_abridged.maxlist, _abridged.maxstring = 12, 60


class Match(NamedTuple):
    """A heading that names a wanted quantity."""

    position: int
    wanted: Unit
    unit: str  # as it is written, if it is


class Layout(NamedTuple):
    """Where a file keeps the time and each coordinate, and in what unit."""

    timed: bool
    positions: list[int]  # the time's first, if there is one
    units: list[Unit]
    wanted: list[Unit]
    notes: list[str]
    unitless: dict[str, Unit]  # the headings that came with no unit, and that which is assumed


def as_text(cell: str) -> str:
    """`cell`, with an apostrophe wherever a spreadsheet could see a formula begin."""

    def guarded(part: re.Match[str]) -> str:
        first = unicodedata.normalize("NFKC", part[0].replace('"', " ").lstrip()[:1])[:1]
        plain = first.isprintable() and first not in (*_FORMULA_STARTS, "'")
        return part[0] if plain else f"'{part[0]}"

    text = _POSSIBLE_CELL.sub(guarded, cell)
    return text if cell.strip() and _POSSIBLE_CELL.match(cell) else f"'{text}"


def heading_for(coordinate: str, unit: str = "") -> str:
    """The heading of a coordinate in a result file, distinct from the time's and the status's."""
    reserved = _fold(coordinate) == STATUS or is_time(coordinate)
    return "'" * reserved + as_text(coordinate) + f" [{unit}]" * bool(unit)


def quoted(names: Iterable[str]) -> str:
    """Names or cells for a message, cut short if many or long."""
    return _abridged.repr(list(names))[1:-1]


def count_named(headings: Sequence[str], coordinates: Iterable[str]) -> int:
    """How many of the coordinates have a heading that could be theirs."""
    keys = {rule: set(map(rule.of_heading, headings)) for rule in _RULES}
    return sum(
        any(rule.of_coordinate(name) in keys[rule] for rule in _RULES) for name in coordinates
    )


def lay_out(headings: Sequence[str], columns: Columns, unit_row: Sequence[str] = ()) -> Layout:
    """Find the columns among the headings. `unit_row` holds units written under them."""
    found = _match_coordinates(headings, columns)
    if missing := [name for name in columns if name not in found]:
        raise ValueError(f"no column for {quoted(missing)} among {quoted(headings)}")
    matches = [found[name] for name in columns]
    time = _match_time(headings, taken={match.position for match in matches})
    if time:
        matches.insert(0, time)

    positions = [match.position for match in matches]
    below = {at: cell.strip(" \t-[]()") for at, cell in enumerate(unit_row)}  # a dash is no unit
    units = [_unit_of(match, headings, below.get(match.position, "")) for match in matches]
    wanted = [match.wanted for match in matches]
    unitless = {
        headings[at].strip(): to for at, to, unit in matches if not unit + below.get(at, "")
    }
    ignored = [name for at, name in enumerate(headings) if at not in positions and name.strip()]
    notes = [f"ignored the columns {quoted(ignored)}"] if ignored else []
    if not headings[0].strip() and 0 not in positions:  # where pandas puts an index with no name
        notes.append("ignored column 1, which has no heading")
    if scaled := {at: b for at, a, b in zip(positions, units, wanted, strict=True) if a != b}:
        names = {unit.name: unit == Unit(unit.kind) for unit in scaled.values()}
        target = "SI units" if all(names.values()) else " and ".join(names)
        notes.append(f"converted {quoted(headings[at] for at in scaled)} to {target}")
    for kind in LOADS:
        if plain := [heading for heading in unitless if unitless[heading].kind == kind]:
            notes.append(f"read {quoted(plain)} in {unitless[plain[0]].name}")
    return Layout(time is not None, positions, units, wanted, notes, unitless)


def is_time(heading: str) -> bool:
    return _time_rank(heading) is not None


def _fold(name: str) -> str:
    """A name without its letter case, its spacing or the `#` that NumPy puts before a header."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip().lstrip("#%")
    return re.sub(r"[\s_\u200b\ufeff]|(?<=\w)-(?=\w)", "", folded) or name


def _split_unit(heading: str, kind: Kind | None = None) -> tuple[str, str]:
    """The name and unit in `q [deg]`, `q (deg)`, `q_deg`, `q / deg` or `q in deg`."""
    heading = heading.strip()
    if len(heading) <= _LONGEST_HEADING_WITH_UNIT:
        if parts := _BRACKETED_UNIT.fullmatch(heading):
            return parts[1].strip(), parts[2].strip()
        if (parts := _TRAILING_UNIT.fullmatch(heading)) and find_unit(parts[2], kind):
            return parts[1].rstrip(" /,"), parts[2]
    return heading, ""


class _MatchRule(NamedTuple):
    """A heading names a coordinate when the two have the same key."""

    of_heading: Callable[[str], str]
    of_coordinate: Callable[[str], str]
    has_unit: bool = False


# Strictest first, so that names which differ only by case, or end in brackets, keep their own.
_RULES = (
    _MatchRule(str, heading_for),
    _MatchRule(lambda x: _split_unit(x)[0] if "'" in x else x, heading_for, has_unit=True),
    _MatchRule(str, str),
    _MatchRule(str, "'{}".format),  # results once had an apostrophe at the start alone
    _MatchRule(str.strip, str.strip),
    _MatchRule(lambda heading: _split_unit(heading)[0], str.strip, has_unit=True),
    _MatchRule(_fold, _fold),
    _MatchRule(lambda heading: _fold(_split_unit(heading)[0]), _fold, has_unit=True),
)


def _match_coordinates(headings: Sequence[str], columns: Columns) -> dict[str, Match]:
    found: dict[str, Match] = {}
    owners: dict[int, str] = {}
    for rule in _RULES:
        free: dict[str, list[int]] = {}
        for at, heading in enumerate(headings):
            if at not in owners:
                free.setdefault(rule.of_heading(heading), []).append(at)
        for name, wanted in columns.items():
            if name in found or not (places := free.get(rule.of_coordinate(name))):
                continue
            at = _only(places, repr(name))
            if owners.setdefault(at, name) != name:
                raise ValueError(
                    f"column {at + 1} ({headings[at]!r}) could be {owners[at]!r} or {name!r}; "
                    "spell it exactly"
                )
            unit = _split_unit(headings[at], wanted.kind)[1]
            # A load may be asked for by its whole heading: `Fx [kN]`, but also `force[0]`.
            counts = rule.has_unit or (wanted.kind in LOADS and not unit.isdigit())
            found[name] = Match(at, wanted, unit if counts else "")
    return found


def _time_rank(heading: str) -> int | None:
    """0 for `time`, 1 for `t`, None for any other heading."""
    name, symbol = _split_unit(heading)
    if _fold(name) == TIME:
        return 0
    unit = find_unit(symbol) if symbol else Unit("time")
    # `T [Nm]` is a torque, not a time in the wrong unit.
    return 1 if _fold(name) == "t" and unit and unit.kind == "time" else None


def _match_time(headings: Sequence[str], taken: set[int]) -> Match | None:
    ranks = {at: _time_rank(heading) for at, heading in enumerate(headings) if at not in taken}
    for rank in (0, 1):
        if places := [at for at in ranks if ranks[at] == rank]:
            at = _only(places, "the time")
            return Match(at, Unit("time"), _split_unit(headings[at])[1])
    return None


def _only(places: Sequence[int], what: str) -> int:
    if len(places) > 1:
        first, second = places[0] + 1, places[1] + 1
        raise ValueError(f"columns {first} and {second} both name {what}; rename or remove one")
    return places[0]


def _unit_of(match: Match, headings: Sequence[str], below: str) -> Unit:
    try:
        unit = parse_unit(match.unit or below, match.wanted)
        if below and parse_unit(below, match.wanted) != unit:
            raise ValueError(f"the row below gives another unit, {below!r}")
    except ValueError as error:
        heading = headings[match.position]
        raise ValueError(f"column {match.position + 1} ({heading!r}): {error}") from None
    return unit
