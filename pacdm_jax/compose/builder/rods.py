"""Links and cylinders between two points.

A rod swings on two hinges at its foot, so it has no spin. They lock only where it lies along the
first hinge's axis, which is therefore put square to the rod, and to the way that it swings.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ...closure.transforms import transform
from ...kernel.expression import Scalar, evaluate
from ...model.factors import Fixed, Path, inverse, prismatic, translate
from ...model.graph import Body, Connection, Graph
from ...model.joints import universal
from ...model.structure import Structure
from ...model.tree import Tree
from ..from_graph import check_graph, from_graph
from ..home.search import inside
from ..request import Request
from ..topology.loops import body_depths

_SAMPLES = 12  # poses that show how a rod swings
_SPREAD = 0.3  # of those, in radians or spans
_MOST_TILT = 0.3  # radians towards the first hinge's axis, past which a rod is aligned again


def rod(
    name: str, foot: tuple[str, Fixed], head: tuple[str, Fixed], length: Scalar | None
) -> tuple[Body, Connection, Connection]:
    """With no `length`, it is as long as the coordinate `name`."""
    joint, body = f"{name}_rod", Body(f"{name} (rod)", virtual=True)
    slide = (prismatic(name, "x"),) if length is None else ()
    motion = (Fixed(), *universal(joint, "z", "y"), *slide)
    tip = translate(0.0 if length is None else length)
    return (
        body,
        Connection(joint, "rod", foot[0], body.name, foot[1], motion=motion),
        Connection(name, "point", body.name, head[0], tip, head[1], cut=True),
    )


def with_rods_aligned(graph: Graph, request: Request) -> Structure:
    """As `from_graph`, with each new rod starting along the line between its two points."""
    rods = [c for c in graph.connections if _is_new_rod(c, request)]
    if not rods:
        return from_graph(graph, request)
    check_graph(graph)
    body_depths(graph)  # which says if a body hangs on rods alone
    tilts = [c.coordinates[1] for c in rods]
    # Past these, a rod would only reach the same points in another way.
    limits: dict[str, tuple[Scalar, Scalar]] = dict.fromkeys(tilts, (-np.pi / 2, np.pi / 2))
    limits |= {name: (0.0, np.inf) for c in rods for name in c.coordinates[2:]}
    graph = replace(graph, limits=tuple((limits | dict(graph.limits)).items()))

    graph, start = _aligned(graph, request, {**request.starts[0], **request.guess})
    starts = ({**request.starts[0], **start},)
    first = from_graph(graph, replace(request, starts=starts, rod_coordinates=tuple(start)))
    home = first.named_home()
    if max(abs(home[name]) for name in tilts) < _MOST_TILT:
        return first
    graph, start = _aligned(graph, request, home)
    held = tuple(name for name in first.held if name not in first.idle)
    again = replace(request, active=first.active, hold=held, guess=home | start, leftover="hold")
    return replace(from_graph(graph, again), notes=first.notes)


def _is_new_rod(connection: Connection, request: Request) -> bool:
    """Those of a mechanism that is being edited keep their axes, so that a `q` keeps its sense."""
    return connection.kind == "rod" and connection.coordinates[0] not in request.order


def _aligned(
    graph: Graph, request: Request, guess: Mapping[str, float]
) -> tuple[Graph, dict[str, float]]:
    """The graph whose new rods' angles are zero at the guess, and their coordinates there."""
    parameters, frames = dict(graph.parameters), Tree(graph).paths()
    values = dict.fromkeys(graph.coordinates, 0.0)
    for name, bounds in graph.limits:
        values[name] = float(inside(np.zeros(()), *np.array(evaluate(bounds, parameters))))
    values |= guess
    ends = {c.parent: c for c in graph.connections if c.cut}
    connections = []
    start: dict[str, float] = {}
    for c in graph.connections:
        if _is_new_rod(c, request):
            end, slide = ends[c.child], c.coordinates[2:]
            if not slide and (x := evaluate(end.on_parent.translation, parameters)[0]) <= 0:
                raise ValueError(f"link {end.name!r}: its length must be positive; got {x:g}")
            path = (*inverse((*frames[c.parent], c.on_parent)), *frames[end.child], end.on_child)
            spans = _spans(path, values, parameters)
            start |= dict.fromkeys(c.coordinates, 0.0)
            start |= dict.fromkeys(slide, float(np.linalg.norm(spans[0])))
            c = replace(c, motion=(Fixed.from_arrays(_axes(spans), np.zeros(3)), *c.motion[1:]))
        connections.append(c)
    return replace(graph, connections=tuple(connections)), start


def _spans(
    path: Path, values: dict[str, float], parameters: dict[str, float]
) -> Float[np.ndarray, "poses 3"]:
    """Where the path ends, at `values` and at some poses round about."""
    spans, random = [transform(path, values, parameters)[:3, 3]], np.random.default_rng(0)
    size = np.linalg.norm(spans[0]) or 1.0
    units = {
        name: 1.0 if any(getattr(factor, "angular", [1.0])) else size
        for factor in path
        for name in factor.coordinates
    }
    for _ in range(_SAMPLES):
        near = {
            name: values[name] + _SPREAD * x * random.uniform(-1, 1) for name, x in units.items()
        }
        spans.append(transform(path, near, parameters)[:3, 3])
    return np.array(spans)


def _axes(spans: Float[np.ndarray, "poses 3"]) -> Float[np.ndarray, "3 3"]:
    """As columns: x along the first span that has a length, and z where the others reach least."""
    lengths = np.linalg.norm(spans, axis=1)
    if not lengths.any():
        return np.eye(3)
    along = spans[(lengths > 1e-9 * lengths.max()).argmax()]
    x = along / np.linalg.norm(along)
    across = np.linalg.svd(x[None])[2][1:]
    z = np.linalg.svd(spans @ across.T)[2][-1] @ across
    z *= np.sign(z[np.abs(z).argmax()])
    return np.column_stack([x, np.cross(z, x), z])
