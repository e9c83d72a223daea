"""Where a compiled model's springs, dampers and armature are not a mechanism's."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from mujoco import mjtJoint

from ....model.factors import Path
from ....model.structure import Structure
from ..reading.impedances import at_joint, at_tendon, coefficients, is_readable
from .attributes import Zero
from .layout import Part
from .passive import Owner, Passive, passives

_NOISE = 1e-11


class Difference(NamedTuple):
    kind: str
    name: str
    number: int | None  # of the joint or the tendon, if the model has one for it
    wanted: Passive
    present: Passive

    @property
    def coefficients(self) -> np.ndarray:
        """Which of them differ."""
        return ~np.isclose(self.wanted.coefficients, self.present.coefficients, _NOISE, 1e-15)

    @property
    def rest(self) -> bool:
        same = np.allclose(self.wanted.rest, self.present.rest, _NOISE, _NOISE)
        return bool(self.wanted.coefficients[0]) and not same


def differences(
    structure: Structure, m: Any, zero: Zero, paths: Mapping[Part, Path], tendons: Sequence[str],
    new_rests: Collection[str] = (),
) -> Iterator[Difference]:  # fmt: skip
    """`paths` lead to each body from its parent, and `tendons` names those of the model."""
    wanted = {key: numbers for key, (_, numbers) in passives(structure.graph, zero).items()}
    theirs = dict(_at_joints(m, zero, paths)) | dict(_at_tendons(m, zero, tendons))
    for owner in wanted | theirs:
        kind, name = owner
        if owner not in wanted and (kind == "tendon" or name not in structure.names):
            continue  # it was left out, with a note
        number, present = theirs.get(owner, (None, Passive()))
        found = Difference(kind, name, number, wanted.get(owner, Passive()), present)
        # A free body that is posed afresh, and turned, has no stiffness to compare.
        first = int(name in new_rests and not present.coefficients[0])
        if found.coefficients[first:].any() or (found.rest and name not in new_rests):
            yield found


def _at_joints(
    m: Any, zero: Zero, paths: Mapping[Part, Path]
) -> Iterator[tuple[Owner, tuple[int, Passive]]]:
    table = coefficients(m)
    for body, path in paths.items():
        first = m.body(body).jntadr[0]
        own = [x.ball[0].coordinates if x.ball else (x.name,) for x in zero.joints(path)]
        if own and m.jnt_type[first] == mjtJoint.mjJNT_FREE:
            own = [sum(own, ())]
        for j, names in enumerate(own, start=first):
            # A ball counts from the pose that is saved. If that is turned, no rest says the same.
            turned = any(abs(zero.values.get(name, 0.0)) > _NOISE for name in names)
            for part in at_joint(m, table, j, names):
                numbers = Passive.of(part, zero)
                if m.jnt_type[j] == mjtJoint.mjJNT_BALL and turned:
                    numbers = numbers._replace(rest=np.full(2, np.nan))
                yield ("joint", part.name), (j, numbers)


def _at_tendons(
    m: Any, zero: Zero, names: Sequence[str]
) -> Iterator[tuple[Owner, tuple[int, Passive]]]:
    table, unnamed = coefficients(m), [""] * max(m.njnt, m.nsite)
    for i in (i for i in range(m.ntendon) if is_readable(m, i)):
        part = at_tendon(m, table, i, names[i], unnamed, unnamed)
        yield ("tendon", part.name), (i, Passive.of(part, zero))
