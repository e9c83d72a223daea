"""Drake's tags for constraints and springs."""

import math
from collections.abc import Collection, Mapping
from xml.etree.ElementTree import Element

from ...model.factors import Fixed, translate
from ..common import bushings
from ..common.description import FileBuilder
from ..common.markup import where
from ..common.values import bound, child, name_in, number, numbers, required, text_numbers
from .frames import Frames, Key
from .joints import Joint
from .scene import Scene, Scope

TAGS = (
    *("drake:ball_constraint", "drake:weld_constraint", bushings.TAG),
    *("drake:tendon_constraint", "drake:linear_spring_damper"),
)


class DrakeTags:
    """`taken` are the pairs of frames that the caller closes, in place of the file."""

    def __init__(
        self, builder: FileBuilder, scene: Scene, frames: Frames, joints: Mapping[str, Joint],
        taken: Collection[frozenset[Key]],
    ) -> None:  # fmt: skip
        self._builder, self._scene, self._frames = builder, scene, frames
        self._joints, self._taken = joints, taken

    def add_all(self) -> None:
        adders = (self._ball, self._weld, self._bushing, self._tendon, self._spring)
        for tag, add in zip(TAGS, adders, strict=True):
            found = [(s, x) for s in self._scene.scopes for x in s.element if x.tag == tag]
            for count, (scope, element) in enumerate(found, 1):
                name = element.get("name", "").strip() or f"{tag.removeprefix('drake:')}_{count}"
                add(scope.prefix + name, scope, element)

    def _frame(self, scope: Scope, element: Element, tag: str) -> Key:
        return self._frames.find(name_in(element, tag), scope, element)

    def _points(self, scope: Scope, element: Element) -> tuple[str, str, Fixed, Fixed]:
        """The bodies A and B, and the points P and Q on them."""
        ends = []
        for body, point in (("body_A", "p_AP"), ("body_B", "p_BQ")):
            link, place = self._frames.mount(self._frame(scope, element, f"{element.tag}_{body}"))
            name_in(element, tag := f"{element.tag}_{point}")
            ends.append((link, place @ translate(*text_numbers(child(element, tag), (0, 0, 0)))))
        (first, at), (second, child_at) = ends
        return first, second, at, child_at

    def _ball(self, name: str, scope: Scope, element: Element) -> None:
        self._builder.close(name, *self._points(scope, element), kind="point")

    def _spring(self, name: str, scope: Scope, element: Element) -> None:
        length, stiffness, damping = (
            number(child(element, f"{element.tag}_{key}"), 0.0)
            for key in ("free_length", "stiffness", "damping")
        )
        ends = self._points(scope, element)
        self._builder.spring(name, *ends, stiffness=stiffness, length=length, damping=damping)

    def _weld(self, name: str, scope: Scope, element: Element) -> None:
        ends = [self._frame(scope, element, tag) for tag in ("parent", "child")]
        if frozenset(ends) not in self._taken:
            self._builder.close(name, *self._frames.mounts(*ends))

    def _bushing(self, name: str, scope: Scope, element: Element) -> None:
        ends = [self._frame(scope, element, f"drake:bushing_frame{side}") for side in "AC"]
        if frozenset(ends) not in self._taken:
            bushings.add_bushing(
                self._builder, self._scene, name, self._frames.mounts(*ends),
                lambda tag: text_numbers(child(element, tag), (0, 0, 0)),
            )  # fmt: skip

    def _tendon(self, name: str, scope: Scope, element: Element) -> None:
        """Limits on a sum of coordinates."""
        weights: dict[str, float] = {}
        for term in (part for part in element if part.tag == f"{element.tag}_joint"):
            part = self._scene.find(required(term, "name"), scope, term, self._scene.joints)
            if len(self._joints[part.name].coordinates) != 1:
                raise ValueError(f"{where(term)}: the joint must have one freedom")
            weights[part.name] = weights.get(part.name, 0.0) + numbers(term, "a", (1,))[0]
        offset = number(child(element, f"{element.tag}_offset"), 0.0)
        lower = bound(child(element, f"{element.tag}_lower_limit"), -math.inf) - offset
        upper = bound(child(element, f"{element.tag}_upper_limit"), math.inf) - offset
        if lower == upper:
            self._builder.couple(name, weights, polynomial=[lower])
        else:
            self._builder.tendon(name, weights, limits=(lower, upper))
        self._scene.note("the tendons {} have rigid limits, and lengths without their offset", name)
