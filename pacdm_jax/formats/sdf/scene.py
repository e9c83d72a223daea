"""A file's worlds, models and includes, as one table of parts under their scoped names."""

import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TypeAlias
from xml.etree.ElementTree import Element

from ...model.names import require_known
from ..common.description import JOINT_TAGS, WORLD, Description
from ..common.ros_packages import Packages
from ..common.xml_parsing import Reader, where
from ..common.xml_values import flag, name_in, required, text_of
from .includes import NotFoundError, locate

MODEL = "__model__"
MAX_INCLUDES = 1000
MAX_MODEL_NESTING = 50
MAX_JOINTS = 2000
MAX_PARTS = 10_000  # links, joints, frames and models

Version: TypeAlias = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Scope:
    """A model or the world, as the place where names are looked up."""

    element: Element
    name: str
    prefix: str  # of the names inside it
    frame: str  # what `__model__` stands for
    version: Version
    files: tuple[Path, ...]  # its own is the last, after those that include it
    outer: "Scope | None" = None
    static: bool = False
    depth: int = 0
    include: Element | None = None
    parts: list["Part"] = field(default_factory=list, repr=False)

    @property
    def plugins(self) -> list[Element]:
        """Its own, and those that its include adds."""
        added = [] if self.include is None else self.include.findall("plugin")
        return [*self.element.findall("plugin"), *added]


@dataclass(frozen=True, eq=False)
class Part:
    """A link, a joint, a frame or a model. Each is a frame that poses may refer to."""

    name: str
    element: Element
    scope: Scope  # that it stands in
    inner: Scope | None = None  # a model's own


class SdfScene(Description):
    """The parts by name, and what has been assumed in reading them."""

    format = "SDF"

    def __init__(self, root: Element, path: Path, reader: Reader) -> None:
        super().__init__()
        self.root, self._reader, self._packages = root, reader, cache(Packages)
        self._includes = 0
        self.frames: dict[str, Part] = {}  # links, models and <frame>s
        self.joints: dict[str, Part] = {}  # apart, as before 1.7 one may be named like a link
        self.scopes: list[Scope] = []
        self.missing: list[str] = []  # why some of a world's includes are left out
        self._alone = sum(part.tag in ("model", "include") for part in root) == 1
        top = next(iter(root.findall("world")), root)
        self._read(Scope(top, WORLD, "", WORLD, self._version(root), (path.resolve(),)))
        self.links = {name: p for name, p in self.frames.items() if p.element.tag == "link"}

    def moving_link(self, link: str) -> str:
        """The link, or the world if it is static."""
        return WORLD if link == WORLD or self.links[link].scope.static else link

    def full_names(self, name: str, scope: Scope) -> list[str]:
        """The full names that `name` may stand for, likeliest first."""
        if name == MODEL:
            return [scope.frame]
        name = name.removesuffix(f"::{MODEL}")
        found = [scope.prefix + name, scope.prefix + name.removeprefix(f"{scope.name}::")]
        # Gazebo Classic also finds a scoped name from the models around.
        if scope.outer and scope.version < (1, 8) and "::" in name:
            found += self.full_names(name, scope.outer)
        return found

    def joint_named(self, name: str, scope: Scope) -> str | None:
        """The full name of the joint that a plugin means, if there is one."""
        return next((full for full in self.full_names(name, scope) if full in self.joints), None)

    def find(self, name: str, scope: Scope, owner: Element, table: dict[str, Part]) -> Part:
        """The part in `table` that `owner` means by `name`."""
        for full in self.full_names(name, scope):
            if full in table:
                return table[full]
        kind = "joint" if table is self.joints else "link or frame"
        inside = [x.removeprefix(scope.prefix) for x in table if x.startswith(scope.prefix)]
        try:
            require_known([name], inside, kind, where(owner))
        except ValueError as error:
            raise ValueError(". ".join([str(error), *self.missing[:3]])) from None
        return table[scope.prefix + name]

    def _version(self, root: Element) -> Version:
        match = re.fullmatch(r"(\d{1,4})\.(\d{1,4})(?:\.\d+)?", text := required(root, "version"))
        if not match or (version := (int(match[1]), int(match[2]))) < (1, 2):
            cause = f"expected a version from 1.4 to 1.11; got {text[:80]!r}"
            raise ValueError(f"{where(root)}: {cause}")
        if not (1, 4) <= version <= (1, 11):
            self.note("SDF {} is read like the nearest of 1.4 to 1.11", text)
        return version

    def _read(self, scope: Scope) -> None:
        self.scopes.append(scope)
        for element in scope.element:
            if element.tag == "include":
                self._include(element, scope)
            elif element.tag == "model":
                self._model(element, scope, scope.version, scope.files, None)
            elif element.tag in ("link", "frame", *JOINT_TAGS):
                name = required(element, "name")
                if element.tag == "link" and name == WORLD:
                    self.note("a <link> named {} is taken as the ground", WORLD)
                else:
                    self._add(Part(scope.prefix + name, element, scope))

    def _add(self, part: Part) -> None:
        table = self.joints if part.element.tag in JOINT_TAGS else self.frames
        if part.name in table:
            first = where(table[part.name].element)
            raise ValueError(f"{where(part.element)}: {part.name!r} is named twice; see {first}")
        if part.name == WORLD and table is self.frames:
            raise ValueError(f"{where(part.element)}: that name is kept for the ground")
        if len(self.frames) + len(self.joints) >= MAX_PARTS:
            raise ValueError(f"more than the limit of {MAX_PARTS:,} links, joints and frames")
        if table is self.joints and len(table) >= MAX_JOINTS:
            raise ValueError(f"more than the limit of {MAX_JOINTS:,} joints")
        table[part.name] = part
        part.scope.parts.append(part)

    def _model(
        self, element: Element, outer: Scope, version: Version, files: tuple[Path, ...],
        include: Element | None,
    ) -> None:  # fmt: skip
        if outer.depth >= MAX_MODEL_NESTING:
            raise ValueError(f"{where(element)}: past the limit of {MAX_MODEL_NESTING} levels")
        given = Element("include") if include is None else include
        name = text_of(given.find("name")) or required(element, "name")
        static = flag(given.find("static"), default=flag(element.find("static"))) or outer.static
        frame, prefix = outer.prefix + name, f"{outer.prefix}{name}::"
        if flag(given, "merge"):
            if static and not outer.static:
                self.note("the <static> of {} is ignored, as it is in any merged model", name)
            static = outer.static
            frame, prefix = f"{outer.prefix}_merged__{name}{MODEL}", outer.prefix
        elif outer.element is self.root and self._alone:
            frame, prefix = MODEL, ""
        depth = outer.depth + 1
        inner = Scope(element, name, prefix, frame, version, files, outer, static, depth, include)
        self._add(Part(frame, element, outer, inner))
        self._read(inner)

    def _include(self, include: Element, scope: Scope) -> None:
        self._includes += 1
        if self._includes > MAX_INCLUDES:
            raise ValueError(f"{where(include)}: more than the limit of {MAX_INCLUDES:,} includes")
        uri, file = name_in(include, "uri"), scope.files[-1]
        try:
            path = locate(uri, file.parent, self._packages(file), self._reader)
        except NotFoundError as error:
            if scope.element.tag != "world":
                raise ValueError(f"{where(include)}: {error}") from None
            # Nearly every world has a sun and a floor from Gazebo's own store.
            self.missing.append(f"{where(include)}: {error}")
            self.note("the world's includes {} are not found here, and are left out", uri[:200])
            return
        if uri.startswith(("model://", "package://")):
            self.note("includes are found at {}", str(path))
        if path in scope.files:
            raise ValueError(f"{where(include)}: {uri!r} is included in itself")
        root = self._reader.parse(self._reader.data(path), str(path))
        if root.tag != "sdf":
            raise ValueError(
                f"{where(include)}: {path} holds <{root.tag}>, and only SDF can be included;"
                " convert it with `gz sdf -p`"
            )
        models = root.findall("model")
        if len(models) == 1:
            self._model(models[0], scope, self._version(root), (*scope.files, path), include)
        elif models or not any(part.tag in ("light", "actor") for part in root):
            raise ValueError(f"{where(include)}: {path} must hold one <model>; got {len(models)}")
