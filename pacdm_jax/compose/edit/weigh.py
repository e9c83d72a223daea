"""Other masses for a finished mechanism, and the note that some are unknown."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ...kernel.expression import symbols
from ...model.graph import Inertia
from ...model.names import listed
from ...solve.mechanism import Mechanism
from ..arguments import checked_place, checked_tensor, not_negative
from ..builder.builder import Placement
from .entries.inertias import numbers_of, require_body


def weigh(
    mechanism: Mechanism,
    body: str,
    *,
    mass: float,
    center: Placement = (),
    inertia: Any = (0, 0, 0),
) -> Mechanism:
    """The same mechanism with this mass for a body, such as one whose mesh is missing.

    It replaces all that the body had. `center` is in the body's frame, and `inertia` is three
    moments or a 3 by 3 tensor, about `center` and in its axes. Not under `jit`.
    """
    structure, graph = mechanism.structure, mechanism.structure.graph
    if graph is None:
        raise ValueError("this mechanism is described by its paths, and has no bodies to weigh")
    require_body(graph, body, "weigh")
    (own,) = not_negative(f"body {body!r}", mass=mass).values()
    new = Inertia.at(own, checked_place(center, body), checked_tensor(inertia, body))
    old = (b.inertia for b in graph.bodies if b.name == body and b.inertia)
    if used := symbols(x for part in (new, *old) for x in numbers_of(part)):
        raise ValueError(
            f"weigh: the inertia of {body!r} depends on {listed(used)}; use `with_parameters`"
        )
    bodies = tuple(replace(b, inertia=new) if b.name == body else b for b in graph.bodies)
    before, after = ([b.name for b in x if b.inertia is None] for x in (graph.bodies, bodies))
    notes = [unknown_masses(after) if x == unknown_masses(before) else x for x in structure.notes]
    structure = replace(
        structure, graph=replace(graph, bodies=bodies), notes=tuple(filter(None, notes))
    )
    return Mechanism(structure).with_parameters(**mechanism.parameters)


def unknown_masses(bodies: Iterable[str]) -> str:
    """The note for these, if there are any."""
    if not (names := list(bodies)):
        return ""
    return f"the masses of {listed(names)} are unknown without their meshes; `weigh` gives them"
