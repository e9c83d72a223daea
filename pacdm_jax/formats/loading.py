"""Loading a robot from the file that describes it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args
from xml.etree.ElementTree import Element, tostring

from ..compose.arguments import as_names, checked_limits, finite
from ..compose.builder.builder import Builder
from ..compose.diagnostics.hints import require_coordinates
from ..compose.from_graph import check_graph, from_graph
from ..compose.from_modules import with_motors
from ..compose.request import ROUNDING, Request
from ..compose.topology.gimbals import merge_gimbals
from ..extras import needs_extra
from ..model.graph import ClosureKind, Graph
from ..model.names import listed
from ..model.source import Gimbal, with_balls
from ..model.structure import Structure
from ..solve.mechanism import Mechanism
from .common.description import Description, Pair
from .common.xml_parsing import Reader
from .json.reading import read_json
from .json.text import begins_as_json
from .model_input import Loadable, ModelInput, model_input
from .xacro.expanding import expanded, is_wanted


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
    pairs = None if loops is None else _checked_pairs(loops)
    given, reader = model_input(path), Reader()
    try:
        data = given.data(reader)
        # By the content, since an earlier release wrote MJCF under any name.
        is_xml = data is not None and not begins_as_json(data)
        if not is_xml and xacro is not None and is_wanted(given.path, xacro):
            raise ValueError("`xacro` is for XML files and text")
        if data and not is_xml:
            mechanism = Mechanism(read_json(data))
            return _with_options(mechanism, request, active is not None, pairs, limits)
        root = expanded(data, given.path, reader, xacro) if data else None
        if root is not None and root.tag == "mujoco" and is_wanted(given.path, xacro):
            given = given._replace(text=tostring(root, encoding="utf-8"))  # for `save` to revise
        wanted = {*request.given, *request.guess, *limits}
        found = _read(given, root, reader, pairs, None if active is None else drives, wanted)
        found.file_notes += dict.fromkeys(reader.notes)
        if active is not None:
            found.drives = list(drives)
        if active is None or set(found.cable_motors) & set(drives):
            request = replace(request, surplus="follow")
        structure, gimbals = _assemble(found, request, limits)
    except ValueError as error:
        raise ValueError(f"{given.label}: {error}") from None
    source = found.source(str(given.path.resolve()), given.text, gimbals)
    return Mechanism(replace(structure, source=source))


def _checked_pairs(loops: Iterable[Sequence[str]]) -> list[Pair]:
    pairs = []
    for loop in loops:
        if (
            isinstance(loop, str)
            or len(loop) not in (2, 3)
            or any(kind not in get_args(ClosureKind) for kind in loop[2:])
        ):
            raise ValueError(
                "loops: each is two frames and, if wanted, one of point, frame and hinge;"
                f" got {loop!r}"
            )
        pairs.append(Pair(*loop))  # type: ignore[arg-type]
    return pairs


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


def _read(
    given: ModelInput, root: Element | None, reader: Reader, pairs: list[Pair] | None,
    active: tuple[str, ...] | None, wanted: set[str],
) -> Description:  # fmt: skip
    """`root` is None for USD and MuJoCo's objects. `wanted` is every name that the caller gives."""
    if given.model is not None or (root is not None and root.tag == "mujoco"):
        with needs_extra("mjcf", "mujoco", "reading MJCF needs MuJoCo"):
            from .mjcf.reading.compiling import compile_mjcf, compile_object
            from .mjcf.reading.reader import MjcfDescription
        if root is None:
            compiled = compile_object(given.model, given.text)
        else:
            compiled = compile_mjcf(root, given.path, reader, given.text)
        found = MjcfDescription(compiled, wanted, active or ())
        for pair in pairs or ():
            found.builder.close(pair.name, pair.first, pair.second, kind=pair.kind)
        return found
    if root is None:
        with needs_extra("usd", "pxr", "reading USD needs usd-core"):
            from .usd.reading import read_usd
        return read_usd(given.path, pairs or [])
    if root.tag == "robot":
        from .urdf.reading import read_urdf  # here, as it imports PyYAML

        return read_urdf(root, given.path, pairs, drives_given=active is not None)
    if root.tag == "sdf":
        from .sdf.reading import read_sdf

        return read_sdf(root, given.path, reader, pairs or [])
    raise ValueError(f"expected <mujoco>, URDF's <robot> or <sdf>; got <{root.tag}>")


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
    if cables := [name for name in dict.fromkeys(found.cable_motors) if name not in structure.held]:
        others = [name for name in structure.motors if name not in cables]
        structure = with_motors(structure, [*others, *cables])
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
