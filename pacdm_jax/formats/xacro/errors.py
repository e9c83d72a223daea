"""Xacro's errors and warnings, each as one line that says where, and what may help."""

import re
from traceback import walk_tb
from typing import Any

from ...model.names import listed
from .sources import place_of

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
# Where xacro was, and remarks on style.
_IDLE = re.compile(
    r"when (instantiating|processing)|(instantiated|included) from:|in file:"
    r"|.*(is deprecated|redefining global symbol|namespace redefinitions)| (old|new): "
)
_LONGEST = 400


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
    return _whereabouts(error) + text[: 2 * _LONGEST]


def warnings_in(printed: str) -> list[str]:
    lines = (line for line in printed.splitlines() if line.strip() and not _IDLE.match(line))
    said = dict.fromkeys(line.removeprefix("warning: ")[:_LONGEST] for line in lines)
    return [f"xacro says: {listed(said)}"] if said else []


def _whereabouts(error: BaseException) -> str:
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
