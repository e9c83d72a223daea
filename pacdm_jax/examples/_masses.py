"""Made-up masses for the examples: each body is a uniform box."""

from collections.abc import Mapping, Sequence

from ..compose.edit.weigh import weigh
from ..kernel.expression import Scalar
from ..solve.mechanism import Mechanism

Box = tuple[Scalar, Sequence[Scalar], Sequence[Scalar]]  # kilograms, the centre and the sides


def bar(mass: Scalar, length: Scalar, axis: int = 0, width: Scalar | None = None) -> Box:
    """From the body's origin along this axis, or against it if the length is negative."""
    side = length / 10 if width is None else width
    center = [length / 2 if i == axis else 0.0 for i in range(3)]
    return mass, center, [length if i == axis else side for i in range(3)]


def with_boxes(mechanism: Mechanism, boxes: Mapping[str, Box]) -> Mechanism:
    for body, (mass, center, sides) in boxes.items():
        squares = [side * side for side in sides]
        inertia = [mass * (sum(squares) - square) / 12 for square in squares]
        mechanism = weigh(mechanism, body, mass=mass, center=center, inertia=inertia)
    return Mechanism(mechanism.structure)  # with its parameters in their own order again
