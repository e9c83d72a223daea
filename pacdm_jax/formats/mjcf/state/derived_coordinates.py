"""The coordinates that MuJoCo's `qpos` lacks: those of tendons, and of the rods that we add."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ....arrays import columns, polynomial
from ....closure.transforms import labels, symbolic
from ....kernel.expression import evaluate
from ....kinematics.batches import evaluate_at
from ....kinematics.chains import frames_along
from ....lie import so3
from ....model.elements import Coupling
from ....model.factors import Ball, inverse, merged
from ....model.source import vector_of
from ....model.structure import Structure
from ..reading.rods import rigid_length, slider_coordinates

Values = dict[str, Float[jax.Array, " *batch"]]
Vector = Float[jax.Array, "*batch 3"]


def with_derived(structure: Structure, parameters: Mapping[str, Any], joints: Values) -> Values:
    """Every coordinate, from those of the file's `joints`. The file's loops may be open."""
    values = joints | _rods(structure, parameters, joints)
    for tendon in (c for c in structure.graph.couplings if c.auxiliary):
        names, weights = zip(*tendon.leader, strict=True)
        length = polynomial(tendon.coefficients, symbolic(names) @ weights)
        terms = dict(zip(labels(names), map(values.get, names), strict=True))
        (values[tendon.name],) = evaluate([length], {**parameters, **terms})
    return values


def _rods(structure: Structure, parameters: Mapping[str, Any], joints: Values) -> Values:
    rods = [c for c in structure.graph.connections if c.kind == "rod"]
    if not rods:
        return {}
    frames, ends = structure.tree_paths, {c.parent: c for c in structure.graph.connections if c.cut}
    table = []
    for rod in rods:
        end = ends[rod.child]
        across = (*inverse((*frames[rod.parent], rod.on_parent)), *frames[end.child], end.on_child)
        table.append([*frames_along(merged(across))[-1].origin, rigid_length(rod, end)])
    found = evaluate_at(table, tuple(joints), parameters, {"q": vector_of(joints, joints)})
    values: Values = {}
    for i, rod in enumerate(rods):
        span, length = found[..., i, :3], found[..., i, 3]
        if isinstance(ball := rod.motion[0], Ball):
            turn = _rotation_towards(span, _spin_rule(structure, ball))
            own = [*columns(turn), jnp.linalg.norm(span, axis=-1) - length]
        else:
            own = slider_coordinates(columns(span), length)
        values.update(zip(rod.coordinates, own, strict=True))
    return values


def _spin_rule(structure: Structure, ball: Ball) -> list[float]:
    """The direction in which its rotation vector has no part."""
    rules = (dict(e.follower) for e in structure.elements if isinstance(e, Coupling))
    rule = next((x for x in rules if x.keys() <= {*ball.coordinates}), {ball.coordinates[2]: 1.0})
    return evaluate([rule.get(name, 0.0) for name in ball.coordinates], {})


def _rotation_towards(span: Vector, normal: list[float]) -> Vector:
    """The rotation vector that turns z along `span`, and is at right angles to `normal`."""
    (x, y, z), size, o = columns(span), jnp.linalg.norm(span, axis=-1), jnp.zeros_like(span[..., 0])
    # Two quaternions that do so, half a spin apart. All others lie in their plane.
    forwards, backwards = (size + z, -y, x, o), (-y, size - z, o, x)
    a = [jnp.where(z > 0, *pair) for pair in zip(forwards, backwards, strict=True)]
    b = [-a[3], a[2], -a[1], a[0]]
    on_a, on_b = (sum(n * v for n, v in zip(normal, p[1:], strict=True)) for p in (a, b))
    quaternion = [on_b * u - on_a * v for u, v in zip(a, b, strict=True)]
    return so3.log(so3.from_quaternion(jnp.stack(quaternion, axis=-1)))
