"""From a mechanism file to a structure. The loops are found again, at the file's home."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ...compose.arguments import parameter_values
from ...compose.diagnostics.degree_notes import degree_notes
from ...compose.edit.rebuild import moved_from, require_fixed, steady_home
from ...compose.from_graph import MAX_BODIES, MAX_COORDINATES, check_graph, from_graph
from ...compose.from_modules import limit_notes
from ...compose.home.idle_spins import ruled_joint, spin_rule
from ...compose.request import Request
from ...compose.topology.bodies_from_paths import bodies_from_paths
from ...compose.topology.loops import MAX_LOOPS
from ...model.elements import Coupling, Loop
from ...model.factors import Factor, Path
from ...model.graph import Graph, WrittenPaths
from ...model.names import listed, require_all, require_distinct, require_known
from ...model.source import Gimbal, Parts, Source
from ...model.structure import ROUNDING, Structure
from ...model.units import METRES
from ..common.notes import MASSES_NEGATIVE
from .fields import Fields, by_name, each, number, one_of, pair, text
from .parts import PartReader
from .text import parsed

_NAMES = each(text)
_MAX_PLACES = 100  # of one coordinate in the paths


def read_json(data: bytes) -> Structure:
    with Fields(parsed(data)) as f:
        parameters = f.take("parameters", by_name(number), {})
        parts = PartReader(parameters, f.take("expressions", by_name(text), {}))
        graph = _graph(f, parts, parameters)
        idle, notes = f.take("idle", _NAMES, ()), f.take("notes", _NAMES, ())
        gaps = f.take("gaps", by_name(_gap), {})
        request = _request(f, graph, idle)
        source = f.take("mujoco", lambda value: _source(value, parts, graph), None)
    structure = from_graph(graph, request)
    require_fixed(structure, request.hold)
    rules = [loop for loop, _ in request.spin_rules]
    require_known(rules, dict(structure.spin_rules), "loop with a spin", "spin_rules")
    given = tuple(request.guess[name] for name in structure.names)
    if moved := moved_from(structure, request.guess):
        notes += (f"the loops were open at its home, and closing them moved {listed(moved)}",)
    kinds = {note.partition(":")[0] for note in notes}
    notes += tuple(note for note in _doubts(structure) if note.partition(":")[0] not in kinds)
    if (home := steady_home(structure, given)) == given:  # else they were of another design
        kept = (max(gaps.get(e.name, 0.0) for e in m.elements) for m in structure.modules)
        structure = replace(structure, gaps=tuple(kept) if gaps else structure.gaps)
    return replace(structure, home=home, idle=idle, notes=notes, source=source)


def _doubts(structure: Structure) -> list[str]:
    """Notes of what an edit by hand may have got wrong. Other files may have such values too."""
    moments = {b.name: b.inertia.scalars[::4] for b in structure.graph.bodies if b.inertia}
    negative = [k for k, xs in moments.items() if any(isinstance(x, float) and x < 0 for x in xs)]
    notes = degree_notes(structure.graph, structure.coordinates, {}) + limit_notes(structure)
    return notes + [MASSES_NEGATIVE.format(listed(negative))] * bool(negative)


def _graph(f: Fields, parts: PartReader, parameters: dict[str, float]) -> Graph:
    bodies = f.take("bodies", each(parts.body, most=MAX_BODIES), ())
    require_distinct((body.name for body in bodies), "bodies")
    if "paths" in f:
        graph = f.take("paths", lambda value: _from_paths(value, parts, parameters))
        masses = {body.name: body.inertia for body in bodies}
        require_known(masses, [body.name for body in graph.bodies], "body of the paths", "bodies")
        bodies = tuple(replace(b, inertia=masses.get(b.name, b.inertia)) for b in graph.bodies)
    else:
        graph = Graph(f.take("ground", text), connections=f.take("joints", each(parts.joint)))
    graph = replace(
        graph,
        bodies=bodies,
        frames=graph.frames + f.take("frames", each(parts.frame, most=MAX_BODIES), ()),
        couplings=f.take("couplings", each(parts.coupling, most=MAX_COORDINATES), ()),
        parameters=tuple(parameters.items()),
        limits=tuple(f.take("limits", by_name(parts.limits), {}).items()),
        fixed_spans=f.take("fixed_spans", each(_fixed_span), ()),
        impedances=f.take("springs", each(parts.spring), ()),
        unit=f.take("unit", one_of(METRES), "m"),
    )
    _check_names(graph)
    return graph


def _from_paths(value: Any, parts: PartReader, parameters: dict[str, float]) -> Graph:
    with Fields(value) as f:
        modules = f.take("modules", each(parts.module, most=MAX_LOOPS), ())
        frames = f.take("frames", each(parts.chain, most=MAX_BODIES), ())
    require_distinct((name for name, _ in frames), "frames")
    loops = [e for module in modules for e in module.elements if isinstance(e, Loop)]
    _check_size([*(path for _, path in frames), *(x for e in loops for x in (e.plus, e.minus))])
    written = WrittenPaths(modules, frames)
    parameter_values(parameters, written.scalars)
    return bodies_from_paths(written, parameters)


def _check_size(paths: Iterable[Path]) -> None:
    """Before bodies are derived. Paths that begin alike share those joints."""
    nodes: dict[tuple[int, Factor], int] = {}
    for path in paths:
        node = 0
        for factor in path:
            node = nodes.setdefault((node, factor), len(nodes) + 1)
    places = Counter(factor.coordinates for _, factor in nodes if factor.coordinates)
    if places.total() > MAX_BODIES or max(places.values(), default=0) > _MAX_PLACES:
        raise ValueError(
            f"they may have {MAX_BODIES:,} joints, and one coordinate in {_MAX_PLACES} places"
        )


def _check_names(graph: Graph) -> None:
    """What a builder's graph has by construction."""
    bodies, frames = ({x.name: None for x in parts} for parts in (graph.bodies, graph.frames))
    require_distinct([*bodies, *(frame.name for frame in graph.frames)], "bodies and frames")
    require_known([graph.ground], bodies, "body", "ground")
    for c in graph.connections:
        require_known((c.parent, c.child), bodies, "body", f"joint {c.name!r}")
    for frame in graph.frames:
        require_known([frame.body], bodies, "body", f"frame {frame.name!r}")
    tendons = [tendon.name for tendon in graph.tendons]
    joints = {name for c in graph.connections for name in c.coordinates}
    require_distinct([*joints, *tendons], "coordinates")
    for tendon, foot, head, _ in graph.fixed_spans:
        require_known([tendon], tendons, "tendon", "fixed_spans")
        require_known((foot, head), frames, "frame", "fixed_spans")
    check_graph(graph)


def _request(f: Fields, graph: Graph, idle: tuple[str, ...]) -> Request:
    order, home = f.take("coordinates", _NAMES), f.take("home", by_name(number))
    known = dict.fromkeys(graph.coordinates)
    require_all(order, known, "coordinate", "coordinates")
    require_all(home, known, "coordinate", "home")
    rules = f.take("spin_rules", each(_spin_rule), ())
    balls = {name for ball in graph.balls for name in ball.coordinates}
    require_known((x for _, r in rules for x in r.coordinates), balls, "ball", "spin_rules")
    hinges = [name for name in idle if name not in {ruled_joint(rule) for _, rule in rules}]
    require_known(hinges, known, "coordinate", "idle")
    return Request(
        active=f.take("active", _NAMES, ()),
        hold=(*f.take("held", _NAMES, ()), *hinges),
        guess=home,
        leftover="hold",
        motors=f.take("motors", _NAMES, ()),
        order=order,
        literal=True,
        spin_rules=rules,
        rounding=f.take("rounding", number, ROUNDING),
    )


def _gap(value: Any) -> float:
    if not 0 <= number(value) <= 0.1:  # twice the most that `rounding` may be
        raise ValueError(f"expected a fraction from 0 to 0.1; got {value}")
    return value


def _spin_rule(value: Any) -> tuple[str, Coupling]:
    with Fields(value) as f:
        if not any((weights := f.take("weights", by_name(number))).values()):
            raise ValueError("it needs a coordinate whose weight is not zero")
        return f.take("loop", text), spin_rule(tuple(weights.items()))


def _fixed_span(value: Any) -> tuple[str, str, str, float]:
    with Fields(value) as f:
        tendon, foot, head = (f.take(key, text) for key in ("tendon", "from", "to"))
        return tendon, foot, head, f.take("weight", number)


def _source(value: Any, parts: PartReader, graph: Graph) -> Source:
    """It has no path, so nothing that a mechanism file says makes `save` open another file."""
    numbered = each(pair(lambda x: int(number(x)), text))
    with Fields(value) as f:
        qpos, gimbals = f.take("qpos", each(_NAMES), ()), f.take("gimbals", each(_gimbal), ())
        names = Parts(
            Graph(connections=f.take("hinges", each(parts.joint), ())),
            bodies=f.take("bodies", _NAMES, ()),
            sites=f.take("sites", _NAMES, ()),
            joints=f.take("joints", _NAMES, ()),
            tendons=f.take("tendons", _NAMES, ()),
            equalities=f.take("equalities", numbered, ()),
            actuators=f.take("actuators", numbered, ()),
            zero=tuple(f.take("qpos0", by_name(number), {}).items()),
        )
    theirs = {name for entry in qpos for name in entry}
    theirs -= {name for gimbal in gimbals for name in gimbal.hinges}
    theirs |= {name for gimbal in gimbals for name in gimbal.ball}
    ours = {name for c in graph.connections if c.kind != "rod" for name in c.coordinates}
    if theirs != ours or any(len(entry) not in (1, 3) for entry in qpos):
        raise ValueError('"qpos" does not match the joints. If they were changed, delete "mujoco"')
    return Source("MJCF", "", gimbals, qpos, names)


def _gimbal(value: Any) -> Gimbal:
    with Fields(value) as f:
        return Gimbal(f.take("hinges", each(text, 3)), f.take("axes", each(each(number, 3), 3)))
