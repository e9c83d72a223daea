"""The limits that a cam's table puts on its leader."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...arrays import namespace
from ...kernel.expression import Scalar, apply
from ...model.elements import Coupling

Bounds = tuple[Scalar, Scalar]


def within_tables(limits: Mapping[str, Bounds], couplings: Iterable[Coupling]) -> dict[str, Bounds]:
    """The limits, narrowed so that no leader leaves its table, where the spline means nothing."""
    limits = dict(limits)
    for coupling in couplings:
        if coupling.knots and not coupling.periodic:
            (leader, _), first, last = coupling.leader[0], coupling.knots[0], coupling.knots[-1]
            lower, upper = limits.get(leader, (first, last))
            limits[leader] = apply(larger, lower, first), -apply(larger, -upper, -last)
    return limits


def larger(a: Any, b: Any) -> Any:
    return namespace(a, b).maximum(a, b)
