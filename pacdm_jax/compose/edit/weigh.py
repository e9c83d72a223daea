"""Other masses for a finished mechanism, and the note that some are unknown."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ...kernel.expression import Scalar, symbols
from ...model.graph import Graph, Inertia
from ...model.names import listed, require_known
from ...solve.mechanism import Mechanism
from ..arguments import Placement, checked_inertia, checked_place, require_body


def weigh(
    mechanism: Mechanism,
    body: str,
    *,
    mass: Scalar,
    center: Placement = (),
    inertia: Any = (0, 0, 0),
) -> Mechanism:
    """The same mechanism with this mass for a body, such as one whose mesh is missing.

    It replaces all that the body had. `center` is in the body's frame, and `inertia` is three
    moments or a 3 by 3 tensor, about `center` and in its axes. They may be expressions in the
    mechanism's parameters. If it was described by paths, a frame stands for the body that it is
    on, and `center` is in that frame. Not under `jit`.
    """
    structure, old = mechanism.structure, mechanism.structure.graph
    name, offset = require_body(old, body, "weigh")
    new = checked_inertia(body, mass, offset @ checked_place(center, body), inertia)
    require_known(symbols(new.scalars), mechanism.parameters, "parameter", "weigh")
    graph = with_inertia(old, name, new, "weigh")
    structure = replace(structure, graph=graph, notes=with_mass_note(structure.notes, old, graph))
    return Mechanism(structure).with_parameters(**mechanism.parameters)


def with_inertia(graph: Graph, body: str, inertia: Inertia, owner: str) -> Graph:
    """It raises if a parameter would lose its meaning: one that sets masses and nothing else."""
    old = next(b.inertia for b in graph.bodies if b.name == body) or Inertia()
    kept = symbols([*graph.scalars(inertias=False), *inertia.scalars])
    if lost := [name for name in symbols(old.scalars) if name not in kept]:
        raise ValueError(
            f"{owner}: the inertia of {body!r} depends on {listed(lost)}; use `with_parameters`"
        )
    bodies = (replace(b, inertia=inertia) if b.name == body else b for b in graph.bodies)
    return replace(graph, bodies=tuple(bodies))


def with_mass_note(notes: Iterable[str], old: Graph, new: Graph) -> tuple[str, ...]:
    """The notes, with that of unknown masses brought up to date."""
    before, after = (
        unknown_masses(b.name for b in x.bodies if b.inertia is None) for x in (old, new)
    )
    return tuple(filter(None, (after if note == before else note for note in notes)))


def unknown_masses(bodies: Iterable[str]) -> str:
    """The note for these, if there are any."""
    if not (names := list(bodies)):
        return ""
    return f"the masses of {listed(names)} are unknown without their meshes; `weigh` gives them"
