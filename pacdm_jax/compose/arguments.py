"""Checks on the values that a description comes with."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias, cast

import numpy as np

from ..kernel.expression import Expression, Scalar, evaluate, symbols
from ..model.elements import Weights
from ..model.factors import Fixed, checked_scalar, merged, translate
from ..model.graph import Graph, Inertia
from ..model.names import listed, require_known

# An offset (x, y) or (x, y, z), a `translate` or `rotate` of `pj.paths`, or a list of those.
Placement: TypeAlias = Fixed | Sequence[Scalar] | Sequence[Fixed] | np.ndarray


def finite(values: Mapping[str, float] | None, owner: str) -> dict[str, float]:
    values = {} if values is None else values
    if not isinstance(values, Mapping):
        raise TypeError(f"{owner}: expected a mapping from names to numbers; got {values!r}")
    for name, value in values.items():
        if not isinstance(value, Real) and getattr(value, "shape", None) != ():
            raise TypeError(f"{owner}: {name!r} must be a number; got {value!r}")
        if not math.isfinite(value):
            raise ValueError(f"{owner}: {name!r} is {value}")
    return {name: float(value) for name, value in values.items()}


def parameter_values(
    values: Mapping[str, float] | None, scalars: Iterable[Scalar]
) -> dict[str, float]:
    """The values, which must include those of the parameters in `scalars`, and suit them."""
    values = finite(values, "parameters")
    expressions = [x for x in scalars if isinstance(x, Expression)]
    if missing := [name for name in symbols(expressions) if name not in values]:
        raise ValueError(f"parameters: no value is given for {listed(missing)}")
    with np.errstate(all="ignore"):
        found = evaluate(expressions, {name: np.float64(x) for name, x in values.items()})
    for expression, value in zip(expressions, found, strict=True):
        if not math.isfinite(value):
            names = listed(symbols([expression]))
            raise ValueError(
                f"parameters: a dimension that is made of {names} comes out as {value}"
            )
    return values


def require_used(parameters: Iterable[str], scalars: Iterable[Scalar]) -> None:
    require_known(parameters, symbols(scalars), "parameter in use", "parameters")


def checked_limits(coordinate: str, limits: Any) -> tuple[Scalar, Scalar]:
    try:
        lower, upper = (x if x in (-math.inf, math.inf) else checked_scalar(x) for x in limits)
    except (TypeError, ValueError):
        raise ValueError(
            f"the limits of {coordinate!r} must be (lower, upper), with an infinity for an open"
            f" side; got {limits!r}"
        ) from None
    return lower, upper


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def checked_place(at: Any, owner: str) -> Fixed:
    if isinstance(at, Fixed):
        return at
    try:
        parts = list(at)
        if all(isinstance(part, Fixed) for part in parts):
            return cast(Fixed, next(iter(merged(parts)), Fixed()))
        if len(parts) in (2, 3):
            return translate(*parts)
    except ValueError as error:
        raise ValueError(f"{owner!r}: {error}") from None
    except TypeError:
        pass
    raise TypeError(
        f"{owner!r}: a place is (x, y), (x, y, z), or a list of `translate` and `rotate`;"
        f" got {at!r}"
    )


def named_body(graph: Graph, name: str) -> tuple[str, Fixed]:
    """A body, and a place on it. Paths name no bodies, so there a frame stands for its own."""
    derived = {body.name for body in graph.bodies if body.derived}
    frames = (f for f in graph.frames if f.name == name and f.body in derived)
    return next(((f.body, f.offset) for f in frames), (name, Fixed()))


def require_body(graph: Graph, name: str, owner: str) -> tuple[str, Fixed]:
    """As `named_body`, of one that may be given a mass."""
    known = [body.name for body in graph.bodies if not body.virtual]
    body, offset = named_body(graph, name)
    if body not in known:
        frames = [f.name for f in graph.frames if named_body(graph, f.name)[0] != f.name]
        require_known([name], [*frames, *known], "body", owner)
    if body == graph.ground:
        raise ValueError(f"{owner}: {name!r} is the ground, whose mass has no effect")
    return body, offset


def checked_inertia(body: str, mass: Any, center: Fixed, inertia: Any) -> Inertia:
    (mass,) = not_negative(f"body {body!r}", mass=mass).values()
    return Inertia.at(mass, center, checked_tensor(inertia, body))


def checked_tensor(inertia: Any, body: str) -> np.ndarray:
    tensor = np.array(inertia, dtype=object)
    tensor = np.diag(tensor) if tensor.shape == (3,) else tensor
    if tensor.shape != (3, 3):
        raise ValueError(f"body {body!r}: inertia is three moments or a 3 by 3 tensor")
    entries = [checked_scalar(x) for x in tensor.flat]
    known = np.reshape([0.0 if isinstance(x, Expression) else x for x in entries], (3, 3))
    if known.diagonal().min() < 0 or np.abs(known - known.T).max() > 1e-6 * np.abs(known).max():
        raise ValueError(f"body {body!r}: inertia must be symmetric, with no negative moment")
    return tensor


def checked_weights(terms: str | Mapping[str, Scalar], owner: str) -> Weights:
    if not isinstance(terms, str | Mapping):
        raise TypeError(
            f"coupling {owner!r}: expected a coordinate, or a mapping from coordinates to weights;"
            f" got {terms!r}"
        )
    pairs = [(terms, 1.0)] if isinstance(terms, str) else terms.items()
    weights = tuple((name, checked_scalar(weight)) for name, weight in pairs if weight != 0)
    if not weights:
        raise ValueError(f"coupling {owner!r} needs a coordinate whose weight is not zero")
    return weights


def not_negative(owner: str, **values: Any) -> dict[str, Scalar]:
    checked = {key: checked_scalar(value) for key, value in values.items()}
    for key, value in checked.items():
        if isinstance(value, float) and value < 0:
            raise ValueError(f"{owner}: its {key} is {value}")
    return checked
