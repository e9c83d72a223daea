"""Other ways to solve the same mechanisms, each as fast as we can make it.

A contender's module has `variants(work)`: ways to run it, by name, of which the fastest counts.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

# Solves the whole workload and waits for the answer: an array of q, or a `Solution`.
Run: TypeAlias = Callable[[], Any]

TOLERANCE = 1e-9  # on the residual, in radians and fractions of the system's size
ITERATIONS = 20


class Unavailable(Exception):
    """This contender cannot take part, for the reason given."""
