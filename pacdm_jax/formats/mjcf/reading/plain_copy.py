"""A plain copy of a model, for when MuJoCo cannot read its files as they are.

It is UTF-8, has no includes, names its meshes by full paths, and has lost all that moves no body.
"""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import mujoco

from ...common.markup import where
from . import schema
from .files import Files, compiler_of

MAX_GENERATED = 5000  # elements made by <replicate>, <composite> and <flexcomp>

# These often name files, plugins or parts that are not there.
_DROPPED = {*schema.IDLE_ELEMENTS, "contact", "plugin", "numeric", "tuple"} - {"custom"}
_PLACING = {"pos", "quat", "euler", "axisangle", "axis", "anchor", "relpose", "ref", "polycoef"}


class PlainCopy:
    """Making it refuses what is too large, so it comes before MuJoCo sees any of the files."""

    def __init__(self, root: Element, path: Path, files: Files) -> None:
        self.written: set[tuple[str, str]] = set()  # each kind of element with each attribute
        self._files = files
        self._attached: dict[str, bytes] = {}
        files.merge(root, path)
        self._strip_paths = compiler_of(root).get("strippath") == "true"
        self._text, self._lines = self._copy(root, path.parent), list(root.iter())

    def spec(self) -> Any:
        return mujoco.MjSpec.from_string(self._text, include=self._attached)

    def explained(self, message: str) -> str:
        """MuJoCo's message on one line, pointing into the files as they were written."""
        message = " ".join(re.sub(r"(XML )?Error: ", "", message).split())
        line = re.search(r",? line (\d+)", message)
        if not line or not 0 < int(line[1]) <= len(self._lines):
            return message
        cause = re.split(r" Element (?:name )?'", message)[0].replace(line[0], "")
        return f"{where(self._lines[int(line[1]) - 1])}: {cause}"

    def _copy(self, root: Element, folder: Path) -> str:
        """One text, with an element on each line."""
        self.written |= schema.written(root)
        meshes = folder / compiler_of(root)["meshdir"]
        _clean(root, 1)
        for element in [e for e in root.iter() if e.get("file")]:
            if element.tag == "model":
                model, path = self._files.model(element, folder)
                self._files.merge(model, path)
                text = self._copy(model, path.parent)
                element.set("file", name := f"attached{len(self._attached)}.xml")
                self._attached[name] = text.encode()
                continue
            name = element.attrib["file"]
            if self._strip_paths:
                found = meshes / re.split(r"[/\\]", name)[-1]
            else:
                found = self._files.asset_path(element, name, meshes)
            element.set("file", str(found.absolute()))
        for compiler in root.findall("compiler"):
            compiler.attrib.pop("strippath", None)
        return re.sub(r"(?<!^)<(?!/)", "\n<", tostring(root, encoding="unicode"))


def _clean(parent: Element, copies: float) -> None:
    for child in parent:
        if parent.tag == "actuator" and child.tag == "plugin":  # it still drives its joint
            child.tag, child[:] = "general", []
            child.attrib = {k: v for k, v in child.items() if k not in ("plugin", "instance")}
    parent[:] = [child for child in parent if child.tag not in _DROPPED]
    for child in parent:
        child.attrib.pop("material", None)
        if child.tag in ("option", "flag"):  # the others come and go between MuJoCo's versions
            child.attrib = {k: v for k, v in child.items() if schema.matters(child.tag, k)}
        for key in _PLACING.intersection(child.attrib):
            if re.search("nan|inf", child.attrib[key], re.IGNORECASE):
                raise ValueError(f"{where(child)}: {key} must be finite")
        made = copies * _copies(child)
        if made > 1 and made * max(1, len(child)) > MAX_GENERATED:
            raise ValueError(f"{where(child)} makes more than the limit of {MAX_GENERATED:,}")
        _clean(child, made)


def _copies(element: Element) -> float:
    if element.tag not in ("replicate", "composite", "flexcomp"):
        return 1
    return math.prod(max(1.0, float(n)) for n in re.findall(r"\d+", element.get("count", "")))
