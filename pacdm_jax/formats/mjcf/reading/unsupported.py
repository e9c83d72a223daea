"""Notes of what in an MJCF file bears on motion or mass, and is no part of the mechanism."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np
from mujoco import mjtBias, mjtDyn, mjtJoint, mjtWrap

from ....model.names import listed
from . import schema
from .compiling import Compiled
from .impedances import coefficients, is_disabled, is_readable, rests_turned, targets
from .tendons import is_fixed, wraps_of

_EARTH = (0.0, 0.0, -9.81)


def unsupported_notes(
    compiled: Compiled, bodies: Sequence[str], joints: Sequence[str], tendons: Sequence[str]
) -> Iterator[str]:
    """The sequences have the mechanism's names for the model's parts."""
    m = compiled.model
    if compiled.balanced:
        owners = listed(bodies[i] for i in sorted(compiled.balanced))
        yield f"no real body has the inertia of {owners}, so its three moments are averaged"
    if m.eq_active0.any() and is_disabled(m, "EQUALITY", "CONSTRAINT"):
        yield "the file's <flag> switches all equalities off, but its loops and couplings are kept"
    if (m.jnt_limited.any() or m.tendon_limited.any()) and is_disabled(m, "LIMIT", "CONSTRAINT"):
        yield "the file's <flag> switches all limits off, but they are kept: see `Settings.limits`"
    names = np.array([*joints, *tendons], dtype=object)
    early = np.r_[m.jnt_limited * m.jnt_margin, m.tendon_limited * m.tendon_margin] != 0
    if early.any():
        yield f"limits apply at their range, without their margin: {listed(names[early])}"
    if (narrowed := _narrowed_by_servos(m)).any():
        yield f"a servo's ctrlrange is not taken as a limit: {listed(names[narrowed])}"
    if forces := list(_forces(compiled, bodies, names)):
        yield f"forces and inertia that are not modelled: {'; '.join(forces)}"
    massive = np.flatnonzero(coefficients(m)[m.njnt :, 2]).tolist()
    if split := [tendons[i] for i in massive if is_readable(m, i) and _is_branched(m, i)]:
        yield f"a tendon's armature couples its branches here, and not in MuJoCo: {listed(split)}"
    if compiled.unknown_mass and ("joint", "springdamper") in compiled.written:
        yield "the springs and dampers that `springdamper` gives are wrong, as masses are unknown"
    gravity = (0.0,) * 3 if is_disabled(m, "GRAVITY") else tuple(m.opt.gravity.tolist())
    if gravity != _EARTH:
        yield f"the file's gravity of {gravity} counts only where it is passed as `gravity`"
    if unknown := sorted(pair for pair in compiled.written if not schema.is_known(*pair)):
        parts = listed(f"{kind} {attribute}".strip() for kind, attribute in unknown)
        yield f"not known to this library, so any effect on the mechanism may be lost: {parts}"


def _forces(compiled: Compiled, bodies: Sequence[str], names: np.ndarray) -> Iterator[str]:
    m = compiled.model
    for what, found in _unmodelled_forces(m).items():
        if found.any():
            yield f"{what} of {listed(names[found], 3)}"
    if np.any(getattr(m, "wrap_capstan", 0)):
        yield "capstan friction"
    if m.body_gravcomp.any():
        yield f"gravity compensation of {listed(compress(bodies, m.body_gravcomp), 3)}"
    plugins = {parent for kind, parent in compiled.written if kind == "plugin"}
    for what, present in (
        ("the surrounding fluid", m.opt.density or m.opt.viscosity),
        ("the elasticity of flexes", m.nflex),
        ("contact pairs", ("pair", "contact") in compiled.written),
        ("sticky surfaces", ("geom", "adhesion") in compiled.written),
        ("moving surfaces", ("geom", "surfacevel") in compiled.written),
        ("plugins", plugins - {"mesh", "geom"}),
    ):
        if present:
            yield what


def _unmodelled_forces(m: Any) -> dict[str, np.ndarray]:
    """For each kind of force, the joints and tendons that have it."""

    def present(on_joints: str, on_tendons: str) -> np.ndarray:
        own = _is_set(m, on_joints, m.nv if "dof" in on_joints else m.njnt)
        own = own[m.jnt_dofadr] if "dof" in on_joints else own
        return np.r_[own, _is_set(m, on_tendons, m.ntendon)]

    table, curved = coefficients(m), present("dof_dampingpoly", "tendon_dampingpoly")
    curved[[place for i, place in targets(m) if m.actuator_dampingpoly[i].any()]] = True
    turned, unread = np.zeros((2, len(table)), dtype=bool)
    turned[: m.njnt] = [rests_turned(m, j) for j in range(m.njnt)]
    unread[m.njnt :] = [not is_readable(m, i) for i in range(m.ntendon)]
    return {
        "friction": present("dof_frictionloss", "tendon_frictionloss"),
        "the nonlinear part of the springs": present("jnt_stiffnesspoly", "tendon_stiffnesspoly"),
        "the nonlinear part of the damping": curved,
        "the yielding": present("jnt_springyield", "tendon_springyield"),
        "the rotational spring, which rests in a turned pose,": turned & (table[:, 0] != 0),
        "the springs, damping and armature, as of all wrapping tendons,": unread & table.any(1),
        "springs, damping or armature that are not finite,": ~np.isfinite(table).all(1),
    }


def _is_set(m: Any, field: str, count: int) -> np.ndarray:
    """For each of `count` parts. Not every version of MuJoCo has every field."""
    values: Any = getattr(m, field, np.zeros(count))
    return values.any(axis=tuple(range(1, values.ndim)))


def _is_branched(m: Any, tendon: int) -> bool:
    """Whether it is moved by two bodies of which neither carries the other."""
    wraps = wraps_of(m, tendon)
    parts = m.wrap_objid[wraps][m.wrap_type[wraps] != int(mjtWrap.mjWRAP_PULLEY)]
    owners = m.jnt_bodyid if is_fixed(m, tendon) else m.site_bodyid
    left = set(m.body_weldid[owners[parts]].tolist()) - {0}
    body = max(left, default=0)  # a body comes after all that carry it
    while body:
        left.discard(body)
        body = m.body_parentid[body]
    return bool(left)


def _narrowed_by_servos(m: Any) -> np.ndarray:
    """The joints and tendons that a position servo cannot be asked to take through their range."""
    limited = np.r_[m.jnt_limited, m.tendon_limited].astype(bool)
    ranges = np.where(limited[:, None], np.r_[m.jnt_range, m.tendon_range], [-np.inf, np.inf])
    for i in np.flatnonzero(m.wrap_type[m.tendon_adr] == mjtWrap.mjWRAP_JOINT).tolist():
        # A fixed tendon goes no further than its joints let it.
        wraps = np.r_[wraps_of(m, i)]
        wraps = wraps[m.wrap_prm[wraps] != 0]
        reach = np.sort(m.wrap_prm[wraps, None] * ranges[m.wrap_objid[wraps]]).sum(0)
        ranges[m.njnt + i] = ranges[m.njnt + i].clip(*reach)
    found = np.zeros(len(limited), dtype=bool)
    for i, place in targets(m):
        # At rest, gain * control + offset + slope * gear * position = 0.
        gain, (offset, slope) = m.actuator_gainprm[i, 0], m.actuator_biasprm[i, :2]
        slope, control = slope * m.actuator_gear[m.actuator_outadr[i], 0], m.actuator_ctrladr[i]
        servo = m.actuator_biastype[i] == mjtBias.mjBIAS_AFFINE and gain and slope
        direct = m.actuator_dyntype[i] != mjtDyn.mjDYN_INTEGRATOR
        ball = place < m.njnt and m.jnt_type[place] == mjtJoint.mjJNT_BALL
        if servo and direct and not ball and m.actuator_ctrllimited[control]:
            lower, upper = np.sort(-(gain * m.actuator_ctrlrange[control] + offset) / slope)
            slack = 1e-3 * (upper - lower)  # as ranges are rounded
            found[place] |= lower > ranges[place, 0] + slack or upper < ranges[place, 1] - slack
    return found
