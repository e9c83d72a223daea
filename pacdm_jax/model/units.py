"""The units of length that a mechanism may be described in."""

from .names import require_known

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}  # in each


def checked_unit(unit: str) -> str:
    require_known([str(unit)], METRES, "unit of length", "unit")
    return unit
