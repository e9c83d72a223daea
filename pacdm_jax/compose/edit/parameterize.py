"""Turning the dimensions, masses and springs of a finished mechanism into named parameters."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from ...model.factors import parameter
from ...model.names import require_distinct
from ...solve.mechanism import Mechanism, present_design
from ..arguments import as_names, finite
from .entries.entry import Entry
from .entries.inertias import Inertias
from .entries.placements import Placements
from .entries.springs import Springs
from .rebuild import rebuilt

Entries: TypeAlias = str | Iterable[str] | Mapping[str, float]
_Kind: TypeAlias = Placements | Inertias | Springs

_SAME = 1e-9  # of a value: how far two may differ and still share a name without weights


def parameterize(mechanism: Mechanism, /, **parameters: Entries) -> Mechanism:
    """The same mechanism, with some of its numbers as new named parameters. Not under `jit`.

    An entry is a name and a measure, as in "knee.x" or "thigh.mass".

    - A place is where a joint or a closure sits on its parent ("knee") or on its child
      ("knee.child"), or where a frame sits ("toe", or "toe.frame" if a joint has its name).
      It has "x", "y" and "z" in the axes of that body; "length", the distance from the body's
      origin; and "rx", "ry" and "rz", turns about the place's own axes that start at 0.
    - A body has "link_length", the distance between its two joints or closures.
    - A body has "mass"; "center_x" to "center_z"; and "ixx", "iyy", "izz", "ixy", "ixz" and "iyz",
      its tensor about the centre, in its own axes. Each changes alone. "density" starts at 1,
      and scales the mass and the tensor together.
    - A joint, a coordinate, a tendon or a spring has "stiffness", "rest", "damping" and "armature".

    A parameter starts at the value of its first entry. Given a list, it stands for all of them,
    mirrored where one has the opposite sign. Given a mapping, each entry changes by its weight
    times the parameter's change, and the start is divided by the first weight.
    """
    structure = present_design(mechanism)
    require_distinct([*mechanism.parameters, *parameters], "parameters")
    graph, values = structure.graph, dict(structure.parameters)
    placements, notes = Placements(graph), list(structure.notes)
    kinds: list[_Kind] = [placements, Inertias(graph, values), Springs(graph, values)]
    taken: dict[Hashable, tuple[str, str]] = {}  # by which parameter and entry
    for name, entries in parameters.items():
        found = {text: _entry(text, kinds, name) for text in as_names(entries)}
        weights = _weights(name, entries, {text: entry.value for text, entry in found.items()})
        first = next(iter(found))
        values[name] = found[first].value / weights[first]
        for text, entry in found.items():
            for claim in entry.claims:
                if taken.setdefault(claim, (name, text)) != (name, text):
                    raise ValueError(f"{name}: {text!r} is set by {taken[claim][0]!r} already")
            entry.add(weights[text] * (parameter(name) - values[name]))
            if (body := text.removesuffix(".length")) != text and placements.is_link(body):
                notes.append(
                    f"{text!r} is where that joint is mounted; the length of the link of that name"
                    f" is '{body}.link_length'"
                )
    for kind in kinds:
        graph = kind.applied(graph)
    if (graph.connections, graph.frames) != (structure.graph.connections, structure.graph.frames):
        graph = replace(graph, written=None)  # paths do not know of the new parameters
    graph = replace(graph, parameters=tuple(values.items())).with_fixed_spans()
    return Mechanism(replace(rebuilt(structure, graph), notes=tuple(notes)))


def _entry(text: str, kinds: Sequence[_Kind], owner: str) -> Entry:
    place, _, measure = str(text).rpartition(".")
    for kind in kinds:
        if measure in kind.MEASURES:
            return kind.entry(place, measure, owner)
    measures = ", ".join(f".{measure}" for kind in kinds for measure in kind.MEASURES)
    raise ValueError(f"{owner}: {text!r} must end in one of {measures}")


def _weights(name: str, entries: Entries, now: Mapping[str, float]) -> dict[str, float]:
    if not now:
        raise ValueError(f"{name}: name at least one entry, such as 'knee.x'")
    if isinstance(entries, Mapping):
        if 0 in (weights := finite(entries, name)).values():
            raise ValueError(f"{name}: a weight is zero")
        return weights
    (first, value), *_ = now.items()
    for entry, other in now.items():
        if not math.isclose(abs(other), abs(value), rel_tol=_SAME, abs_tol=1e-15):
            raise ValueError(
                f"{name}: {first!r} is {value:.9g}, but {entry!r} is {other:.9g}. To have them"
                f" change together, give weights: {{{first!r}: 1, {entry!r}: 1}}"
            )
    return {entry: -1.0 if other * value < 0 else 1.0 for entry, other in now.items()}
