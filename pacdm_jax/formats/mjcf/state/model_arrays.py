"""The entries of MuJoCo's model arrays that a loaded mechanism decides, as expressions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ....closure.transforms import forward_kinematics
from ....kernel.expression import symbols
from ....model.factors import Ball, Fixed, Path, scalars_of
from ....model.graph import Connection, Graph, Impedance, Inertia
from ....model.source import Parts, Source
from ..parts import body_paths, with_original_hinges
from ..reading.rods import rigid_length

_FREE, _WELD, _ON_BODIES = 0, 1, 1  # MuJoCo's numbers for those kinds


# An array's name, a place in it, and the scalars there. A rotation matrix stands for a quaternion,
# and a tensor for `body_inertia`.
ArrayEntry: TypeAlias = tuple[str, Any, Any]


def entries(source: Source, parts: Parts, graph: Graph, model: Any) -> Iterator[ArrayEntry]:
    """With every joint's zero where the file has it."""
    connections, zero = with_original_hinges(parts.written, graph, source), dict(parts.zero)
    inertias = {body.name: body.inertia for body in graph.bodies}
    for i, path in body_paths(parts.bodies, connections).items():
        first = int(model.body_jntadr[i])
        if first >= 0 and model.jnt_type[first] == _FREE:
            if symbols(scalars_of(path)):
                raise ValueError(_changes_qpos(f"moves the free joint {parts.joints[first]!r}"))
        else:
            yield from _pose("body", i, _product(path, zero))
            yield from _joints(path, zero, first, parts.joints)
        yield from _inertial(i, inertias.get(parts.bodies[i]) or Inertia())
    offsets = {frame.name: frame.offset for frame in graph.frames}
    for i, name in enumerate(parts.sites):
        yield from _pose("site", i, offsets.get(name, Fixed()))
    for i, name in parts.equalities:
        if name in connections and model.eq_objtype[i] == _ON_BODIES:
            yield from _anchors(i, connections[name], weld=model.eq_type[i] == _WELD)
    for i, name in parts.actuators:
        if rod := connections.get(f"{name}_rod"):
            yield "actuator_cranklength", i, rigid_length(rod, connections[f"{name} (end)"])
    yield from _impedances(source, parts, graph, model)


def _pose(kind: str, i: int, place: Fixed) -> Iterator[ArrayEntry]:
    yield f"{kind}_pos", i, place.translation
    yield f"{kind}_quat", i, place.rotation


def _joints(
    path: Path, zero: Mapping[str, float], first: int, names: tuple[str, ...]
) -> Iterator[ArrayEntry]:
    """Each in the frame of the body that it moves."""
    moving = [(place, f) for place, f in enumerate(path) if not isinstance(f, Fixed)]
    for j, (place, joint) in enumerate(moving, start=first):
        turn, position = _product(path[place + 1 :], zero).inverse().arrays()
        if isinstance(joint, Ball):
            if symbols(turn.flat):
                raise ValueError(_changes_qpos(f"turns the ball {names[j]!r} on its child"))
        else:
            yield "jnt_axis", j, turn @ (np.array(joint.angular) + np.array(joint.linear))
        if isinstance(joint, Ball) or any(joint.angular):
            yield "jnt_pos", j, position


def _inertial(i: int, inertia: Inertia) -> Iterator[ArrayEntry]:
    yield "body_mass", i, inertia.mass
    yield "body_ipos", i, inertia.center
    yield "body_inertia", i, inertia.tensor


def _anchors(i: int, closure: Connection, weld: bool) -> Iterator[ArrayEntry]:
    """A connect lists the first body's anchor first, and a weld the second body's."""
    first, second = closure.on_parent, closure.on_child
    anchors = (second, first) if weld else (first, second)
    yield "eq_data", (i, (0, 1, 2)), anchors[0].translation
    yield "eq_data", (i, (3, 4, 5)), anchors[1].translation
    if weld:
        yield "eq_data", (i, (6, 7, 8, 9)), (first @ second.inverse()).rotation


def _impedances(source: Source, parts: Parts, graph: Graph, model: Any) -> Iterator[ArrayEntry]:
    named = _summed(graph.impedances)
    dofs = [named.get(name) for names in source.qpos for name in names]
    for i, part in enumerate(dofs):
        if part is None:
            continue
        joint = int(model.dof_jntid[i])
        own = [dofs[k] for k in np.flatnonzero(model.dof_jntid == joint)]
        if symbols([part.stiffness]) and not all(x and x.stiffness == part.stiffness for x in own):
            raise ValueError(f"MuJoCo has one stiffness for all of {parts.joints[joint]!r}")
        yield "jnt_stiffness", joint, part.stiffness
        yield "dof_damping", i, part.damping
        yield "dof_armature", i, part.armature
        if len(own) == 1:
            yield "qpos_spring", int(model.jnt_qposadr[joint]), part.rest[0]
    for i, name in enumerate(parts.tendons):
        if part := named.get(name):
            yield "tendon_stiffness", i, part.stiffness
            yield "tendon_damping", i, part.damping
            yield "tendon_armature", i, part.armature
            yield "tendon_lengthspring", i, part.rest


def _summed(impedances: Iterable[Impedance]) -> dict[str, Impedance]:
    """By name. An edit may have added a second one to a joint or a tendon."""
    named: dict[str, Impedance] = {}
    for part in impedances:
        if old := named.get(part.name):
            if old.stiffness != 0 and part.stiffness != 0:
                raise ValueError(f"MuJoCo has one spring for {part.name!r}, which was given two")
            spring = old if old.stiffness != 0 else part
            damping, armature = old.damping + part.damping, old.armature + part.armature
            part = replace(spring, damping=damping, armature=armature)
        named[part.name] = part
    return named


def _product(path: Path, values: Mapping[str, float]) -> Fixed:
    return Fixed.from_arrays(*forward_kinematics(path, values)[-1])


def _changes_qpos(change: str) -> str:
    return f"a parameter {change}, which would give `qpos` another meaning; vary `q` instead"
