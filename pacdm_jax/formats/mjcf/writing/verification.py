"""The check that a model, as MuJoCo compiles it, is the mechanism that it was written for."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import mujoco
import numpy as np
from mujoco import mjtJoint

from ....closure.path_products import Paths
from ....compose.home.closing import CLOSED, close
from ....compose.home.cluster import Cluster
from ....model.names import listed
from ....model.structure import Structure
from ..reading.compiling import quiet
from ..reading.impedances import at_joint, at_tendon, coefficients, is_readable
from ..reading.keyframes import key_name
from .dynamics import Owner, SpringDamper, agrees, springs_of
from .reference_pose import ModelMap

_NOISE = 1e-9  # of the model's extent, or of a metre if that is more
_PERTURBATIONS = (0.02, -0.002, 1e-4)  # of a loop's size, or in radians: the first in reach counts
_FLAT = 1e-3  # how little a loop's end may move across its plane, beside its motion in it
_SPRING_NOISE = 1e-11


def require_agreement(
    structure: Structure, model: Any, mapping: ModelMap, new_rests: Collection[str] = ()
) -> None:
    """At `qpos0`, at each keyframe, at home and at a pose beside it.

    The springs of the coordinates in `new_rests` may rest elsewhere.
    """
    size = max([1.0, *(mapping.ref.numbers([system.size])[0] for system in structure.systems)])
    noise = _NOISE * max(size, model.stat.extent)
    # Rounded geometry leaves a gap, and MuJoCo takes an anchor from a `qpos0` that has one too.
    allowed = noise + 4 * size * max(structure.gaps, default=0.0)
    wrong = list(_wrong_masses(structure, model, mapping))
    # This comes before `forward`, which resets the flags that switch springs and dampers off.
    for found in differences(structure, model, mapping, new_rests):
        wrong.append(f"the spring, damper or armature of {found.name}")
    wrong += _open(forward(model), allowed)
    for values in _closed_poses(structure):
        data = forward(model, qpos=mapping.qpos(model, mapping.on_paths(values)))
        poses = _poses(structure, mapping, values)
        wrong += _misplaced(mapping, data, poses, noise)
        wrong += _wrong_springs(structure, mapping, data, values, poses, allowed)
        wrong += [*_wrong_lengths(mapping, data, values, allowed), *_open(data, allowed)]
    for key, before in enumerate(mapping.key_gaps):
        if gap_of(forward(model, key)) > before + allowed:
            wrong.append(key_name(model, key))
    if wrong:
        raise ValueError(
            f"MuJoCo would not read {listed(dict.fromkeys(wrong))} as the mechanism has them, so"
            " nothing is saved. A default class, `align`, a setting of <compiler> or <flag>, or a"
            " copy by <replicate> or <attach> may overrule what was changed. Or MJCF may have no"
            " way to say it, as for a ball whose spring rests away from home, or whose axes differ"
        )


def forward(model: Any, key: int | None = None, qpos: np.ndarray | None = None) -> Any:
    """The model's `data`, with equalities in force and no contacts, whatever its options were."""
    model.opt.disableflags, model.opt.enableflags = int(mujoco.mjtDisableBit.mjDSBL_CONTACT), 0
    model.opt.jacobian = mujoco.mjtJacobian.mjJAC_DENSE
    with quiet():
        data = mujoco.MjData(model)
        if key is not None:
            mujoco.mj_resetDataKeyframe(model, data, key)
        if qpos is not None:
            data.qpos[:] = qpos
        mujoco.mj_fwdPosition(model, data)
    return data


def gap_of(data: Any) -> float:
    return max(_gaps(data).values(), default=0.0)


def _gaps(data: Any) -> dict[int, float]:
    """Of each equality. A flat loop's ends may lie in two planes: no joint can change that."""
    gaps, jacobian = {}, data.efc_J[: data.nefc * data.model.nv].reshape(data.nefc, data.model.nv)
    for i in np.unique(data.efc_id[: data.ne]).tolist():
        rows = np.flatnonzero(data.efc_id[: data.ne] == i)
        residual = np.nan_to_num(data.efc_pos[rows], nan=np.inf)
        if len(rows) >= 3 and np.isfinite(residual).all():
            squares, directions = np.linalg.eigh(jacobian[rows[:3]] @ jacobian[rows[:3]].T)
            if squares[0] <= _FLAT**2 * squares[2]:
                residual[:3] -= directions[:, 0] * (directions[:, 0] @ residual[:3])
        gaps[i] = float(np.abs(residual).max())
    return gaps


def _closed_poses(structure: Structure) -> Iterator[dict[str, float]]:
    """Home and a pose beside it, as a wrong anchor or ratio can be closed at home."""
    home = structure.named_home()
    yield home
    clusters = [Cluster(system, dict(structure.parameters)) for system in structure.systems]
    units = {name: x for c in clusters for name, x in zip(c.names, c.units, strict=True)}
    random = np.random.default_rng(0)
    for step in _PERTURBATIONS:
        values, closed = dict(home), True
        for name in (*structure.active, *structure.held):
            values[name] += step * random.uniform(0.5, 1.0) * units.get(name, 1.0)
        for cluster in clusters:
            q = close(cluster, cluster.pose(values), cluster.mask(structure.passive), 0.0)
            values.update(zip(cluster.names, q.tolist(), strict=True))
            closed &= cluster.gaps(q).max() <= CLOSED + cluster.system.gap
        if closed:
            yield values
            return


def _wrong_masses(structure: Structure, model: Any, mapping: ModelMap) -> Iterator[str]:
    inertias = {body.name: body.inertia for body in structure.graph.bodies}
    for body, name in mapping.bodies.items():
        if (inertia := inertias.get(name)) and not agrees(model.body(body), inertia, mapping.ref):
            yield f"the mass or inertia of {name}"


def _poses(
    structure: Structure, mapping: ModelMap, values: dict[str, float]
) -> dict[str, np.ndarray]:
    if not structure.frames:
        return {}
    names, paths = zip(*structure.frames, strict=True)
    q = np.array([values[name] for name in structure.names])
    ends = Paths.of(paths, structure.names, mapping.ref.parameters, q).ends(q)
    return dict(zip(names, ends, strict=True))


def _misplaced(
    mapping: ModelMap, data: Any, ours: dict[str, np.ndarray], noise: float
) -> Iterator[str]:
    for parts, find in ((mapping.bodies, data.body), (mapping.sites, data.site)):
        for part, name in parts.items():
            theirs = np.column_stack([find(part).xmat.reshape(3, 3), find(part).xpos])
            if name in ours and not np.allclose(theirs, ours[name][:3], rtol=0, atol=noise):
                yield name


def _wrong_lengths(
    mapping: ModelMap, data: Any, values: dict[str, float], allowed: float
) -> Iterator[str]:
    for tendon, name in mapping.tendons.items():
        if not abs(data.ten_length[data.model.tendon(tendon).id] - values[name]) <= allowed:
            yield name
    for actuator, name in mapping.sliders.items():
        output = data.model.actuator_outadr[actuator]
        gear = data.model.actuator_gear[output, 0]
        if not abs(data.actuator_length[output] - gear * values[name]) <= abs(gear) * allowed:
            yield name


def _wrong_springs(
    structure: Structure, mapping: ModelMap, data: Any, values: dict[str, float],
    poses: dict[str, np.ndarray], allowed: float,
) -> Iterator[str]:  # fmt: skip
    """Those along tendons that have another length in the model."""
    numbers, wanted = mapping.ref.numbers, springs_of(structure.graph, mapping.ref)
    for name, theirs in zip(mapping.all_tendons, data.ten_length, strict=True):
        if found := wanted.get(("tendon", name)):
            length = sum(numbers([x])[0] * values[term] for term, x in found[0].coordinates)
            for span, weight in found[0].spans:
                foot = poses[span.parent] @ numbers([*span.on_parent, 1.0])
                head = poses[span.child] @ numbers([*span.on_child, 1.0])
                length += numbers([weight])[0] * np.linalg.norm(head - foot)
            if not abs(length - theirs) <= allowed:
                yield name


def _open(data: Any, allowed: float) -> Iterator[str]:
    for i, gap in _gaps(data).items():
        if gap > allowed:
            yield data.model.equality(i).name or f"equality{i}"


class Difference(NamedTuple):
    kind: str
    name: str
    number: int | None  # of the joint or the tendon, if the model has one for it
    wanted: SpringDamper
    present: SpringDamper

    @property
    def coefficients(self) -> np.ndarray:
        """Which of them differ."""
        return ~np.isclose(
            self.wanted.coefficients, self.present.coefficients, _SPRING_NOISE, 1e-15
        )

    @property
    def rest(self) -> bool:
        same = np.allclose(self.wanted.rest, self.present.rest, _SPRING_NOISE, _SPRING_NOISE)
        return bool(self.wanted.coefficients[0]) and not same


def differences(
    structure: Structure, m: Any, mapping: ModelMap, new_rests: Collection[str] = ()
) -> Iterator[Difference]:
    ref = mapping.ref
    wanted = {key: numbers for key, (_, numbers) in springs_of(structure.graph, ref).items()}
    theirs = {owner: (number, numbers) for owner, number, numbers in _in_model(m, mapping)}
    for owner in wanted | theirs:
        kind, name = owner
        if owner not in wanted and (kind == "tendon" or name not in structure.names):
            continue  # it was left out, with a note
        number, present = theirs.get(owner, (None, SpringDamper()))
        found = Difference(kind, name, number, wanted.get(owner, SpringDamper()), present)
        # A free body that is posed afresh, and turned, has no stiffness to compare.
        first = int(name in new_rests and not present.coefficients[0])
        if found.coefficients[first:].any() or (found.rest and name not in new_rests):
            yield found


def _in_model(m: Any, mapping: ModelMap) -> Iterator[tuple[Owner, int, SpringDamper]]:
    table, ref = coefficients(m), mapping.ref
    for body, path in mapping.paths.items():
        first = m.body(body).jntadr[0]
        own = [x.ball[0].coordinates if x.ball else (x.name,) for x in ref.joints(path)]
        if own and m.jnt_type[first] == mjtJoint.mjJNT_FREE:
            own = [sum(own, ())]
        for j, names in enumerate(own, start=first):
            # A ball counts from the pose that is saved. If that is turned, no rest says the same.
            turned = any(abs(ref.values.get(name, 0.0)) > _SPRING_NOISE for name in names)
            for part in at_joint(m, table, j, names):
                numbers = SpringDamper.of(part, ref)
                if m.jnt_type[j] == mjtJoint.mjJNT_BALL and turned:
                    numbers = numbers._replace(rest=np.full(2, np.nan))
                yield ("joint", part.name), j, numbers
    unnamed = [""] * max(m.njnt, m.nsite)
    for i in (i for i in range(m.ntendon) if is_readable(m, i)):
        part = at_tendon(m, table, i, mapping.all_tendons[i], unnamed, unnamed)
        yield ("tendon", part.name), i, SpringDamper.of(part, ref)
