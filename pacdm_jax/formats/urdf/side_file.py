"""The YAML file that lists a URDF's loops and motors, as Gepetto's robots have it."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ...model.names import listed
from ..common.description import Pair
from ..common.encoding import decode
from ..xacro.expanding import is_named_xacro

MAX_SIDE_FILE_BYTES = 2**17
MAX_SIDE_FILE_NESTING = 20
MAX_NEIGHBOURS = 200

_KEYS_OF_ITS_OWN = ("closed_loop", "name_mot")
_KEYS = (*_KEYS_OF_ITS_OWN, "type", "joint_name", "joint_type")
_JOINT_TYPE = re.compile(r"spherical|fixed|ujoint_([xyz])(?!\1)[xyz]")


class SideFile(NamedTuple):
    name: str
    pairs: list[Pair]
    drives: list[str] | None
    joints: dict[str, str]  # the types, in lower case, that replace the URDF's
    notes: list[str]


def read_side_file(urdf: Path) -> SideFile:
    """The one named like the URDF. Where there is none, it says nothing."""
    # Beside a xacro file, one of that name often holds its dimensions instead.
    only_with = _KEYS_OF_ITS_OWN if is_named_xacro(urdf) else ("",)
    for stem, suffix in product(side_file_stems(urdf), (".yaml", ".yml", ".YAML", ".YML")):
        if (path := urdf.with_name(stem + suffix)).is_file():
            try:
                if content := _parse(path, only_with):
                    return _interpret(path.name, content)
            except ValueError as error:
                raise ValueError(f"{path.name}: {error}") from None
    return SideFile("", [], None, {}, [])


def side_file_stems(urdf: Path) -> list[str]:
    """For robot.urdf.xacro, "robot.urdf" and then "robot"."""
    stem = Path(urdf.stem)
    twice = is_named_xacro(urdf) and stem.suffix.lower() in (".urdf", ".xml", ".xacro")
    return [stem.name, stem.stem] if twice else [stem.name]


def misnamed_side_files(urdf: Path, frames: Collection[str]) -> list[str]:
    """The names of other YAML files in the URDF's folder that list loops of its frames."""
    names = []
    for path in sorted(urdf.parent.glob("*.[yY]*[lL]"))[:MAX_NEIGHBOURS]:
        with suppress(ValueError, OSError):  # it may be anything
            if path.suffix.lower() in (".yaml", ".yml") and path.is_file():
                pairs = _interpret(path.name, _parse(path, only_with=["closed_loop"])).pairs
                names += [path.name] * any(name in frames for pair in pairs for name in pair[:2])
    return names


def _parse(path: Path, only_with: Iterable[str]) -> dict[str, Any]:
    if path.stat().st_size > MAX_SIDE_FILE_BYTES:
        raise ValueError(f"larger than the limit of {MAX_SIDE_FILE_BYTES:,} bytes")
    text, depth = decode(path.read_bytes()), 0
    if not any(word in text for word in only_with):  # parsing is slow
        return {}
    try:
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_SIDE_FILE_NESTING:
                raise ValueError(f"nested deeper than the limit of {MAX_SIDE_FILE_NESTING}")
        content = yaml.load(text, yaml.BaseLoader)  # all text, so that a joint may be named "on"
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        line = f"line {mark.line + 1}: " if mark else ""
        raise ValueError(f"{line}not valid YAML ({problem})") from None
    if not isinstance(content, dict):
        raise ValueError("expected keys such as closed_loop, type and name_mot")
    return content


def _interpret(name: str, content: dict[str, Any]) -> SideFile:
    loops = content.get("closed_loop") or []
    if not isinstance(loops, list) or not all(_is_names(x) and len(x) == 2 for x in loops):
        raise ValueError("closed_loop must be a list of pairs of names")
    kinds = _names(content, "type") if "type" in content else ["6d"] * len(loops)
    joints, types = _names(content, "joint_name"), _names(content, "joint_type")
    for keys, a, b in (("closed_loop, type", loops, kinds), ("joint_name, _type", joints, types)):
        if len(a) != len(b):
            raise ValueError(f"the lists {keys} must be equally long; got {len(a)} and {len(b)}")
    for joint, kind in zip(joints, types, strict=True):
        if not _JOINT_TYPE.fullmatch(kind.lower()):
            raise ValueError(
                f"joint {joint!r} has the type {kind!r}; expected SPHERICAL, FIXED or one such as"
                " UJOINT_XY"
            )
    notes = []
    if unknown := [key for key in content if key not in _KEYS]:
        notes.append(f"{name}: the keys {listed(unknown)} are not read")
    if loops and ("type" not in content or {kind.lower() for kind in kinds} - {"3d", "6d"}):
        notes.append(f"{name}: where a loop's type is not 3d or 6d, whole frames meet")
    return SideFile(
        name,
        [
            Pair(a.strip(), b.strip(), "point" if kind.lower() == "3d" else "frame")
            for (a, b), kind in zip(loops, kinds, strict=True)
        ],
        _names(content, "name_mot") if "name_mot" in content else None,
        {joint: kind.lower() for joint, kind in zip(joints, types, strict=True)},
        notes,
    )


def _names(content: dict[str, Any], key: str) -> list[str]:
    if not _is_names(names := content.get(key) or []):
        raise ValueError(f"{key} must be a list of names")
    return [name.strip() for name in names]


def _is_names(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)
