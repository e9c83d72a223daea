"""Drake's tags for constraints and springs."""

import math
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from ...model.factors import Fixed, translate
from ..common.drake import BALL, BUSHING, ENDS, SPRING, SPRING_TAGS, WELD, add_bushing
from ..common.xml_parsing import where
from ..common.xml_values import bound, child, name_in, number, numbers, required, text_numbers
from .frames import Frames, Key
from .joints import SdfJoint
from .scene import Scope, SdfScene

_TENDON = "drake:tendon_constraint"
TAGS = (BALL, WELD, BUSHING, _TENDON, SPRING)


def add_drake_tags(
    scene: SdfScene,
    frames: Frames,
    joints: Mapping[str, SdfJoint],
    taken: Collection[frozenset[Key]],
) -> None:
    """`taken` are the pairs of frames that the caller closes, in place of the file."""
    for tag in TAGS:
        found = [(scope, x) for scope in scene.scopes for x in scope.element if x.tag == tag]
        for count, (scope, element) in enumerate(found, 1):
            own = element.get("name", "").strip() or f"{tag.removeprefix('drake:')}_{count}"
            name = scope.prefix + own
            if tag == _TENDON:
                _add_tendon(scene, joints, name, scope, element)
            elif tag == BALL:
                scene.builder.close(name, *_points(frames, scope, element), kind="point")
            elif tag == SPRING:
                values: dict[str, Any] = {
                    key: number(child(element, x), 0.0) for key, x in SPRING_TAGS.items()
                }
                scene.builder.spring(name, *_points(frames, scope, element), **values)
            else:
                ends = [frames.find(name_in(element, end), scope, element) for end in ENDS[tag]]
                if frozenset(ends) in taken:
                    continue
                if tag == WELD:
                    scene.builder.close(name, *frames.mounts(*ends))
                else:
                    add_bushing(scene, name, frames.mounts(*ends), partial(_vector, element))


def _points(frames: Frames, scope: Scope, element: Element) -> tuple[str, str, Fixed, Fixed]:
    """The bodies A and B, and the points P and Q on them."""
    ends = []
    for body, point in (("body_A", "p_AP"), ("body_B", "p_BQ")):
        frame = frames.find(name_in(element, f"{element.tag}_{body}"), scope, element)
        link, place = frames.mount(frame)
        name_in(element, tag := f"{element.tag}_{point}")
        ends.append((link, place @ translate(*_vector(element, tag))))
    (first, at), (second, child_at) = ends
    return first, second, at, child_at


def _vector(element: Element, tag: str) -> list[float]:
    return text_numbers(child(element, tag), (0, 0, 0))


def _add_tendon(
    scene: SdfScene, joints: Mapping[str, SdfJoint], name: str, scope: Scope, element: Element
) -> None:
    """Limits on a sum of coordinates."""
    weights: dict[str, float] = {}
    for term in (part for part in element if part.tag == f"{_TENDON}_joint"):
        part = scene.find(required(term, "name"), scope, term, scene.joints)
        if len(joints[part.name].coordinates) != 1:
            raise ValueError(f"{where(term)}: the joint must have one freedom")
        weights[part.name] = weights.get(part.name, 0.0) + numbers(term, "a", (1,))[0]
    offset = number(child(element, f"{_TENDON}_offset"), 0.0)
    lower = bound(child(element, f"{_TENDON}_lower_limit"), -math.inf) - offset
    upper = bound(child(element, f"{_TENDON}_upper_limit"), math.inf) - offset
    if lower == upper:
        scene.builder.couple(name, weights, polynomial=[lower])
    else:
        scene.builder.tendon(name, weights, limits=(lower, upper))
    scene.note("the tendons {} have rigid limits, and lengths without their offset", name)
