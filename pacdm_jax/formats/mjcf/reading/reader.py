"""MJCF: the bodies, equalities and actuators of a model that MuJoCo has compiled."""

from collections.abc import Collection
from typing import Any

import mujoco
import numpy as np
from mujoco import mjtEq, mjtGain, mjtJoint, mjtObj, mjtTrn

from ....compose.edit.weigh import unknown_masses
from ....model import joints
from ....model.factors import (
    Factor,
    Fixed,
    Screw,
    alternate,
    ball,
    merged,
    prismatic,
    revolute,
    rotate,
    translate,
)
from ....model.graph import Body, Connection, Graph, Inertia, JointKind
from ....model.names import listed
from ....model.source import Gimbal, Parts, Source, by_name
from ...common.description import Description, placement
from ..attributes import MARKER, pose_of, shifted_polynomial
from .compiling import Compiled
from .impedances import at_joint, at_tendon, coefficients, is_disabled, is_readable
from .keyframes import body_place, key_name, starting_keys
from .names import UniqueNames
from .rods import Rod
from .tendons import is_fixed, is_straight, reads_cables, spans_of, wrapping_error, wraps_of
from .unsupported import unsupported_notes

_TIGHT = 0.1  # of what its joints allow: a tendon's range this narrow stands for a coupling


class MjcfDescription(Description):
    """The description of a model, and the name in it of each of the model's parts."""

    format = "MJCF"
    drives: list[str]

    def __init__(
        self, compiled: Compiled, wanted: Collection[str] = (), active: Collection[str] = ()
    ) -> None:
        """`wanted` is every name that the caller gives."""
        super().__init__()
        self.model = m = compiled.model
        self.drives = []
        self.qpos: list[tuple[str, ...]] = []  # as in `Source`
        self.places, self.parts = UniqueNames(), UniqueNames()
        self.bodies = self.places.of([m.body(i).name for i in range(m.nbody)], "body")
        self.sites = self.places.of([m.site(i).name for i in range(m.nsite)], "site")
        owners = [self.bodies[body] for body in m.jnt_bodyid]
        self.joints = self.parts.of([m.joint(i).name for i in range(m.njnt)], "joint", owners)
        self.tendons = self.parts.of([m.tendon(i).name for i in range(m.ntendon)], "tendon")
        self.rods: list[Rod] = []
        self.spans = {i: spans for i in range(m.ntendon) if (spans := spans_of(m, i))}
        self.cables: list[int] = []  # the spatial tendons that are coordinates
        self._reads_cables = reads_cables(m, self.spans, self.tendons, active)
        self.actuated: dict[int, str] = {}  # each actuator's coordinate, if it drives it or not
        self.equalities: dict[int, str] = {}  # those that are in force
        self.is_ours = mujoco.mj_name2id(m, mjtObj.mjOBJ_TEXT, MARKER) >= 0
        self._saved_rods: set[str] = set()
        keys = starting_keys(m)
        self.key = keys[0] if keys else None  # that which places the mocap bodies
        self._add_bodies(compiled.unknown_mass)
        self._add_equalities()
        self._add_actuators()
        self._add_tendons(wanted)
        self._add_impedances()
        self._prefer_springs()
        self.starts = [self.start(q, self.key) for q in (*m.key_qpos[keys], m.qpos0)]
        for text in unsupported_notes(compiled, self.bodies, self.joints, self.tendons):
            self.note(text)

    def source(self, path: str, text: bytes | None, gimbals: tuple[Gimbal, ...]) -> Source:
        """Of the file's own joints it keeps only those that the mechanism lacks."""
        merged = {name for gimbal in gimbals for name in gimbal.hinges}
        parts = Parts(
            Graph(connections=tuple(c for c in self.graph().connections if c.name in merged)),
            tuple(self.bodies),
            tuple(self.sites),
            tuple(self.joints),
            tuple(self.tendons),
            tuple(self.equalities.items()),
            tuple(self.actuated.items()),
            tuple(by_name(self.qpos, self.model.qpos0).items()),
        )
        return Source(self.format, path, gimbals, tuple(self.qpos), parts, text)

    def _add_bodies(self, unknown_mass: set[int]) -> None:
        m = self.model
        for i, name in enumerate(self.bodies):
            center = _placed(m.body_ipos[i], m.body_iquat[i])
            mass = Inertia.at(m.body_mass[i], center, np.diag(m.body_inertia[i]))
            self.builder.add(Body(name, None if i in unknown_mass else mass))
            if i == 0:
                continue
            parent, at = self.bodies[m.body_parentid[i]], _placed(*body_place(m, i, self.key))
            own = range(m.body_jntadr[i], m.body_jntadr[i] + m.body_jntnum[i])
            if not own:
                self.builder.fixed(self.parts.new(name, "mount"), parent, name, at)
            elif self._is_saved_rod(name, own):
                self._add_saved_rod(own, parent, name, at)
                continue
            for j in own:
                child = name if j == own[-1] else self._virtual_body(self.joints[j])
                self._add_joint(j, parent, child, at)
                parent, at = child, Fixed()
        for i in range(m.nsite):
            if m.site(i).name:
                self.builder.frame(self.sites[i], *self._site(i))
        if unknown_mass:
            self.note(unknown_masses(self.bodies[i] for i in sorted(unknown_mass)))
        by = "the file" if self.key is None else f"keyframe {key_name(m, self.key)!r}"
        self._note(
            f"mocap bodies are fixed to the ground where {by} puts them, and so is what is tied to"
            " them",
            [self.bodies[i] for i in np.flatnonzero(m.body_mocapid >= 0)],
        )

    def _add_equalities(self) -> None:
        m = self.model
        names = [m.equality(i).name for i in range(m.neq)]
        for i in np.flatnonzero(m.eq_active0).tolist():
            kind, first, second = mjtEq(m.eq_type[i]), m.eq_obj1id[i], m.eq_obj2id[i]
            if kind in (mjtEq.mjEQ_CONNECT, mjtEq.mjEQ_WELD):
                self.equalities[i] = self._add_closure(i, names[i])
            elif kind in (mjtEq.mjEQ_JOINT, mjtEq.mjEQ_TENDON):
                term = self._joint_term if kind == mjtEq.mjEQ_JOINT else self._tendon_term
                label = self.joints if kind == mjtEq.mjEQ_JOINT else self.tendons
                (follower, y0), (leader, x0) = term(first), term(second) if second >= 0 else ({}, 0)
                # MuJoCo measures both sides from their values at qpos0.
                curve = np.trim_zeros(shifted_polynomial(m.eq_data[i, :5], -x0, -y0), "b")
                name = self.parts.new(names[i] or f"{label[first]} coupling", "equality")
                self.builder.couple(name, follower, leader, polynomial=list(curve))
                self.equalities[i] = name
            else:
                raise ValueError(
                    f"equality {names[i] or i!r} holds a flex together, and only rigid bodies"
                    " are read; remove it"
                )
        off = [names[i] or f"equality{i}" for i in np.flatnonzero(m.eq_active0 == 0)]
        self._note("left out, as the file switches them off", off)

    def _add_actuators(self) -> None:
        m, others, passive, slack = self.model, [], [], []
        for i, (first, second) in enumerate(m.actuator_trnid):
            kind = mjtTrn(m.actuator_trntype[i])
            name = mujoco.mj_id2name(m, mjtObj.mjOBJ_ACTUATOR, i) or f"actuator{i}"
            on_joint = kind in (mjtTrn.mjTRN_JOINT, mjtTrn.mjTRN_JOINTINPARENT)
            if on_joint and _is_scalar(m.jnt_type[first]):
                drive = self.joints[first]
            elif kind == mjtTrn.mjTRN_TENDON and is_fixed(m, first):
                drive = self.tendons[first]
            elif kind == mjtTrn.mjTRN_TENDON and first in self.spans:
                drive = self.tendons[first]
                if not self._reads_cables:
                    slack.append(drive)
                    continue
                self.cable_motors += [] if _cannot_drive(m, i) else [drive]
            elif kind == mjtTrn.mjTRN_SLIDERCRANK:
                drive = self.parts.new(name, "slider")
                self._add_rod(Rod(drive, (second, first), float(m.actuator_cranklength[i])))
            else:
                others.append(name)
                continue
            if drive not in self._saved_rods:  # or it would pass for a slider-crank's
                self.actuated[i] = drive
            if _cannot_drive(m, i):
                passive.append(name)
            elif drive not in self.drives:
                self.drives.append(drive)
        self._note("not drives, as they are dampers or the file disables them", passive)
        text = "spatial tendons with actuators are drives only when `active` names them"
        self._note(text, dict.fromkeys(slack))
        text = "not drives, as they act on no hinge or slide, or on a tendon that wraps a geom"
        self._note(text, others)

    def _add_tendons(self, wanted: Collection[str]) -> None:
        """A coordinate for each tendon that is driven, limited or asked for."""
        m = self.model
        unenforced: list[str] = []
        unasked: list[str] = []
        travels = np.where(m.jnt_limited, np.diff(m.jnt_range).ravel(), 2 * np.pi)
        for i, name in enumerate(self.tendons):
            limits = tuple(m.tendon_range[i].tolist()) if m.tendon_limited[i] else None
            used = bool(limits) or name in self.actuated.values()
            if not is_fixed(m, i):
                if name in wanted or (used and self._reads_cables and i in self.spans):
                    self._tendon_term(i)
                if limits and i not in self.cables:
                    (unasked if i in self.spans else unenforced).append(name)
            elif used or name in wanted:
                self.builder.tendon(name, self._tendon_term(i)[0], limits=limits)
                wraps = wraps_of(m, i)
                allowed = np.abs(m.wrap_prm[wraps]) @ travels[m.wrap_objid[wraps]]
                if limits and limits[1] - limits[0] < _TIGHT * allowed:
                    self.prefer.append(name)
        cones = m.jnt_limited.astype(bool) & (m.jnt_type == mjtJoint.mjJNT_BALL)
        unenforced += [self.joints[j] for j in np.flatnonzero(cones)]
        text = "the limits of balls, and of tendons that wrap a geom, are not enforced"
        self._note(text, unenforced)
        text = "the limits of spatial tendons are not enforced unless `active`, `hold`, `guess` or"
        self._note(f"{text} `limits` names them", unasked)

    def _note(self, text: str, names: Collection[str]) -> None:
        if names:
            self.note(f"{text}: {listed(names)}")

    def _add_impedances(self) -> None:
        """Idle tendons and rests are kept, in case `parameterize` gives them a stiffness."""
        m, motions = self.model, {c.name: c.coordinates for c in self.builder.graph().connections}
        table = coefficients(m)
        for j, name in enumerate(self.joints):
            for part in at_joint(m, table, j, motions.get(name) or (name,)):
                if part.stiffness or part.damping or part.armature or any(part.rest):
                    self.builder.add(part)
        for i, name in enumerate(self.tendons):
            if is_readable(m, i):
                self.builder.add(at_tendon(m, table, i, name, self.joints, self.sites))

    def _prefer_springs(self) -> None:
        """Left to itself a spring stays at rest, unless it is preloaded: then it finds a stop."""
        m = self.model
        scalar = [j for j in range(m.njnt) if _is_scalar(m.jnt_type[j])]
        ranges = np.where(m.jnt_limited[:, None], m.jnt_range, [-np.inf, np.inf])
        rest, zero = m.qpos_spring[m.jnt_qposadr], m.qpos0[m.jnt_qposadr]
        springs = [j for j in scalar if m.jnt_stiffness[j] > 0]
        relaxed = [j for j in springs if ranges[j, 0] <= rest[j] <= ranges[j, 1]]
        stopped = [j for j in scalar if zero[j] in ranges[j]] if relaxed != springs else []
        relaxed.sort(key=lambda j: -m.jnt_stiffness[j])
        self.prefer += [self.joints[j] for j in relaxed + stopped]

    def start(self, qpos: np.ndarray, key: int | None) -> dict[str, float]:
        """The coordinates at `qpos`, with the mocap bodies as in that keyframe."""
        values = by_name(self.qpos, qpos)
        if self.rods:
            data = mujoco.MjData(self.model)
            if key is not None:
                mujoco.mj_resetDataKeyframe(self.model, data, key)
            data.qpos[:] = qpos
            mujoco.mj_kinematics(self.model, data)
            for rod in self.rods:
                values |= rod.start(data)
            mujoco.mj_comPos(self.model, data)
            mujoco.mj_tendon(self.model, data)
            values |= {self.tendons[i]: float(data.ten_length[i]) for i in self.cables}
        return values

    def _add_joint(self, j: int, parent: str, child: str, at: Fixed) -> None:
        m, name, builder = self.model, self.joints[j], self.builder
        kind, anchor = mjtJoint(m.jnt_type[j]), translate(*m.jnt_pos[j])
        if kind == mjtJoint.mjJNT_FREE:  # its qpos is the body's pose in the world
            builder.floating(name, parent, child)
            *slides, turn = (factor.coordinates for factor in joints.floating(name))
            self.qpos += [*slides, turn]
            self.prefer += [*turn, *sum(slides, ())]
        elif kind == mjtJoint.mjJNT_BALL:
            builder.ball(name, parent, child, [at, anchor], anchor)
            self.qpos.append(ball(name).coordinates)
        else:
            anchor, back, screw = self._scalar_joint(j)
            type_: JointKind = "revolute" if any(screw.angular) else "prismatic"
            builder.add(
                Connection(name, type_, parent, child, at @ anchor @ back, anchor, (screw,))
            )

    def _scalar_joint(self, j: int) -> tuple[Fixed, Fixed, Screw]:
        """Add its limits. Returns its anchor, the way from `ref` to zero, and its motion."""
        m, name = self.model, self.joints[j]
        anchor, ref, axis = translate(*m.jnt_pos[j]), m.qpos0[m.jnt_qposadr[j]], m.jnt_axis[j]
        self.qpos.append((name,))
        if m.jnt_limited[j]:
            self.builder.limit(name, *m.jnt_range[j].tolist())
        if m.jnt_type[j] == mjtJoint.mjJNT_HINGE:
            return anchor, rotate(-ref, axis), revolute(name, axis)
        return anchor if self.is_ours else Fixed(), translate(*(-ref * axis)), prismatic(name, axis)

    def _is_saved_rod(self, body: str, own: range) -> bool:
        """Whether `save` wrote it for a link or a cylinder: two hinges, and perhaps a slide."""
        rod, names = body.removesuffix(" (rod)"), [self.joints[j] for j in own]
        named = rod != body and names in ([f"{rod}_rod_1", f"{rod}_rod_2", *x] for x in ([], [rod]))
        return self.is_ours and named and all(_is_scalar(self.model.jnt_type[j]) for j in own)

    def _add_saved_rod(self, own: range, parent: str, body: str, at: Fixed) -> None:
        """One joint from its foot, as the builder has it."""
        path: list[Factor] = [at]
        for anchor, back, screw in map(self._scalar_joint, own):
            path += [anchor, back, screw, anchor.inverse()]
        (foot,), _ = alternate(merged(path[:3]))
        motion = (Fixed(foot.rotation), *merged(path[3:-1]))
        name = self.parts.new(body.removesuffix(" (rod)") + "_rod", "joint")
        at = translate(*foot.translation)
        self.builder.add(Connection(name, "universal", parent, body, at, anchor, motion))
        self._saved_rods.update(self.joints[j] for j in own[2:])

    def _add_closure(self, i: int, name: str) -> str:
        m, data = self.model, self.model.eq_data[i]
        first, second, weld = m.eq_obj1id[i], m.eq_obj2id[i], m.eq_type[i] == mjtEq.mjEQ_WELD
        if m.eq_objtype[i] == mjtObj.mjOBJ_SITE:
            labels, ends = self.sites, (self._site(first), self._site(second))
        else:
            # A connect lists the first body's anchor first, and a weld the second body's.
            places = (
                (_placed(data[3:6], data[6:10]), translate(*data[:3]))
                if weld
                else (translate(*data[:3]), translate(*data[3:6]))
            )
            labels = self.bodies
            ends = ((labels[first], places[0]), (labels[second], places[1]))
        (parent, at), (child, child_at) = ends
        if name not in self._saved_rods:  # a cylinder's eye is named like its slide
            name = self.parts.new(name or f"{labels[first]} = {labels[second]}", "equality")
        whole = weld and data[10] != 0  # a weld that passes no torque is a connect
        self.builder.close(name, parent, child, at, child_at, kind="frame" if whole else "point")
        return name

    def _add_cable(self, i: int) -> None:
        """A spatial tendon's length, as the sum of a rod for each span that moves."""
        m, name = self.model, self.tendons[i]
        if not (spans := self.spans.get(i)):
            raise wrapping_error(m, i, name)
        self.cables.append(i)
        self.builder.limit(name, *(m.tendon_range[i].tolist() if m.tendon_limited[i] else [0.0]))
        if is_straight(spans):
            self._add_rod(Rod(name, spans[0][0]))
            return
        moving = [sites for sites, _ in spans if np.ptp(m.site_bodyid[list(sites)])]
        weights = {}
        for number, (sites, weight) in enumerate(spans, start=1):
            if sites in moving or not moving:
                self._add_rod(rod := Rod(self.parts.new(f"{name}_span{number}", "rod"), sites))
                self.builder.limit(rod.name, 0.0)
                weights[rod.name] = weight
            else:
                self.fixed_spans.append((name, self.sites[sites[0]], self.sites[sites[1]], weight))
        self.builder.tendon(name, weights)

    def _add_rod(self, rod: Rod) -> None:
        self.rods.append(rod)
        rod.add(self.builder, self._virtual_body(rod.name), *map(self._site, rod.sites))

    def _virtual_body(self, joint: str) -> str:
        name = self.places.new(f"after {joint}", "body")
        self.builder.add(Body(name, virtual=True))
        return name

    def _site(self, i: int) -> tuple[str, Fixed]:
        m = self.model
        return self.bodies[m.site_bodyid[i]], _placed(m.site_pos[i], m.site_quat[i])

    def _joint_term(self, j: int) -> tuple[dict[str, float], float]:
        return {self.joints[j]: 1.0}, self.model.qpos0[self.model.jnt_qposadr[j]]

    def _tendon_term(self, i: int) -> tuple[dict[str, float], float]:
        """A tendon's length as weights of coordinates, and its value at qpos0."""
        m, wraps = self.model, wraps_of(self.model, i)
        if not is_fixed(m, i):
            if i not in self.cables:
                self._add_cable(i)
            return {self.tendons[i]: 1.0}, m.tendon_length0[i]
        weights: dict[str, float] = {}
        for j, weight in zip(m.wrap_objid[wraps], m.wrap_prm[wraps].tolist(), strict=True):
            weights[self.joints[j]] = weights.get(self.joints[j], 0.0) + weight
        return weights, m.tendon_length0[i]


def _cannot_drive(m: Any, actuator: int) -> bool:
    """Whether it is switched off, or its force is only ever a multiple of its speed."""
    group, gain = int(m.actuator_group[actuator]), m.actuator_gainprm[actuator]
    if is_disabled(m, "ACTUATION") or (0 <= group <= 30 and m.opt.disableactuator >> group & 1):
        return True
    return m.actuator_gaintype[actuator] == mjtGain.mjGAIN_AFFINE and not gain[:2].any()


def _is_scalar(kind: Any) -> bool:
    return int(kind) in (int(mjtJoint.mjJNT_HINGE), int(mjtJoint.mjJNT_SLIDE))


def _placed(position: np.ndarray, quaternion: np.ndarray) -> Fixed:
    return placement(pose_of(position, quaternion))
