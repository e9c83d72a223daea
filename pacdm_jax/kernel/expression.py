"""Scalar expressions that fold their zeros, ones and signs as they are built.

They describe geometry in terms of named parameters, and they unroll the closure equations: with
the zeros gone, a planar loop is planar arithmetic. A constant is a plain `float`.
"""

from __future__ import annotations

import itertools
import operator
import weakref
import zlib
from collections.abc import Callable, Iterable, Mapping, MutableMapping
from functools import cache
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import jax
import numpy as np
from jax import lax

from ..arrays import namespace

_SERIALS = itertools.count()
_STEPWISE: set[Callable] = set()


class Expression:
    """A symbol, or a function of other scalars.

    Equal expressions are one object, so they compare by value at the price of comparing by
    identity, and a repeated subexpression is computed once.
    """

    __slots__ = ("__weakref__", "arguments", "function", "order", "serial")
    _alive: ClassVar[MutableMapping[tuple, Expression]] = weakref.WeakValueDictionary()

    function: Callable | str  # a string names a symbol
    arguments: tuple[Scalar, ...]
    order: int  # puts the operands of a sum or product in the same order in every process
    serial: int  # when it was made

    def __new__(cls, function: Callable | str, *arguments: Scalar) -> Expression:
        node = cls._alive.get((function, arguments))
        if node is None:
            node = cls._alive[function, arguments] = super().__new__(cls)
            node.function, node.arguments, node.serial = function, arguments, next(_SERIALS)
            name = function if isinstance(function, str) else function.__name__
            node.order = hash((zlib.crc32(name.encode()), *map(_order, arguments)))
        return node

    def __reduce__(self) -> tuple:
        return Expression, (self.function, *self.arguments)

    def __repr__(self) -> str:
        if isinstance(self.function, str):
            return self.function
        return f"<expression in {', '.join(symbols([self]))}>"

    def __neg__(self) -> Expression:
        negative, magnitude = _split_sign(self)
        return magnitude if negative else Expression(operator.neg, self)

    def __add__(self, other: Scalar) -> Scalar:
        return _add(self, other) if _is_scalar(other) else NotImplemented

    def __mul__(self, other: Scalar) -> Scalar:
        return _multiply(self, other) if _is_scalar(other) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Scalar) -> Scalar:
        return self + -other

    def __rsub__(self, other: Scalar) -> Scalar:
        return other + -self

    def __truediv__(self, other: Scalar) -> Scalar:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Scalar) -> Scalar:
        return other * Expression(operator.truediv, 1.0, self)

    def __pow__(self, exponent: int) -> Scalar:
        if not isinstance(exponent, int) or exponent < 0:
            return NotImplemented
        return self * self ** (exponent - 1) if exponent else 1.0

    # NumPy calls these, so `np.sin` and its like take expressions.
    def sin(self) -> Expression:
        negative, magnitude = _split_sign(self)
        return -magnitude.sin() if negative else Expression(np.sin, self)

    def cos(self) -> Expression:
        return Expression(np.cos, _split_sign(self)[1])

    def sqrt(self) -> Expression:
        return Expression(np.sqrt, self)


Scalar: TypeAlias = float | Expression


def symbol(name: str) -> Expression:
    return Expression(name)


def apply(function: Callable, *arguments: Scalar) -> Scalar:
    """`function`, which takes NumPy and JAX values alike, as a node of an expression."""
    if any(isinstance(argument, Expression) for argument in arguments):
        return Expression(function, *arguments)
    return float(function(*np.array(arguments, float)))


def stepwise(function: Callable) -> Callable:
    """Marks a function for `apply` that is constant between its jumps, and so has no slope."""
    _STEPWISE.add(function)
    return function


def symbols(scalars: Iterable[Scalar]) -> tuple[str, ...]:
    """The names that the scalars depend on, sorted."""
    return tuple(sorted(n.function for n in _in_order(scalars) if isinstance(n.function, str)))


def evaluate(scalars: Iterable[Scalar], values: Mapping[str, Any]) -> list[Any]:
    """The scalars, given a number, array or expression for each symbol. Constants stay floats."""
    scalars = list(scalars)
    known: dict[Scalar, Any] = {}
    for node in _in_order(scalars):
        if isinstance(node.function, str):
            known[node] = values[node.function]
            continue
        arguments = [known.get(argument, argument) for argument in node.arguments]
        dtype = next((x.dtype for x in arguments if isinstance(x, jax.Array)), None)
        if dtype is None or node.function not in _LAX:
            known[node] = node.function(*arguments)
        else:
            typed = (x if isinstance(x, jax.Array) else np.asarray(x, dtype) for x in arguments)
            known[node] = _LAX[node.function](*typed)
    return [known.get(scalar, scalar) for scalar in scalars]


def substituted(scalars: Iterable[Scalar], values: Mapping[str, Scalar]) -> list[Scalar]:
    """The scalars, with others in place of some symbols."""
    scalars = list(scalars)
    known: dict[Scalar, Scalar] = {}
    for node in _in_order(scalars):
        if isinstance(node.function, str):
            known[node] = values.get(node.function, node)
            continue
        arguments = [known.get(argument, argument) for argument in node.arguments]
        folds = node.function in _LAX
        known[node] = node.function(*arguments) if folds else apply(node.function, *arguments)
    return [known.get(scalar, scalar) for scalar in scalars]


def derivatives(scalars: Iterable[Scalar], rates: Mapping[str, Scalar]) -> list[Scalar]:
    """How fast the scalars change, given that of some symbols. The others are constant."""
    scalars = list(scalars)
    known: dict[Scalar, Scalar] = {}
    for node in _in_order(scalars):
        if isinstance(node.function, str):
            known[node] = rates.get(node.function, 0.0)
        elif node.function not in _STEPWISE:
            moving = ((i, known.get(x, 0.0)) for i, x in enumerate(node.arguments))
            known[node] = sum((_slope(node, i) * rate for i, rate in moving if rate != 0), 0.0)
    return [known.get(scalar, 0.0) for scalar in scalars]


def _slope(node: Expression, argument: int) -> Scalar:
    x: Any = node.arguments[0]
    match node.function:
        case operator.add | operator.sub:
            return -1.0 if argument and node.function is operator.sub else 1.0
        case operator.neg:
            return -1.0
        case operator.mul:
            return node.arguments[1 - argument]
        case operator.truediv:  # of 1
            return -node * node
        case np.sin:
            return np.cos(x)
        case np.cos:
            return -np.sin(x)
        case np.sqrt:
            return 0.5 / node
    return apply(_gradient(node.function, argument), *node.arguments)


@cache
def _gradient(function: Callable, argument: int) -> Callable:
    def slope(*values: Any) -> Any:
        return jax.grad(function, argument)(*values)

    slope.__name__ = f"{function.__name__} by {argument}"
    return slope


def evaluate_table(table: np.ndarray, values: Mapping[str, Any], like: Any) -> Any:
    """An object array of scalars as an array of the same kind and dtype as `like`."""
    xp = namespace(like)
    slots: dict[Scalar, int] = {}
    index = np.array([slots.setdefault(entry, len(slots)) for entry in table.flat], dtype=np.int32)
    if not any(isinstance(entry, Expression) for entry in slots):
        return xp.asarray(table.astype(like.dtype))
    entries = xp.stack([xp.asarray(x, dtype=like.dtype) for x in evaluate(slots, values)])
    return entries[index.reshape(table.shape)]


def nearby(values: Mapping[str, float], share: float) -> dict[str, Any]:
    """Each raised by up to this share, so that nothing coincides by chance. It is seeded."""
    random = np.random.default_rng(0)
    return {k: np.float64(x + share * (abs(x) or 1) * random.uniform()) for k, x in values.items()}


def _in_order(scalars: Iterable[Scalar]) -> list[Expression]:
    """Every node once, in the order of making, which keeps a value near its uses."""
    found: set[Expression] = set()
    stack = list(scalars)
    while stack:  # unrolled equations nest too deep for recursion
        node = stack.pop()
        if isinstance(node, Expression) and node not in found:
            found.add(node)
            stack += node.arguments
    return sorted(found, key=operator.attrgetter("serial"))


def _is_scalar(value: object) -> bool:
    return isinstance(value, Expression | float | Real)


def _order(scalar: Scalar) -> int:
    return scalar.order if isinstance(scalar, Expression) else hash(scalar)


def _split_sign(scalar: Scalar) -> tuple[bool, Any]:
    if not isinstance(scalar, Expression):
        return scalar < 0, abs(float(scalar))
    negative = scalar.function is operator.neg
    return negative, scalar.arguments[0] if negative else scalar


def _ordered(a: Scalar, b: Scalar) -> list[tuple[bool, Any]]:
    return sorted((_split_sign(a), _split_sign(b)), key=lambda term: _order(term[1]))


def _add(a: Expression, b: Scalar) -> Scalar:
    if b == 0:
        return a
    (a_negative, x), (b_negative, y) = _ordered(a, b)
    if a_negative != b_negative and x is y:
        return 0.0
    total = Expression(operator.add if a_negative == b_negative else operator.sub, x, y)
    return -total if a_negative else total


def _multiply(a: Expression, b: Scalar) -> Scalar:
    if b in (0, 1, -1):
        return 0.0 if b == 0 else a if b == 1 else -a
    (a_negative, x), (b_negative, y) = _ordered(a, b)
    product = Expression(operator.mul, x, y)
    return product if a_negative == b_negative else -product


# For JAX values. Their own operators go through `jax.numpy`, which traces several times slower.
_LAX: dict[Callable, Callable] = {
    operator.add: lax.add,
    operator.sub: lax.sub,
    operator.mul: lax.mul,
    operator.truediv: lax.div,
    operator.neg: lax.neg,
    np.sin: lax.sin,
    np.cos: lax.cos,
    np.sqrt: lax.sqrt,
}
