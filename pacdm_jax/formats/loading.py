"""Loading a robot from the file that describes it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, tostring

from ..compose.arguments import as_names, checked_limits, finite
from ..compose.assembly import with_motors
from ..compose.builder.builder import Builder
from ..compose.diagnostics.hints import require_coordinates
from ..compose.from_graph import check_graph, from_graph
from ..compose.request import ROUNDING, Request
from ..compose.topology.gimbals import merge_gimbals
from ..extras import needs_extra
from ..model.graph import Graph
from ..model.names import listed
from ..model.source import Format, Gimbal, Parts, Source, with_balls
from ..model.structure import Structure
from ..solve.mechanism import Mechanism
from .common.description import Description, Pair, checked_pairs
from .common.markup import Reader
from .json.reading import read_json
from .json.text import begins_as_json
from .origin import Loadable, Origin, origin_of
from .usd.sniffing import is_usd
from .xacro.expanding import expanded, is_wanted

_YAML = (".yaml", ".yml")


def load(
    path: Loadable,
    active: str | Iterable[str] | None = None,
    *,
    hold: str | Iterable[str] = (),
    loops: Iterable[Sequence[str]] | None = None,
    guess: Mapping[str, float] | None = None,
    rounding: float = ROUNDING,
    limits: Mapping[str, tuple[float, float] | None] | None = None,
    xacro: bool | Mapping[str, object] | None = None,
) -> Mechanism:
    """Read a mechanism file, or MJCF, URDF, xacro, SDF or USD, and find its loops and a home.

    Freedoms that nothing drives are held at home. See `held`, `idle` and `notes` of the result.
    If the file has more actuators than freedoms, some are passive, and `motors` names them all.

    Args:
        path: the file; or its text, an open file, or MuJoCo's `MjSpec` or `MjModel`. Meshes and
            textures need not be there. Text finds other files from the working directory.
        active: the joints or tendons to drive, in place of those that the file drives.
        hold: joints to keep at home, in place of those that would be chosen.
        loops: further loops, each (frame, frame) or (frame, frame, kind). The kind is "point",
            the default, "frame", or "hinge" about z.
        guess: exact values at home for active and held coordinates, and rough ones for others.
        rounding: the gap, as a fraction of a loop's size, that rounded dimensions may leave.
        limits: (lower, upper), or None for no limits, in place of the file's for these coordinates.
        xacro: True, or its arguments by name, to expand the file as xacro, which one named *.xacro
            is anyway. That evaluates the file's expressions, so it must be trusted.
    """
    values = finite(guess, "guess")
    drives = () if active is None else as_names(active)
    request = Request(drives, as_names(hold), values, rounding=rounding, loaded=True)
    if not isinstance(limits := {} if limits is None else limits, Mapping):
        raise TypeError(f"limits: expected a mapping from names to (lower, upper); got {limits!r}")
    pairs = None if loops is None else checked_pairs(loops)
    origin = origin_of(path)
    try:
        given = active is not None
        if data := _json_data(origin, xacro):
            return _with_options(Mechanism(read_json(data)), request, given, pairs, limits)
        found, source = _read(origin, pairs, request, limits, xacro, drives_given=given)
        if active is not None:
            found.drives = list(request.active)
        if active is None or set(found.winches) & set(request.active):
            request = replace(request, surplus="follow")
        structure, gimbals = _assemble(found, request, limits)
    except ValueError as error:
        raise ValueError(f"{origin.label}: {error}") from None
    return Mechanism(replace(structure, source=_with_gimbals(source, gimbals)))


def _json_data(origin: Origin, xacro: bool | Mapping[str, object] | None) -> bytes | None:
    """By the content, since an earlier release wrote MJCF under any name."""
    if origin.model is not None or is_usd(origin.path) or origin.path.suffix.lower() in _YAML:
        return None
    if not begins_as_json(data := origin.data(Reader())):
        return None
    if xacro not in (None, False):
        raise ValueError("`xacro` is for XML files and text")
    return data


def _with_options(
    mechanism: Mechanism, request: Request, drives_given: bool, pairs: list[Pair] | None,
    limits: Mapping[str, tuple[float, float] | None],
) -> Mechanism:  # fmt: skip
    """A mechanism file is complete, so the other arguments of `load` are edits to it."""
    options: dict[str, Any] = {"active": request.active} if drives_given else {}
    options |= {key: x for key in ("hold", "guess") if (x := getattr(request, key))}
    options |= {} if request.rounding == ROUNDING else {"rounding": request.rounding}
    if not (options or pairs or limits):
        return mechanism
    builder = Builder.from_mechanism(mechanism)
    for pair in pairs or ():
        builder.close(pair.name, pair.first, pair.second, kind=pair.kind)
    for name, bounds in limits.items():
        builder.limit(name, *(() if bounds is None else checked_limits(name, bounds)))
    return builder.build(**options)


def _with_gimbals(source: Source, gimbals: tuple[Gimbal, ...]) -> Source:
    """Of the file's own joints it keeps only those that the mechanism lacks."""
    if parts := source.parts:
        merged = {name for gimbal in gimbals for name in gimbal.hinges}
        hinges = tuple(c for c in parts.written.connections if c.name in merged)
        parts = replace(parts, written=Graph(connections=hinges))
    return replace(source, gimbals=gimbals, parts=parts)


def _read(
    origin: Origin,
    pairs: list[Pair] | None,
    request: Request,
    limited: Iterable[str],
    xacro: bool | Mapping[str, object] | None,
    drives_given: bool,
) -> tuple[Description, Source]:
    reader, path = Reader(), origin.path
    if path.suffix.lower() in _YAML:
        raise ValueError("load the URDF itself; a YAML file with the same stem is read with it")
    is_xml = origin.model is None and not is_usd(path)
    if is_wanted(path, xacro) and not is_xml:
        raise ValueError("`xacro` is for XML files and text")
    root = expanded(origin.data(reader), path, reader, xacro) if is_xml else None
    kind: Format
    parts = None
    if origin.model is not None or (root is not None and root.tag == "mujoco"):
        if root is not None and is_wanted(path, xacro):  # then this is what `save` revises
            origin = origin._replace(text=tostring(root, encoding="utf-8"))
        wanted = {*request.given, *request.guess, *limited}
        kind, (found, parts) = "MJCF", _read_mjcf(origin, root, reader, pairs, wanted, request)
    elif root is None:
        with needs_extra("usd", "pxr", "reading USD needs usd-core"):
            from .usd.reading import read_usd
        kind, found = "USD", read_usd(path, pairs or [])
    elif root.tag == "robot":
        from .urdf.reading import read_urdf  # here, as it imports PyYAML

        kind, found = "URDF", read_urdf(root, path, pairs, drives_given)
    elif root.tag == "sdf":
        from .sdf.reading import read_sdf

        kind, found = "SDF", read_sdf(root, path, reader, pairs or [])
    else:
        raise ValueError(f"expected <mujoco>, URDF's <robot> or <sdf>; got <{root.tag}>")
    found.notes[:0] = dict.fromkeys(reader.notes)
    return found, Source(kind, str(path.resolve()), (), tuple(found.qpos), parts, origin.text)


def _read_mjcf(
    origin: Origin,
    root: Element | None,
    reader: Reader,
    pairs: list[Pair] | None,
    wanted: set[str],
    request: Request,
) -> tuple[Description, Parts]:
    with needs_extra("mjcf", "mujoco", "reading MJCF needs MuJoCo"):
        from .mjcf.parts import parts_of
        from .mjcf.reading.compiling import compile_mjcf, compile_object
        from .mjcf.reading.reader import read_mjcf
    if root is None:
        compiled = compile_object(origin.model, origin.text)
    else:
        compiled = compile_mjcf(root, origin.path, reader, origin.text)
    reading = read_mjcf(compiled, pairs or [], wanted, request.active)
    return reading.found, parts_of(reading)


def _assemble(
    found: Description, request: Request, limits: Mapping[str, tuple[float, float] | None]
) -> tuple[Structure, tuple[Gimbal, ...]]:
    written = _with_limits(found.graph(), limits)
    check_graph(written)
    drives = tuple(
        name for name in found.drives or () if name in request.active or name not in request.hold
    )
    graph, gimbals = merge_gimbals(written, {*drives, *request.hold, *request.guess})
    request = replace(
        request,
        active=drives,
        starts=tuple(with_balls(start, gimbals) for start in found.starts),
        leftover="drive" if found.drives is None else "hold",
        prefer=tuple(found.prefer),
    )
    structure = from_graph(graph, request)
    if winches := [name for name in dict.fromkeys(found.winches) if name not in structure.held]:
        others = [name for name in structure.motors if name not in winches]
        structure = with_motors(structure, [*others, *winches])
    notes = found.notes + _gimbal_notes(written, graph, gimbals)
    return replace(structure, notes=(*notes, *structure.notes)), gimbals


def _with_limits(graph: Graph, limits: Mapping[str, tuple[float, float] | None]) -> Graph:
    require_coordinates(graph, limits, graph.coordinates, "limits")
    given = {
        name: (-math.inf, math.inf) if bounds is None else checked_limits(name, bounds)
        for name, bounds in limits.items()
    }
    return replace(graph, limits=tuple((dict(graph.limits) | given).items()))


def _gimbal_notes(written: Graph, graph: Graph, gimbals: Sequence[Gimbal]) -> list[str]:
    if not gimbals:
        return []
    balls = [gimbal.name for gimbal in gimbals]
    notes = [f"ball joints stand for three hinges each, and for the links between: {listed(balls)}"]
    if limited := sorted(dict(written.limits).keys() - dict(graph.limits).keys()):
        notes.append(f"the limits of hinges that became balls are not enforced: {listed(limited)}")
    if lost := [part.name for part in written.impedances if part not in graph.impedances]:
        notes.append(
            f"dynamics leaves out the springs, dampers and armature of {listed(lost)}, which became"
            " balls. To keep a hinge, name it in `guess`"
        )
    return notes
