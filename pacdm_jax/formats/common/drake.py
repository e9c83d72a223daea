"""The tags that Drake adds to both URDF and SDF, and its bushings as loop closures."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...model.graph import ClosureKind
from .description import Description

BALL, WELD = "drake:ball_constraint", "drake:weld_constraint"
BUSHING, SPRING = "drake:linear_bushing_rpy", "drake:linear_spring_damper"
ENDS = {WELD: ("parent", "child"), BUSHING: ("drake:bushing_frameA", "drake:bushing_frameC")}
_SPRING_VALUES = {"length": "free_length", "stiffness": "stiffness", "damping": "damping"}
SPRING_TAGS = {argument: f"{SPRING}_{name}" for argument, name in _SPRING_VALUES.items()}
_SLACK = 1e-2  # of a bushing's greatest stiffness: a direction with less counts as free
_BY_FREE_TURNS: dict[int, ClosureKind] = {0: "frame", 1: "hinge", 3: "point"}
_CALLED = {"frame": "welds", "hinge": "hinges", "point": "ball joints"}


def add_bushing(
    found: Description, name: str, ends: Sequence[Any], vector: Callable[[str], Sequence[float]]
) -> bool:
    """Close a loop, unless it slides or turns about just two axes. `vector` reads a tag.

    Drake's files have a bushing for the joint that closes a loop: stiff, but for its turns.
    """
    stiffnesses = (vector(f"drake:bushing_{load}_stiffness") for load in ("force", "torque"))
    slides, turns = (np.array(x) <= _SLACK * max(x) for x in stiffnesses)
    if slides.any() or not (kind := _BY_FREE_TURNS.get(turns.sum())):
        found.note("the bushings {} are left out, as they hold no point, hinge or frame", name)
        return False
    text = f"the bushings {{}} are taken as rigid {_CALLED[kind]}, with no spring or damper"
    found.note(text, name)
    found.builder.close(name, *ends, kind=kind, axis="xyz"[turns.argmax()])
    return True
