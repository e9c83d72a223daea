"""The linear springs, dampers and armature of a model's joints and tendons."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float
from mujoco import mjtDisableBit, mjtJoint, mjtTrn

from ....model.graph import Impedance, Span
from .tendons import is_fixed, spans_of, wraps_of

# Stiffness, damping and armature, at each joint and then at each tendon.
Table: TypeAlias = Float[np.ndarray, "parts 3"]

_ON_JOINT = (int(mjtTrn.mjTRN_JOINT), int(mjtTrn.mjTRN_JOINTINPARENT))


def at_joint(m: Any, table: Table, j: int, coordinates: Sequence[str]) -> Iterator[Impedance]:
    """One for each of its coordinates, given the model's `coefficients`."""
    stiffness, damping, armature = _finite(table[j])
    rests = [0.0] * len(coordinates)
    if m.jnt_type[j] != mjtJoint.mjJNT_BALL:
        rests[:3] = _finite(m.qpos_spring[m.jnt_qposadr[j] :][: len(rests[:3])])
    for k, (name, rest) in enumerate(zip(coordinates, rests, strict=True)):
        linear = 0.0 if k >= 3 and rests_turned(m, j) else stiffness
        yield Impedance(name, ((name, 1.0),), (), linear, (rest, rest), damping, armature)


def at_tendon(
    m: Any, table: Table, i: int, name: str, joints: Sequence[str], sites: Sequence[str]
) -> Impedance:
    """Its spans end on the sites' frames, and so move with them."""
    stiffness, damping, armature = _finite(table[m.njnt + i])
    wraps, (low, high) = wraps_of(m, i), _finite(m.tendon_lengthspring[i])
    terms = zip(m.wrap_objid[wraps], m.wrap_prm[wraps].tolist(), strict=True)
    weights = tuple((joints[j], x) for j, x in terms) if is_fixed(m, i) else ()
    spans = tuple((Span(sites[a], sites[b]), x) for (a, b), x in spans_of(m, i))
    return Impedance(name, weights, spans, stiffness, (low, high), damping, armature)


def coefficients(m: Any) -> Table:
    """Those that are in force."""
    table = np.c_[
        np.r_[m.jnt_stiffness, m.tendon_stiffness],
        np.r_[m.dof_damping[m.jnt_dofadr], m.tendon_damping],
        np.r_[m.dof_armature[m.jnt_dofadr], m.tendon_armature],
    ]
    table += geared_coefficients(m)
    table[:, [is_disabled(m, "SPRING"), is_disabled(m, "DAMPER"), False]] = 0.0
    return table


def geared_coefficients(m: Any) -> Table:
    """What actuators add, even those that are disabled."""
    table = np.zeros((m.njnt + m.ntendon, 3))
    for i, place in targets(m):
        gear = m.actuator_gear[m.actuator_outadr[i], 0]
        table[place, 1:] += gear**2 * np.array([m.actuator_damping[i], m.actuator_armature[i]])
    return table


def targets(m: Any) -> Iterator[tuple[int, int]]:
    """Each actuator of a joint or a tendon, and the place of that among joints, then tendons."""
    for i, kind in enumerate(m.actuator_trntype.tolist()):
        if kind in (*_ON_JOINT, int(mjtTrn.mjTRN_TENDON)):
            yield i, m.actuator_trnid[i, 0] + (0 if kind in _ON_JOINT else m.njnt)


def is_disabled(m: Any, *flags: str) -> bool:
    return any(m.opt.disableflags & int(getattr(mjtDisableBit, f"mjDSBL_{x}")) for x in flags)


def is_readable(m: Any, tendon: int) -> bool:
    """Whether it wraps no geom, and has no ball, as older versions of MuJoCo allow."""
    if is_fixed(m, tendon):
        return bool(
            (m.jnt_type[m.wrap_objid[wraps_of(m, tendon)]] > int(mjtJoint.mjJNT_BALL)).all()
        )
    return bool(spans_of(m, tendon))


def rests_turned(m: Any, j: int) -> bool:
    """Whether it is a free joint whose spring is at rest with the body turned."""
    free = m.jnt_type[j] == mjtJoint.mjJNT_FREE
    return bool(free and m.qpos_spring[m.jnt_qposadr[j] + np.arange(4, 7)].any())


def _finite(values: np.ndarray) -> list[float]:
    return np.where(np.isfinite(values), values, 0.0).tolist()
