"""What a section hands back."""

import operator
from dataclasses import dataclass, field
from typing import Any, Literal, Self

_HOLDS = {
    "at least": operator.ge,
    "at most": operator.le,
    "over": operator.gt,
    "under": operator.lt,
}


@dataclass(frozen=True)
class Figure:
    """A measured number, beside the aim for it."""

    name: str
    value: float
    relation: Literal["at least", "at most", "over", "under"]
    aim: float

    @property
    def met(self) -> bool:
        return _HOLDS[self.relation](self.value, self.aim)


@dataclass
class Findings:
    records: list[dict[str, Any]] = field(default_factory=list)  # the rows of one table
    figures: list[Figure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was skipped, and why
    faults: list[str] = field(default_factory=list)  # wrong answers, which fail the run

    def __iadd__(self, other: "Findings") -> Self:
        for name, items in vars(other).items():
            getattr(self, name).extend(items)
        return self

    def require(self, holds: bool, fault: str) -> None:
        if not holds:
            self.faults.append(fault)
