"""The units in which a picture shows lengths and angles."""

import math
from typing import NamedTuple, TypeAlias

from ..model.structure import Structure
from ..model.units import METRES
from .names import shortened

# A unit's name; or a name and a factor to convert by; or None for the mechanism's own.
LengthUnit: TypeAlias = str | tuple[str, float] | None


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
