"""A `<pose>`, in each of its forms."""

from xml.etree.ElementTree import Element

import numpy as np

from ...lie import se3, so3
from ...model.names import require_known
from ..common.description import Matrix, from_rpy
from ..common.markup import where
from ..common.values import flag, text_numbers


def transform(pose: Element | None) -> Matrix:
    if pose is None:
        return np.eye(4)
    form = pose.get("rotation_format", "").strip() or "euler_rpy"
    require_known([form], ("euler_rpy", "quat_xyzw"), "rotation_format", where(pose))
    if form == "quat_xyzw":
        values = np.array(text_numbers(pose, (0, 0, 0, 0, 0, 0, 1)), dtype=float)
        if flag(pose, "degrees") or not np.linalg.norm(values[3:]):
            raise ValueError(f"{where(pose)}: a quaternion must not be all zero, or in degrees")
        rotation = so3.from_quaternion(np.roll(values[3:], 1))
    else:
        values = np.array(text_numbers(pose, (0,) * 6), dtype=float)
        rotation = from_rpy(np.radians(values[3:]) if flag(pose, "degrees") else values[3:])
    return se3.transform(rotation, values[:3])
