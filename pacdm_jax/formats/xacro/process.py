"""The process that runs xacro: a request on standard input, and a reply on standard output.

It must start quickly, so nothing here may import NumPy or JAX.
"""

import io
import json
import math
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from traceback import walk_tb
from types import ModuleType, SimpleNamespace
from typing import Any
from xml.dom.minidom import Element

import xacro

from ...model.names import listed, require_known
from ..common.xml_parsing import MAX_MODEL_BYTES
from .sources import Sources, place_of

MAX_MEMORY = 2**30
_REMEDIES = {
    r"Undefined substitution argument (\S+)": (
        "the argument '{0}' has no default; give it as `xacro={{'{0}': ...}}` or `--arg {0}=VALUE`"
    ),
    r"unknown macro name: xacro:(\S+)": (
        "no macro is named '{0}'; check its spelling, and that its file is included before this"
    ),
    r"name '(\w+)' is not defined(.*)": (
        "no property or parameter is named '{0}'{1}. If another file defines it, load the one that"
        " includes both; an argument is written $(arg {0})"
    ),
    r"Undefined parameters \[(.*)\]": "this call must also give the macro's parameters {0}",
    r'Invalid parameter "(.*)"': "the macro has no parameter '{0}'; see its `params`",
    r"environment variable (\S+) is not set": "set the environment variable {0}",
}
_STRUCTURE = ("xacro:if", "xacro:unless", "xacro:include", "xacro:insert_block")
# Where xacro was, and warnings about style.
_IGNORED = re.compile(
    r"when (instantiating|processing)|(instantiated|included) from:|in file:"
    r"|.*(is deprecated|redefining global symbol|namespace redefinitions)| (old|new): "
)
_LONGEST = 400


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


def explained(error: BaseException, memory: int) -> str:
    cause = error
    while getattr(cause, "exc", None):  # xacro wraps one in another
        cause = cause.exc  # type: ignore[attr-defined]
    text = " ".join(str(error).split()) or type(cause).__name__
    if isinstance(cause, RecursionError):
        text = "macros or includes are nested too deep; does one call itself without end?"
    elif isinstance(cause, MemoryError):
        text = f"xacro needs more than the limit of {memory:,} bytes of memory"
    for pattern, remedy in _REMEDIES.items():
        if match := re.search(pattern, text):
            text = remedy.format(*match.groups())
            break
    return _location(error) + text[: 2 * _LONGEST]


def warnings_in(printed: str) -> list[str]:
    lines = (line for line in printed.splitlines() if line.strip() and not _IGNORED.match(line))
    said = dict.fromkeys(line.removeprefix("warning: ")[:_LONGEST] for line in lines)
    return [f"xacro says: {listed(said)}"] if said else []


def _location(error: BaseException) -> str:
    """Xacro's errors name no line, but its frames hold the elements that it was working on."""
    frames = (frame for frame, _ in walk_tb(error.__traceback__))
    nodes: list[Any] = [f.f_locals.get("node") for f in frames if f.f_code.co_name == "eval_all"]
    if not (nodes := [node for node in nodes if node is not None]):
        return ""
    last = nodes.pop()
    last = last if hasattr(last, "tagName") else last.parentNode
    text = f"{place_of(last)}: <{last.tagName}>"
    tags = [(node.tagName, node) for node in nodes if node is not last]
    if calls := [(tag, x) for tag, x in tags if tag.startswith("xacro:") and tag not in _STRUCTURE]:
        tag, call = calls[-1]
        text += f", in the macro {tag.removeprefix('xacro:')!r} as called at {place_of(call)}"
    return f"{text}: "
