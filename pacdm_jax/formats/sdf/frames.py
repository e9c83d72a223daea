"""SDF's pose graph and attachment graph: where each frame is, and which link it moves with."""

from collections.abc import Callable, Container
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float

from ...lie import se3, so3
from ...model.factors import Fixed
from ...model.names import listed, require_known
from ..common.description import JOINT_TAGS, WORLD, Matrix, from_rpy, placement
from ..common.xml_parsing import where
from ..common.xml_values import flag, name_in, text_numbers, text_of
from .scene import MODEL, Part, Scope, SdfScene

_NOISE = 1e-14  # of a difference of positions, as a fraction of them

Key = Part | None  # None is the world


class Frames:
    def __init__(self, scene: SdfScene) -> None:
        self._scene = scene
        self._named = scene.joints | scene.frames
        parts = [*scene.frames.values(), *scene.joints.values()]
        self._edges = {part: self._edge(part) for part in parts}
        # A placement frame may lie in a nested model, so those are placed first.
        for part in reversed(parts):
            if part.inner:
                self._place(part, part.inner)
        self._drawn: dict[Key, Matrix] = {None: np.eye(4)}
        self._links: dict[Key, str] = {None: WORLD} | {p: name for name, p in scene.links.items()}

    def find(self, name: str, scope: Scope, owner: Element, world: bool = True) -> Key:
        """The frame that `owner` names. In a model, only joints and loops may name the world."""
        if name != WORLD:
            return self._scene.find(name, scope, owner, self._named)
        if not world and scope.outer and not scope.element.findall("link[@name='world']"):
            raise ValueError(
                f"{where(owner)} refers to 'world', which inside a <model> only a joint may do."
                " Make 'world' the joint's parent, and give each link the pose where it is"
                " assembled: SDF's joints move no link into place"
            )
        return None

    def end(self, joint: Part, side: str) -> Key:
        """The frame that is a joint's "parent" or "child"."""
        tag = joint.element.tag.replace("joint", side)
        return self.find(name_in(joint.element, tag), joint.scope, joint.element)

    def drawn(self, frame: Key) -> Matrix:
        """Its pose in the world, with every joint at zero."""
        for part in reversed(_chain(frame, self._drawn, self._base, "relative_to")):
            base, offset = self._edges[part]
            self._drawn[part] = self._drawn[base] @ offset
        return self._drawn[frame]

    def link(self, frame: Key) -> str:
        """The link that it moves with, or the world."""
        for part in reversed(_chain(frame, self._links, self._carrier, "attached_to")):
            self._links[part] = self._links[self._carrier(part)]
        return self._links[frame]

    def on_link(self, link: str, pose: Matrix) -> Fixed:
        """A pose in the world, as seen from a link."""
        base = self.drawn(self._scene.links.get(link))
        offset = base[:3, :3].T @ (pose[:3, 3] - base[:3, 3])
        offset[np.abs(offset) < _NOISE * np.abs(base[:3, 3]).max()] = 0.0
        return placement(se3.transform(base[:3, :3].T @ pose[:3, :3], offset))

    def mount(self, frame: Key) -> tuple[str, Fixed]:
        """A frame's link, and its place on that."""
        link = self.link(frame)
        return link, self.on_link(link, self.drawn(frame))

    def mounts(self, first: Key, second: Key) -> tuple[str, str, Fixed, Fixed]:
        """Two frames, as the builder takes the ends of a closure."""
        (parent, at), (child, child_at) = self.mount(first), self.mount(second)
        return parent, child, at, child_at

    def posed(self, element: Element, link: Part) -> Matrix:
        """The pose in the world of something inside a link."""
        name = self._relative_to(pose := element.find("pose"), link.name)
        base = self.find(name, link.scope, element, world=False) if name else link
        return self.drawn(base) @ transform(pose)

    def axis(self, joint: Part, tag: str) -> Float[np.ndarray, "3"]:
        """A joint's "axis" or "axis2", as a unit vector in the joint's frame."""
        xyz, scope = joint.element.find(f"{tag}/xyz"), joint.scope
        if not text_of(xyz):
            self._scene.note(f"{{}} give no <{tag}><xyz>, which is taken as z", joint.name)
        vector = np.array(text_numbers(xyz, (0, 0, 1)), dtype=float)
        if not (length := np.linalg.norm(vector)):
            raise ValueError(f"{where(joint.element)} moves, so its <{tag}> must not be all zero")
        name = "" if xyz is None else xyz.get("expressed_in", "").strip()
        choice = joint.element.find(f"{tag}/use_parent_model_frame")
        old = flag(choice, default=scope.version < (1, 5))
        if old and scope.version >= (1, 7):
            self._scene.note("SDF 1.7 on ignores the <use_parent_model_frame> of {}", joint.name)
        elif old:
            name = name or MODEL
        if name:
            base = self.drawn(self.find(name, scope, joint.element))
            vector = self.drawn(joint)[:3, :3].T @ base[:3, :3] @ vector
        return np.where(np.abs(vector) < _NOISE * length, 0.0, vector / length)

    def _base(self, part: Part) -> Key:
        return self._edges[part][0]

    def _edge(self, part: Part) -> tuple[Key, Matrix]:
        """The frame that a part's pose is relative to, and that pose."""
        element, scope = part.element, part.scope
        include = part.inner.include if part.inner else None
        if include is not None and include.find("pose") is not None:
            element = include
        pose = element.find("pose")
        if name := self._relative_to(pose, part.name):
            base = self.find(name, scope, element, world=False)
        elif element.tag in ("frame", *JOINT_TAGS):
            base = self._carrier(part)
        else:
            base = self._scene.frames.get(scope.frame)
        return base, transform(pose)

    def _relative_to(self, pose: Element | None, owner: str) -> str:
        if pose is None:
            return ""
        if name := pose.get("frame", "").strip():
            text = "<pose frame> in {} is read as relative_to, though Gazebo Classic ignores it"
            self._scene.note(text, owner)
        return pose.get("relative_to", "").strip() or name

    def _place(self, model: Part, inner: Scope) -> None:
        """Make a model's pose that of its placement frame."""
        given = None if inner.include is None else inner.include.find("placement_frame")
        if name := text_of(given) or model.element.get("placement_frame", "").strip():
            frame = self.find(name, inner, model.element, world=False)
            chain = _chain(frame, (model, None), self._base, "relative_to")
            if (self._base(chain[-1]) if chain else frame) is not model:
                raise ValueError(f"{where(model.element)}: {name!r} is not placed within it")
            base, offset = self._edges[model]
            for part in chain:
                offset = offset @ np.linalg.inv(self._edges[part][1])
            self._edges[model] = base, offset

    def _carrier(self, part: Part) -> Key:
        element, scope = part.element, part.scope
        if element.tag in JOINT_TAGS:
            return self.end(part, "child")
        if not (inner := part.inner):
            name = element.get("attached_to", "").strip()
            own = self._scene.frames.get(scope.frame)
            return self.find(name, scope, element, world=False) if name else own
        if inner.static:
            return None
        if name := element.get("canonical_link", "").strip():
            return self.find(name, inner, element)
        # Its first link, merged ones included, or else its first model.
        inside = [p for p in inner.parts if p.element.tag in ("link", "model")]
        own_links = (p for p in inside if not p.inner or p.inner.prefix == inner.prefix)
        return next(own_links, inside[0] if inside else None)


def _chain(
    start: Key, known: Container[Key], onward: Callable[[Part], Key], attribute: str
) -> list[Part]:
    """The frames from `start` up to the first that is `known`, without that one."""
    chain: dict[Part, None] = {}
    while start is not None and start not in known:
        if start in chain:
            names = listed(part.name for part in chain)
            raise ValueError(f"{where(start.element)}: {attribute} runs in a circle, by {names}")
        chain[start] = None
        start = onward(start)
    return list(chain)


def transform(pose: Element | None) -> Matrix:
    if pose is None:
        return np.eye(4)
    form = pose.get("rotation_format", "").strip() or "euler_rpy"
    require_known([form], ("euler_rpy", "quat_xyzw"), "rotation_format", where(pose))
    if form == "quat_xyzw":
        values = np.array(text_numbers(pose, (0, 0, 0, 0, 0, 0, 1)), dtype=float)
        if flag(pose, "degrees") or not np.linalg.norm(values[3:]):
            raise ValueError(f"{where(pose)}: a quaternion must not be all zero, or in degrees")
        rotation = so3.from_quaternion(np.roll(values[3:], 1))
    else:
        values = np.array(text_numbers(pose, (0,) * 6), dtype=float)
        rotation = from_rpy(np.radians(values[3:]) if flag(pose, "degrees") else values[3:])
    return se3.transform(rotation, values[:3])
