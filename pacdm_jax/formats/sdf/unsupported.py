"""What an SDF file holds that is not read, and may bear on motion or mass."""

import re
from collections.abc import Iterator
from itertools import chain, filterfalse
from xml.etree.ElementTree import Element

import numpy as np

from ..common.notes import Finding, note_findings, unknown_tags
from ..common.xml_values import flag, number, text_numbers, text_of
from .couplings import is_mimic_plugin
from .drake import TAGS
from .scene import SdfScene

_PARTS = f"model include frame joint drake:joint plugin ros2_control {' '.join(TAGS)}"
_AXIS = ("", "xyz use_parent_model_frame limit dynamics mimic initial_position")
_KNOWN = {
    "sdf": ("version", "world model include light"),
    "world": (
        "name",
        f"{_PARTS} gravity physics scene light gui actor road audio atmosphere magnetic_field"
        " spherical_coordinates wind",
    ),
    "model": (
        "name canonical_link placement_frame",
        f"{_PARTS} link pose static self_collide allow_auto_disable enable_wind"
        " drake:collision_filter_group",
    ),
    "include": ("merge", "uri name pose static placement_frame plugin"),
    "frame": ("name attached_to", "pose"),
    "pose": ("relative_to frame degrees rotation_format", ""),
    "link": (
        "name",
        "pose inertial gravity kinematic velocity_decay enable_wind self_collide must_be_base_link"
        " collision visual sensor light projector audio_sink audio_source battery particle_emitter"
        " contact",
    ),
    "inertial": ("auto", "pose mass inertia density auto_inertia_params"),
    "inertia": ("", "ixx ixy ixz iyy iyz izz"),
    "joint": (
        "name type",
        "parent child pose axis axis2 physics sensor thread_pitch screw_thread_pitch gearbox_ratio"
        " gearbox_reference_body drake:mimic drake:rotor_inertia drake:gear_ratio"
        " drake:controller_gains",
    ),
    "drake:joint": ("name type", "drake:parent drake:child drake:damping"),
    "axis": _AXIS,
    "axis2": _AXIS,
    "xyz": ("expressed_in", ""),
    "limit": ("", "lower upper effort velocity stiffness dissipation drake:acceleration"),
    "dynamics": ("", "damping friction spring_reference spring_stiffness"),
    "mimic": ("joint axis", "multiplier offset reference"),
    **dict.fromkeys(("parent", "child", "mass", "lower", "upper"), ("", "")),
}
_ONCE = {
    *("world", "pose", "static", "inertial", "mass", "inertia", "parent", "child", "axis", "axis2"),
    *("xyz", "limit", "lower", "upper", "dynamics", "mimic", "uri"),
}
_MOVING_PLUGIN = re.compile(
    r"mimic|loop|[at]tach|gear|spring|linkage|buoyan|hydrodyn|lift.?drag|elastic", re.IGNORECASE
)


def note_unsupported(scene: SdfScene) -> None:
    for name, link in scene.links.items():
        if not link.scope.static:
            _note_forces(scene, name, link.element)
    for pattern in ("world/gravity", "world/physics/gravity"):
        for gravity in scene.root.findall(pattern):
            if not np.allclose(text_numbers(gravity, (0, 0, -9.8)), (0, 0, -9.8), atol=0.02):
                text = "the world's gravity, {}, counts only if it is passed as `gravity`"
                scene.note(text, text_of(gravity))
    for wind in scene.root.findall("world/wind/linear_velocity"):
        if any(text_numbers(wind, (0, 0, 0))):
            scene.note("the wind of {} is not modelled", text_of(wind))
    tops = [scene.root, *(scope.element for scope in scene.scopes if scope.include is not None)]
    unknown = (found for top in tops for found in unknown_tags(top, _KNOWN, _ONCE))
    note_findings(scene, chain(unknown, _known_to_matter(scene)))


def _known_to_matter(scene: SdfScene) -> Iterator[Finding]:
    for joint in scene.joints.values():
        starts = joint.element.findall("*/initial_position")
        yield from (("<initial_position>", start) for start in starts if number(start, 0.0))
    for scope in scene.scopes:
        for plugin in filterfalse(is_mimic_plugin, scope.plugins):
            title = plugin.get("filename") or plugin.get("name", "")
            if _MOVING_PLUGIN.search(f"{title} {plugin.get('name')}"):
                yield f"the plugin {title[:80]}", plugin
        for pattern in ("joint/param[@name='mimic']", "transmission"):
            for hidden in scope.element.findall(f"ros2_control/{pattern}"):
                yield "a mimic or a transmission in <ros2_control>", hidden


def _note_forces(scene: SdfScene, name: str, link: Element) -> None:
    if not flag(link.find("gravity"), default=True):
        scene.note("gravity acts on {} too, though the file turns it off", name)
    if flag(link.find("kinematic")):
        scene.note("the <kinematic> links {} move like any other", name)
    if any(number(rate, 0.0) for rate in link.findall("velocity_decay/*")):
        scene.note("the <velocity_decay> of {} is not modelled", name)
