"""From a structure to the entries of a mechanism file. Defaults are left out."""

import math
from collections.abc import Iterator
from typing import Any

from ...kernel.expression import Expression
from ...model.elements import Coupling, Loop, Module
from ...model.factors import Ball, Factor, Fixed, Screw
from ...model.graph import Body, Connection, Graph, Impedance, Inertia, Span
from ...model.source import Source
from ...model.structure import Structure
from .formulas import FormulaWriter
from .text import formatted

Entries = dict[str, Any]


def json_of(structure: Structure) -> bytes:
    graph = structure.graph
    limits = [(name, [None if x in (-math.inf, math.inf) else x for x in bounds])
              for name, bounds in graph.limits]  # fmt: skip
    entries = _stated(
        unit=graph.unit,
        notes=structure.notes,
        parameters=dict(structure.parameters),
        coordinates=structure.names,
        active=structure.active,
        motors=structure.motors if structure.motors != structure.active else (),
        held=[name for name in structure.held if name not in structure.idle],
        idle=structure.idle,
        spin_rules=[{"loop": x, "weights": dict(r.follower)} for x, r in structure.spin_rules],
        home=structure.named_home(),
        rounding=structure.rounding,
        gaps={
            e.name: x
            for m, x in zip(structure.modules, structure.gaps, strict=True)
            for e in m.elements
            if x
        },
        limits=dict(limits),
        **_parts(graph),
        couplings=[*map(_coupling, graph.couplings)],
        fixed_spans=[
            {"tendon": tendon, "from": foot, "to": head, "weight": weight}
            for tendon, foot, head, weight in graph.fixed_spans
        ],
        springs=[*map(_spring, graph.impedances)],
        mujoco=structure.source and _mujoco(structure.source),
    )
    formulas = FormulaWriter(_expressions(entries), dict(structure.parameters))
    return formatted(_plain(entries, formulas) | _stated(expressions=formulas.definitions))


def _parts(graph: Graph) -> Entries:
    """Paths are kept as written, and the joints that follow from them are not kept twice."""
    written = dict(graph.written.frames) if graph.written else {}
    frames = [
        _stated(name=frame.name, body=frame.body, at=_place(frame.offset))
        for frame in graph.frames
        if frame.name not in written
    ]
    if not graph.written:
        bodies, joints = [*map(_body, graph.bodies)], [*map(_joint, graph.connections)]
        return {"ground": graph.ground, "bodies": bodies, "joints": joints, "frames": frames}
    chains = [{"name": name, "path": [*map(_factor, path)]} for name, path in written.items()]
    return {
        "paths": _stated(modules=[*map(_module, graph.written.modules)], frames=chains),
        "bodies": [_body(Body(b.name, b.inertia)) for b in graph.bodies if b.inertia != Inertia()],
        "frames": frames,
    }


def _body(body: Body) -> Entries:
    entries = _stated(name=body.name, virtual=body.virtual, derived=body.derived)
    if body.inertia is None:
        return entries | {"mass": None}
    mass, center, tensor = body.inertia.mass, body.inertia.center, body.inertia.tensor
    diagonal = all(tensor[i][j] == 0 for i in range(3) for j in range(3) if i != j)
    inertia = _unless_zero([tensor[i][i] for i in range(3)]) if diagonal else tensor
    return entries | _stated(mass=mass or None, center=_unless_zero(center), inertia=inertia)


def _joint(c: Connection) -> Entries:
    entries = _stated(
        name=c.name, type=c.kind, parent=c.parent, child=c.child, at=_place(c.on_parent),
        child_at=_place(c.on_child), cut=c.cut and c.kind not in ("frame", "point", "hinge"),
    )  # fmt: skip
    motion = [*map(_factor, c.motion)]
    if c.kind in ("revolute", "prismatic") and [x.get(c.kind) for x in motion] == [c.name]:
        return entries | {"axis": motion[0]["axis"]}
    return entries | _stated(motion=motion, axis=c.axis if c.kind == "hinge" else None)


def _place(place: Fixed) -> Any:
    if place.rotation == Fixed().rotation:
        return _unless_zero(place.translation)
    return _factor(place)


def _factor(factor: Factor) -> Entries:
    match factor:
        case Fixed(rotation, translation):
            turned = rotation if rotation != Fixed().rotation else None
            return _stated(translation=_unless_zero(translation), rotation=turned)
        case Ball(coordinates, sign):
            return _stated(ball=coordinates, inverse=sign < 0)
        case Screw(name, angular, linear) if not any(angular):
            return {"prismatic": name, "axis": linear}
    if _unless_zero(factor.linear):
        return {"screw": factor.coordinate, "axis": factor.angular, "advance": factor.linear}
    return {"revolute": factor.coordinate, "axis": factor.angular}


def _module(module: Module) -> Entries:
    loops = [element for element in module.elements if isinstance(element, Loop)]
    paths = [loops[0].plus, *(loop.minus for loop in loops)]
    return {"name": module.name, "paths": [[*map(_factor, path)] for path in paths]}


def _coupling(c: Coupling) -> Entries:
    if c.auxiliary:
        offset = c.coefficients[0] or None
        return _stated(name=c.name, type="tendon", weights=_terms(c.leader), offset=offset)
    if c.knots:
        return _stated(
            name=c.name, type="cam", follower=c.follower[0][0], leader=c.leader[0][0],
            points=[*zip(c.knots, c.coefficients, strict=True)], periodic=c.periodic,
        )  # fmt: skip
    return _stated(
        name=c.name, type="polynomial", follower=_terms(c.follower), leader=_terms(c.leader),
        coefficients=c.coefficients,
    )  # fmt: skip


def _spring(part: Impedance) -> Entries:
    own = part.coordinates == ((part.name, 1.0),) and not part.spans
    lower, upper = part.rest
    return _stated(
        name=part.name,
        coordinates=None if own else _terms(part.coordinates),
        spans=[_span(span, weight) for span, weight in part.spans],
        stiffness=part.stiffness or None,
        rest=(lower or None) if lower == upper else part.rest,
        damping=part.damping or None,
        armature=part.armature or None,
    ) | ({} if part.coordinates or part.spans else {"coordinates": []})


def _span(span: Span, weight: Any) -> Entries:
    return _stated(
        parent=span.parent, child=span.child, at=_unless_zero(span.on_parent),
        child_at=_unless_zero(span.on_child), weight=None if weight == 1 else weight,
    )  # fmt: skip


def _mujoco(source: Source) -> Entries | None:
    """What `to_qpos` and `to_mjx` need to know of the MJCF that it was loaded from."""
    if not (parts := source.parts):
        return None
    return _stated(
        qpos=source.qpos,
        qpos0=dict(parts.zero),
        **{kind: getattr(parts, kind) for kind in ("bodies", "sites", "joints", "tendons")},
        equalities=parts.equalities,
        actuators=parts.actuators,
        gimbals=[{"hinges": gimbal.hinges, "axes": gimbal.axes} for gimbal in source.gimbals],
        hinges=[*map(_joint, parts.written.connections)],
    )


def _terms(weights: tuple) -> Any:
    """By name, unless a coordinate is in the sum twice."""
    return dict(weights) if len(dict(weights)) == len(weights) else weights


def _unless_zero(vector: Any) -> Any:
    return vector if any(x != 0 for x in vector) else None


def _stated(**entries: Any) -> Entries:
    return {key: x for key, x in entries.items() if x is not False and x not in (None, (), [], {})}


def _expressions(value: Any) -> Iterator[Expression]:
    if isinstance(value, Expression):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _expressions(item)


def _plain(value: Any, formulas: FormulaWriter) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item, formulas) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, formulas) for item in value]
    if isinstance(value, Expression):
        return formulas.text(value)
    return value if isinstance(value, str | int | None) else float(value) + 0.0
