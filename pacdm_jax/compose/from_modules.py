"""From modules and a request to a `Structure`: its home, the roles, the order and the gaps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..kernel.expression import evaluate
from ..model.elements import Module
from ..model.factors import Path
from ..model.graph import Graph
from ..model.names import listed
from ..model.structure import Coordinate, Structure, System
from .diagnostics.hints import AssemblyError
from .diagnostics.home_notes import HomeNotes
from .diagnostics.mobility_errors import (
    drives_note,
    missing_drives,
    require_determined,
    spare_motors,
    spare_note,
)
from .home.closing import CLOSED, polish
from .home.cluster import Cluster, connected
from .home.idle_spins import fix_by_ball, ruled_joint, with_rule
from .home.sampling import rounding_gaps, sweep
from .home.search import Home, find_home, inside
from .request import Request
from .topology.loops import drive_ranks
from .topology.module_order import order_modules

MAX_COUPLED_COORDINATES = 300  # in loops that share coordinates, which are analysed as one matrix


def assembled(
    graph: Graph,
    modules: Sequence[Module],
    coordinates: tuple[Coordinate, ...],
    frames: tuple[tuple[str, Path], ...],
    request: Request,
) -> Structure:
    """Find a home for the graph's modules. Freedoms that are left over come out as held."""
    parameters = dict(graph.parameters)
    request = replace(request, ranks=drive_ranks(graph), unit=graph.unit)
    names = [coordinate.name for coordinate in coordinates]
    lower, upper = _limits(coordinates, parameters)
    start = inside(np.array([request.starts[0].get(name, 0.0) for name in names]), lower, upper)
    home = dict(zip(names, start.tolist(), strict=True)) | dict(request.guess)

    for module in modules:
        if not module.coordinates:
            _require_closed(module, parameters, request)
    groups = connected([module for module in modules if module.coordinates])
    paths = [path for _, path in frames]
    clusters = [_cluster(group, coordinates, parameters, paths) for group in groups]
    homes, request, notes = _homes(clusters, request)
    require_determined(names, homes, request)

    ordered: list[Module] = []
    solves: list[tuple[str, ...]] = []
    idle: list[str] = []
    rounded: set[str] = set()
    for group, (cluster, found) in zip(groups, homes, strict=True):
        group, passive, spins = _fix_spins(group, cluster, found, request, home)
        idle += spins
        passive = [name for name in names if name in passive]
        if group := [module for module in group if set(module.coordinates) & set(passive)]:
            block = _finish_home(Cluster.of(group, coordinates, parameters), passive, home)
            in_order, solved = order_modules(group, passive, block)
            ordered, solves = [*ordered, *in_order], [*solves, *solved]
        if found.mobility.rounded:
            rounded.update(passive)

    q = np.array([home[name] for name in names])
    q = np.where(np.abs(q - np.clip(q, lower, upper)) < 10 * CLOSED, np.clip(q, lower, upper), q)
    structure = Structure(
        coordinates=coordinates,
        active=request.active,
        modules=tuple(ordered),
        solves=tuple(solves),
        frames=frames,
        parameters=tuple(parameters.items()),
        home=tuple(q.tolist()),
        idle=tuple(idle),
        graph=graph,
        rounding=request.rounding,
    )
    if request.leftover == "drive":
        still = {*request.hold, *request.undriven, *idle}
        leftover = [name for name in structure.held if name not in still]
        structure = replace(structure, active=(*request.active, *leftover))
        proposed = [name for name in missing_drives(names, homes, request) if name not in still]
        notes.append(drives_note(leftover, proposed))
    structure = with_motors(structure, request.motors)
    if (outside := limit_notes(structure)) and request.leftover == "refuse":
        raise AssemblyError(outside[0])
    notes += outside + HomeNotes(structure, request).notes(homes)
    kept = {element.name for element in structure.elements}
    if vacuous := [module.name for module in modules if module.elements[0].name not in kept]:
        notes.append(f"left out, as they hold at every pose: {listed(vacuous)}")
    return _with_gaps(replace(structure, notes=tuple(notes)), rounded, request)


def with_motors(structure: Structure, motors: Sequence[str]) -> Structure:
    """The structure with these motors, after those of its active coordinates that they lack."""
    if still := [name for name in motors if name in structure.held]:
        raise ValueError(f"motors: {listed(still)} must be active or passive, not held or idle")
    others = [name for name in structure.active if name not in motors]
    spare = set(motors) - set(structure.active)
    return replace(structure, motors=(*others, *motors) if spare else structure.active)


def _homes(
    clusters: Sequence[Cluster], request: Request
) -> tuple[list[tuple[Cluster, Home]], Request, list[str]]:
    """Each cluster's home, the request less the drives that must follow others, and notes."""
    homes, notes, motors = [], [], request.motors or request.active
    for cluster in clusters:
        home = find_home(cluster, request)
        if spare := spare_motors(cluster, home, request):
            notes.append(spare_note(cluster, home, request, spare))
            active = tuple(name for name in request.active if name not in spare)
            request = replace(request, active=active, motors=motors)
            home = find_home(cluster, request)
        homes.append((cluster, home))
    return homes, request, notes


def _cluster(
    group: Sequence[Module],
    coordinates: Iterable[Coordinate],
    parameters: Mapping[str, float],
    frames: Sequence[Path],
) -> Cluster:
    count = len({name for module in group for name in module.coordinates})
    if count > MAX_COUPLED_COORDINATES:
        raise ValueError(
            f"{listed(module.name for module in group)} tie {count} coordinates together; the"
            f" limit is {MAX_COUPLED_COORDINATES}"
        )
    cluster = Cluster.of(group, coordinates, parameters, frames)
    if cluster.size == 0:
        raise ValueError(
            f"{listed(module.name for module in group)}: every offset is zero, so there is no size"
            " to judge gaps by. Start a parameter elsewhere, or write 0 in its place"
        )
    return cluster


def _limits(
    coordinates: Sequence[Coordinate], parameters: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    lower = np.array(evaluate((c.lower for c in coordinates), parameters), dtype=float)
    upper = np.array(evaluate((c.upper for c in coordinates), parameters), dtype=float)
    for coordinate, low, high in zip(coordinates, lower, upper, strict=True):
        if not low <= high:
            raise ValueError(f"the limits of {coordinate.name!r} are [{low:g}, {high:g}]")
    return lower, upper


def _require_closed(module: Module, parameters: Mapping[str, float], request: Request) -> None:
    """A loop with no joint in it is closed as it stands, or never."""
    rigid = Cluster(System(module.elements, (Coordinate("unused"),), ()), parameters)
    gap = np.abs(rigid.equations.linearize(np.zeros(1))[0]).max()
    if gap > max(request.rounding / 100, CLOSED):
        raise ValueError(
            f"loop {module.name!r} does not close: it is open by {gap:.2g}, and no joint moves it"
        )


def _fix_spins(
    group: list[Module], cluster: Cluster, found: Home, request: Request, home: dict[str, float]
) -> tuple[list[Module], list[str], list[str]]:
    """The modules with their rules, the passive coordinates and the idle joints. Updates `home`."""
    q, free, idle = found.q, found.roles.free.copy(), []
    motion = []
    if found.roles.spins and cluster.balls:
        driven = ~free if request.leftover == "drive" else cluster.mask(request.active)
        motion = list(sweep(cluster, q, driven, free, found.mobility.rank))
    for i, spin in enumerate(found.roles.spins):
        if fixed := fix_by_ball(cluster, found.roles.spins[i:], q, motion, request):
            rule, q = fixed
            group = with_rule(group, spin.loop.name, rule)
            idle.append(ruled_joint(rule))
        else:
            free[spin.pivot] = False
            idle.append(cluster.names[spin.pivot])
    home.update(zip(cluster.names, q.tolist(), strict=True))
    return group, list(cluster.named(free)), idle


def _finish_home(cluster: Cluster, passive: Sequence[str], home: dict[str, float]) -> np.ndarray:
    """Close `home` in place under the final equations, and return their passive block."""
    q = polish(cluster, cluster.pose(home), cluster.mask(passive), len(passive))
    if q is None:
        loops = listed(element.name for element in cluster.system.elements)
        raise ValueError(f"no regular home was found for {loops}; give a `guess`")
    home.update(zip(cluster.names, q.tolist(), strict=True))
    return cluster.jacobian(q)[:, cluster.places(passive)]


def limit_notes(structure: Structure) -> list[str]:
    bounds = _limits(structure.coordinates, dict(structure.parameters))
    return [
        f"at home {name!r} is {x:.6g}, outside its limits [{lower:.6g}, {upper:.6g}]"
        for name, x, lower, upper in zip(structure.names, structure.home, *bounds, strict=True)
        if not lower <= x <= upper
    ]


def _with_gaps(structure: Structure, rounded: set[str], request: Request) -> Structure:
    """A gap for each module, as a fraction of the size of the system that it is solved in."""
    home, notes = structure.named_home(), list(structure.notes)
    allowed: dict[str, float] = {}
    for system in structure.systems:
        if not rounded.intersection(system.names):
            continue
        cluster = Cluster(system, dict(structure.parameters))
        names = np.array([element.name for element in system.elements])
        driven = cluster.mask(structure.active)
        gaps, widest = rounding_gaps(cluster, cluster.pose(home), driven, request.rounding)
        allowed.update(zip(names.tolist(), gaps.tolist(), strict=True))
        if too_open := names[widest > gaps + CLOSED].tolist():
            notes.append(
                f"over part of the motion {listed(too_open)} open by up to {widest.max():.2g} of"
                " their size, which is more than rounding explains. Such samples fail unless"
                " `rounding` is raised past that"
            )
    by_module = (max(allowed.get(e.name, 0.0) for e in m.elements) for m in structure.modules)
    return replace(structure, gaps=tuple(by_module), notes=tuple(notes))
