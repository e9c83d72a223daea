"""The files of an MJCF model: read within the limits, and found where MuJoCo looks for them."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from ...common.markup import MAX_NESTING, Reader, where
from ...common.values import without_commas

MAX_FILES = 100


class Files:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.paths: list[Path] = []  # of all that were included or attached
        self.repeated: list[Element] = []  # includes of a file that their model has already
        self.has_commas = False
        self._homes: dict[Element, Path] = {}  # the folder of each element's own file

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
                    yield from expanded(self._read(child, file), (*chain, file), depth)
                    continue
                tidy = {key: without_commas(child, key) for key in child.attrib}
                self.has_commas |= tidy != child.attrib
                child.attrib, self._homes[child] = tidy, chain[-1].parent
                child[:] = list(expanded(child, chain, depth + 1))
                yield child

        root[:] = list(expanded(root, (path,), 0))

    def model_path(self, element: Element, folder: Path) -> Path:
        """The file of a <model>, in a model whose main file is in `folder`."""
        return self._found(element, self._homes[element], folder)

    def model(self, element: Element, folder: Path) -> tuple[Element, Path]:
        path = self.model_path(element, folder)
        return self._read(element, path), path

    def asset_path(self, element: Element, name: str, folder: Path) -> Path:
        """In its model's `folder` for such assets, or else beside the file that names it."""
        name = name.replace("\\", "/")
        beside = self._homes[element] / name
        return beside if beside.exists() and not (folder / name).exists() else folder / name

    def _found(self, element: Element, *folders: Path) -> Path:
        name = element.get("file", "").replace("\\", "/")
        for folder in folders:
            if (folder / name).is_file():
                return folder / name
        raise ValueError(f"{where(element)}: the file {name!r} does not exist")

    def _read(self, element: Element, path: Path) -> Element:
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
