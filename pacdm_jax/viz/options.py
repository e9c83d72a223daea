"""Checking the options that all pictures share: names to show, and units."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from ..model.names import require_known
from ..model.structure import Structure
from ..model.units import METRES

Names: TypeAlias = str | Iterable[str]
# A unit's name; or a name and a factor to convert by; or None for the mechanism's own.
LengthUnit: TypeAlias = str | tuple[str, float] | None


def checked_names(names: Names, known: Iterable[str], kind: str, argument: str) -> list[str]:
    if not isinstance(names, Iterable):
        raise TypeError(f"`{argument}` must be a name or several; got {names!r}")
    chosen = list(dict.fromkeys([names] if isinstance(names, str) else names))
    require_known(chosen, list(known), kind, argument)
    return chosen


def shortened(name: str, longest: int = 44) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= longest else name[: longest - 1] + "…"


class DisplayUnit(NamedTuple):
    name: str
    factor: float = 1.0

    @classmethod
    def of(cls, unit: LengthUnit, own: str) -> "DisplayUnit":
        unit = own if unit is None else unit
        # Metres are also what a mechanism has that states no unit, so there a name only labels.
        if own != "m" and isinstance(unit, str) and unit in METRES:
            return cls(unit, METRES[own] / METRES[unit])
        match (unit, 1.0) if isinstance(unit, str) else unit:
            case (str(name), int(factor) | float(factor)) if 0 < factor < math.inf:
                return cls(shortened(name, 12), factor)
        raise ValueError(
            '`unit` names the mechanism\'s own unit of length, as in "mm", or converts to another,'
            f' as in ("mm", 1000); got {unit!r}'
        )


def units_of(structure: Structure, unit: LengthUnit, degrees: bool) -> dict[str, DisplayUnit]:
    """For each coordinate, in order."""
    angle = DisplayUnit("deg", 180 / math.pi) if degrees else DisplayUnit("rad")
    kinds = {"angle": angle, "length": DisplayUnit.of(unit, structure.graph.unit)}
    return {c.name: kinds[c.unit] for c in structure.coordinates}
