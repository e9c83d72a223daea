"""A mechanism from its bodies and joints."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from ..kernel.expression import Expression, Scalar, evaluate
from ..model.elements import Coupling, Element, Loop, Module
from ..model.factors import scalars_of, translate
from ..model.graph import Graph
from ..model.names import require_distinct, require_known
from ..model.structure import Coordinate, Structure, coordinates_of
from .arguments import parameter_values
from .assembly import settle
from .diagnostics.hints import require_coordinates
from .request import Request
from .topology.cycles import Cycles
from .topology.joint_axes import size_of
from .topology.planar_loops import flattened

MAX_BODIES = 5000  # with named frames
MAX_COORDINATES = 1000


def from_graph(graph: Graph, request: Request) -> Structure:
    """Find the loops and assemble them. In `request`, a joint's name stands for its coordinates."""
    check_graph(graph)
    coordinates = _coordinates(graph)
    names = [coordinate.name for coordinate in coordinates]
    parameters = parameter_values(dict(graph.parameters), _scalars(graph))
    request = replace(
        request,
        active=expanded(graph, request.active),
        hold=expanded(graph, request.hold),
        motors=expanded(graph, request.motors),
        starts=tuple(_with_tendons(graph, start, request.guess) for start in request.starts),
        prefer=(*expanded(graph, request.prefer), *_leaders(graph)),
    )
    require_distinct(request.given, "active and hold")
    require_distinct(request.motors, "motors")
    for owner, given in (
        ("active", request.active),
        ("hold", request.hold),
        ("guess", request.guess),
        ("motors", request.motors),
    ):
        require_coordinates(graph, given, names, owner)

    cycles = Cycles(graph)
    couplings = sorted(graph.couplings, key=lambda coupling: coupling.name)
    closures = {c.name for c in graph.connections if c.cut}
    modules, notes = flattened(cycles.modules(), closures, parameters, request.rounding)
    modules = [Module(m.name, tuple(_sized(e, parameters) for e in m.elements)) for m in modules]
    modules += [Module(c.name, (_normalized(c),)) for c in couplings]
    require_distinct((module.name for module in modules), "loops and couplings")
    # A floating base is driven only on request.
    afloat = tuple(x for c in graph.connections if c.kind == "floating" for x in c.coordinates)
    request = replace(request, undriven=afloat, ranks=cycles.ranks())
    places = [(c.name, (c.on_parent, c.on_child)) for c in graph.connections]
    written = [*places, *((frame.name, (frame.offset,)) for frame in graph.frames)]
    structure = settle(modules, coordinates, cycles.frames().items(), parameters, request, written)
    return replace(structure, graph=graph, notes=(*notes, *structure.notes))


def expanded(graph: Graph, names: Iterable[str]) -> tuple[str, ...]:
    """The names, with that of each compound joint replaced by its coordinates."""
    joints = {c.name: c.coordinates for c in graph.connections}
    return tuple(x for name in names for x in joints.get(name) or (name,))


def check_graph(graph: Graph) -> None:
    """Raise for a graph that is too large, or whose parts name what is not there."""
    for count, limit, what in (
        (len(graph.bodies) + len(graph.frames), MAX_BODIES, "bodies and frames"),
        (sum(len(c.coordinates) for c in graph.connections), MAX_COORDINATES, "coordinates"),
        (len(graph.couplings), MAX_COORDINATES, "couplings"),
    ):
        if count > limit:
            raise ValueError(f"there are {count:,} {what}; the limit is {limit:,}")
    require_distinct((c.name for c in graph.connections), "joints and closures")
    bodies = {body.name: None for body in graph.bodies} | {f.name: None for f in graph.frames}
    for connection in graph.connections:
        owner = f"{'closure' if connection.cut else 'joint'} {connection.name!r}"
        require_known((connection.parent, connection.child), bodies, "body or frame", owner)
        if connection.parent == connection.child and not connection.cut:
            raise ValueError(f"{owner} joins {connection.parent!r} to itself")
    for frame in graph.frames:
        require_known([frame.body], bodies, "body or frame", f"frame {frame.name!r}")
    for part in graph.impedances:
        ends = (end for span, _ in part.spans for end in (span.parent, span.child))
        require_known(ends, bodies, "body or frame", f"spring {part.name!r}")


def _coordinates(graph: Graph) -> tuple[Coordinate, ...]:
    """Those of the joints in the order of declaration, and then those of the tendons."""
    limits = dict(graph.limits)
    tendons = [coupling for coupling in graph.couplings if coupling.auxiliary]
    names = [name for c in graph.connections for name in c.coordinates] + [t.name for t in tendons]
    if not names:
        raise ValueError("there is no joint that moves")
    require_distinct(names, "coordinates")
    require_coordinates(graph, limits, names, "limits")
    for part in graph.impedances:
        require_coordinates(graph, dict(part.coordinates), names, "dynamics")
    found = coordinates_of(graph.couplings, (c.motion for c in graph.connections), limits)
    units = {coordinate.name: coordinate.unit for coordinate in found}
    for coupling in graph.couplings:
        used = tuple(dict(coupling.leader)) if coupling.auxiliary else coupling.coordinates
        known = units if coupling.auxiliary else names
        require_known(used, known, "coordinate", f"coupling {coupling.name!r}")
    return found + tuple(
        Coordinate(t.name, units[t.leader[0][0]], False, *limits.get(t.name, ())) for t in tendons
    )


def _sized(loop: Element, parameters: Mapping[str, float]) -> Element:
    """Gaps are judged by a loop's size. If all its offsets start at zero, it begins a metre off."""
    if not isinstance(loop, Loop) or size_of(loop, parameters):
        return loop
    return replace(loop, plus=(translate(1.0), *loop.plus), minus=(translate(1.0), *loop.minus))


def _normalized(coupling: Coupling) -> Coupling:
    """The same equation. A row of small weights would pass for a faint constraint."""
    largest = max(1.0 if isinstance(w, Expression) else abs(w) for _, w in coupling.follower)
    if largest >= 0.1:
        return coupling
    return replace(
        coupling,
        follower=tuple((name, weight / largest) for name, weight in coupling.follower),
        coefficients=tuple(coefficient / largest for coefficient in coupling.coefficients),
    )


def _scalars(graph: Graph) -> list[Scalar]:
    inertias = [body.inertia for body in graph.bodies if body.inertia]
    return [
        *scalars_of(tuple(f for c in graph.connections for f in (c.on_parent, c.on_child))),
        *scalars_of(tuple(factor for c in graph.connections for factor in c.motion)),
        *scalars_of(tuple(frame.offset for frame in graph.frames)),
        *(x for coupling in graph.couplings for x in coupling.scalars),
        *(x for part in graph.impedances for x in part.scalars),
        *(x for _, bounds in graph.limits for x in bounds),
        *(x for i in inertias for x in (i.mass, *i.center, *sum(i.tensor, ()))),
    ]


def _with_tendons(
    graph: Graph, start: Mapping[str, float], guess: Mapping[str, float]
) -> dict[str, float]:
    found, values = dict(start), {**start, **guess}
    for tendon in (coupling for coupling in graph.couplings if coupling.auxiliary):
        terms = (weight * values.get(name, 0.0) for name, weight in tendon.leader)
        length = sum(terms, tendon.coefficients[0])
        found.setdefault(tendon.name, float(evaluate([length], dict(graph.parameters))[0]))
    return found


def _leaders(graph: Graph) -> list[str]:
    """Coordinates that others follow. It is natural to hold or drive these."""
    couplings = [coupling for coupling in graph.couplings if not coupling.auxiliary]
    followers = {name for coupling in couplings for name, _ in coupling.follower}
    return sorted({name for coupling in couplings for name, _ in coupling.leader} - followers)
