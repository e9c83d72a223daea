"""Compiling an `MjSpec` without what moves no body, and without the meshes that are missing."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mujoco
import numpy as np
from mujoco import mjtGeom, mjtInertiaFromGeom

_LEAST = 1e-12  # MuJoCo wants some mass and inertia on every body that moves


def compile_pruned(spec: Any, at_hand: Callable[[str], bool]) -> tuple[Any, set[int], set[int]]:
    """The model, and the bodies that are unweighed and balanced. The spec is changed.

    `at_hand` says of an asset's file whether to read it.
    """
    _drop_extras(spec)
    unweighed = _drop_shapes(spec, at_hand)
    bodies = spec.bodies[1:]
    balanced = [b for b in bodies if _is_impossible(b) and not b.compiler.balanceinertia]
    # An attached model has its own compiler's settings.
    for compiler in (spec.compiler, *(body.compiler for body in bodies)):
        compiler.fusestatic, compiler.balanceinertia = False, True
        compiler.LRopt.mode = mujoco.mjtLRMode.mjLRMODE_NONE  # it would simulate each muscle
        compiler.boundmass = max(compiler.boundmass, _LEAST)
        compiler.boundinertia = max(compiler.boundinertia, _LEAST)
    model = spec.compile()
    if unweighed and spec.compiler.settotalmass > 0:  # then every mass depends on the missing ones
        unweighed = bodies
    return model, {body.id for body in unweighed}, {body.id for body in balanced}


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


def _drop_shapes(spec: Any, at_hand: Callable[[str], bool]) -> list[Any]:
    """Keep only the meshes that give a mass. Returns the bodies that miss one."""
    # Older versions of MuJoCo name an asset after its file only as they compile.
    assets = {
        (kind, asset.name or Path(asset.file).stem): asset
        for kind, own in (("mesh", spec.meshes), ("hfield", spec.hfields))
        for asset in own
    }
    needed, unweighed = set(), []
    shaped = (mjtGeom.mjGEOM_MESH, mjtGeom.mjGEOM_HFIELD, mjtGeom.mjGEOM_SDF)
    for geom in [g for g in spec.geoms if g.meshname or g.hfieldname or g.type in shaped]:
        if geom.parent != spec.worldbody and _gives_mass(geom):
            key = ("hfield", geom.hfieldname) if geom.hfieldname else ("mesh", geom.meshname)
            if key in assets and at_hand(assets[key].file):
                needed.add(key)
                continue
            unweighed.append(geom.parent)
        if geom.type in shaped:
            spec.delete(geom)
        else:  # it was fitted to a mesh, and a tendon may wrap round it
            geom.meshname, geom.hfieldname, geom.size, geom.mass = "", "", [1e-3] * 3, 0.0
    for key in assets.keys() - needed:
        spec.delete(assets[key])
    return unweighed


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
