"""A URDF's links and joints, and the parts that several of its elements have."""

import re
from collections.abc import Container, Iterable
from itertools import chain, count
from xml.etree.ElementTree import Element

import numpy as np

from ...lie import se3, so3
from ...model.factors import Fixed
from ...model.names import require_distinct, require_known
from ..common.description import JOINT_TAGS, WORLD, Description, FileBuilder, from_rpy, placement
from ..common.xml_parsing import where
from ..common.xml_values import numbers, required, required_child


class UrdfTree(Description):
    """The links and joints by name, and what has been assumed in reading them."""

    format = "URDF"

    def __init__(self, root: Element) -> None:
        super().__init__()
        self.root = root
        self.frames: dict[str, Element] = {}  # Drake's, once they are added
        self.read: set[Element] = set()  # other tools' elements, which would be noted otherwise
        self.links = _by_name(root.findall("link"), "<link>")
        self.joints = _by_name((part for part in root if part.tag in JOINT_TAGS), "<joint>")
        parents = {required(required_child(x, "parent"), "link") for x in self.joints.values()}
        if WORLD in parents and WORLD not in self.links:  # as Drake allows
            self.links = {WORLD: Element("link"), **self.links}
            self.note("no <link> is named {}, which is taken as the ground", WORLD)
        self.ends = {name: self.links_of(joint) for name, joint in self.joints.items()}

        self.above: dict[str, str] = {}  # the joint that carries each link
        for name, (_, link) in self.ends.items():
            if self.above.setdefault(link, name) != name:
                self.note("the joints {} give a link a second parent, and so close loops", name)
        if not self.links:
            raise ValueError("there is no <link>; if it is a part, load the file that includes it")
        if not (roots := [name for name in self.links if name not in self.above]):
            raise ValueError("there is no root: a <link> that is the child of no joint")
        self.roots = roots
        self.ground = next((name for name in roots if name in parents), roots[0])
        self.builder = FileBuilder(self.ground)

        version = root.get("version", "1.0")
        self._version = tuple(map(int, re.findall(r"\d{1,9}", version)[:2]))
        if self._version not in ((1,), (1, 0), (1, 1), (1, 2)):
            self.note("the version {} is not one of URDF's 1.0 to 1.2", version[:80])

    def link(self, name: str) -> str:
        """The link that another tool's tag means by a name: the ground, if that is "world"."""
        return self.ground if (name := name.strip()) == WORLD and name not in self.links else name

    def links_of(
        self, element: Element, tags: tuple[str, str] = ("parent", "child")
    ) -> tuple[str, str]:
        first, second = (required(required_child(element, tag), "link") for tag in tags)
        require_known((first, second), self.links, "link", where(element))
        return first, second

    def place(self, origin: Element | None, owner: str) -> Fixed:
        rotation = from_rpy(numbers(origin, "rpy", (0, 0, 0)))
        if origin is not None and "quat_xyzw" in origin.attrib:
            if not any(quaternion := numbers(origin, "quat_xyzw", (0, 0, 0, 1))):
                raise ValueError(f"{where(origin)}: quat_xyzw must not be all zero")
            turned = so3.from_quaternion(np.roll(quaternion, 1))
            agree = np.abs(turned - rotation).max() < 1e-3
            if self._version < (1, 1):
                text = 'quat_xyzw is ignored in {}, as in urdfdom; it needs <robot version="1.1">'
                self.note(text, owner)
            elif "rpy" in origin.attrib and not agree:
                raise ValueError(f"{where(origin)}: rpy and quat_xyzw differ; give only one")
            else:
                rotation = turned
        return placement(se3.transform(rotation, np.array(numbers(origin, "xyz", (0.0,) * 3))))


def axis_of(element: Element) -> list[float]:
    if not any(axis := numbers(element.find("axis"), "xyz", (1, 0, 0))):
        raise ValueError(f"{where(element)} moves, so its <axis> must not be all zero")
    return axis


def type_of(element: Element, known: tuple[str, ...]) -> str:
    kind = required(element, "type")
    require_known([kind], known, f"type of {element.tag}", where(element))
    return "revolute" if kind == "continuous" else kind


def unused(name: str, taken: Container[str], between: str = " #") -> str:
    """The name, with a number if it is taken."""
    numbered = (f"{name}{between}{number}" for number in count(2))
    return next(x for x in chain([name], numbered) if x not in taken)


def _by_name(elements: Iterable[Element], owner: str) -> dict[str, Element]:
    named = [(required(element, "name"), element) for element in elements]
    require_distinct((name for name, _ in named), owner)
    return dict(named)
