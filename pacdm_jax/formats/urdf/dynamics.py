"""The dampers, springs and rotors of joints. A value that makes no sense is noted, not refused."""

from collections import defaultdict
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from ..common.xml_values import child, numbers
from .tree import UrdfTree

_SIMPLE = ("revolute", "prismatic", "screw")
_DAMPED = (*_SIMPLE, "ball", "spherical", "universal", "planar")
_SPRING = {"springStiffness": "stiffness", "springReference": "rest"}


def add_dynamics(tree: UrdfTree, kinds: Mapping[str, str]) -> None:
    """`kinds` are the types of the joints that are made."""
    values: dict[str, dict[str, float]] = defaultdict(dict)
    for name, kind in kinds.items():
        if kind != "fixed" and (element := tree.joints[name].find("dynamics")) is not None:
            for coordinate, damping in _dampers(tree, name, kind, element).items():
                values[coordinate]["damping"] = damping
    for block in tree.root.findall("gazebo"):
        if kinds.get(name := block.get("reference", "").strip()) in _SIMPLE:
            for element in (part for part in block if part.tag in _SPRING):
                if (value := _value(element, signed=element.tag == "springReference")) is not None:
                    values[name][_SPRING[element.tag]] = value
                    tree.read.add(element)
    for transmission in tree.root.findall("transmission"):
        driven = [joint.get("name", "").strip() for joint in transmission.findall("joint")]
        if len(driven) == 1 and kinds.get(name := driven[0]) in _SIMPLE:
            for actuator in transmission.findall("actuator"):
                values[name]["armature"] = values[name].get("armature", 0) + _rotor(tree, actuator)
    for name, given in values.items():
        if any(value for key, value in given.items() if key != "rest"):
            tree.builder.dynamics(name, **given)


def _dampers(tree: UrdfTree, name: str, kind: str, dynamics: Element) -> dict[str, float]:
    """By coordinate, or by joint for all of its own. Drake gives a planar joint three."""
    if not (text := dynamics.get("damping", "")).strip(" +-.0"):
        return {}
    names = [name]
    if kind == "planar" and len(text.split()) == 3:
        names = [f"{name}_{part}" for part in ("x", "y", "angle")]
    try:
        found = numbers(dynamics, "damping", (0,) * len(names))
    except ValueError:
        found = [-1]
    if min(found) < 0:
        tree.note("the damping of {} is negative or not a number, and is left out", name)
    elif kind not in _DAMPED or tree.joints[name].get("type") not in (kind, "continuous"):
        tree.note("the damping of {} is left out, as it does not fit their type", name)
    else:
        return dict(zip(names, found, strict=True))
    return {}


def _rotor(tree: UrdfTree, actuator: Element) -> float:
    """Drake's reflected inertia. `mechanicalReduction` has no part in it."""
    if (rotor := child(actuator, "drake:rotor_inertia")) is None:
        return 0.0
    gear = child(actuator, "drake:gear_ratio")
    inertia, ratio = _value(rotor), 1.0 if gear is None else _value(gear, signed=True)
    if inertia is None or ratio is None:
        return 0.0
    tree.read.add(rotor)
    return inertia * ratio**2


def _value(element: Element, signed: bool = False) -> float | None:
    """The number in the attribute `value` or in the text, as Gazebo takes either."""
    as_text = Element(element.tag, value=element.get("value") or element.text or "")
    try:
        (value,) = numbers(as_text, "value", (0,))
    except ValueError:
        return None
    return value if signed or value >= 0 else None
