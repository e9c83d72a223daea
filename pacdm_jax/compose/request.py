"""What the caller asks of a mechanism's coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..model.elements import Coupling
from ..model.structure import ROUNDING


@dataclass(frozen=True)
class Request:
    active: tuple[str, ...] = ()
    hold: tuple[str, ...] = ()
    guess: Mapping[str, float] = field(default_factory=dict)  # binding for active and held ones
    starts: tuple[Mapping[str, float], ...] = ({},)  # poses to look for a home from, best first
    leftover: Literal["refuse", "hold", "drive"] = "refuse"  # for the freedoms that remain
    prefer: tuple[str, ...] = ()  # the coordinates to take for those, best first
    undriven: tuple[str, ...] = ()  # those to hold even if the leftover freedoms are driven
    surplus: Literal["refuse", "follow"] = "refuse"  # for active coordinates beyond the freedoms
    motors: tuple[str, ...] = ()  # those that have one, if not just the active ones
    # How unlikely each coordinate is to have a motor: the order in which to propose drives.
    ranks: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    rod_coordinates: tuple[str, ...] = ()  # which a rod's two ends decide with no guess
    loaded: bool = False  # from a file, so that advice is in the terms of `load`
    order: tuple[str, ...] = ()  # the coordinates that come first in `q`
    keep_start: bool = False  # the first start was a home: take it, however it is conditioned
    literal: bool = False  # try no other start, and look for no idle spin
    spin_rules: tuple[tuple[str, Coupling], ...] = ()  # to keep, as in `Structure.spin_rules`
    unit: str = "m"  # of length, for messages
    rounding: float = ROUNDING  # the gap, as a fraction of the size, that may be put down to it

    def __post_init__(self) -> None:
        if not 0 <= self.rounding <= 0.05:
            raise ValueError(f"rounding: expected a fraction from 0 to 0.05; got {self.rounding}")

    @property
    def given(self) -> tuple[str, ...]:
        """The coordinates that the loops must leave free."""
        return self.active + self.hold

    def how_to_lift_limits(self, name: str) -> str:
        """How to do away with a coordinate's limits."""
        if self.loaded:
            return f"load it with `limits={{{name!r}: None}}` or `--unlimited {name}`"
        return "give it no limits"
