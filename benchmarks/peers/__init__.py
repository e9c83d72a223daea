"""Other ways to solve the same mechanisms, each as fast as we can make it.

A contender's module has `variants(work)`: ways to run it, by name, of which the fastest counts.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

# Solves the whole workload and waits for the answer: an array of q, or a `Solution`.
Run: TypeAlias = Callable[[], Any]

TOLERANCE = 1e-9  # on the residual, in radians and fractions of the system's size
ITERATIONS = 20


class Unavailable(Exception):
    """This contender cannot take part, for the reason given."""


def predictor_weights(order: int, samples: int) -> np.ndarray:
    """For each sample, the weights of the last six in its prediction, the latest first."""
    table = np.array([[(-1) ** k * math.comb(n + 1, k + 1) for k in range(6)] for n in range(6)])
    return table[np.clip(np.arange(samples) - 1, 0, order)].astype(float)
