"""The scalar functions in Rodrigues' formula and its relatives.

Each takes the squared angle, in which it is smooth at zero.
"""

from collections.abc import Callable, Sequence
from math import factorial

from jaxtyping import Float

from ..arrays import AnyArray, namespace, polynomial

# Series reach this far so that the closed forms lose under two digits to cancellation.
SERIES_LIMIT = 1.0

# |B_2|, |B_4|, ...
_BERNOULLI = (
    1 / 6, 1 / 30, 1 / 42, 1 / 30, 5 / 66, 691 / 2730, 7 / 6, 3617 / 510, 43867 / 798,
    174611 / 330, 854513 / 138, 236364091 / 2730,
)  # fmt: skip
_COTANGENT = tuple(b / factorial(2 * k + 2) for k, b in enumerate(_BERNOULLI))

Squared = Float[AnyArray, "*batch"]


def _alternating(first: int) -> list[float]:
    return [(-1) ** k / factorial(2 * k + first) for k in range(10)]


def _piecewise(
    squared: Squared, series: Sequence[float], closed_form: Callable[[Squared], Squared]
) -> Squared:
    xp = namespace(squared)
    small = squared < SERIES_LIMIT
    # Each side gets a safe operand: an infinity in the unused one would spoil derivatives.
    near = polynomial(series, xp.where(small, squared, 0.0))
    return xp.where(small, near, closed_form(xp.sqrt(xp.where(small, 1.0, squared))))


def sine(squared: Squared) -> Squared:
    """sin(t) / t."""
    return _piecewise(squared, _alternating(1), lambda t: namespace(t).sin(t) / t)


def versine(squared: Squared) -> Squared:
    """(1 - cos(t)) / t^2."""
    return _piecewise(squared, _alternating(2), lambda t: (1 - namespace(t).cos(t)) / (t * t))


def sine_remainder(squared: Squared) -> Squared:
    """(t - sin(t)) / t^3."""
    return _piecewise(squared, _alternating(3), lambda t: (t - namespace(t).sin(t)) / (t * t * t))


def _half_cotangent(t: Squared) -> Squared:
    xp = namespace(t)
    return 0.5 * t * xp.sin(t) / (1 - xp.cos(t))


def cotangent(squared: Squared) -> Squared:
    """(1 - (t/2) cot(t/2)) / t^2, for t under a whole turn."""
    return _piecewise(squared, _COTANGENT, lambda t: (1 - _half_cotangent(t)) / (t * t))


def cotangent_slope(squared: Squared) -> Squared:
    """The derivative of `cotangent` with respect to t^2."""

    def closed_form(t: Squared) -> Squared:
        h, t2 = _half_cotangent(t), t * t
        return (h * h + h + t2 / 4 - 2) / (2 * t2 * t2)

    return _piecewise(squared, [k * c for k, c in enumerate(_COTANGENT)][1:], closed_form)
