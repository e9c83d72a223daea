"""The motion of each compound joint, as factors of a path."""

import numpy as np

from .factors import Axis, Ball, Path, Triple, prismatic, revolute


def unit_axis(axis: Axis, joint: str) -> Triple:
    return revolute(joint, axis).angular


def cylindrical(name: str, axis: Axis) -> Path:
    return prismatic(f"{name}_slide", axis), revolute(f"{name}_angle", axis)


def universal(name: str, first: Axis, second: Axis) -> Path:
    if np.linalg.norm(np.cross(_vector(first, name), _vector(second, name))) < 1e-6:
        raise ValueError(f"joint {name!r}: the axes of a universal joint must not be parallel")
    return revolute(f"{name}_1", first), revolute(f"{name}_2", second)


def planar(name: str, normal: Axis) -> Path:
    """The slides run along x and y for the normal z, y and z for x, and z and x for y."""
    z = _vector(normal, name)
    x = np.eye(3)[(np.abs(z).argmax() + 1) % 3]
    x = x - z * (x @ z)
    return (
        prismatic(f"{name}_x", x),
        prismatic(f"{name}_y", np.cross(z, x)),
        revolute(f"{name}_angle", z),
    )


def floating(name: str) -> Path:
    slides = (prismatic(f"{name}_{axis}", axis) for axis in "xyz")
    return (*slides, Ball(tuple(f"{name}_r{axis}" for axis in "xyz")))


def _vector(axis: Axis, joint: str) -> np.ndarray:
    return np.array(unit_axis(axis, joint), dtype=float)
