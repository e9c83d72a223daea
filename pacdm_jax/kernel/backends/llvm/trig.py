"""Sine and cosine as polynomials, since the C library would take the lanes one by one."""

from math import factorial, pi, tau

import jax
import numpy as np
from jax import lax
from jaxtyping import Float

from ....arrays import economised, polynomial

_TAU_REMAINDER = 2.4492935982947064e-16  # 2 pi, less its nearest float64


def sin_and_cos(x: Float[jax.Array, "..."]) -> tuple[Float[jax.Array, "..."], ...]:
    """Both, to a few roundings of 1, or of `x` beyond some thousands of turns."""
    double = x.dtype == np.float64
    turns = lax.round(x * (1 / tau), lax.RoundingMethod.TO_NEAREST_EVEN)
    # The first part of 2 pi has few bits, so its product with `turns` is exact.
    head = float(np.float32(tau) if double else np.float16(tau))
    angle = (x - turns * head) - turns * ((tau - head) + _TAU_REMAINDER)
    squared = angle * angle

    def series(first: int) -> jax.Array:
        taylor = [(-0.25) ** k / 2**first / factorial(2 * k + first) for k in range(14)]
        return polynomial(economised(taylor, 9 if double else 6, pi**2), squared)

    sine, cosine = angle * series(1), series(0)  # of half the angle
    return (sine + sine) * cosine, cosine * cosine - sine * sine
