"""The options that ask `pacdm track` for forces."""

import argparse
import math
from typing import NamedTuple

from ..formats.tables.units import Kind
from ..model.names import require_distinct, require_known
from ..solve.mechanism import Mechanism
from .rates import DEGREE

_WINDOWS = range(7, 1002, 2)  # with fewer, no misfit would be left to judge the fit by
_METHOD = f"""
The drives' velocities and accelerations are those of a polynomial of degree {DEGREE}, fitted by
least squares to the samples around each one, at their own times. No fit crosses a failed sample.
The other joints follow exactly from the loops. Vectors are in the world's axes. Forces are in N,
torques in N times the model's unit of length, and gravity in m/s^2. If a list begins with a minus
sign, write it as in --gravity=-9.81,0,0.
"""


class ForceOptions(NamedTuple):
    drives: bool
    joints: list[str]
    gravity: list[float] | None
    loads: dict[str, list[float | str]]  # by frame; an entry is a number or the name of a column
    columns: dict[str, Kind]  # those names
    window: int | None  # None at rest


def add_force_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("forces", _METHOD).add_argument
    add("--forces", action="store_true", help="add each drive's force or torque")
    add(
        "--reactions",
        action="append",
        default=[],
        metavar="A,B,...",
        help="add what these joints and closures bear; `all` for every one",
    )
    add("--gravity", metavar="X,Y,Z", help="such as 0,0,-9.81; there is none unless it is given")
    add(
        "--load",
        action="append",
        default=[],
        metavar="FRAME=X,Y,Z",
        help="a force on a frame, or a torque and then a force; each entry is a number or the name"
        " of a column of MOTION",
    )
    add(
        "--window",
        type=int,
        metavar="SAMPLES",
        help=f"in each fit: an odd number from {_WINDOWS[0]}, the default, to {_WINDOWS[-1]}; more"
        " smooth noisy or rounded samples",
    )
    add("--at-rest", action="store_true", help="hold each pose still; this needs no time")


def force_options_from(options: argparse.Namespace, mechanism: Mechanism) -> ForceOptions | None:
    if not (options.forces or options.reactions):
        if options.load or options.at_rest or (options.gravity, options.window) != (None, None):
            raise ValueError(
                "--gravity, --load, --window and --at-rest go with --forces or --reactions"
            )
        return None
    if options.window is not None and options.at_rest:
        raise ValueError("--window has no effect with --at-rest; leave one out")
    if options.window not in (None, *_WINDOWS):
        raise ValueError(f"--window takes an odd number from {_WINDOWS[0]} to {_WINDOWS[-1]}")
    loads = _loads(options.load, mechanism)
    return ForceOptions(
        options.forces,
        _joints(options.reactions, mechanism),
        None if options.gravity is None else _gravity(options.gravity),
        loads,
        _columns(loads, mechanism),
        None if options.at_rest else options.window or _WINDOWS[0],
    )


def _joints(lists: list[str], mechanism: Mechanism) -> list[str]:
    known = [joint.name for joint in mechanism.structure.graph.connections]
    names = [x.strip() for text in lists for x in ([text] if text in known else text.split(","))]
    require_known(names, [*known, "all"], "joint or closure", "--reactions")
    require_distinct(names, "--reactions")
    return known if "all" in names else names


def _gravity(text: str) -> list[float]:
    entries = _entries(text, f"--gravity {text}")
    numbers = [x for x in entries if isinstance(x, float)]
    if numbers != entries or len(numbers) not in (2, 3):
        raise ValueError(f"--gravity {text}: expected X,Y,Z or X,Y in m/s^2, such as 0,0,-9.81")
    return numbers


def _loads(assignments: list[str], mechanism: Mechanism) -> dict[str, list[float | str]]:
    pairs = [assignment.rpartition("=") for assignment in assignments]
    loads = {}
    for frame, equals, text in pairs:
        given = f"--load {frame}{equals}{text}"
        loads[frame] = _entries(text, given)
        if not frame or len(loads[frame]) not in (2, 3, 6):
            raise ValueError(
                f"{given}: expected a frame, '=' and a force X,Y,Z or X,Y, or six entries with the"
                " torque first"
            )
    require_known(loads, mechanism.frames, "frame", "--load")
    require_distinct((frame for frame, _, _ in pairs), "--load")
    return loads


def _entries(text: str, given: str) -> list[float | str]:
    entries: list[float | str] = []
    for word in map(str.strip, text.strip("()[] " if text[:1] in "([" else " ").split(",")):
        try:
            entries.append(float(word.replace("\N{MINUS SIGN}", "-")))
        except ValueError:
            entries.append(word)
    if "" in entries or not all(isinstance(x, str) or math.isfinite(x) for x in entries):
        raise ValueError(f"{given}: an entry is empty or not finite")
    return entries


def _columns(loads: dict[str, list[float | str]], mechanism: Mechanism) -> dict[str, Kind]:
    columns: dict[str, Kind] = {}
    for entries in loads.values():
        for at, name in enumerate(entries):
            kind: Kind = "torque" if at < len(entries) - 3 else "force"
            if name in mechanism.active:
                raise ValueError(f"--load: the column {name!r} is a drive, and not a {kind}")
            if isinstance(name, str) and columns.setdefault(name, kind) != kind:
                raise ValueError(f"--load: the column {name!r} cannot be a force and a torque")
    return columns
