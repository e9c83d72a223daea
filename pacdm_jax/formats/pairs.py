"""Loops given as pairs of named frames."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, get_args

from ..model.graph import ClosureKind

_CLOSING = re.compile(r"(closing_.+)_([12])(_z)?")


class Pair(NamedTuple):
    first: str
    second: str
    kind: ClosureKind = "point"

    @property
    def name(self) -> str:
        return " = ".join(self[:2])


def checked_pairs(loops: Iterable[Sequence[str]]) -> list[Pair]:
    pairs = []
    for loop in loops:
        if (
            isinstance(loop, str)
            or len(loop) not in (2, 3)
            or any(kind not in get_args(ClosureKind) for kind in loop[2:])
        ):
            raise ValueError(
                "loops: each is two frames and, if wanted, one of point, frame and hinge;"
                f" got {loop!r}"
            )
        pairs.append(Pair(*loop))  # type: ignore[arg-type]
    return pairs


def closing_pairs(links: Collection[str]) -> list[Pair]:
    """onshape-to-robot's `closing_X_1` and `closing_X_2`. A hinge has a second pair, in `_z`."""
    pairs = []
    for match in filter(None, map(_CLOSING.fullmatch, links)):
        stem, number, suffix = match.groups("")
        other = f"{stem}_{3 - int(number)}{suffix}"
        if other not in links:
            raise ValueError(f"link {match[0]!r} closes a loop, but there is no {other!r}")
        if number == "1":
            pairs.append(Pair(match[0], other))
    return pairs
