"""Cams: a coupling from a table of points, and the limits that the table puts on its leader."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..arrays import namespace
from ..kernel.expression import Expression, Scalar, apply
from ..model.elements import Coupling
from ..model.factors import checked_name, checked_scalar

Bounds = tuple[Scalar, Scalar]

MOST_POINTS = 2_000
MOST_VARIED = 100  # each bears on every interval, so the equations grow as the square


def cam(name: str, follower: str, leader: str, points: Any, periodic: bool) -> Coupling:
    owner, table = f"cam {name!r}", np.array(points, dtype=object)
    if table.ndim != 2 or table.shape[1] != 2 or not 3 <= len(table) <= MOST_POINTS:
        raise ValueError(
            f"{owner}: `points` must be 3 to {MOST_POINTS:,} pairs (leader, follower); got an array"
            f" of shape {list(table.shape)}"
        )
    try:
        knots, values = ([checked_scalar(x) for x in column] for column in table.T)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{owner}: {error}") from None
    fixed = np.array([np.nan if isinstance(x, Expression) else x for x in knots])
    if not (rising := np.diff(fixed) > 0).all():
        raise ValueError(
            f"{owner}: the leader's values must be plain numbers that rise, but points"
            f" {rising.argmin()} and {rising.argmin() + 1} are not"
        )
    if len({x for x in values if isinstance(x, Expression)}) > MOST_VARIED:
        raise ValueError(f"{owner}: at most {MOST_VARIED} values may depend on parameters")
    if periodic:
        apart = values[-1] - values[0]
        scale = max(abs(x) for x in [0, *values] if not isinstance(x, Expression))
        if isinstance(apart, Expression) or abs(apart) > 1e-9 * scale:
            raise ValueError(
                f"{owner} is periodic, so its last point must come a period after the first, and"
                " have the same value"
            )
        values[-1] = values[0]
    sides = (((checked_name(x, "coordinate"), 1.0),) for x in (follower, leader))
    return Coupling(
        name, next(sides), next(sides), tuple(values), False, tuple(fixed.tolist()), periodic
    )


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
