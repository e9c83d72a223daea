"""The named values that an optimisation varies, as one scaled vector."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from ..arrays import is_traced
from ..compose.arguments import as_names, finite
from ..linalg.penalty_qp import Vector
from ..model.names import listed, require_distinct, require_known
from ..solve.mechanism import Mechanism

Vary: TypeAlias = str | Iterable[str] | Mapping[str, tuple[float, float]]
Starts: TypeAlias = int | Mapping[str, ArrayLike] | None


@dataclass(frozen=True, eq=False)
class Variables:
    mechanism: Mechanism
    names: tuple[str, ...]
    given: dict[str, float]  # every parameter and extra, as the caller passed it
    lower: Vector
    upper: Vector
    scales: Vector  # what counts as a large change

    @classmethod
    def of(cls, mechanism: Mechanism, vary: Vary, extras: Mapping[str, float]) -> "Variables":
        if not isinstance(mechanism, Mechanism):
            raise TypeError(f"the mechanism comes first; got {mechanism!r}")
        if is_traced(mechanism):
            raise TypeError("an optimisation cannot run under jit or vmap; use `starts` for many")
        require_distinct([*mechanism.parameters, *extras], "parameters and extras")
        given = finite({**mechanism.parameters, **extras}, "parameters and extras")  # type: ignore[dict-item]
        names = as_names(vary)
        if not names:
            raise ValueError(f"vary: name at least one of {listed(given)}")
        require_distinct(names, "vary")
        require_known(names, given, "parameter", "vary")
        bounds = vary if isinstance(vary, Mapping) else dict.fromkeys(names, (-np.inf, np.inf))
        lower, upper = np.array([_bounds(name, bounds[name]) for name in names]).T
        sizes = np.abs([given[name] for name in names])
        usual = np.sqrt(np.mean(np.square([*given.values()]))) or 1.0
        # Bounds that are far apart stand for none, and say nothing of the scale.
        widest = np.maximum(sizes, usual) * np.where(upper - lower < np.inf, 10, 1)
        return cls(mechanism, names, given, lower, upper, np.minimum(upper - lower, widest))

    def starts(
        self, starts: Starts, key: PRNGKeyArray | None
    ) -> Float[np.ndarray, "starts variables"]:
        """Scaled, and within the bounds."""
        present = np.array([[self.given[name] for name in self.names]])
        if isinstance(starts, Mapping):
            require_known(starts, self.names, "varied parameter", "starts")
            columns = [np.atleast_1d(starts.get(name, self.given[name])) for name in self.names]
            uneven = len({x.shape for x in columns} - {(1,)}) > 1
            if uneven or any(x.ndim > 1 or not x.size for x in columns):
                raise ValueError("starts: each name needs a list of values, all of one length")
            present = np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float)
            if not np.isfinite(present).all():
                raise ValueError("starts: the values must be finite")
        elif starts is not None:
            present = self._random(starts, key)
        return np.clip(present, self.lower, self.upper) / self.scales

    def unscaled(self, y: Float[np.ndarray, "... variables"]) -> Float[np.ndarray, "... variables"]:
        """Scaling there and back can round past a bound."""
        return np.clip(y * self.scales, self.lower, self.upper)

    def applied(self, values: Mapping[str, Any]) -> Mechanism:
        """`with_parameters` without its checks, which outlast a solve. Extras are ignored."""
        names, every = sorted(self.mechanism.parameters), self.mechanism.parameters | dict(values)
        return jax.tree.unflatten(jax.tree.structure(self.mechanism), [every[k] for k in names])

    def _random(
        self, count: int, key: PRNGKeyArray | None
    ) -> Float[np.ndarray, "starts variables"]:
        if not isinstance(count, Integral) or count < 1:
            raise ValueError(f"starts: expected a count, or lists of values by name; got {count!r}")
        if key is None:
            raise ValueError("starts: random ones need a `key`, such as jax.random.key(0)")
        if unbounded := np.array(self.names)[~np.isfinite(self.upper - self.lower)].tolist():
            raise ValueError(f"starts: random ones need bounds, and {listed(unbounded)} lack them")
        shares = jax.random.uniform(key, (count, len(self.names)), jnp.float32)
        return self.lower + np.asarray(shares, float) * (self.upper - self.lower)


def _bounds(name: str, pair: Any) -> tuple[float, float]:
    ends = list(np.ravel(np.asarray(pair)))
    if len(ends) != 2 or not all(isinstance(x, Real) for x in ends) or not ends[0] < ends[1]:
        raise ValueError(f"vary: the bounds of {name!r} must be (lower, upper); got {pair!r}")
    return float(ends[0]), float(ends[1])
