"""The process that runs xacro: a request on standard input, and a reply on standard output.

It must start quickly, so nothing here may import NumPy or JAX.
"""

import io
import json
import math
import sys
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any
from xml.dom.minidom import Element

import xacro

from ...model.names import listed, require_known
from ..common.markup import MAX_MODEL_BYTES
from .errors import explained, warnings_in
from .sources import Sources, place_of

MAX_MEMORY = 2**30


class _Arguments(dict[str, str]):
    """Remembers the names that were asked for, so that a misspelt one can be refused."""

    def __init__(self, given: dict[str, str]) -> None:
        super().__init__(given)
        self.asked: set[str] = set()

    def __getitem__(self, name: str) -> str:
        self.asked.add(name)
        return super().__getitem__(name)


def main() -> None:
    request, printed = json.load(sys.stdin), io.StringIO()
    _limit_resources(request["seconds"])
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            path, data = Path(request["path"]), bytes.fromhex(request["data"])
            reply = _expand(path, data, request["arguments"])
        reply["notes"] += warnings_in(printed.getvalue())
    except Exception as error:  # an expression may raise anything
        reply = {"error": explained(error, MAX_MEMORY)}
    json.dump(reply, sys.stdout)


def _expand(path: Path, data: bytes, given: dict[str, str]) -> dict[str, Any]:
    sources, arguments = Sources(path), _Arguments(given)
    _stand_in_for_ros(sources.find)
    xacro.parse, xacro.open = sources.included, sources.opened
    xacro.glob = SimpleNamespace(glob=sources.matching)
    xacro.init_stacks(str(path))
    document = sources.main(data)
    xacro.process_doc(document, mappings=arguments)

    known = sorted(arguments.asked | set(sources.declared("xacro:arg")))
    require_known(given, known, "argument", "xacro")
    root: Element = document.documentElement
    elements = [root, *root.getElementsByTagName("*")]
    macros = sources.declared("xacro:macro")
    if macros and not any(part.tagName in ("link", "include", "body") for part in elements):
        raise ValueError(
            f"it defines the macros {listed(macros)}, but makes no link; load the file that"
            " includes it and calls them"
        )
    if len(text := root.toxml()) > MAX_MODEL_BYTES:
        raise ValueError(f"once expanded, it is larger than the limit of {MAX_MODEL_BYTES:,} bytes")
    return {"text": text, "places": list(map(place_of, elements)), "notes": sources.notes}


def _stand_in_for_ros(find: Callable[[str], str]) -> None:
    """For `$(find)`, xacro calls this one function of ROS."""
    module = ModuleType("ament_index_python.packages")
    vars(module).update(get_package_share_directory=find, PackageNotFoundError=LookupError)
    sys.modules["ament_index_python"] = sys.modules[module.__name__] = module


def _limit_resources(seconds: float) -> None:
    """Where the system can. The limit on time ends this process if its parent is killed."""
    with suppress(ImportError):
        import resource

        limits = {resource.RLIMIT_AS: MAX_MEMORY, resource.RLIMIT_CPU: math.ceil(seconds) + 5}
        for kind, limit in limits.items():
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (limit, limit))
