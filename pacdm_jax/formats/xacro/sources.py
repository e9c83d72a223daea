"""The files that xacro reads, decoded and limited as those of other formats are."""

import glob
import io
import os
import re
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.etree.ElementTree import Element

import xacro

from ..common.encoding import decode
from ..common.ros_packages import Packages
from ..common.xml_parsing import MAX_ELEMENTS, Node, Reader, line_of

_PLACE = "place"
# Old files leave the prefix off these, and xacro 2 passes over them. With what tells them apart.
_UNPREFIXED = {
    **dict.fromkeys(("property", "macro", "arg", "insert_block"), "name"),
    **{"include": "filename", "if": "value", "unless": "value"},
}
_MISSING = re.compile(r"package:/+([^/\\]+)[/\\]*")


class Sources:
    """Gives xacro its documents, in which each element and its copies know their file and line."""

    def __init__(self, path: Path) -> None:
        self._path, self._packages, self._reader = path, Packages(path), Reader()
        self._parsed: dict[Path, Node] = {}
        self._made = 0

    @property
    def notes(self) -> list[str]:
        guessed = self._packages.guessed.items()
        return [*(f"$(find {x}) is taken to be {at}" for x, at in guessed), *self._reader.notes]

    def find(self, name: str) -> str:
        """A package that is missing does no harm until a file is read from it: most hold meshes."""
        return str(self._packages.folder(name) or f"package://{name}")

    def main(self, data: bytes) -> Any:
        self._parsed[self._path] = _with_prefixes(self._reader.parse(data))
        return self._document(self._parsed[self._path])

    def included(self, _: None, name: str) -> Any:
        """In place of `xacro.parse`."""
        if (path := self._located(name)) not in self._parsed:
            if not path.exists():  # as xacro tells an optional include of it
                xacro.filestack.pop()
                raise xacro.XacroException(exc=FileNotFoundError(f"{path} does not exist"))
            root = self._reader.parse(self._reader.data(path), self._label(path))
            self._parsed[path] = _with_prefixes(root)
        return self._document(self._parsed[path])

    def opened(self, name: str) -> io.StringIO:
        """In place of `open`, for `xacro.load_yaml`."""
        path = self._located(name)
        file = io.StringIO(decode(self._reader.data(path)), newline=None)
        file.name = self._label(path)  # for YAML's messages
        return file

    def matching(self, pattern: str) -> list[str]:
        """In place of `glob`, to which a folder such as "robot [old]" is a pattern."""
        path = self._located(pattern)
        there = next(folder for folder in (path, *path.parents) if folder.exists())
        if glob.escape(rest := str(path.relative_to(there))) == rest:
            return [str(path)]
        return glob.glob(os.path.join(glob.escape(str(there)), rest))

    def declared(self, tag: str) -> list[str]:
        """The names of such elements in the files that were read, whether reached or not."""
        found = (part.get("name", "") for root in self._parsed.values() for part in root.iter(tag))
        return list(dict.fromkeys(found))

    def handle(self, _: int, key: str, place: str, original: Any, copy: Any) -> None:
        """The DOM calls this for each element that a macro copies."""
        self._mark(copy, place)

    def _located(self, name: str) -> Path:
        if not (match := _MISSING.search(name)):
            return Path(name)
        if not (path := self._packages.file(match[1], name[match.end() :])):
            raise ValueError(
                f"no package is named {match[1]!r}. Put it beside {self._packages.own}, or add a"
                " folder that holds it to ROS_PACKAGE_PATH"
            )
        return path

    def _mark(self, element: minidom.Element, place: str) -> None:
        self._made += 1
        if self._made > MAX_ELEMENTS:
            raise ValueError(f"the macros make more than the limit of {MAX_ELEMENTS:,} elements")
        element.setUserData(_PLACE, place, self)

    def _document(self, root: Node) -> minidom.Document:
        document = minidom.Document()

        def converted(source: Element) -> minidom.Element:
            element = document.createElement(source.tag)
            self._mark(element, line_of(source))
            for key, value in source.items():
                # A prefix serves as its own namespace, so it need not be declared.
                element.setAttributeNS(key.rpartition(":")[0] or None, key, value)
            for part in (source.text, *(x for child in source for x in (child, child.tail))):
                if isinstance(part, Element):
                    element.appendChild(converted(part))
                elif part:
                    element.appendChild(document.createTextNode(part))
            return element

        document.appendChild(converted(root))
        return document

    def _label(self, path: Path) -> str:
        inside = path.is_relative_to(self._path.parent)
        return os.path.normpath(path.relative_to(self._path.parent) if inside else path)


def _with_prefixes(root: Node) -> Node:
    """Inside other elements, such as a plugin's, a <property> or an <arg> may be their own."""
    for parent in root.iter():
        is_ours = parent is root or parent.tag.startswith("xacro:")
        for element in (x for x in parent if _UNPREFIXED.get(x.tag) in x.attrib):
            if is_ours or element.tag not in ("property", "arg"):
                element.tag = f"xacro:{element.tag}"
    return root


def place_of(node: Any) -> str:
    """The file and line of an element, or of the one around a text."""
    while node is not None and not node.getUserData(_PLACE):
        node = node.parentNode
    return node.getUserData(_PLACE) if node is not None else ""
