"""Expanding a file's macros, if it is named as xacro or that is asked for.

Xacro evaluates Python expressions, which may never end. So it runs in a process of its own, which
can be stopped. That is no sandbox: the file must be trusted.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..common.xml_parsing import Node, Reader, where

MAX_SECONDS = 30

# An empty stand-in for the package keeps its __init__, and so JAX, from being imported.
_START = """import sys, types
name, folder, *sys.path = sys.argv[1:]
sys.modules[name] = types.ModuleType(name)
sys.modules[name].__path__ = [folder]
__import__(f"{name}.formats.xacro.process", fromlist=["main"]).main()
"""


def is_wanted(path: Path, xacro: bool | Mapping[str, object] | None) -> bool:
    if not isinstance(xacro, bool | Mapping | None):
        raise TypeError(f"xacro: expected True, False or arguments by name; got {xacro!r}")
    return is_named_xacro(path) if xacro is None else xacro is not False


def expanded(
    data: bytes, path: Path, reader: Reader, xacro: bool | Mapping[str, object] | None
) -> Node:
    """The root element of the file's `data`. Each element keeps the file and line it came from."""
    if not is_wanted(path, xacro):
        return _without_macros(reader.parse(data))
    given = xacro if isinstance(xacro, Mapping) else {}
    arguments = {str(name): _as_argument(name, value) for name, value in given.items()}
    reply = _run({"path": str(path.absolute()), "data": data.hex(), "arguments": arguments})
    if "error" in reply:
        raise ValueError(reply["error"])
    root = reader.parse(reply["text"].encode(), "once expanded")
    reader.notes += reply["notes"]
    for element, place in zip(root.iter(), reply["places"], strict=True):
        element.where = place  # type: ignore[attr-defined]
    return root


def is_named_xacro(path: Path) -> bool:
    return ".xacro" in map(str.lower, path.suffixes)


def _without_macros(root: Node) -> Node:
    for element in root.iter():
        values = (value for key, value in element.items() if key not in ("filename", "file"))
        if element.tag.startswith("xacro:") or any("${" in value for value in values):
            raise ValueError(
                f"{where(element)} is xacro, which can run any code. If you trust the file, load"
                " it with `xacro=True` or `--xacro`"
            )
    return root


def _as_argument(name: str, value: Any) -> str:
    """As on xacro's command line, where a vector is numbers between spaces."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or isinstance(value, Mapping | bytes):
        raise TypeError(f"xacro: {name!r} must be text, a number or a list; got {value!r}")
    if isinstance(value, Iterable) and not isinstance(value, str):
        return " ".join(_as_argument(name, item) for item in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _run(request: dict[str, Any]) -> dict[str, Any]:
    package = __name__.partition(".")[0], str(Path(__file__).parents[2])
    # Not the working folder, where a model may have brought a file named like a module.
    imports = [str(folder) for folder in sys.path if folder not in ("", os.curdir)]
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _START, *package, *imports],
            input=json.dumps(request | {"seconds": MAX_SECONDS}).encode(),
            capture_output=True,
            timeout=MAX_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(
            f"xacro was stopped at the limit of {MAX_SECONDS} seconds; look for an expression or a"
            " macro that does not end"
        ) from None
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(f"xacro ended with code {done.returncode}: {last[:300] or 'no message'}")
    return json.loads(done.stdout)
