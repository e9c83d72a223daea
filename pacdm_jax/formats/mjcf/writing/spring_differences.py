"""Where a compiled model's springs, dampers and armature are not a mechanism's."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from mujoco import mjtJoint

from ....model.structure import Structure
from ..reading.impedances import at_joint, at_tendon, coefficients, is_readable
from .layout import ModelMap
from .passive import Owner, SpringDamper, passives

_NOISE = 1e-11


class Difference(NamedTuple):
    kind: str
    name: str
    number: int | None  # of the joint or the tendon, if the model has one for it
    wanted: SpringDamper
    present: SpringDamper

    @property
    def coefficients(self) -> np.ndarray:
        """Which of them differ."""
        return ~np.isclose(self.wanted.coefficients, self.present.coefficients, _NOISE, 1e-15)

    @property
    def rest(self) -> bool:
        same = np.allclose(self.wanted.rest, self.present.rest, _NOISE, _NOISE)
        return bool(self.wanted.coefficients[0]) and not same


def differences(
    structure: Structure, m: Any, layout: ModelMap, new_rests: Collection[str] = ()
) -> Iterator[Difference]:
    ref = layout.ref
    wanted = {key: numbers for key, (_, numbers) in passives(structure.graph, ref).items()}
    theirs = {owner: (number, numbers) for owner, number, numbers in _in_model(m, layout)}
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


def _in_model(m: Any, layout: ModelMap) -> Iterator[tuple[Owner, int, SpringDamper]]:
    table, ref = coefficients(m), layout.ref
    for body, path in layout.paths.items():
        first = m.body(body).jntadr[0]
        own = [x.ball[0].coordinates if x.ball else (x.name,) for x in ref.joints(path)]
        if own and m.jnt_type[first] == mjtJoint.mjJNT_FREE:
            own = [sum(own, ())]
        for j, names in enumerate(own, start=first):
            # A ball counts from the pose that is saved. If that is turned, no rest says the same.
            turned = any(abs(ref.values.get(name, 0.0)) > _NOISE for name in names)
            for part in at_joint(m, table, j, names):
                numbers = SpringDamper.of(part, ref)
                if m.jnt_type[j] == mjtJoint.mjJNT_BALL and turned:
                    numbers = numbers._replace(rest=np.full(2, np.nan))
                yield ("joint", part.name), j, numbers
    unnamed = [""] * max(m.njnt, m.nsite)
    for i in (i for i in range(m.ntendon) if is_readable(m, i)):
        part = at_tendon(m, table, i, layout.all_tendons[i], unnamed, unnamed)
        yield ("tendon", part.name), i, SpringDamper.of(part, ref)
