"""The predictor: extrapolation over evenly spaced samples, by backward differences."""

from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from ...arrays import Number, select
from .corrector import Passive


class Prediction(NamedTuple):
    guess: Passive
    differences: list[Float[jax.Array, " passive"]]  # the first, the second and so on

    @classmethod
    def at_rest(cls, passive: Passive) -> "Prediction":
        # Each degree doubles the rounding. The fifth predicts a motion of 1 Hz, sampled at 1 kHz,
        # within tolerance.
        degree = 5 if passive.dtype == jnp.float64 else 2
        return cls(passive, [jnp.zeros_like(passive)] * (degree - 1))

    def after(self, old: Passive, new: Passive, known: Number) -> "Prediction":
        """For the next sample. So many differences hold, and the others are kept at zero."""

        def higher(lower: Passive, order: int) -> Passive:
            return select(known > order, lower - self.differences[order], jnp.zeros_like(new))

        first = select(known >= 0, new - old, jnp.zeros_like(new))
        latest = list(accumulate(range(len(self.differences)), higher, initial=first))
        return Prediction(lax.add(new, sum(reversed(latest[:-1]), latest[-1])), latest[:-1])
