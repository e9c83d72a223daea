"""What a mechanism that is built from another keeps of it: roles, home, notes and its file."""

from collections.abc import Callable, Collection
from dataclasses import replace

from ...model.elements import unique
from ...model.graph import Graph
from ...model.names import listed
from ...model.structure import Structure
from ..from_graph import expanded
from ..request import Request
from .rebuild import moved_from, rebuilt, require_fixed, with_spare_motors
from .weigh import with_mass_note


def inheriting(
    old: Structure,
    graph: Graph,
    request: Request,
    stated: Collection[str],
    build: Callable[[Graph, Request], Structure],
) -> Structure:
    """The structure of `graph`, which has all of the old one's parts.

    `stated` names the fields of `request` that the caller gave. The rest are inherited.
    """
    notes = with_mass_note(old.notes, old.graph, graph)
    same_loops = (graph.connections, graph.couplings) == (
        old.graph.connections,
        old.graph.couplings,
    )
    if same_loops and graph.limits == old.graph.limits and not stated:
        return replace(rebuilt(old, graph), notes=notes)

    request = _inherited(old, graph, request, stated)
    new = build(graph, request)
    require_fixed(new, {*expanded(graph, request.hold), *old.held, *new.idle})
    new = new if "motors" in stated else with_spare_motors(new, old)
    notes += new.notes
    if not (same_loops or request.guess) and (moved := moved_from(new, request.starts[0])):
        notes += (f"the edit has moved home, in {listed(moved)}",)
    if released := [x for x in old.held if x in new.passive and x not in old.idle]:
        notes += (f"no longer held, as the loops now decide them: {listed(released)}",)
    source = old.source
    if source and _tree(graph) != _tree(old.graph):
        if source.parts:
            notes += (
                "with new joints or couplings it no longer matches its MJCF file: `save` writes a"
                " new model, with no geoms, and `to_qpos` needs that one loaded",
            )
        source = None
    return replace(new, notes=unique(notes), source=source)


def _inherited(old: Structure, graph: Graph, request: Request, stated: Collection[str]) -> Request:
    """A new loop takes its freedoms from what is held and has no spring, and then from drives."""
    given = expanded(graph, request.given + request.motors)
    if "active" not in stated:
        hold = expanded(graph, request.hold)
        active = tuple(name for name in old.active if name not in hold)
        request = replace(request, active=active, surplus="follow")
    held = tuple(name for name in old.held if name not in old.idle and name not in given)
    if "hold" not in stated:
        springs = (part for part in graph.impedances if part.stiffness != 0)
        sprung = {name for part in springs for name, _ in part.coordinates}
        request = replace(request, hold=tuple(name for name in held if name in sprung))
    return replace(
        request,
        starts=(old.named_home(),),
        keep_start=True,
        leftover="hold",
        prefer=held,
        order=old.names,
        spin_rules=old.spin_rules,
        rounding=request.rounding if "rounding" in stated else old.rounding,
    )


def _tree(graph: Graph) -> tuple:
    """What a file's `qpos` and bodies must cover."""
    return graph.coordinates, graph.couplings, [body.name for body in graph.bodies]
