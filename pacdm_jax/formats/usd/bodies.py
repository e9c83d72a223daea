"""Which prims become bodies, and which become frames."""

from collections.abc import Sequence

from pxr import Sdf, Usd, UsdGeom

from ...model.graph import Body, Frame
from ...model.names import require_known
from ..common.description import WORLD, Pair
from .masses import inertia_of
from .prims import schemas
from .scene import UsdScene, body_of, fixed, is_rigid

_SHAPE_GROUPS = ("visuals", "collisions")  # importers make them for every link, even empty


def add_bodies(
    scene: UsdScene, joined: Sequence[Usd.Prim], pairs: Sequence[Pair]
) -> list[Usd.Prim]:
    """The bodies that joints name, and the frames on them and on the world."""
    used = {body.GetPath() for body in map(body_of, joined) if body}
    bodies = [prim for prim in scene.prims if prim.GetPath() in used]
    parts: dict[Sdf.Path, list[Usd.Prim]] = {path: [] for path in used}
    static = [prim for prim in joined if body_of(prim) is None]
    frames, wanted = list(static), {name for pair in pairs for name in pair[:2]}
    for prim in scene.prims:
        body, path = body_of(prim), prim.GetPath()
        if body and body.GetPath() not in used:
            if prim == body:
                scene.note("the bodies {} are left out, as no joint names them", prim.GetName())
            continue
        if body:
            parts[body.GetPath()].append(prim)
        elif is_rigid(prim):
            frames.append(prim)
            scene.note("the kinematic bodies {} are fixed where they are drawn", prim.GetName())
        asked = any(_is_named(path, name) for name in wanted) and prim.IsA(UsdGeom.Xformable)
        if asked or (body and _is_marker(prim)):
            frames.append(prim)
    places = scene.places
    places.add(body.GetPath() for body in bodies)
    places.add(prim.GetPath() for prim in frames)
    for body in bodies:
        name = places[body.GetPath()]
        scene.builder.add(Body(name, inertia_of(scene, body, parts[body.GetPath()], name)))
    for path, prim in {x.GetPath(): x for x in frames if x.GetPath() not in used}.items():
        on = scene.name_of(body := body_of(prim))
        scene.builder.add(Frame(places[path], on, fixed(scene.place(prim, body))))
    return bodies


def _is_marker(prim: Usd.Prim) -> bool:
    """A site, or an Xform with nothing in it, such as a tool's centre."""
    if any(name.endswith("SiteAPI") for name in schemas(prim)):
        return True
    filled = prim.GetAllChildren() or prim.HasAuthoredReferences() or prim.HasAuthoredPayloads()
    return prim.GetTypeName() == "Xform" and not filled and prim.GetName() not in _SHAPE_GROUPS


def _is_named(path: Sdf.Path, name: str) -> bool:
    return str(path) == name or str(path).endswith(f"/{name}")


def frame_named(scene: UsdScene, name: str, pair: Pair) -> str:
    """A frame may also be named by any end of its path that only it has."""
    matches = [short for path, short in scene.places.items() if _is_named(path, name)]
    if name not in (WORLD, *matches) and len(matches) == 1:
        return matches[0]
    require_known([name], [WORLD, *scene.places.values()], "body or frame", f"loop {pair.name!r}")
    return name
