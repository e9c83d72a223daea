"""A link's mass: as written, by default, or from its collision shapes."""

from xml.etree.ElementTree import Element

import numpy as np

from ...model.graph import Inertia
from ..common.description import placement
from ..common.notes import MASSES_NEGATIVE, MASSES_NOT_FINITE
from ..common.solids import WATER, Solid, box, capsule, cone, cylinder, ellipsoid, joined
from ..common.xml_parsing import where
from ..common.xml_values import NOT_FINITE, flag, number, text_numbers, text_of
from .frames import Frames, transform
from .scene import Part, SdfScene

# With the default radius of each.
_ROUND = {"cylinder": (cylinder, 1.0), "capsule": (capsule, 0.5), "cone": (cone, 0.5)}


def inertia_of(scene: SdfScene, frames: Frames, link: Part) -> Inertia | None:
    """None if it is unknown."""
    inertial = next(iter(link.element.findall("inertial")), Element("inertial"))
    if NOT_FINITE.search(" ".join(inertial.itertext())):
        scene.note(MASSES_NOT_FINITE, link.name)
        return None
    if flag(inertial, "auto"):
        return _from_shapes(scene, frames, link, inertial)
    weight = inertial.find("mass")
    entries = [[inertial.find(f"inertia/i{min(a, b)}{max(a, b)}") for b in "xyz"] for a in "xyz"]
    given = [weight, *(entries[i][i] for i in range(3))]
    if not all(map(text_of, given)) and not link.scope.static:
        text = "{} leave out a mass or a moment, which is then SDF's default of 1 kg or 1 kg m^2"
        scene.note(text, link.name)
    tensor = np.array([[number(entries[i][j], i == j) for j in range(3)] for i in range(3)], float)
    if min(mass := number(weight, 1.0), *tensor.diagonal()) < 0:
        scene.note(MASSES_NEGATIVE, link.name)
    pose = inertial.find("pose")
    bases = set() if pose is None else {pose.get(key, "") for key in ("relative_to", "frame")}
    if bases - {"", link.element.get("name")}:
        text = "the <inertial> poses of {} are taken in their link, whatever frame they name"
        scene.note(text, link.name)
    return Inertia.at(mass, placement(transform(pose)), tensor)


def _from_shapes(scene: SdfScene, frames: Frames, link: Part, inertial: Element) -> Inertia | None:
    collisions, solids = link.element.findall("collision"), []
    for collision in collisions:
        if (solid := _solid(collision.find("geometry/*"))) is None:
            break
        density = number(collision.find("density"), number(inertial.find("density"), WATER))
        if not (solid.mass > 0 and density > 0):
            raise ValueError(f"{where(collision)}: its size and density must be positive")
        place = np.linalg.solve(frames.drawn(link), frames.posed(collision, link))
        solids.append(solid._replace(mass=solid.mass * density).moved(place))
    if not solids or len(solids) < len(collisions):
        scene.note(
            'the masses of {} are unknown: auto="true" needs collisions, and plain shapes for all',
            link.name,
        )
        return None
    whole = joined(solids)
    if text_of(inertial.find("mass")):
        text = 'with auto="true", {} keep their <mass>, which older versions of Gazebo ignore'
        scene.note(text, link.name)
    return whole._replace(mass=number(inertial.find("mass"), whole.mass)).inertia()


def _solid(shape: Element | None) -> Solid | None:
    if shape is None:
        return None
    if shape.tag == "box":
        return box(text_numbers(shape.find("size"), (1, 1, 1)))
    if shape.tag in ("sphere", "ellipsoid"):
        return ellipsoid(text_numbers(shape.find("radii"), (number(shape.find("radius"), 1),) * 3))
    if shape.tag not in _ROUND:
        return None
    make, radius = _ROUND[shape.tag]
    return make(number(shape.find("radius"), radius), number(shape.find("length"), 1.0))
