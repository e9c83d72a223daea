"""What `jax.export` needs to serialize a function that takes or returns our pytrees.

Their static fields are written as JSON. Reading that makes only the plain data of `model/`, so
unlike a pickle it runs nothing that the file chooses.
"""

import dataclasses
import json
import operator
from typing import Any

import jax
import numpy as np

from ..compose.cams import larger
from ..dynamics.reactions import Reactions
from ..dynamics.simulation.api import Simulation
from ..kernel.expression import Expression
from ..kinematics.fitting import Fitted
from ..kinematics.inverse.api import Reached
from ..model import elements, factors, graph, source, structure
from ..model.structure import Structure
from ..solve.mechanism import Mechanism
from ..solve.solution import Solution

_CLASSES = {
    kind.__name__: kind
    for module in (elements, factors, graph, source, structure)
    for kind in vars(module).values()
    if isinstance(kind, type) and dataclasses.is_dataclass(kind)
}
_ARITHMETIC = operator.add, operator.sub, operator.mul, operator.truediv, operator.neg
_FUNCTIONS = {f.__name__: f for f in (*_ARITHMETIC, np.sin, np.cos, np.sqrt, larger)}
_OLDER_FIELDS, _GRAPH = 13, 9  # of an `_OlderStructure`: how many, and the place of its graph


class _OlderStructure(Structure):
    """From an export made before all mechanisms had bodies. It equals any with the same content.

    Bodies or masses that it lacks cannot have gone into the exported code.
    """

    __hash__ = Structure.__hash__

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Structure) and self._content(self) == self._content(other)

    def _content(self, x: Structure) -> tuple:
        massless = all(body.inertia and body.inertia.empty for body in self.graph.bodies)
        parts = dataclasses.replace(x.graph, bodies=()) if massless else x.graph
        solved = x.coordinates, x.active, x.modules, x.solves, x.parameters, x.home, x.gaps
        layout = x.source and (x.source.qpos, x.source.gimbals)
        return *solved, x.frames, x.motors, layout, self.graph.bodies and parts


def _register(kind: Any) -> None:
    """For an Equinox module whose static fields are plain data."""
    fields = dataclasses.fields(kind)
    static = [field.name for field in fields if field.metadata.get("static")]
    dynamic = [field.name for field in fields if field.name not in static]

    def serialize(auxiliary: Any) -> bytes:
        leaves = [jax.tree.structure(0)] * len(dynamic)
        tree = jax.tree_util.PyTreeDef.from_node_data_and_children(
            jax.tree_util.default_registry, (kind, auxiliary), leaves
        )
        module = tree.unflatten([0] * len(dynamic))
        return _dumps(tuple(getattr(module, name) for name in static))

    def build(aux_data: Any, children: Any) -> Any:
        module = object.__new__(kind)
        vars(module).update(zip(static + dynamic, (*aux_data, *children), strict=True))
        return module

    jax.export.register_pytree_node_serialization(
        kind,
        serialized_name=f"pacdm_jax.{kind.__name__}",
        serialize_auxdata=serialize,
        deserialize_auxdata=_loads,
        from_children=build,
    )


def _dumps(root: tuple) -> bytes:
    """A row for each distinct part: a plain value, or a kind and the rows that it is made of."""
    rows: list[Any] = []
    numbers: dict[int, int] = {}

    def number(part: Any) -> int:
        if id(part) not in numbers:
            rows.append(row(part))
            numbers[id(part)] = len(rows) - 1
        return numbers[id(part)]

    def row(part: Any) -> Any:
        if isinstance(part, tuple):
            return ["tuple", *map(number, part)]
        if isinstance(part, bytes):
            return ["bytes", part.hex()]
        if isinstance(part, Expression):
            if isinstance(part.function, str):
                return ["symbol", part.function]
            return [_known(part.function.__name__), *map(number, part.arguments)]
        if dataclasses.is_dataclass(part):
            values = (getattr(part, field.name) for field in dataclasses.fields(part))
            return [_known(type(part).__name__), *map(number, values)]
        return part.item() if isinstance(part, np.generic) else part

    number(root)
    return json.dumps(rows, separators=(",", ":")).encode()


def _loads(data: bytes) -> tuple:
    parts: list[Any] = []
    for row in json.loads(data):
        match row:
            case ["tuple", *numbers]:
                parts.append(tuple(parts[i] for i in numbers))
            case ["bytes", digits]:
                parts.append(bytes.fromhex(digits))
            case ["symbol", str(name)]:
                parts.append(Expression(name))
            case [name, *numbers] if _known(name) in _FUNCTIONS:
                parts.append(Expression(_FUNCTIONS[name], *(parts[i] for i in numbers)))
            case ["Structure", *numbers] if len(numbers) == _OLDER_FIELDS:
                values = [parts[i] for i in numbers]
                values[_GRAPH] = values[_GRAPH] or graph.Graph()
                parts.append(_OlderStructure(*values))
            case [name, *numbers]:
                parts.append(_CLASSES[name](*(parts[i] for i in numbers)))
            case _:
                parts.append(row)
    return parts[-1]


def _known(name: str) -> str:
    if name not in _CLASSES and name not in _FUNCTIONS:
        raise ValueError(f"{name!r} is no part of a mechanism that this version can serialize")
    return name


for _kind in (Mechanism, Solution, Reached, Fitted, Simulation, Reactions):
    _register(_kind)
