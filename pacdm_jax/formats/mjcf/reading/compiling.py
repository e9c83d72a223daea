"""Compiling MJCF with MuJoCo, without what moves no body and the meshes that are missing."""

import math
import secrets
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np
from mujoco import mjtGeom, mjtInertiaFromGeom

from ....model.names import listed
from ...common.xml_parsing import Reader
from . import schema
from .files import CleanCopy, Files, included_twice

_REFUSALS = (ValueError, mujoco.FatalError)
_PAIRS = ("pair", "contact")  # as in `Compiled.written`
_LEAST = 1e-12  # MuJoCo wants some mass and inertia on every body that moves


class Compiled(NamedTuple):
    model: Any
    unknown_mass: set[int]  # the bodies whose mass is in a mesh that could not be read
    balanced: set[int]  # those whose inertia no real body can have, and was averaged
    written: set[tuple[str, str]]  # as in `CleanCopy`
    paths: list[Path]  # of the files that it includes or attaches


def compile_mjcf(root: Element, path: Path, reader: Reader, draft: bytes | None = None) -> Compiled:
    """`root` is what `reader` made of the file at `path`, or of a `draft` in its place."""
    files = Files(reader)
    plain = CleanCopy(root, path.absolute(), files)

    def compiled(spec: Any, is_available: Callable[[str], bool]) -> Compiled:
        return Compiled(*compile_pruned(spec, is_available), plain.written, files.paths)

    with quiet():
        if reader.is_clean and not files.has_commas:
            with suppress(*_REFUSALS):
                return compiled(_as_written(path.absolute(), draft), lambda _: True)
        if files.repeated:
            raise included_twice(files.repeated[0])
        with suppress(*_REFUSALS):
            return compiled(plain.spec(), lambda file: not file or Path(file).is_file())
        try:
            return compiled(plain.spec(), lambda _: False)
        except _REFUSALS as error:
            raise ValueError(plain.explained(str(error))) from None


def compile_object(given: Any, text: bytes | None) -> Compiled:
    """An `MjModel`, or an `MjSpec` with its text if it has one. Neither is changed."""
    if isinstance(given, mujoco.MjModel):
        return Compiled(given, set(), set(), {_PAIRS} if given.npair else set(), [])
    written = {_PAIRS} if given.pairs else set()
    written |= schema.written(Reader().parse(text)) if text else set()
    _require_whole_copy(given)
    folder = Path(given.modelfiledir, given.meshdir)
    held = {Path(name).name for name in given.assets}

    def is_there(file: str) -> bool:
        return not file or Path(file).name in held or (folder / file).is_file()

    with quiet():
        for is_available in (lambda _: True, is_there):
            with suppress(*_REFUSALS):
                return Compiled(*compile_pruned(given.copy(), is_available), written, [])
        try:
            return Compiled(*compile_pruned(given.copy(), lambda _: False), written, [])
        except _REFUSALS as error:
            raise ValueError(" ".join(str(error).removeprefix("Error: ").split())) from None


def text_of(spec: Any) -> bytes:
    """As MuJoCo writes it, to six digits. Empty if it cannot, as when a mesh is missing."""
    with quiet(), suppress(*_REFUSALS):
        return spec.copy().to_xml().encode()
    return b""


def compile_draft(text: bytes, path: Path) -> Compiled:
    """A text that is not yet in its file."""
    reader = Reader()
    with _refusing_to_save():
        return compile_mjcf(reader.parse(text), path, reader, text)


def compile_new(root: Element) -> Any:
    """A model that names no files, just as it is."""
    with _refusing_to_save(), quiet():
        return mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))


@contextmanager
def _refusing_to_save() -> Iterator[None]:
    try:
        yield
    except _REFUSALS as error:
        cause = " ".join(str(error).split())
        raise ValueError(f"MuJoCo would refuse the model, so nothing is saved: {cause}") from None


@contextmanager
def quiet() -> Iterator[None]:
    """MuJoCo's warnings are about simulation, and some go to a file in the user's folder."""
    handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda _: None)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield
    finally:
        mujoco.set_mju_user_warning(handler)


def _require_whole_copy(spec: Any) -> None:
    """MuJoCo leaves out of a copy, without a word, whatever names a part that is not there."""
    copy = spec.copy()
    for kind in ("equalities", "tendons", "actuators"):
        own, kept = ([part.name for part in getattr(x, kind)] for x in (spec, copy))
        if lost := Counter(own) - Counter(kept):
            names = listed(name or "(unnamed)" for name in lost)
            raise ValueError(f"these {kind} name a part that is not there: {names}")


def _as_written(path: Path, draft: bytes | None) -> Any:
    if draft is None:
        return mujoco.MjSpec.from_file(str(path))
    # MuJoCo would take a file in memory for any other of the same name, in whichever folder.
    name = str(path.parent / f"{secrets.token_hex(8)}.xml")
    return mujoco.MjSpec.from_file(name, include={name: draft})


def compile_pruned(
    spec: Any, is_available: Callable[[str], bool]
) -> tuple[Any, set[int], set[int]]:
    """The model, and the bodies of unknown mass and of balanced inertia. The spec is changed.

    `is_available` says of an asset's file whether to read it.
    """
    _drop_extras(spec)
    unknown_mass = _drop_shapes(spec, is_available)
    bodies = spec.bodies[1:]
    balanced = [b for b in bodies if _is_impossible(b) and not b.compiler.balanceinertia]
    # An attached model has its own compiler's settings.
    for compiler in (spec.compiler, *(body.compiler for body in bodies)):
        compiler.fusestatic, compiler.balanceinertia = False, True
        compiler.LRopt.mode = mujoco.mjtLRMode.mjLRMODE_NONE  # it would simulate each muscle
        compiler.boundmass = max(compiler.boundmass, _LEAST)
        compiler.boundinertia = max(compiler.boundinertia, _LEAST)
    model = spec.compile()
    if unknown_mass and spec.compiler.settotalmass > 0:  # then every mass depends on them
        unknown_mass = bodies
    return model, {body.id for body in unknown_mass}, {body.id for body in balanced}


def _drop_extras(spec: Any) -> None:
    """What takes time or memory to compile, or may name a shape that is dropped."""
    spec.memory = spec.njmax = spec.nconmax = spec.nstack = -1
    spec.nkey = 0
    for material in spec.materials:
        material.textures = [""] * len(material.textures)
    for light in spec.lights:
        light.texture = ""
    for kind in (spec.sensors, spec.pairs, spec.tuples, spec.numerics, spec.skins, spec.textures):
        for part in kind:
            spec.delete(part)
    for site in spec.sites:
        if site.type == mjtGeom.mjGEOM_MESH or getattr(site, "meshname", ""):
            site.type, site.meshname, site.size = mjtGeom.mjGEOM_SPHERE, "", [1.0] * 3


def _drop_shapes(spec: Any, is_available: Callable[[str], bool]) -> list[Any]:
    """Keep only the meshes that give a mass. Returns the bodies that miss one."""
    # Older versions of MuJoCo name an asset after its file only as they compile.
    assets = {
        (kind, asset.name or Path(asset.file).stem): asset
        for kind, own in (("mesh", spec.meshes), ("hfield", spec.hfields))
        for asset in own
    }
    needed, unknown_mass = set(), []
    shaped = (mjtGeom.mjGEOM_MESH, mjtGeom.mjGEOM_HFIELD, mjtGeom.mjGEOM_SDF)
    for geom in [g for g in spec.geoms if g.meshname or g.hfieldname or g.type in shaped]:
        if geom.parent != spec.worldbody and _gives_mass(geom):
            key = ("hfield", geom.hfieldname) if geom.hfieldname else ("mesh", geom.meshname)
            if key in assets and is_available(assets[key].file):
                needed.add(key)
                continue
            unknown_mass.append(geom.parent)
        if geom.type in shaped:
            spec.delete(geom)
        else:  # it was fitted to a mesh, and a tendon may wrap round it
            geom.meshname, geom.hfieldname, geom.size, geom.mass = "", "", [1e-3] * 3, 0.0
    for key in assets.keys() - needed:
        spec.delete(assets[key])
    return unknown_mass


def _gives_mass(geom: Any) -> bool:
    lowest, highest = geom.parent.compiler.inertiagrouprange
    massive = geom.mass > 0 or (math.isnan(geom.mass) and geom.density > 0)
    return massive and lowest <= geom.group <= highest and _weighed_by_geoms(geom.parent)


def _weighed_by_geoms(body: Any) -> bool:
    rule = body.compiler.inertiafromgeom
    if rule == mjtInertiaFromGeom.mjINERTIAFROMGEOM_AUTO:
        return not body.explicitinertial
    return rule == mjtInertiaFromGeom.mjINERTIAFROMGEOM_TRUE


def _is_impossible(body: Any) -> bool:
    """Whether one of the moments that are written for it exceeds the sum of the other two."""
    moments, tensor = np.array(body.inertia), np.array(body.fullinertia)
    if np.isfinite(tensor).all():
        moments = np.linalg.eigvalsh(tensor[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    moments = np.sort(moments.clip(body.compiler.boundinertia))
    return moments[0] + moments[1] < moments[2] and not (body.geoms and _weighed_by_geoms(body))
