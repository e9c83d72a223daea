"""The files of an MJCF model: finding and merging them, and a clean copy for MuJoCo.

The copy is for when MuJoCo cannot read the files as they are. It is UTF-8, has no includes, names
its meshes by full paths, and has lost all that moves no body.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import mujoco

from ...common.xml_parsing import MAX_NESTING, Reader, where
from ...common.xml_values import without_commas
from . import schema

MAX_FILES = 100
MAX_GENERATED = 5000  # elements made by <replicate>, <composite> and <flexcomp>

# These often name files, plugins or parts that are not there.
_DROPPED = {*schema.IGNORED_ELEMENTS, "contact", "plugin", "numeric", "tuple"} - {"custom"}
_PLACING = {"pos", "quat", "euler", "axisangle", "axis", "anchor", "relpose", "ref", "polycoef"}


class Files:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.paths: list[Path] = []  # of all that were included or attached
        self.repeated: list[Element] = []  # includes of a file that their model has already
        self.has_commas = False
        self._folders: dict[Element, Path] = {}  # the folder of each element's own file

    def merge(self, root: Element, path: Path) -> None:
        """Put the content of included files in their place, and spaces for commas."""
        seen = {path.resolve()}

        def expanded(parent: Element, chain: tuple[Path, ...], depth: int) -> Iterator[Element]:
            if depth > MAX_NESTING:
                raise ValueError(f"{where(parent)}: nested deeper than the limit of {MAX_NESTING}")
            for child in parent:
                if child.tag == "include":
                    file = self._found(child, path.parent, chain[-1].parent)
                    if any(file.samefile(outer) for outer in chain if outer.exists()):
                        raise included_twice(child)
                    self.repeated += [child] * (file.resolve() in seen)
                    seen.add(file.resolve())
                    yield from expanded(self.read(child, file), (*chain, file), depth)
                    continue
                tidy = {key: without_commas(child, key) for key in child.attrib}
                self.has_commas |= tidy != child.attrib
                child.attrib, self._folders[child] = tidy, chain[-1].parent
                child[:] = list(expanded(child, chain, depth + 1))
                yield child

        root[:] = list(expanded(root, (path,), 0))

    def model_path(self, element: Element, folder: Path) -> Path:
        """The file of a <model>, in a model whose main file is in `folder`."""
        return self._found(element, self._folders[element], folder)

    def asset_path(self, element: Element, name: str, folder: Path) -> Path:
        """In its model's `folder` for such assets, or else beside the file that names it."""
        name = name.replace("\\", "/")
        beside = self._folders[element] / name
        return beside if beside.exists() and not (folder / name).exists() else folder / name

    def _found(self, element: Element, *folders: Path) -> Path:
        name = element.get("file", "").replace("\\", "/")
        for folder in folders:
            if (folder / name).is_file():
                return folder / name
        raise ValueError(f"{where(element)}: the file {name!r} does not exist")

    def read(self, element: Element, path: Path) -> Element:
        self.paths.append(path)
        if len(self.paths) >= MAX_FILES:
            raise ValueError(f"{where(element)}: more than the limit of {MAX_FILES} files")
        return self.reader.parse(self.reader.data(path), element.attrib["file"])


def included_twice(include: Element) -> ValueError:
    return ValueError(f"{where(include)}: {include.get('file')!r} is included twice, or in itself")


def compiler_of(root: Element) -> dict[str, str]:
    """The attributes of all its <compiler> elements, with the folders that `assetdir` gives."""
    found = {"meshdir": "", "texturedir": ""}
    for compiler in root.findall("compiler"):
        if "assetdir" in compiler.attrib:
            found["meshdir"] = found["texturedir"] = compiler.attrib["assetdir"]
        found |= compiler.attrib
    return found | {key: found[key].replace("\\", "/") for key in ("meshdir", "texturedir")}


class CleanCopy:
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
                path = self._files.model_path(element, folder)
                self._files.merge(model := self._files.read(element, path), path)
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
