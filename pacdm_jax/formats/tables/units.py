"""The units that a motion file may name."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

Kind = Literal["angle", "length", "time", "force", "torque"]

LOADS = ("force", "torque")
_SI_NAMES = {
    "angle": "radians",
    "length": "metres",
    "time": "seconds",
    "force": "newtons",
    "torque": "newton metres",
}


class Unit(NamedTuple):
    """A unit of `times / per` of the SI unit of its kind."""

    kind: Kind
    times: float = 1.0
    per: float = 1.0  # 9 / 1000 is the float nearest to 0.009, but 9 * 0.001 is not

    @property
    def name(self) -> str:
        return _SI_NAMES[self.kind] if self == Unit(self.kind) else _SPELLINGS[self].split()[0]

    def convert(self, values: Float[np.ndarray, " n"], to: "Unit") -> Float[np.ndarray, " n"]:
        with np.errstate(over="ignore"):  # an infinite value fails its sample later
            return values if self == to else values * (self.times * to.per) / (self.per * to.times)


Columns: TypeAlias = Mapping[str, Unit]  # the columns to read, and the unit that each is wanted in

# Symbols, shortest first, then words, which may take a plural.
_SPELLINGS = {
    Unit("angle"): "rad radian",
    Unit("angle", per=1e3): "mrad milliradian",
    Unit("angle", math.pi / 180): "deg ° º degree",
    Unit("angle", math.tau): "rev turn revolution",
    Unit("length"): "m metre meter",
    Unit("length", per=1e2): "cm centimetre centimeter",
    Unit("length", per=1e3): "mm millimetre millimeter",
    Unit("length", per=1e6): "um µm micron micrometre micrometer",
    Unit("length", 254, 1e4): "in inch inches",
    Unit("length", 3048, 1e4): "ft foot feet",
    Unit("time"): "s sec second",
    Unit("time", per=1e3): "ms msec millisecond",
    Unit("time", per=1e6): "us µs usec microsecond",
    Unit("time", per=1e9): "ns nsec nanosecond",
    Unit("time", 60): "min minute",
    Unit("time", 3600): "h hour",
    Unit("force"): "N newton",
    Unit("force", 1e3): "kN kilonewton",
    Unit("force", 4.4482216152605): "lbf",
    Unit("torque"): "Nm",
    Unit("torque", 1e3): "kNm",
}
_SPELLINGS |= {
    unit._replace(kind="torque"): f"N{names.split()[0]}"
    for unit, names in _SPELLINGS.items()
    if unit.kind == "length"
}


def _fold(spelling: str) -> str:
    return unicodedata.normalize("NFKC", spelling).casefold().strip(" \t[]().")


_UNITS = {
    _fold(spelling) + plural: unit
    for unit, spellings in _SPELLINGS.items()
    for spelling in spellings.split()
    for plural in (("", "s") if len(spelling) > 2 else ("",))
}


def find_unit(spelling: str, kind: Kind | None = None) -> Unit | None:
    """Those of loads count only for a load, as an `n` elsewhere is seldom a newton."""
    if kind in LOADS:
        return _UNITS.get(re.sub(r"[\s.*·⋅-]", "", _fold(spelling)))  # as in `N m` and `N·m`
    unit = _UNITS.get(_fold(spelling))
    return None if unit and unit.kind in LOADS else unit


def working_unit(kind: Kind, length: str) -> Unit:
    """That in which a mechanism with this unit of length has such a quantity."""
    return _UNITS[length]._replace(kind=kind) if kind in ("length", "torque") else Unit(kind)


def parse_unit(spelling: str, default: Unit) -> Unit:
    """A unit of the same kind as `default`, which an empty spelling stands for."""
    kind = default.kind
    unit = find_unit(spelling, kind) if spelling else default
    if unit and unit.kind == kind:
        return unit
    cause = f"is a unit of {unit.kind}" if unit else "is not a known unit"
    symbols = (names.split()[0] for known, names in _SPELLINGS.items() if known.kind == kind)
    raise ValueError(f"{spelling!r} {cause}; give this {kind} in one of {', '.join(symbols)}")
