"""Loops given as pairs of named frames."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, get_args

from ...model.graph import ClosureKind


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
