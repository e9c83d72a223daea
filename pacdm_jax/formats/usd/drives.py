"""Which joints have motors, and the springs, dampers and armature of each.

USD has no passive spring or damper, so files use drives for those too, and importers put a drive
with no gains on every joint. What a drive is shows only beside the others of its linkage.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pxr import Usd
from scipy.cluster.hierarchy import DisjointSet

from ...compose.from_graph import check_graph
from ...compose.topology.loops import loop_modules
from ...model.graph import Graph, Impedance
from .couplings import Joints
from .joints import Freedom, UsdJoint
from .prims import instances, number, targets, value
from .scene import UsdScene

_SOFT = 0.01  # of the stiffest drive in its linkage
_PRELOAD = 1e-4  # in radians or metres


class _Drive(NamedTuple):
    freedom: Freedom
    stiffness: float
    damping: float
    target: float
    speed: float
    as_force: bool  # or else its gains give an acceleration

    @property
    def has_gains(self) -> bool:
        return bool(self.stiffness or self.damping)


def add_drives(scene: UsdScene, joints: Joints) -> None:
    """The motors, the springs and dampers, and which joints to hold if freedoms are left."""
    freedoms = [(joint, freedom) for joint in joints.values() for freedom in joint.freedoms]
    parts = [impedance_of(scene, joint, freedom) for joint, freedom in freedoms]
    actuated = list(_actuated(scene, joints))
    drives = list(_drives(scene, joints))
    check_graph(graph := scene.builder.graph())
    linkages = _linkages(graph)
    followers = {name for c in graph.couplings if not c.auxiliary for name, _ in c.follower}
    motors = []
    for drive in sorted(drives, key=lambda drive: drive.freedom.name in followers):
        name = drive.freedom.name
        linkage = linkages.subset(name)
        beside = [other for other in drives if other.freedom.name in linkage]
        led = name in followers and len(beside) > 1
        powered = any(other.has_gains for other in beside) or not linkage.isdisjoint(actuated)
        if name in actuated:
            motors.append(name)
        elif not drive.has_gains and (led or powered):
            scene.note("the drives of {} have no gains, and are taken as passive", name)
        elif _is_passive(drive, beside):
            rest = (drive.target, drive.target)
            one = ((name, 1.0),)
            parts.append(Impedance(f"{name} drive", one, (), drive.stiffness, rest, drive.damping))
            text = "the drives of {} are taken as springs or dampers, beside far stiffer ones"
            scene.note(text, name)
        else:
            motors.append(name)
    for part in parts:
        if part.stiffness or part.damping or part.armature:
            scene.builder.add(part)
    if motors or actuated:
        scene.drives = list(dict.fromkeys([*motors, *actuated]))
        scene.prefer += _at_rest([freedom for _, freedom in freedoms], parts)


def _drives(scene: UsdScene, joints: Joints) -> Iterator[_Drive]:
    for joint in joints.values():
        for axis in instances(joint.prim, "PhysicsDriveAPI") if joint.freedoms else ():
            prim, key = joint.prim, f"drive:{axis}:physics"
            if not (freedom := joint.freedom(axis)) or not number(prim, f"{key}:maxForce", 1, True):
                text = "the drives {} are left out: they have no force, or their axis does not move"
                scene.note(text, f"{joint.name}:{axis}")
                continue
            unit = scene.unit(freedom.angular)
            gain = inertia_unit(scene, freedom) / (unit if freedom.angular else 1.0)
            yield _Drive(
                freedom,
                gain * number(prim, f"{key}:stiffness", infinite=True),
                gain * number(prim, f"{key}:damping", infinite=True),
                unit * number(prim, f"{key}:targetPosition"),
                unit * number(prim, f"{key}:targetVelocity"),
                value(prim, f"{key}:type", "force") == "force",
            )


def _is_passive(drive: _Drive, beside: Sequence[_Drive]) -> bool:
    """Whether it only damps, or is soft and preloaded, in a linkage that another one positions."""
    if drive.speed or not drive.as_force or not 0 <= drive.damping < math.inf:
        return False
    if not drive.stiffness:
        return any(other.stiffness for other in beside)
    alike = [x.stiffness for x in beside if x.freedom.angular == drive.freedom.angular]
    preloaded = abs(drive.target - drive.freedom.start) > _PRELOAD
    return preloaded and 0 < drive.stiffness < _SOFT * max(alike)


def _linkages(graph: Graph) -> DisjointSet:
    """The coordinates, in the groups that loops and couplings tie together."""
    groups = DisjointSet(name for c in graph.connections for name in c.coordinates)
    loops = [module.coordinates for module in loop_modules(graph)]
    for tied in loops + [coupling.coordinates for coupling in graph.couplings]:
        for name in tied:
            groups.add(name)
            groups.merge(tied[0], name)
    return groups


def _actuated(scene: UsdScene, joints: Joints) -> Iterator[str]:
    """The coordinates of MuJoCo's and Newton's actuators. A fixed tendon becomes one."""
    for prim in scene.of_type("MjcActuator", "NewtonActuator"):
        paths = targets(prim, "mjc:target") or targets(prim, "newton:targets")
        if paths and paths[0] in joints and len(own := joints[paths[0]].freedoms) == 1:
            yield own[0].name
        elif paths and (weights := _weights(scene, scene.stage.GetPrimAtPath(paths[0]), joints)):
            if paths[0] not in scene.parts:
                scene.parts.add(paths[:1])
                scene.builder.tendon(scene.parts[paths[0]], weights)
            yield scene.parts[paths[0]]
        else:
            text = "{} are not drives, as they act on no hinge, slide or fixed tendon"
            scene.note(text, prim.GetName())


def _weights(scene: UsdScene, tendon: Usd.Prim, joints: Joints) -> dict[str, float]:
    """Those of a fixed tendon, and none of anything else."""
    if not tendon or tendon.GetTypeName() != "MjcTendon" or value(tendon, "mjc:type") != "fixed":
        return {}
    paths = targets(tendon, "mjc:path")
    order = list(value(tendon, "mjc:path:indices", ())) or range(len(paths))
    factors = list(value(tendon, "mjc:path:coef", ())) or [1.0] * len(order)
    if len(factors) != len(order) or not all(0 <= i < len(paths) for i in order):
        raise ValueError(f"{tendon.GetPath()}: mjc:path, its indices and its coef do not match")
    weights: dict[str, float] = {}
    for i, factor in zip(order, factors, strict=True):
        if paths[i] not in joints or len(own := joints[paths[i]].freedoms) != 1:
            return {}
        unit = 1.0 if own[0].angular else scene.metres
        weights[own[0].name] = weights.get(own[0].name, 0.0) + factor / unit
    return weights


def _at_rest(freedoms: Sequence[Freedom], parts: Sequence[Impedance]) -> list[str]:
    """Left to itself a spring stays as drawn, unless it is preloaded: then it finds a stop."""
    starts = {freedom.name: freedom.start for freedom in freedoms}
    springs: list[Any] = [
        (p.stiffness, p.coordinates[0][0], p.rest[0]) for p in parts if p.stiffness
    ]
    relaxed = [x for _, x, rest in sorted(springs)[::-1] if abs(rest - starts[x]) <= _PRELOAD]
    stopped = [freedom.name for freedom in freedoms if freedom.start in freedom.limits]
    return relaxed + stopped * (len(relaxed) < len(springs))


def impedance_of(scene: UsdScene, joint: UsdJoint, freedom: Freedom) -> Impedance:
    prim, name, axis = joint.prim, freedom.name, f"physxJointAxis:{freedom.token}"
    length = 1.0 if freedom.angular else scene.metres
    per_degree = length / scene.unit(freedom.angular)  # MuJoCo's alone are per radian

    def first(what: str, options: Iterable[tuple[str, float]]) -> float:
        given = {key: number(prim, key) * scale for key, scale in options if value(prim, key)}
        if negative := [key for key, x in given.items() if x < 0]:
            raise ValueError(f"{joint.path}: {negative[0]} must not be negative")
        key, found = next(iter(given.items()), ("", 0.0))
        if any(abs(x - found) > 1e-4 * found for x in given.values()):
            scene.note(f"the schemas differ on the {what} of {{}}, and {key} is taken", name)
        return found * inertia_unit(scene, freedom)

    keys = (f"{axis}:armature", "physxJoint:armature", "newton:armature", "mjc:armature")
    armature = first("armature", ((key, 1.0) for key in keys))
    dampers = {f"{axis}:viscousFrictionCoefficient": per_degree, "newton:damping": per_degree}
    damping = first("damping", (dampers | {"mjc:damping": 1.0}).items())
    stiffness = first("stiffness", [("mjc:stiffness", 1.0)])
    rest = length * (number(prim, "mjc:springref") - number(prim, "mjc:ref")) if stiffness else 0.0
    if rest and freedom.angular:
        units = [value(x, "mjc:compiler:angle") for x in scene.of_type("PhysicsScene")]
        rest *= 1.0 if "radian" in units else scene.unit(True)
        if not any(units):
            scene.note(
                "no scene has mjc:compiler:angle, so mjc:springref of {} is in degrees", name
            )
    return Impedance(name, ((name, 1.0),), (), stiffness, (rest, rest), damping, armature)


def inertia_unit(scene: UsdScene, freedom: Freedom) -> float:
    """The file's unit of mass, or of moment of inertia."""
    return scene.kilograms * (scene.metres**2 if freedom.angular else 1.0)
