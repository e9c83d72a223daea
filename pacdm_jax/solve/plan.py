"""The key under which code is compiled: a structure without its home and parameter values."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..closure.unrolled import unroll
from ..model.graph import Graph
from ..model.structure import Structure, System


@dataclass(frozen=True)
class Plan:
    """Mechanisms that differ only in their dimensions have equal plans, so they share code."""

    structure: Structure
    rows: tuple[tuple[int, ...], ...]  # for each system, the unrolled rows selected at home
    parameters: tuple[str, ...]  # sorted

    @property
    def systems(self) -> tuple[System, ...]:
        return self.structure.systems


@lru_cache(maxsize=256)
def plan_of(structure: Structure) -> Plan:
    home, parameters = np.array(structure.home), dict(structure.parameters)
    rows = tuple(
        unroll(system).independent_rows(home[structure.places(system.names)], parameters)
        for system in structure.systems
    )
    bare = replace(structure, home=(), parameters=(), graph=Graph(), source=None, notes=())
    return Plan(bare, rows, tuple(sorted(parameters)))
