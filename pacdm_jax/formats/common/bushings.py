"""Drake's bushings, with which its files close loops: stiff, but for the turns of the joint."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.graph import ClosureKind
from .notes import Notebook

TAG = "drake:linear_bushing_rpy"

_SLACK = 1e-2  # of a bushing's greatest stiffness: a direction with less counts as free
_BY_FREE_TURNS: dict[int, ClosureKind] = {0: "frame", 1: "hinge", 3: "point"}
_CALLED = {"frame": "welds", "hinge": "hinges", "point": "ball joints"}


class Pin(NamedTuple):
    kind: ClosureKind
    axis: str = "z"  # of a hinge


def pin_of(
    notebook: Notebook, name: str, force: Sequence[float], torque: Sequence[float]
) -> Pin | None:
    """The closure for these stiffnesses. None if it slides, or turns about just two axes."""
    slides, turns = (
        np.array(stiffness) <= _SLACK * max(stiffness) for stiffness in (force, torque)
    )
    if slides.any() or not (kind := _BY_FREE_TURNS.get(turns.sum())):
        notebook.note("the bushings {} are left out, as they hold no point, hinge or frame", name)
        return None
    text = f"the bushings {{}} are taken as rigid {_CALLED[kind]}, with no spring or damper"
    notebook.note(text, name)
    return Pin(kind, "xyz"[turns.argmax()]) if kind == "hinge" else Pin(kind)
