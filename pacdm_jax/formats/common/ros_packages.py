"""The folders of ROS packages, for `$(find)` and `package://`, found without ROS."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import chain, islice
from pathlib import Path

from .xml_parsing import Reader

MAX_ABOVE = 3  # folders above the file's own package in which others are looked for
MAX_BELOW = 4
MAX_FOLDERS = 5000  # in each search

_PREFIXES = ("AMENT_PREFIX_PATH", "COLCON_PREFIX_PATH", "CMAKE_PREFIX_PATH")
_IGNORED = {"CATKIN_IGNORE", "COLCON_IGNORE", "AMENT_IGNORE"}


class Packages:
    """The file's own package comes first, then those of the environment, then those nearby."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._around = list(dict.fromkeys([*self._path.parents, *_lexical(path).parents]))
        self._found: dict[str, Path | None] = {}
        self._name_of, self._below = cache(_name_of), cache(lambda top: list(_below(top)))
        self.own = next(filter(self._name_of, self._around), self._around[0])
        # Anyone may write in a folder such as /tmp, so what lies beside the file is not trusted.
        above = [self.own, *islice(self.own.parents, MAX_ABOVE)]
        self._nearby = [x for x in above if x != x.parent and not x.stat().st_mode & stat.S_ISVTX]
        self.guessed: dict[str, Path] = {}  # those that are not known to hold the file

    def folder(self, name: str) -> Path | None:
        if name not in self._found:
            own = next((x for x in self._around if self._name_of(x) == name), None)
            self._found[name] = own or self._search(name)
            if not own and (found := self._found[name]):
                self.guessed[name] = found
        return self._found[name]

    def file(self, name: str, inside: str) -> Path | None:
        """Where a file of that package is to be. None if there is no such package."""
        if not self.folder(name) and not self._name_of(self.own):
            # A copy of a package may have lost both its package.xml and its name.
            for folder in self._nearby:
                if os.path.isfile(path := folder / inside) and path.resolve() != self._path:
                    self._found[name] = self.guessed[name] = folder
                    break
        return (found := self._found[name]) and found / inside

    def _search(self, name: str) -> Path | None:
        listed = listed_in("ROS_PACKAGE_PATH")
        installed = [
            prefix / between / "share"
            for variable in _PREFIXES
            for prefix in listed_in(variable)
            for between in ("", name)  # colcon gives each package a prefix of its own
        ]

        def below(tops: list[Path]) -> Iterator[Path]:
            return (x for top in tops for x in self._below(top) if self._name_of(x) == name)

        def within(tops: list[Path]) -> Iterator[Path]:
            """Failing a package.xml, which downloads often lack, a folder's name will do."""
            return filter(os.path.isdir, (top / name for top in tops))

        around = (folder for folder in self._around if folder.name == name)
        nearby = chain(below(self._nearby), around, within(self._nearby))
        return next(chain(below(listed), within(installed + listed), nearby), None)


def _lexical(path: Path) -> Path:
    return Path(os.path.abspath(path))


def listed_in(variable: str) -> list[Path]:
    return [_lexical(Path(x)) for x in os.environ.get(variable, "").split(os.pathsep) if x]


def _below(top: Path) -> Iterator[Path]:
    """The folders with a package.xml, shallowest first. As in ROS, none is inside another."""
    queue = [(top, 0)]
    for folder, depth in islice(queue, MAX_FOLDERS):
        with suppress(OSError), os.scandir(folder) as listing:
            entries = {entry.name: entry for entry in listing}
            if "package.xml" in entries:
                yield folder
            elif depth < MAX_BELOW and _IGNORED.isdisjoint(entries):
                inside = (x for x in sorted(entries) if x[0] != "." and entries[x].is_dir())
                queue += [(folder / name, depth + 1) for name in inside]


def _name_of(folder: Path) -> str | None:
    reader = Reader()
    try:
        return reader.parse(reader.data(folder / "package.xml")).findtext("name", "").strip()
    except (ValueError, OSError):
        return None
