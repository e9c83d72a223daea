"""A file's masses, springs, dampers and armature, rewritten where they are not the mechanism's."""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from mujoco import mjtJoint

from ....model.graph import Body, Graph
from ....model.structure import Structure
from ..attributes import to_text
from ..reading.impedances import geared_coefficients
from .document import Document
from .dynamics import COEFFICIENTS, agrees, inertial, same
from .reference_pose import ModelMap, ReferencePose
from .verification import Difference, differences

# What <freejoint> has, whatever the defaults for <joint> are.
_FREE = {"type": "free", "limited": "false", "frictionloss": "0", "armature": "0"}
_FREE |= {"stiffness": "0 0 0", "damping": "0 0 0"}


def rewrite_inertials(
    document: Document, bodies: Mapping[int, Body], before: Graph, ref: ReferencePose
) -> list[Body]:
    """`bodies` are the mechanism's, by number, and `before` the file's. Returns those changed."""
    known = {i: body.inertia for i, body in bodies.items() if body.inertia}
    masses = {body.name: body.inertia for body in before.bodies}
    olds = {i: masses[bodies[i].name] for i in known}
    changed = [i for i, old in olds.items() if not old or not same(old, known[i], ref)]
    for i in changed:
        _write_inertial(document, i, inertial(known[i], ref))
    # These would overrule what was written. Without them, other bodies need their masses written.
    if changed and len(known) == len(bodies) and _drop_overruling(document):
        new = document.compiled()
        for i in (i for i, own in known.items() if not agrees(new.body(i), own, ref)):
            _write_inertial(document, i, inertial(known[i], ref))
    return [bodies[i] for i in changed]


def rewrite_springs(document: Document, structure: Structure, mapping: ModelMap) -> None:
    springdamper = any("springdamper" in joint.attrib for joint in document.root.iter("joint"))
    # MuJoCo works out `springdamper` from armatures, and a missing `springlength` from each
    # `springref`. The second pass undoes what the first does to those.
    for _ in range(2):
        m = document.compiled()
        # Of a ball's or a free joint's coordinates the first counts, and the check sees the rest.
        firsts = {(x.kind, x.number): x for x in reversed([*differences(structure, m, mapping)])}
        if not firsts:
            return
        for (kind, number), found in firsts.items():
            # An added tendon is as it should be, unless a <flag> overrules it. The check says so.
            if number is not None and (kind == "joint" or number < document.model.ntendon):
                _write_spring(document, m, number, found, springdamper and kind == "joint")


def _write_spring(
    document: Document, m: Any, number: int, found: Difference, springdamper: bool
) -> None:
    geared = geared_coefficients(m)[number + m.njnt * (found.kind == "tendon")]
    own, changed = found.wanted.coefficients - geared, found.coefficients
    kind = m.jnt_type[number] if found.kind == "joint" else None
    settable = found.rest and kind not in (int(mjtJoint.mjJNT_BALL), int(mjtJoint.mjJNT_FREE))
    if not (changed.any() or settable):
        return
    element = document.element(found.kind, number)
    if element.tag == "freejoint":
        element.tag, element.attrib = "joint", element.attrib | _FREE
        element.attrib.pop("align", None)
    if springdamper:
        element.set("springdamper", "0 0")
        changed[:2] = True
    for i in np.flatnonzero(changed):
        higher = element.get(COEFFICIENTS[i], "").split()[1:]
        element.set(COEFFICIENTS[i], " ".join([to_text(own[i]), *higher]))
    if settable and found.kind == "tendon":
        element.set("springlength", to_text(np.unique(found.wanted.rest)))
    elif settable:
        rest, degrees = found.wanted.rest[0], kind == mjtJoint.mjJNT_HINGE and not document.radians
        element.set("springref", to_text(np.degrees(rest) if degrees else rest))


def _write_inertial(document: Document, i: int, new: Element) -> None:
    m, body = document.model, document.element("body", i)
    free = m.body_jntnum[i] and m.jnt_type[m.body_jntadr[i]] == mjtJoint.mjJNT_FREE
    if free and i not in m.body_parentid and _aligns(document, body):
        raise ValueError(
            f"the mass of {m.body(i).name or f'body{i}'!r} has changed, but `align` or `alignfree`"
            " would move the body's frame with it. Switch that off, and load the file again"
        )
    holders = [body]
    for holder in holders:
        holders += holder.findall("frame")
        holder[:] = [child for child in holder if child.tag != "inertial"]
    body.insert(0, new)


def _aligns(document: Document, body: Element) -> bool:
    rules = [e.get("alignfree") for e in document.root.findall("compiler")]
    rules += [e.get("align") for e in body.iter("freejoint")]
    return ["false", *(rule for rule in rules if rule in ("true", "false"))][-1] == "true"


def _drop_overruling(document: Document) -> bool:
    """Returns whether the compiler had any setting that overrules an <inertial>."""
    found = False
    for compiler in document.root.findall("compiler"):
        found |= compiler.attrib.pop("settotalmass", None) is not None
        if compiler.get("inertiafromgeom") == "true":
            compiler.set("inertiafromgeom", "auto")
            found = True
    return found
