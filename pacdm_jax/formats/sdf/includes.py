"""Finding the file that an `<include>` names, on this machine only."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from ..common.ros_packages import Packages, listed_in
from ..common.xml_parsing import Reader
from ..common.xml_values import text_of

_SEARCH_PATHS = (
    *("GZ_SIM_RESOURCE_PATH", "IGN_GAZEBO_RESOURCE_PATH", "GAZEBO_MODEL_PATH"),
    *("SDF_PATH", "GZ_FILE_PATH"),
)
_URI = re.compile(r"(?:(\w+)://)?(.*)", re.DOTALL)


class NotFoundError(ValueError):
    """What is included is not on this machine."""


def locate(uri: str, folder: Path, packages: Packages, reader: Reader) -> Path:
    """The SDF file for a `uri` that stands in a file in `folder`."""
    scheme, rest = _URI.findall(uri.replace("\\", "/"))[0]
    if scheme not in ("", "file", "model", "package") or rest.startswith("//"):
        raise NotFoundError(
            f"{uri[:200]!r} is not fetched; download it, and name its folder or file instead"
        )
    for name in dict.fromkeys((rest, unquote(rest))):
        for path in _candidates(scheme, name, folder, packages):
            if os.path.isdir(path):
                path = _model_file(path, reader)
            if os.path.isfile(path):  # unlike Path's, it takes any text for a name
                return path.resolve()
    raise NotFoundError(
        f"{uri[:200]!r} is not found; put it beside the file, or its parent folder on"
        f" {_SEARCH_PATHS[0]}"
    )


def _candidates(scheme: str, name: str, folder: Path, packages: Packages) -> Iterator[Path]:
    if scheme in ("", "file"):
        yield folder / name
    yield from (root / name for variable in _SEARCH_PATHS for root in listed_in(variable))
    if scheme in ("model", "package"):
        for above in (folder, *folder.parents):
            yield from (above / name, above / "models" / name)
        # ROS puts its packages on Gazebo's search path.
        package, _, inside = name.partition("/")
        if path := packages.file(package, inside):
            yield path
        yield Path(os.path.expanduser("~/.gazebo/models")) / name


def _model_file(folder: Path, reader: Reader) -> Path:
    """The newest version that a model's folder lists and holds."""
    if not os.path.isfile(config := folder / "model.config"):
        return folder / "model.sdf"
    listed = reader.parse(reader.data(config), str(config)).findall("sdf")
    listed.sort(key=lambda x: [-int(n) for n in re.findall(r"\d{1,4}", x.get("version", "0"))])
    files = (folder / text_of(entry) for entry in listed)
    return next(filter(os.path.isfile, files), folder / "model.sdf")
