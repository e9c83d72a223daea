"""An MJCF file as one tree that can be edited and written elsewhere, with its comments."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import mujoco
import numpy as np

from ...common.xml_parsing import Reader
from ..attributes import differs, pose_attributes, pose_of, section, to_text
from ..reading.compiling import compile_draft
from ..reading.files import Files, compiler_of

_TURNS = ("quat", "euler", "axisangle", "xyaxes", "zaxis")
# Where each kind of part is written. `{*}*` is any element, but no comment.
_KINDS = {
    "body": ["worldbody//body"],
    "joint": ["worldbody//joint", "worldbody//freejoint"],
    "site": ["worldbody//site"],
    "tendon": ["tendon/{*}*"],
    "equality": ["equality/{*}*"],
    "actuator": ["actuator/{*}*"],
    "key": ["keyframe/{*}*"],
}


class Document:
    """The `text` of the file at `path`, with those that it includes, as it is to go to `target`."""

    def __init__(self, text: bytes, path: Path, target: Path, model: Any) -> None:
        self.model = model  # as it was compiled, before any edit
        reader = Reader(keep_comments=True)
        self.root, self._target = reader.parse(text), target
        (files := Files(reader)).merge(self.root, path)
        self._parents = {child: parent for parent in self.root.iter() for child in parent}
        self._compiler = compiler_of(self.root)
        self._move(files, path.parent, target.parent)
        self._named = {(kind, element.get("name")): element for kind, element in self._parts()}

    @property
    def text(self) -> bytes:
        return tostring(self.root, encoding="unicode").encode()

    @property
    def radians(self) -> bool:
        return self._compiler.get("angle") == "radian"

    def compiled(self) -> Any:
        return compile_draft(self.text, self._target).model

    def find(self, kind: str, number: int) -> Element | None:
        """The element of a part of the compiled model, unless that part is generated."""
        if (kind, number) == ("body", 0):
            return section(self.root, "worldbody")
        name = getattr(self.model, kind)(number).name
        return self._named.get((kind, name)) if name else self._unnamed.get((kind, number))

    def element(self, kind: str, number: int) -> Element:
        if (found := self.find(kind, number)) is None:
            name = getattr(self.model, kind)(number).name or f"{kind}{number}"
            raise ValueError(
                f"{name!r} has changed, but <replicate>, <attach> or <composite> makes it. Write"
                " the parts out, as MuJoCo's own saving does, and load that file"
            )
        return found

    def update(self, kind: str, number: int, **attributes: Any) -> None:
        self.element(kind, number).attrib |= {key: to_text(x) for key, x in attributes.items()}

    def local(self, element: Element) -> np.ndarray:
        """The transform from its body's frame to that in which an element is written."""
        probe = Element("site")
        while (element := self._parents[element]).tag == "frame":
            outer = Element("frame", {k: v for k, v in element.items() if k in ("pos", *_TURNS)})
            outer.append(probe)
            probe = outer
        if probe.tag == "site":
            return np.eye(4)
        # MuJoCo knows best what its five ways of writing a rotation mean.
        root = Element("mujoco")
        units = {k: v for k, v in self._compiler.items() if k in ("angle", "eulerseq")}
        SubElement(root, "compiler", units)
        SubElement(root, "worldbody").append(probe)
        model = mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))
        return np.linalg.inv(pose_of(model.site_pos[0], model.site_quat[0]))

    def place(self, element: Element, old: np.ndarray, new: np.ndarray) -> None:
        """Write whichever of an element's position and rotation has changed."""
        pose, spanned = self.local(element) @ new, element.attrib.pop("fromto", None)
        if spanned or differs(old[:3, 3], new[:3, 3]):
            element.set("pos", pose_attributes(pose)["pos"])
        if spanned or differs(old[:3, :3], new[:3, :3]):
            element.attrib = {k: v for k, v in element.items() if k not in _TURNS}
            # A default that is not a quaternion would overrule one.
            defaults = self.root.iterfind(f".//default/{element.tag}")
            if any(key in default.attrib for default in defaults for key in _TURNS[1:]):
                element.set("xyaxes", to_text(pose[:3, :2].T))
            else:
                element.set("quat", pose_attributes(pose)["quat"])

    def _parts(self) -> list[tuple[str, Element]]:
        return [(k, e) for k, paths in _KINDS.items() for x in paths for e in self.root.iterfind(x)]

    @cached_property
    def _unnamed(self) -> dict[tuple[str, int], Element]:
        """By their numbers, which MuJoCo tells once they have been lent a name."""
        unnamed = [(kind, element) for kind, element in self._parts() if not element.get("name")]
        for place, (_, element) in enumerate(unnamed):
            element.set("name", f"(unnamed {place})")
        model = self.compiled()
        kinds = {kind: getattr(mujoco.mjtObj, f"mjOBJ_{kind.upper()}") for kind in _KINDS}
        return {
            (kind, mujoco.mj_name2id(model, kinds[kind], element.attrib.pop("name"))): element
            for kind, element in unnamed
        }

    def _move(self, files: Files, old: Path, new: Path) -> None:
        """Keep the paths to meshes, textures and other models true for a file in another folder."""

        def seen_from(base: Path, target: Path) -> str:
            # ".." leads out of the folder that a link points to, not of the one that it is in.
            real = target.parent.resolve() / target.name
            return Path(os.path.relpath(real, base.resolve())).as_posix()

        named = [(e, k, x) for e in self.root.iter() for k, x in e.items() if k.startswith("file")]
        for asset, attribute, name in (item for item in named if not os.path.isabs(item[2])):
            if asset.tag == "model":
                asset.set(attribute, seen_from(new, files.model_path(asset, old)))
                continue
            folder = old / self._compiler["texturedir" if asset.tag == "texture" else "meshdir"]
            if (found := files.asset_path(asset, name, folder)) != folder / name:
                # MuJoCo cannot pass through a folder that is not there.
                asset.set(attribute, seen_from(folder, found) if folder.is_dir() else str(found))
        if named and new != old:
            for key in ("meshdir", "texturedir"):
                name = self._compiler[key]
                moved = name if os.path.isabs(name) else seen_from(new, old / name)
                section(self.root, "compiler").set(key, moved)
