"""Checking a configuration that is to become home."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from ..closure.equations import Equations
from ..closure.rank import reciprocal_condition
from ..model.structure import System
from .precision import epsilon, least_rcond


def polished(
    system: System, parameters: Mapping[str, float], q: Float[np.ndarray, " n"], dtype: Any
) -> Float[np.ndarray, " n"]:
    """A `q` that was assembled in `dtype`, closed to float64's rounding. Raises if it is not."""
    equations, count, q = Equations(system, parameters, q), len(system.inputs), q.copy()
    allowed = epsilon(np.float32 if dtype == np.float32 else float) ** (1 / 3) + system.gap
    for _ in range(3):
        residual, jacobian = equations.scaled(q)
        gaps = equations.gaps(residual)
        name = system.elements[gaps.argmax()].name
        if gaps.max() > allowed:
            raise ValueError(
                f"home must be assembled, but loop {name!r} is open by {gaps.max():.2g} of its"
                " size. Pass it as the guess of `assemble` first"
            )
        if reciprocal_condition(jacobian[:, count:]) <= least_rcond(float):
            raise ValueError(f"home must be regular, but it is singular around loop {name!r}")
        q[count:] -= np.linalg.lstsq(jacobian[:, count:], residual)[0] * equations.units[count:]
    return q
