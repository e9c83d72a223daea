"""Numbers, poses, ranges and polynomials as MJCF writes them, for the reader and the writers."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from jaxtyping import Float
from numpy.polynomial import Polynomial

from ...lie import se3, so3

# The name of a <custom> text in new models. It tells `load` that the position of a slide is meant,
# and that bodies named like the rods of links and cylinders are such.
MARKER = "pacdm-jax"


def to_text(values: Any) -> str:
    """With every digit, since a loop closes no better than its numbers."""
    return " ".join(repr(float(x) + 0.0).removesuffix(".0") for x in np.ravel(values))


def section(root: Element, tag: str) -> Element:
    """The last of that tag, or a new one."""
    found = root.findall(tag)
    return found[-1] if found else SubElement(root, tag)


def shifted_polynomial(coefficients: Any, x0: float, y0: float) -> Float[np.ndarray, " terms"]:
    """The coefficients of p(x + x0) - y0, and at least the five of `polycoef`."""
    shifted = (Polynomial(coefficients)(Polynomial([x0, 1.0])) - y0).trim().coef
    return np.pad(shifted, (0, max(5 - len(shifted), 0)))


def differs(old: Any, new: Any) -> bool:
    """By more than rounding."""
    return not np.allclose(old, new, rtol=1e-13, atol=1e-13)


def pose_of(position: np.ndarray, quaternion: np.ndarray) -> np.ndarray:
    return se3.transform(so3.from_quaternion(quaternion), position)


def range_attribute(limits: np.ndarray) -> dict[str, str]:
    """MJCF has no limit on one side only."""
    return {"range": to_text(limits.clip(-1e9, 1e9))} if np.isfinite(limits).any() else {}


def pose_attributes(pose: np.ndarray) -> dict[str, str]:
    return {"pos": to_text(pose[:3, 3]), "quat": to_text(so3.to_quaternion(pose[:3, :3]))}
