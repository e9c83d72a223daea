"""A mechanism from its bodies and joints."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from ..kernel.expression import Expression, evaluate
from ..model.elements import Coupling, Element, Loop, Module, unique
from ..model.factors import Path, translate
from ..model.graph import Graph
from ..model.names import require_distinct, require_known
from ..model.structure import Coordinate, Structure, coordinates_of
from ..model.tree import Tree
from .arguments import parameter_values
from .cams import within_tables
from .diagnostics.degree_notes import degree_notes
from .diagnostics.hints import AssemblyError, require_coordinates
from .from_modules import assembled
from .home.idle_spins import with_rule
from .request import Request
from .topology.joint_axes import size_of
from .topology.loops import loop_modules
from .topology.planar_loops import flattened

MAX_BODIES = 5000  # with named frames
MAX_COORDINATES = 1000


def from_graph(graph: Graph, request: Request) -> Structure:
    """Find the loops and assemble them. In `request`, a joint's name stands for its coordinates."""
    if not graph.written:
        check_graph(graph)
    coordinates = _coordinates(graph, request.order)
    parameters = parameter_values(dict(graph.parameters), graph.scalars())
    request = replace(
        request,
        active=expanded(graph, request.active),
        hold=expanded(graph, request.hold),
        motors=expanded(graph, request.motors),
        starts=tuple(_with_tendons(graph, start, request.guess) for start in request.starts),
        prefer=(*expanded(graph, request.prefer), *_leaders(graph)),
        # A floating base is driven only on request.
        undriven=expanded(graph, (c.name for c in graph.connections if c.kind == "floating")),
    )
    require_distinct(request.given, "active and hold")
    require_distinct(request.motors, "motors")
    for owner in ("active", "hold", "guess", "motors"):
        require_coordinates(graph, getattr(request, owner), graph.coordinates, owner)

    modules, notes = _modules(graph, parameters, request)
    degrees = degree_notes(graph, coordinates, request.guess)
    try:
        structure = assembled(graph, modules, coordinates, _frames(graph), request)
    except AssemblyError as error:
        raise error.with_hints(f"Note that {note}" for note in degrees) from None
    return replace(structure, notes=(*notes, *degrees, *structure.notes))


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


def _coordinates(graph: Graph, first: Iterable[str]) -> tuple[Coordinate, ...]:
    names = graph.coordinates
    if not names:
        raise ValueError("there is no joint that moves")
    require_coordinates(graph, dict(graph.limits), names, "limits")
    for part in graph.impedances:
        require_coordinates(graph, dict(part.coordinates), names, "dynamics")
    limits = within_tables(dict(graph.limits), graph.couplings)
    motions = (c.motion for c in graph.connections)
    found = {c.name: c for c in coordinates_of(graph.couplings, motions, limits)}
    for coupling in graph.couplings:
        used = tuple(dict(coupling.leader)) if coupling.auxiliary else coupling.coordinates
        known = found if coupling.auxiliary else names
        require_known(used, known, "coordinate", f"coupling {coupling.name!r}")
    for tendon in graph.tendons:
        unit = found[tendon.leader[0][0]].unit
        found[tendon.name] = Coordinate(tendon.name, unit, False, *limits.get(tendon.name, ()))
    return tuple(found[name] for name in unique([*first, *names]))


def _modules(
    graph: Graph, parameters: Mapping[str, float], request: Request
) -> tuple[list[Module], list[str]]:
    """Those that were written, or else one for each loop; one for each coupling; and notes."""
    notes: list[str] = []
    if graph.written:
        modules = list(graph.written.modules)
    else:
        found, notes = flattened(graph, loop_modules(graph), request.rounding)
        modules = [Module(m.name, tuple(_sized(e, parameters) for e in m.elements)) for m in found]
    if request.literal:
        for loop, rule in request.spin_rules:
            modules = with_rule(modules, loop, rule)
    couplings = sorted(graph.couplings, key=lambda coupling: coupling.name)
    modules += [Module(c.name, (_normalized(c),)) for c in couplings]
    require_distinct((module.name for module in modules), "loops and couplings")
    return modules, notes


def _frames(graph: Graph) -> tuple[tuple[str, Path], ...]:
    hidden = {body.name for body in graph.bodies if body.virtual or body.derived}
    paths = Tree(graph).paths() | dict(graph.written.frames if graph.written else ())
    return tuple(item for item in paths.items() if item[0] not in hidden)


def _sized(loop: Element, parameters: Mapping[str, float]) -> Element:
    """Gaps are judged by a loop's size. If all its offsets start at zero, it begins a metre off."""
    if not isinstance(loop, Loop) or size_of(loop, parameters):
        return loop
    return replace(loop, plus=(translate(1.0), *loop.plus), minus=(translate(1.0), *loop.minus))


def _normalized(coupling: Coupling) -> Coupling:
    """The same equation. A row of small weights would pass for a weak constraint."""
    largest = max(1.0 if isinstance(w, Expression) else abs(w) for _, w in coupling.follower)
    if largest >= 0.1:
        return coupling
    return replace(
        coupling,
        follower=tuple((name, weight / largest) for name, weight in coupling.follower),
        coefficients=tuple(coefficient / largest for coefficient in coupling.coefficients),
    )


def _with_tendons(
    graph: Graph, start: Mapping[str, float], guess: Mapping[str, float]
) -> dict[str, float]:
    found, values = dict(start), {**start, **guess}
    for tendon in graph.tendons:
        terms = (weight * values.get(name, 0.0) for name, weight in tendon.leader)
        length = sum(terms, tendon.coefficients[0])
        found.setdefault(tendon.name, float(evaluate([length], dict(graph.parameters))[0]))
    return found


def _leaders(graph: Graph) -> list[str]:
    """Coordinates that others follow. It is natural to hold or drive these."""
    couplings = [coupling for coupling in graph.couplings if not coupling.auxiliary]
    followers = {name for coupling in couplings for name, _ in coupling.follower}
    return sorted({name for coupling in couplings for name, _ in coupling.leader} - followers)
