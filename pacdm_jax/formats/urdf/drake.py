"""What Drake adds to URDF: frames, constraints, bushings, springs, and links that are free."""

from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from scipy.cluster.hierarchy import DisjointSet

from ...model.graph import Frame
from ...model.names import require_known
from ..common.drake import BALL, BUSHING, ENDS, SPRING, SPRING_TAGS, WELD, add_bushing
from ..common.xml_parsing import where
from ..common.xml_values import numbers, required, required_child
from .tree import UrdfTree, unused

LOOP_TAGS = (BALL, WELD, BUSHING)


def add_frames(tree: UrdfTree) -> None:
    taken = {"", *tree.links, *tree.joints}
    for frame in tree.root.findall("frame"):
        name, link = frame.get("name", "").strip(), tree.link(frame.get("link", ""))
        if link in tree.links and name not in taken:
            tree.builder.add(Frame(name, link, tree.place(frame, name)))
            tree.frames[name] = frame
            taken.add(name)
        else:
            tree.note("the frames {} are left out: they are on no link, or the name is taken", name)


def add_constraints(tree: UrdfTree) -> bool:
    """Returns whether there were any. They have no names, so each gets those of its two ends."""
    taken = {connection.name for connection in tree.builder.graph().connections}
    before = len(taken)
    for element in (part for part in tree.root if part.tag in LOOP_TAGS):
        places: list[list[float]] = []
        if element.tag == BALL:
            ends, places = _points(tree, element)
        else:
            ends = [_end(tree, element, tag) for tag in ENDS[element.tag]]
        name = unused(element.get("name") or " = ".join(ends), taken)
        if element.tag != BUSHING:
            tree.builder.close(name, ends[0], ends[1], *places, kind="point" if places else "frame")
            taken.add(name)
        elif add_bushing(tree, name, ends, partial(_vector, element)):
            taken.add(name)
        tree.read.add(element)
    return len(taken) > before


def add_springs(tree: UrdfTree) -> None:
    for element in (part for part in tree.root if part.tag == SPRING):
        try:
            ends, places = _points(tree, element)
            values: dict[str, Any] = {
                key: numbers(required_child(element, tag), "value", (0,))[0]
                for key, tag in SPRING_TAGS.items()
            }
            tree.builder.spring(" to ".join(ends), ends[0], ends[1], *places, **values)
            tree.read.add(element)
        except ValueError as error:  # the motion does not depend on it
            tree.note(f"a spring is left out: {error}")


def add_free_joints(tree: UrdfTree) -> list[str]:
    """In Drake, a link that no joint carries is free. Elsewhere it is a mistake."""
    marks = (x for part in tree.root.iter() for x in (part.tag, *part.keys()))
    if len(tree.roots) == 1 or not any("drake" in mark for mark in marks):
        return []
    connections = tree.builder.graph().connections
    joined, taken, names = DisjointSet(tree.links), {c.name for c in connections}, []
    for c in (c for c in connections if c.kind not in ("point", "hinge")):
        for body in (c.parent, c.child):
            joined.add(body)
        joined.merge(c.parent, c.child)
    for root in (root for root in tree.roots if joined.merge(tree.ground, root)):
        names.append(unused(root, taken, "_"))
        tree.builder.floating(names[-1], tree.ground, root)
        tree.note("the links {} float, as in Drake, since no joint carries them", root)
    return names


def _end(tree: UrdfTree, element: Element, tag: str) -> str:
    end = required_child(element, tag)
    name = tree.link(end.get("link") or (end.text or "").strip() or required(end, "name"))
    require_known([name], tree.links | tree.frames, "link or frame", where(end))
    return name


def _points(tree: UrdfTree, element: Element) -> tuple[list[str], list[list[float]]]:
    ends = [_end(tree, element, f"{element.tag}_body_{side}") for side in "AB"]
    return ends, [_vector(element, f"{element.tag}_p_{point}") for point in ("AP", "BQ")]


def _vector(element: Element, tag: str) -> list[float]:
    required(part := required_child(element, tag), "value")
    return numbers(part, "value", (0, 0, 0))
