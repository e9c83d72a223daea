"""Checks on the values that a description comes with."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

from ..model.names import listed, require_known
from ..scalar.expression import Scalar, symbols


def finite(values: Mapping[str, float], owner: str) -> dict[str, float]:
    for name, value in values.items():
        if not isinstance(value, Real) and getattr(value, "shape", None) != ():
            raise TypeError(f"{owner}: {name!r} must be a number; got {value!r}")
        if not math.isfinite(value):
            raise ValueError(f"{owner}: {name!r} is {value}")
    return {name: float(value) for name, value in values.items()}


def parameter_values(values: Mapping[str, float], scalars: Iterable[Scalar]) -> dict[str, float]:
    """The values, which must be those of exactly the parameters in `scalars`."""
    used = symbols(scalars)
    if missing := [name for name in used if name not in values]:
        raise ValueError(f"parameters: no value is given for {listed(missing)}")
    require_known(values, used, "parameter in use", "parameters")
    return finite(values, "parameters")


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
