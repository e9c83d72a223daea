"""A mechanism's springs, dampers and armature as those of MJCF's joints and tendons."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ....model.graph import Graph, Impedance
from .attributes import Reference, to_text

Owner: TypeAlias = tuple[Literal["joint", "tendon"], str]  # with a coordinate's or a tendon's name
COEFFICIENTS = ("stiffness", "damping", "armature")


class SpringDamper(NamedTuple):
    """The numbers of an impedance."""

    coefficients: np.ndarray = np.zeros(3)
    rest: np.ndarray = np.zeros(2)

    @classmethod
    def of(cls, part: Impedance, ref: Reference) -> "SpringDamper":
        return cls(ref.numbers([getattr(part, x) for x in COEFFICIENTS]), ref.numbers(part.rest))

    def beside(self, other: "SpringDamper") -> "SpringDamper":
        """Two along one length, with no slack."""
        total = self.coefficients + other.coefficients
        preload = self.coefficients[0] * self.rest + other.coefficients[0] * other.rest
        return SpringDamper(total, preload / (total[0] or 1.0))

    def attributes(self, rest: str | None) -> dict[str, str]:
        """Those that are not zero, with the spring's rest under that name."""
        found = {k: to_text(x) for k, x in zip(COEFFICIENTS, self.coefficients, strict=True) if x}
        if rest and "stiffness" in found:
            found[rest] = to_text(np.unique(self.rest))
        return found


def passives(graph: Graph, ref: Reference) -> dict[Owner, tuple[Impedance, SpringDamper]]:
    """One that acts on a joint's coordinate alone is the joint's. Any other needs a tendon."""
    joints = {name for c in graph.connections for name in c.coordinates}
    found: dict[Owner, tuple[Impedance, SpringDamper]] = {}
    for part in graph.impedances:
        numbers, length = SpringDamper.of(part, ref), (part.coordinates, part.spans)
        own = part.name in joints and length == (((part.name, 1.0),), ())
        owner: Owner = ("joint" if own else "tendon", part.name)
        if owner in found:
            other, before = found[owner]
            if length != (other.coordinates, other.spans):
                raise ValueError(f"two springs are named {part.name!r}, which MJCF does not allow")
            numbers = numbers.beside(before)
        found[owner] = part, numbers
    return found
