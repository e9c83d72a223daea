"""Expressions in parameters as text, such as "0.5 * crank + sin(tilt)". Nothing is executed."""

import ast
import keyword
import math
import operator
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import Any

import numpy as np

from ...kernel.expression import Expression, Scalar
from ...model.names import listed, require_distinct, require_known

MAX_LENGTH = 2_000  # characters in one formula
MAX_TOTAL = 1_000_000  # in all of a file's different ones
_SHARED, _LONG = 40, 160  # characters past which a part gets a name: if it is used twice, or anyway
_MAX_POWER = 16

_FUNCTIONS: dict[str, Callable] = {"sin": np.sin, "cos": np.cos, "sqrt": np.sqrt}
_OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.USub: operator.neg, ast.UAdd: lambda x: x,
}  # fmt: skip
_SUM, _PRODUCT, _ATOM = range(3)  # how tightly a formula binds


class FormulaWriter:
    """Long parts get names. Written out, a chain of turns would grow exponentially."""

    def __init__(self, scalars: Iterable[Scalar], parameters: Collection[str]) -> None:
        roots = list(scalars)
        nodes = _depth_first(roots)
        uses = Counter([*roots, *(x for node in nodes for x in node.arguments)])
        names = (name for i in count(1) if (name := f"e{i}") not in parameters)
        self.definitions: dict[str, str] = {}
        self._texts: dict[Scalar, tuple[str, int]] = {}
        for node in nodes:
            text, _ = self._texts[node] = self._written(node)
            if node.arguments and len(text) > (_SHARED if uses[node] > 1 else _LONG):
                self.definitions[name := next(names)] = text
                self._texts[node] = name, _ATOM

    def text(self, x: Scalar, binding: int = _SUM) -> str:
        text, own = self._texts[x] if isinstance(x, Expression) else (repr(float(x)), _ATOM)
        return text if own >= binding else f"({text})"

    def _written(self, node: Expression) -> tuple[str, int]:
        """With the brackets that make it read back as the very same expression."""
        if isinstance(name := node.function, str):
            plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
            return name if plain else repr(name), _ATOM
        a, b = node.arguments[0], node.arguments[-1]
        match name:
            case operator.add:
                a, b = sorted((a, b), key=lambda x: (_is_number(x), self.text(x, _PRODUCT)))
                return f"{self.text(a)} + {self.text(b, _PRODUCT)}", _SUM
            case operator.sub:
                return f"{self.text(a)} - {self.text(b, _PRODUCT)}", _SUM
            case operator.neg:
                return f"-{self.text(a, _PRODUCT)}", _SUM
            case operator.truediv:
                return f"1 / {self.text(b, _ATOM)}", _PRODUCT
            case operator.mul:
                a, b = sorted((a, b), key=lambda x: (not _is_number(x), self.text(x, _ATOM)))
                return f"{self.text(a, _PRODUCT)} * {self.text(b, _ATOM)}", _PRODUCT
        return f"{name.__name__}({self.text(a)})", _ATOM


class FormulaReader:
    def __init__(self, parameters: Collection[str], definitions: Mapping[str, str]) -> None:
        require_distinct([*parameters, *definitions], "parameters and expressions")
        self._names: dict[str, Scalar] = {"pi": math.pi} | {x: Expression(x) for x in parameters}
        self._read: dict[str, Scalar] = {}
        self._total = 0
        trees = {name: self._tree(text) for name, text in definitions.items()}
        needs = {
            name: [x for node in ast.walk(tree) if (x := _name(node)) in trees]
            for name, tree in trees.items()
        }
        try:
            for name in TopologicalSorter(needs).static_order():
                self._names[name] = self._scalar(trees[name], definitions[name])
        except CycleError as error:
            raise ValueError(f"{listed(error.args[1][1:])} are defined in a circle") from None

    def scalar(self, text: str) -> Scalar:
        if text not in self._read:
            self._read[text] = self._scalar(self._tree(text), text)
        return self._read[text]

    def _tree(self, text: str) -> ast.expr:
        self._total += len(text)
        if len(text) > MAX_LENGTH or self._total > MAX_TOTAL:
            raise ValueError(
                f"formulas may have {MAX_LENGTH:,} characters each, and {MAX_TOTAL:,} in all"
            )
        try:
            with warnings.catch_warnings(action="error"):
                return ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise _unreadable(text) from None

    def _scalar(self, tree: ast.expr, text: str) -> Scalar:
        def value(node: ast.expr) -> Any:
            match node:
                case _ if (name := _name(node)) is not None:
                    if name not in self._names:
                        require_known([name], self._names, "parameter", repr(text[:60]))
                    return self._names[name]
                case ast.Constant(x) if type(x) in (int, float):
                    return float(x)  # type: ignore[arg-type]
                case ast.UnaryOp(op, x) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](value(x))
                case ast.BinOp(x, ast.Pow(), ast.Constant(int(power))) if power <= _MAX_POWER:
                    return value(x) ** power
                case ast.BinOp(x, op, y) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](value(x), value(y))
                case ast.Call(ast.Name(name), [x], []) if name in _FUNCTIONS:
                    return _FUNCTIONS[name](value(x))
            raise _unreadable(text)

        try:
            with np.errstate(all="ignore"):
                found = value(tree)
        except RecursionError:
            raise _unreadable(text) from None
        except ArithmeticError:
            found = math.nan
        if _is_number(found) and not math.isfinite(found):
            raise ValueError(f"{text[:60]!r} is not a finite number")
        return float(found) if _is_number(found) else found


def _depth_first(roots: list[Scalar]) -> list[Expression]:
    """Each node after its arguments, in an order that is the same in every process."""
    done: dict[Expression, None] = {}
    stack = roots[::-1]
    while stack:
        if isinstance(node := stack.pop(), Expression) and node not in done:
            if waiting := [x for x in node.arguments if not _is_number(x) and x not in done]:
                stack += [node, *waiting]
            else:
                done[node] = None
    return list(done)


def _name(node: ast.AST) -> str | None:
    """One that is no identifier stands in quotes."""
    match node:
        case ast.Name(name) | ast.Constant(str(name)):
            return name
    return None


def _is_number(x: Scalar) -> bool:
    return not isinstance(x, Expression)


def _unreadable(text: str) -> ValueError:
    return ValueError(
        f"{text[:60]!r} is not a formula. One has numbers, parameters, + - * /, brackets, whole"
        f" powers up to **{_MAX_POWER}, pi, sin, cos and sqrt"
    )
