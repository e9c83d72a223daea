"""What a stage holds that is not read, and may bear on motion or mass.

A physics property of a joint, a body or a tendon gets a note unless it is listed here as read or
harmless, so a misspelling or a new schema does not pass in silence.
"""

import math
import re
from collections.abc import Iterator, Sequence

from pxr import Usd, UsdGeom

from ...model.names import first_few
from ..common.notes import UNSUPPORTED
from ..common.xml_values import UNBOUNDED
from .joints import AXES, GENERIC
from .prims import START, instances, schemas, value, with_ancestors
from .scene import UsdScene

_PHYSICS = re.compile(r"(physics|physx\w*|newton|mjc|drive|limit):")
_READ = (
    r"physics:(body[01]|local(Pos|Rot)[01]|axis|(lower|upper)Limit|coneAngle[01]Limit|m..Distance"
    r"|jointEnabled|excludeFromArticulation|hinge[01]?|prismatic|gearRatio|ratio|mass|density"
    r"|centerOfMass|diagonalInertia|principalAxes|rigidBodyEnabled|kinematicEnabled|approximation)",
    r"drive:\w+:physics:(stiffness|damping|target(Position|Velocity)|maxForce|type)",
    r"limit:(trans|rot)[XYZ]:physics:(low|high)",
    r"physxMimicJoint:\w+:(gearing|offset|referenceJoint(Axis)?)",
    r".*:armature|physxJointAxis:\w+:viscousFrictionCoefficient",
    r"newton:(damping|mimic(Enabled|Joint|Coef[01]))",
    r"mjc:(damping|stiffness|springref|target|coef[0-4])",
)
# Contact, solvers, starting speeds, and limits of effort and speed.
_HARMLESS = (
    r"physics:(collisionEnabled|filteredPairs|simulationOwner|startsAsleep|\w*[vV]elocity)",
    r"physics:tensor:.*",
    r"physx(Articulation|Limit|Contact\w*|\w*Collision|DrivePerformanceEnvelope):.*",
    r"physxRigidBody:(max\w+|solve\w+|\w+Threshold|enable\w+|cfmScale|retain\w+|contact\w+)",
    r"physxJoint(Axis:\w+)?:(maxJointVelocity|enableProjection)",
    r"physxMimicJoint:\w+:(naturalFrequency|dampingRatio)",
    r"newton:(\w+:)?(limit|contact|selfCollision|velocityLimit|jointsAdd|maxHull).*",
    r"mjc:(sol\w+|group|margin|gap|condim|priority|actuatorfrc.*|torqueScale|rgba|width)",
)
_KNOWN = re.compile("|".join((*_READ, *_HARMLESS)))
_KNOWN_OF_TENDONS = re.compile("|".join((r"mjc:(type|path.*|limited)", *_HARMLESS)))
_FOREIGN = re.compile(
    r"Physx\w*(Tendon|Attachment|Force|Vehicle|Particle)|Deformable|Mjc(Equality|Keyframe|Flex)"
)


def note_unsupported(
    scene: UsdScene, joints: Sequence[Usd.Prim], bodies: Sequence[Usd.Prim]
) -> None:
    places: dict[str, list[str]] = {}
    for what, prim in _unsupported(scene, joints, bodies):
        places.setdefault(what, []).append(prim.GetName())
    for what, names in places.items():
        scene.note(UNSUPPORTED, f"{what} on {first_few(names, 1)}")
    _note_stage(scene, joints)


def _unsupported(
    scene: UsdScene, joints: Sequence[Usd.Prim], bodies: Sequence[Usd.Prim]
) -> Iterator[tuple[str, Usd.Prim]]:
    for prim in (*joints, *bodies):
        yield from ((name, prim) for name in _in_force(prim) if not _KNOWN.fullmatch(name))
        if any(x.GetNumTimeSamples() > 1 for x in prim.GetAuthoredAttributes()):
            yield "animation", prim
    for prim in joints:
        for axis in AXES:
            applied = axis in instances(prim, "PhysicsLimitAPI")
            if applied and prim.GetTypeName() != GENERIC:
                yield f"PhysicsLimitAPI:{axis}", prim
            elif not applied and value(prim, f"limit:{axis}:physics:low") is not None:
                yield f"limit:{axis} without PhysicsLimitAPI", prim
        for axis in dict.fromkeys(x.split(":")[1] for x in _in_force(prim) if x[:6] == "drive:"):
            if axis not in instances(prim, "PhysicsDriveAPI"):
                yield f"drive:{axis} without PhysicsDriveAPI", prim
    for prim in bodies:
        if "PhysicsMassAPI" not in schemas(prim) and value(prim, "physics:mass"):
            yield "physics:mass without PhysicsMassAPI", prim
    for prim in scene.of_type("MjcTendon"):
        yield from ((x, prim) for x in _in_force(prim) if not _KNOWN_OF_TENDONS.fullmatch(x))
    read = {prim.GetPath() for prim in joints}
    for prim in scene.prims:
        for name in filter(_FOREIGN.search, (prim.GetTypeName(), *schemas(prim))):
            if not (name.startswith("MjcEquality") and prim.GetPath() in read):
                yield name.partition(":")[0], prim
        if value(prim, "newton:massModel") == "shell" or value(prim, "mjc:shellinertia"):
            yield "a shell's inertia", prim
    if any(x.GetTypeName() == "PointInstancer" for joint in joints for x in with_ancestors(joint)):
        yield "the copies of a prototype", scene.of_type("PointInstancer")[0]


def _in_force(prim: Usd.Prim) -> Iterator[str]:
    """Its physics properties, but for those that are zero, empty or unbounded."""
    for part in prim.GetAuthoredProperties():
        if _PHYSICS.match(part.GetName()):
            given = part.Get(START) if isinstance(part, Usd.Attribute) else part.GetTargets()
            if isinstance(given, float) and not abs(given) < UNBOUNDED:
                continue
            if any(given) if hasattr(given, "__len__") else given:
                yield part.GetName()


def _note_stage(scene: UsdScene, joints: Sequence[Usd.Prim]) -> None:
    if not UsdGeom.StageHasAuthoredMetersPerUnit(scene.stage):
        scene.note("the file has no metersPerUnit, so its lengths are centimetres, as in USD")
    if UsdGeom.GetStageUpAxis(scene.stage) != "Z":
        scene.note("the file's up axis is y, and is kept: gravity points along -y")
    for prim in joints:
        for root in (spec.layer.pseudoRoot for spec in prim.GetPrimStack()):
            own = root.GetInfo("metersPerUnit") if root.HasInfo("metersPerUnit") else scene.metres
            if not math.isclose(own, scene.metres, rel_tol=1e-6):
                text = "{} come from a file with another metersPerUnit, which USD does not convert"
                scene.note(text, prim.GetName())
    above = {x.GetPath(): x for joint in joints for x in with_ancestors(joint)}
    for prim in scene.prims:
        sets = prim.GetVariantSets()
        for name in sets.GetNames() if prim.HasVariantSets() else ():
            choice = sets.GetVariantSelection(name)
            if choice not in sets.GetVariantSet(name).GetVariantNames():
                scene.note(
                    "no variant of {} is selected, so none is read", f"{prim.GetName()}.{name}"
                )
            elif prim.GetPath() in above:
                scene.note("the variants are those that the file selects: {}", f"{name}={choice}")
