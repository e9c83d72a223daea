"""Drake's bushings, with which its files close loops: stiff, but for the turns of the joint."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...model.graph import ClosureKind
from .description import FileBuilder
from .notes import Notebook

TAG = "drake:linear_bushing_rpy"

_SLACK = 1e-2  # of a bushing's greatest stiffness: a direction with less counts as free
_BY_FREE_TURNS: dict[int, ClosureKind] = {0: "frame", 1: "hinge", 3: "point"}
_CALLED = {"frame": "welds", "hinge": "hinges", "point": "ball joints"}


def add_bushing(
    builder: FileBuilder, notebook: Notebook, name: str, ends: Sequence[Any],
    vector: Callable[[str], Sequence[float]],
) -> bool:  # fmt: skip
    """Close a loop, unless it slides or turns about just two axes. `vector` reads a tag."""
    stiffnesses = (vector(f"drake:bushing_{load}_stiffness") for load in ("force", "torque"))
    slides, turns = (np.array(x) <= _SLACK * max(x) for x in stiffnesses)
    if slides.any() or not (kind := _BY_FREE_TURNS.get(turns.sum())):
        notebook.note("the bushings {} are left out, as they hold no point, hinge or frame", name)
        return False
    text = f"the bushings {{}} are taken as rigid {_CALLED[kind]}, with no spring or damper"
    notebook.note(text, name)
    builder.close(name, *ends, kind=kind, axis="xyz"[turns.argmax()] if kind == "hinge" else "z")
    return True
