"""onshape-to-robot's links `closing_X_1` and `closing_X_2`. A hinge has a second pair, in `_z`."""

import re
from collections.abc import Container

from ..common.loop_pairs import Pair
from ..common.values import numbers
from .tree import Tree

_CLOSING = re.compile(r"(closing_.+)_([12])(_z)?")
_TOKEN_MASS = 1e-6  # exporters give a mere frame 1e-9 kg, as simulators refuse none


def closing_pairs(tree: Tree, listed: Container[frozenset[str]], strict: bool) -> list[Pair]:
    """Those that are not `listed` already."""
    marks, pairs = _marks(tree, strict), []
    for match in filter(None, map(_CLOSING.fullmatch, marks)):
        stem, number, suffix = match.groups("")
        other = f"{stem}_{3 - int(number)}{suffix}"
        if other not in marks:
            raise ValueError(f"link {match[0]!r} closes a loop, but there is no {other!r}")
        if number == "1" and frozenset((match[0], other)) not in listed:
            pairs.append(Pair(match[0], other))
            if not suffix and f"{match[0]}_z" not in marks:
                tree.note(
                    "the file does not say how {} close, so only their origins meet; pass `loops`"
                    " to make whole frames or hinges of them",
                    pairs[-1].name,
                )
    return pairs


def _marks(tree: Tree, strict: bool) -> list[str]:
    """The links named `closing_X_1` and so on that mark a loop. A real part may be so named too.

    If `strict`, a bare frame that lacks its partner stays among them, to be refused.
    """
    groups: dict[tuple[str, ...], list[str]] = {}
    for match in filter(None, map(_CLOSING.fullmatch, tree.links)):
        groups.setdefault(match.group(1, 3), []).append(match[0])
    marks = []
    for names in groups.values():
        signs = min(_signs_of_a_part(tree, name) for name in names)
        if signs < 2 if len(names) == 2 else strict and not signs:
            marks += names
            continue
        for name in names:
            tree.note("the links {} are taken as parts, and close no loop unless in `loops`", name)
    return marks


def _signs_of_a_part(tree: Tree, name: str) -> int:
    link = tree.links[name]
    moves = name not in tree.above or tree.joints[tree.above[name]].get("type") != "fixed"
    has_shape = any(part.tag in ("visual", "collision") for part in link)
    try:
        (mass,) = numbers(link.find("inertial/mass"), "value", (0,))
    except ValueError:  # not finite, which is noted already
        mass = 0.0
    return moves + has_shape + (mass > _TOKEN_MASS)
