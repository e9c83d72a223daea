"""A graph's short independent loops, with their paths. Ties between routes go by name."""

from ...model.elements import Loop, Module
from ...model.factors import Fixed, Path, Screw, merged, translate
from ...model.graph import Connection, Graph
from ...model.names import listed
from ...model.tree import Edge, Tree, neighbours, route
from ..diagnostics.hints import AssemblyError
from .joint_axes import size_of

MAX_DEPTH = 200  # connections between the ground and a body
MAX_LOOPS = 200


def loop_modules(graph: Graph) -> list[Module]:
    """A module for each connection outside the tree: the shortest loop that it closes.

    A loop may pass through the connections that were closed before it. Each still has one that no
    earlier loop has, so they are independent.
    """
    tree, depths = Tree(graph), body_depths(graph)
    if len(tree.cuts) > MAX_LOOPS:
        raise ValueError(f"there are {len(tree.cuts)} loops; the limit is {MAX_LOOPS}")
    edges_from = neighbours([edge.connection for edge in tree.arrivals.values()])

    def length(cut: Connection) -> tuple[int, str]:
        edges = route(cut.parent, cut.child, edges_from)
        return sum(len(edge.connection.coordinates) for edge in edges), cut.name

    modules = []
    for cut in sorted(tree.cuts, key=length):
        modules.append(_module(graph, depths, cut, route(cut.parent, cut.child, edges_from)))
        if cut.kind not in ("point", "hinge"):
            for body, edges in neighbours([cut]).items():
                edges_from[body] += edges
    return sorted(modules, key=lambda module: module.name)


def body_depths(graph: Graph) -> dict[str, int]:
    """The connections between each body and the ground. It raises if one is not joined to that."""
    depths = {graph.ground: 0}
    for body, edge in Tree(graph).arrivals.items():
        depths[body] = depths[edge.start] + 1
        if depths[body] > MAX_DEPTH:
            raise ValueError(f"body {body!r} is past the limit of {MAX_DEPTH} joints in a chain")
    if apart := [body.name for body in graph.bodies if body.name not in depths]:
        remedy = "join them, with a floating joint if they move freely"
        if len(depths) == 1:
            remedy += f". No joint names {graph.ground!r}, which is the body that is fixed"
        elif "world" in apart:
            remedy += f". The body that is fixed is {graph.ground!r}, not 'world'"
        raise AssemblyError(
            f"no chain of joints leads from {graph.ground!r} to {listed(apart)}: {remedy}"
        )
    return depths


def _module(graph: Graph, depths: dict[str, int], cut: Connection, edges: list[Edge]) -> Module:
    """Two paths from the loop's body that is nearest to the ground, meeting at the cut."""
    bodies = [cut.parent, *(edge.end for edge in edges)]
    top = min(range(len(bodies)), key=lambda i: (depths[bodies[i]], bodies[i]))
    back = (Edge(edge.connection, edge.end, edge.start) for edge in reversed(edges[:top]))
    plus = merged([*(f for edge in back for f in edge.path), cut.on_parent, *cut.motion])
    minus = merged([*(f for edge in edges[top:] for f in edge.path), cut.on_child])
    # Start at the first joint, so that the loop's size and axes are its own.
    if len(plus) > 1 and isinstance(plus[0], Fixed):
        plus, minus = plus[1:], merged((plus[0].inverse(), *minus))
    elif minus and isinstance(minus[0], Fixed) and not (plus and plus[0].coordinates):
        plus, minus = merged((minus[0].inverse(), *plus)), minus[1:]
    if cut.kind not in ("point", "hinge"):
        return Module(cut.name, (Loop(cut.name, plus, minus),))
    loop = Loop(cut.name, _to_point(plus), _to_point(minus), point=True)
    if cut.kind == "point":
        return Module(cut.name, (loop,))
    # A hinge is two points on its axis, about as far apart as the loop's joints are.
    size = size_of(loop, dict(graph.parameters)) or 1.0
    along = translate(*(size * x for x in cut.axis))
    plus, minus = (_to_point(merged((*path, along))) for path in (plus, minus))
    return Module(cut.name, (loop, Loop(f"{cut.name} (axis)", plus, minus, point=True)))


def drive_ranks(graph: Graph) -> dict[str, tuple[int, int]]:
    """For each coordinate: 0 for a piston, and the joints between it and the ground."""
    joints = {graph.ground: 0}
    for body, edge in Tree(graph).arrivals.items():
        joints[body] = joints[edge.start] + bool(edge.connection.coordinates)
    ranks: dict[str, tuple[int, int]] = {}
    for c in graph.connections:
        slides = [f.coordinate for f in c.motion if isinstance(f, Screw) and not any(f.angular)]
        pistons = slides if c.kind in ("prismatic", "cylindrical", "rod") else []
        depth = min(joints[c.parent], joints[c.child])
        ranks |= {name: (int(name not in pistons), depth) for name in c.coordinates}
    for tendon in graph.tendons:
        ranks[tendon.name] = max(ranks[name] for name, _ in tendon.leader)
    return ranks


def _to_point(path: Path) -> Path:
    """The path less the turns at its end, which do not move its last point."""
    while path:
        last = path[-1]
        if isinstance(last, Fixed) and any(x != 0 for x in last.translation):
            return (*path[:-1], Fixed(translation=last.translation))
        if isinstance(last, Screw) and any(x != 0 for x in last.linear):
            break
        path = path[:-1]
    return path
