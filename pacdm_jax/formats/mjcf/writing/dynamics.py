"""Masses, springs, dampers and armature as MJCF's <inertial> and attributes."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

import numpy as np

from ....closure.transforms import transform
from ....lie import se3, so3
from ....model.graph import Body, Graph, Impedance, Inertia
from ....model.names import listed
from ....model.structure import Structure
from ..attributes import pose_attributes, pose_of, to_text
from .reference_pose import ReferencePose

# MuJoCo wants some mass on every body that moves.
_LEAST_MASS, _LEAST_INERTIA = 1e-6, 1e-9
_MARGIN = 1e-12  # keeps a flat plate's moments clear of MuJoCo's test, whatever the rounding
_NOISE = 1e-9
Owner: TypeAlias = tuple[Literal["joint", "tendon"], str]  # with a coordinate's or a tendon's name
COEFFICIENTS = ("stiffness", "damping", "armature")


def inertial(inertia: Inertia, ref: ReferencePose) -> Element:
    mass, center, tensor = _numbers(inertia, ref)
    moments, axes = _possible(tensor)
    sizes = {"mass": to_text(max(mass, _LEAST_MASS)), "diaginertia": to_text(moments)}
    return Element("inertial", pose_attributes(se3.transform(axes, center)) | sizes)


def agrees(body: Any, inertia: Inertia, ref: ReferencePose) -> bool:
    """Whether a body of a compiled model has it, as nearly as MuJoCo allows."""
    mass, center, tensor = _numbers(inertia, ref)
    (moments, axes), turn = _possible(tensor), pose_of(body.ipos, body.iquat)[:3, :3]
    error = np.abs(turn * body.inertia @ turn.T - axes * moments @ axes.T).max()
    return bool(
        np.isclose(body.mass[0], mass, rtol=_NOISE, atol=2 * _LEAST_MASS)
        and (mass <= _LEAST_MASS or np.allclose(body.ipos, center, rtol=_NOISE, atol=_NOISE))
        and error <= _NOISE * moments[2] + 2 * _LEAST_INERTIA
    )


def same(first: Inertia, second: Inertia, ref: ReferencePose) -> bool:
    """To rounding."""
    pairs: Iterable[tuple[Any, Any]] = zip(_numbers(first, ref), _numbers(second, ref), strict=True)
    return all(np.abs(a - b).max() <= 1e-13 * np.abs(a).max() for a, b in pairs)


def warn_of_impossible(structure: Structure, bodies: Iterable[Body], ref: ReferencePose) -> None:
    """Unless the body turns only about the axis whose moment is kept, as in a planar linkage."""
    paths, random, names = structure.tree_paths, np.random.default_rng(0), []
    poses = [{name: random.normal() for name in structure.names} for _ in range(2)]
    for body in bodies:
        if not body.inertia:
            continue
        tensor = _numbers(body.inertia, ref)[2]
        moments, axes = _possible(tensor)
        error = axes * moments @ axes.T - tensor
        first, second = (transform(paths[body.name], x, ref.parameters)[:3, :3] for x in poses)
        axis = so3.log(first.T @ second)
        if np.abs(error @ axis).max() > _NOISE * moments[2] + 4 * _LEAST_INERTIA:
            names.append(body.name)
    if names:
        warnings.warn(
            f"no real body has the inertia of {listed(names)}, and MuJoCo would refuse it, so the"
            " two smaller moments are saved larger",
            stacklevel=5,
        )


def _numbers(inertia: Inertia, ref: ReferencePose) -> tuple[float, np.ndarray, np.ndarray]:
    numbers = ref.numbers(inertia.scalars)
    return numbers[0], numbers[1:4], numbers[4:].reshape(3, 3)


def _possible(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Principal moments and axes, with the smaller two raised until they add up to the largest."""
    moments, axes = np.linalg.eigh(tensor)
    moments = moments.clip(_LEAST_INERTIA)
    moments[:2] += max(0.0, moments[2] * (1 + _MARGIN) - moments[:2].sum()) / 2
    return moments, axes * np.sign(np.linalg.det(axes))


class SpringDamper(NamedTuple):
    """The numbers of an impedance."""

    coefficients: np.ndarray = np.zeros(3)
    rest: np.ndarray = np.zeros(2)

    @classmethod
    def of(cls, part: Impedance, ref: ReferencePose) -> "SpringDamper":
        return cls(ref.numbers([getattr(part, x) for x in COEFFICIENTS]), ref.numbers(part.rest))

    def beside(self, other: "SpringDamper") -> "SpringDamper":
        """Two along one length. If both are springs, neither may have slack."""
        total = self.coefficients + other.coefficients
        preload = self.coefficients[0] * self.rest + other.coefficients[0] * other.rest
        return SpringDamper(total, preload / (total[0] or 1.0))

    def attributes(self, rest: str | None) -> dict[str, str]:
        """Those that are not zero, with the spring's rest under that name."""
        found = {k: to_text(x) for k, x in zip(COEFFICIENTS, self.coefficients, strict=True) if x}
        if rest and "stiffness" in found:
            found[rest] = to_text(np.unique(self.rest))
        return found


def springs_of(graph: Graph, ref: ReferencePose) -> dict[Owner, tuple[Impedance, SpringDamper]]:
    """One that acts on a joint's coordinate alone is the joint's. Any other needs a tendon."""
    joints = {name for c in graph.connections for name in c.coordinates}
    found: dict[Owner, tuple[Impedance, SpringDamper]] = {}
    for part in graph.impedances:
        numbers, length = SpringDamper.of(part, ref), (part.coordinates, part.spans)
        alone = length == (((part.name, 1.0),), ())
        owner: Owner = ("joint" if alone and part.name in joints else "tendon", part.name)
        if owner in found:
            other, before = found[owner]
            # One that is given to a tendon's coordinate acts along that tendon.
            same_length = alone or length == (other.coordinates, other.spans)
            both = numbers.coefficients[0] and before.coefficients[0]
            if not same_length or (both and np.ptp([numbers.rest, before.rest], axis=1).any()):
                raise ValueError(f"two springs are named {part.name!r}, which MJCF does not allow")
            numbers = numbers.beside(before)
        found[owner] = part, numbers
    return found
