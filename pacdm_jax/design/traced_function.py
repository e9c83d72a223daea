"""A caller's function as a value that `jit` can recognise, so that it is compiled only once.

`jit` knows a function by its identity. It would compile each new lambda, and miss a change in the
data that an old one closes over. So we trace the function afresh, which is quick, and compare the
operations. The numbers in them become arguments.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.extend.linear_util import WrappedFun

_NEEDS_NUMBERS = jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError


@dataclass(frozen=True)
class _Code:
    key: Hashable
    results: Any  # the structure of their pytree
    jaxpr: core.Jaxpr = field(compare=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Traced:
    """A pytree, to be called with arguments of the types that it was traced for."""

    code: _Code = field(metadata={"static": True})
    data: list[jax.Array]

    @classmethod
    def of(cls, function: Callable, *arguments: Any) -> "Traced":
        # The lambda is new, so JAX has no old trace of it.
        closed, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
        jaxpr, data = closed.jaxpr, list(closed.consts)
        places = list(jaxpr.constvars)

        def lifted(atom: Any) -> Any:
            aval = atom.aval
            if not isinstance(atom, core.Literal) or aval.dtype.kind != "f":
                return atom
            data.append(np.asarray(atom.val, aval.dtype))
            places.append(core.Var(aval))
            return places[-1]

        equations = [x.replace(invars=[*map(lifted, x.invars)]) for x in jaxpr.eqns]
        jaxpr = jaxpr.replace(constvars=places, eqns=equations)
        code = _Code(_cache_key(jaxpr, rules=True), jax.tree.structure(shapes), jaxpr)
        return cls(_first_equal(code), [*map(on_device, data)])

    def __call__(self, *arguments: Any) -> Any:
        run = core.jaxpr_as_fun(core.ClosedJaxpr(self.code.jaxpr, self.data))
        return jax.tree.unflatten(self.code.results, run(*jax.tree.leaves(arguments)))


def called(function: Callable, owner: str, *arguments: Any) -> Any:
    """A caller's function on tracers, with advice if it takes them for numbers."""
    try:
        return function(*arguments)
    except (TypeError, ValueError) as error:
        # NumPy wraps the error when a tracer is assigned to an entry of an array.
        if not any(isinstance(x, _NEEDS_NUMBERS) for x in (error, error.__cause__)):
            raise
        raise TypeError(
            f"{owner} must be written with jax.numpy, so that it can be differentiated. NumPy,"
            " SciPy, `math`, `float` and `if` cannot take its arguments: use jnp.linalg.norm for"
            " np.linalg.norm, jnp.where for `if`, and so on"
        ) from error


def on_device(x: Any) -> jax.Array:
    """A problem has dozens of scalars, mostly the last one's, and each takes 50 µs to send."""
    if isinstance(x, jax.Array):
        return x
    x = np.asarray(x, jax.dtypes.result_type(x))
    return jax.device_put(x) if x.ndim else _scalar(x.tobytes(), x.dtype)


@lru_cache(maxsize=1024)
def _scalar(value: bytes, dtype: np.dtype) -> jax.Array:
    return jax.device_put(np.frombuffer(value, dtype).reshape(()))


@lru_cache(maxsize=256)
def _first_equal(code: _Code) -> _Code:
    """`jit` compares it at every call, which takes no time if it is the same object."""
    return code


def _cache_key(jaxpr: core.Jaxpr, rules: bool) -> Hashable:
    """Equal only for jaxprs that compute the same, and with `rules` the same first derivative."""
    numbers: dict[core.Var, int] = {}

    def atoms(some: Any) -> tuple:
        return tuple(
            (x.aval, _bytes(x.val) if isinstance(x, core.Literal) else number(x)) for x in some
        )

    def number(variable: core.Var) -> int:
        return numbers.setdefault(variable, len(numbers))

    ends = [atoms(x) for x in (jaxpr.constvars, jaxpr.invars, jaxpr.outvars)]
    steps = [
        (x.primitive, atoms(x.invars), atoms(x.outvars), _params(x, rules)) for x in jaxpr.eqns
    ]
    return frozenset([(*ends, *steps)])  # unlike a tuple, it remembers its hash


def _params(equation: core.JaxprEqn, rules: bool) -> Hashable:
    params = dict(equation.params)
    # A custom rule, as of `jax.nn.relu`, is a new object in every trace. So look at what it does.
    if (rule := params.pop("jvp_jaxpr_fun", None)) and rules:
        params["rule"] = _rule(rule, len(equation.invars) - params["num_consts"])
    return tuple((name, _value(x, rules)) for name, x in params.items())


def _rule(rule: Any, arguments: int) -> Hashable:
    try:
        jaxpr, data, _ = rule.call_wrapped(*[False] * arguments)
    except Exception:  # a rule may refuse derivatives that no one will ask for, as in `simulate`
        return id(rule)
    return _inner(core.ClosedJaxpr(jaxpr, data), False)


def _value(x: Any, rules: bool) -> Hashable:
    if isinstance(x, core.Jaxpr | core.ClosedJaxpr):
        return _inner(x, rules)
    if isinstance(x, WrappedFun):  # of a `jax.custom_vjp`. The code's jaxpr keeps it alive
        return id(x)
    return tuple(_value(item, rules) for item in x) if isinstance(x, tuple | list) else x


@lru_cache(maxsize=256)
def _inner(x: core.Jaxpr | core.ClosedJaxpr, rules: bool) -> Hashable:
    """The body of a loop or of a jitted function. Its data stay part of the code."""
    if isinstance(x, core.Jaxpr):
        return _cache_key(x, rules)
    return _cache_key(x.jaxpr, rules), *map(_bytes, x.consts)


def _bytes(x: Any) -> bytes:
    is_key = isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(x) if is_key else x).tobytes()
