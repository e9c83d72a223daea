"""A URDF's loops and couplings: URDF+ tags, pairs of frames, and onshape-to-robot's links."""

import re
from collections.abc import Collection, Container
from pathlib import Path
from xml.etree.ElementTree import Element

from ...model import joints
from ...model.factors import prismatic
from ...model.graph import Connection
from ...model.names import listed, require_known
from ..common.description import Pair
from ..common.xml_parsing import where
from ..common.xml_values import numbers, required, required_child
from . import drake, gazebo
from .side_file import SideFile, misnamed_side_files, side_file_stems
from .tree import UrdfTree, axis_of, type_of

_LOOP_TYPES = ("revolute", "continuous", "prismatic", "planar", "fixed")
_LOOP_ENDS = ("predecessor", "successor")
# Other tools' tags for a loop. Passing over them would leave a tree.
_FOREIGN_LOOPS = ("loop_joint", "constraint", "mujoco/equality/*")
_LOOP_NAME = re.compile(r"closed_?loop|loop_?clos", re.IGNORECASE)
_REMEDY = "pass the frame pairs as `loops`, or `loops=[]` for the open tree"
_CLOSING = re.compile(r"(closing_.+)_([12])(_z)?")
_DUMMY_MASS = 1e-6  # exporters give a mere frame 1e-9 kg, as simulators refuse none


def add_loop(tree: UrdfTree, loop: Element) -> None:
    """URDF+: a joint that closes a loop."""
    name, kind = required(loop, "name"), type_of(loop, _LOOP_TYPES)
    first, second = tree.links_of(loop, _LOOP_ENDS)
    at, child_at = (tree.place(required_child(loop, x).find("origin"), name) for x in _LOOP_ENDS)
    ends = first, second, at, child_at
    if kind == "fixed":
        tree.builder.close(name, *ends)
    elif kind == "revolute":
        tree.builder.close(name, *ends, kind="hinge", axis=axis_of(loop))
    elif kind == "planar":
        motion = joints.planar(name, axis_of(loop))
        tree.builder.add(Connection(name, "planar", *ends, motion, cut=True))
    else:
        motion = (prismatic(name, axis_of(loop)),)
        tree.builder.add(Connection(name, "prismatic", *ends, motion, cut=True))


def add_coupling(tree: UrdfTree, coupling: Element, moving: Collection[str]) -> None:
    """URDF+: a ratio between the sums of the joints down to two links from where they branch."""

    def chain(link: str) -> list[str]:
        names: list[str] = []
        while link in tree.above and len(names) <= len(tree.above):
            names.append(tree.above[link])
            link = tree.ends[names[-1]][0]
        return [name for name in names if name in moving]

    first, second = map(chain, tree.links_of(coupling, _LOOP_ENDS))
    (ratio,) = numbers(required_child(coupling, "ratio"), "value", (1,))
    leader = {name: ratio for name in first if name not in second}
    follower = {name: 1.0 for name in second if name not in first}
    tree.builder.couple(
        required(coupling, "name"), follower or leader, leader if follower else None
    )


def add_pairs(tree: UrdfTree, side: SideFile, given: list[Pair] | None) -> None:
    """Loops between named frames."""
    frames = _frames(tree)
    taken = {frozenset(pair[:2]) for pair in given or ()}
    listed_too = taken | {frozenset(pair[:2]) for pair in side.pairs}
    closing = closing_pairs(tree, listed_too, strict=given is None)
    own = [pair for pair in side.pairs if frozenset(pair[:2]) not in taken]
    for pair in (*own, *closing, *(given or ())):
        require_known(pair[:2], frames, "link or joint", f"loop {pair.name!r}")
        tree.builder.close(pair.name, frames[pair.first], frames[pair.second], kind=pair.kind)


def note_replaced_loops(tree: UrdfTree, source: str) -> None:
    """Loops that are listed for a file with Gazebo's or Drake's tags stand in their place."""
    tags = (part for part in tree.root if part.tag in drake.LOOP_TAGS)
    for element in (*gazebo.joints_in(tree), *tags):
        tag = "<gazebo><joint>" if element.tag == "joint" else f"<{element.tag}>"
        tree.note(f"the tags {{}} are not read, as {source} gives the loops in their place", tag)
        tree.read.add(element)


def _frames(tree: UrdfTree) -> dict[str, str]:
    """What a loop may name. A joint's frame is that of its child link."""
    frames = {name: link for name, (_, link) in tree.ends.items()}
    return frames | {name: name for name in (*tree.links, *tree.frames)}


def check_unsupported_loops(tree: UrdfTree, path: Path, closed: bool) -> None:
    for pattern in _FOREIGN_LOOPS:
        if found := tree.root.findall(pattern):
            raise ValueError(
                f"{where(found[0])} closes a loop in a way that is not read; {_REMEDY}"
            )
    others = misnamed_side_files(path, frames := _frames(tree))
    if named := [name for name in tree.links if name.startswith("closedloop") and not closed]:
        stem = side_file_stems(path)[-1]
        mend = f"give {listed(others)} that name" if others else "restore it"
        raise ValueError(
            f"the links {listed(named)} mark loops, but no {stem}.yaml beside the file lists"
            f" them; {mend}, or {_REMEDY}"
        )
    for other in others:
        tree.note("the loops in {} are left open; to have it read, name it like the URDF", other)
    if not (others or closed) and tree.root.find("loop") is None:
        for name in filter(_LOOP_NAME.search, frames):
            tree.note("{} seem to mark loops, but nothing closes them; pass them as `loops`", name)


def closing_pairs(tree: UrdfTree, known: Container[frozenset[str]], strict: bool) -> list[Pair]:
    """onshape-to-robot's `closing_X_1` and `closing_X_2`, and for a hinge a second pair in `_z`."""
    marks, pairs = _marks(tree, strict), []
    for match in filter(None, map(_CLOSING.fullmatch, marks)):
        stem, number, suffix = match.groups("")
        other = f"{stem}_{3 - int(number)}{suffix}"
        if other not in marks:
            raise ValueError(f"link {match[0]!r} closes a loop, but there is no {other!r}")
        if number == "1" and frozenset((match[0], other)) not in known:
            pairs.append(Pair(match[0], other))
            if not suffix and f"{match[0]}_z" not in marks:
                tree.note(
                    "the file does not say how {} close, so only their origins meet; pass `loops`"
                    " to make whole frames or hinges of them",
                    pairs[-1].name,
                )
    return pairs


def _marks(tree: UrdfTree, strict: bool) -> list[str]:
    """The links named `closing_X_1` and so on that mark a loop. A real part may be so named too.

    If `strict`, a bare frame that lacks its partner stays among them, to be refused.
    """
    groups: dict[tuple[str, ...], list[str]] = {}
    for match in filter(None, map(_CLOSING.fullmatch, tree.links)):
        groups.setdefault(match.group(1, 3), []).append(match[0])
    marks = []
    for names in groups.values():
        evidence = min(_evidence_of_body(tree, name) for name in names)
        if evidence < 2 if len(names) == 2 else strict and not evidence:
            marks += names
            continue
        for name in names:
            tree.note("the links {} are taken as parts, and close no loop unless in `loops`", name)
    return marks


def _evidence_of_body(tree: UrdfTree, name: str) -> int:
    link = tree.links[name]
    moves = name not in tree.above or tree.joints[tree.above[name]].get("type") != "fixed"
    has_shape = any(part.tag in ("visual", "collision") for part in link)
    try:
        (mass,) = numbers(link.find("inertial/mass"), "value", (0,))
    except ValueError:  # not finite, which is noted already
        mass = 0.0
    return moves + has_shape + (mass > _DUMMY_MASS)
