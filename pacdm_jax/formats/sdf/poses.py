"""A `<pose>`, in each of its forms."""

from typing import TypeAlias
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float

from ...lie import so3
from ...model.names import require_known
from ..common.description import from_rpy
from ..common.markup import where
from ..common.values import flag, text_numbers

Transform: TypeAlias = Float[np.ndarray, "4 4"]


def transform(pose: Element | None) -> Transform:
    found = np.eye(4)
    if pose is None:
        return found
    form = pose.get("rotation_format", "").strip() or "euler_rpy"
    require_known([form], ("euler_rpy", "quat_xyzw"), "rotation_format", where(pose))
    if form == "quat_xyzw":
        values = np.array(text_numbers(pose, (0, 0, 0, 0, 0, 0, 1)), dtype=float)
        if flag(pose, "degrees") or not np.linalg.norm(values[3:]):
            raise ValueError(f"{where(pose)}: a quaternion must not be all zero, or in degrees")
        found[:3, :3] = so3.from_quaternion(np.roll(values[3:], 1))
    else:
        values = np.array(text_numbers(pose, (0,) * 6), dtype=float)
        found[:3, :3] = from_rpy(np.radians(values[3:]) if flag(pose, "degrees") else values[3:])
    found[:3, 3] = values[:3]
    return found
