"""A mechanism as bodies and joints: the one description, from which all else is derived."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ..kernel.expression import Scalar
from .elements import Coupling, Module, Weights, unique
from .factors import Ball, Fixed, Path, Triple, checked_scalar, scalars_of

JointKind: TypeAlias = Literal[
    "fixed", "revolute", "prismatic", "screw", "cylindrical", "universal", "planar", "ball",
    "floating", "rod",
]  # fmt: skip
ClosureKind: TypeAlias = Literal["frame", "point", "hinge"]


@dataclass(frozen=True)
class Inertia:
    """A body's mass, its centre in the body's frame, and the tensor about that centre."""

    mass: Scalar = 0.0
    center: Triple = (0.0, 0.0, 0.0)
    tensor: tuple[Triple, ...] = ((0.0, 0.0, 0.0),) * 3

    @classmethod
    def at(cls, mass: Scalar, center: Fixed, tensor: np.ndarray) -> "Inertia":
        """From a tensor in the frame `center`, whose origin is the centre of mass."""
        rotation = center.arrays()[0]
        rows = tuple(tuple(map(checked_scalar, row)) for row in rotation @ tensor @ rotation.T)
        return cls(checked_scalar(mass), center.translation, rows)

    def scaled(self, factor: float) -> "Inertia":
        """As if its density were multiplied by `factor`."""
        rows = tuple(tuple(x * factor for x in row) for row in self.tensor)
        return Inertia(self.mass * factor, self.center, rows)

    @property
    def empty(self) -> bool:
        return all(x == 0 for x in (self.mass, *sum(self.tensor, ())))

    @property
    def scalars(self) -> list[Scalar]:
        return [self.mass, *self.center, *sum(self.tensor, ())]


@dataclass(frozen=True)
class Body:
    name: str
    inertia: Inertia | None = field(default=Inertia())  # None: it is in a mesh that is missing
    virtual: bool = False  # made by a loader, to stand between two joints
    derived: bool = False  # found from paths, which name no bodies. It is not among the frames.


@dataclass(frozen=True)
class Frame:
    """A named frame, fixed on a body."""

    name: str
    body: str
    offset: Fixed = field(default=Fixed())


@dataclass(frozen=True)
class Connection:
    """A joint or a closure: `on_parent`, then `motion`, arrives at `on_child`.

    A closure has no coordinates. A hinge closure turns freely about `axis`. Two joints share a
    coordinate if paths have it in two places.
    """

    name: str
    kind: JointKind | ClosureKind
    parent: str
    child: str
    on_parent: Fixed = field(default=Fixed())
    on_child: Fixed = field(default=Fixed())
    motion: Path = ()
    axis: Triple = (0.0, 0.0, 1.0)
    cut: bool = False  # it closes a loop, and the poses of bodies do not pass through it

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(name for factor in self.motion for name in factor.coordinates)

    @property
    def path(self) -> Path:
        """From the parent's frame to the child's."""
        return (self.on_parent, *self.motion, self.on_child.inverse())


@dataclass(frozen=True)
class Span:
    """The distance between two points, each given on a body or a named frame."""

    parent: str
    child: str
    on_parent: Triple = (0.0, 0.0, 0.0)
    on_child: Triple = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Impedance:
    """A spring, a damper and an armature along one length: a weighted sum of coordinates and spans.

    At a ball, the rate of a coordinate stands for the angular velocity about that axis of the
    child, as in MuJoCo.
    """

    name: str
    coordinates: Weights = ()
    spans: tuple[tuple[Span, Scalar], ...] = ()
    stiffness: Scalar = 0.0
    rest: tuple[Scalar, Scalar] = (0.0, 0.0)  # the spring is slack between these lengths
    damping: Scalar = 0.0
    armature: Scalar = 0.0

    @property
    def scalars(self) -> list[Scalar]:
        points = (x for span, _ in self.spans for x in span.on_parent + span.on_child)
        weights = (weight for _, weight in (*self.coordinates, *self.spans))
        return [*points, *weights, self.stiffness, *self.rest, self.damping, self.armature]


@dataclass(frozen=True)
class WrittenPaths:
    """The paper's form, as a user wrote it. It sets the rows of the residual."""

    modules: tuple[Module, ...]
    frames: tuple[tuple[str, Path], ...]  # from the world

    @property
    def scalars(self) -> list[Scalar]:
        in_loops = (x for module in self.modules for e in module.elements for x in e.scalars)
        return [*in_loops, *(x for _, path in self.frames for x in scalars_of(path))]


@dataclass(frozen=True)
class Graph:
    """Bodies and their connections. Every body that another part names is in `bodies`."""

    ground: str = "world"
    bodies: tuple[Body, ...] = ()
    connections: tuple[Connection, ...] = ()
    frames: tuple[Frame, ...] = ()
    couplings: tuple[Coupling, ...] = ()  # an auxiliary one defines its follower
    parameters: tuple[tuple[str, float], ...] = ()
    limits: tuple[tuple[str, tuple[Scalar, Scalar]], ...] = ()
    # A tendon, two frames on one body between which it runs, and the weight of that length.
    fixed_spans: tuple[tuple[str, str, str, float], ...] = ()
    impedances: tuple[Impedance, ...] = ()
    unit: str = "m"  # of length
    written: WrittenPaths | None = None  # if the connections are those of these paths

    @cached_property
    def tendons(self) -> tuple[Coupling, ...]:
        return tuple(coupling for coupling in self.couplings if coupling.auxiliary)

    @cached_property
    def coordinates(self) -> tuple[str, ...]:
        """Those of the joints in the order of declaration, and then those of the tendons."""
        joints = (name for c in self.connections for name in c.coordinates)
        return unique([*joints, *(tendon.name for tendon in self.tendons)])

    @cached_property
    def balls(self) -> tuple[Ball, ...]:
        return tuple(f for c in self.connections for f in c.motion if isinstance(f, Ball))

    def body_of(self, name: str) -> str:
        """That on which a frame is fixed, or the body of this name."""
        return next((frame.body for frame in self.frames if frame.name == name), name)

    def scalars(self, inertias: bool = True) -> list[Scalar]:
        """Every number that may depend on a parameter."""
        paths = [(c.on_parent, *c.motion, c.on_child) for c in self.connections]
        paths += [(frame.offset,) for frame in self.frames]
        parts: list[Coupling | Impedance | Inertia] = [*self.couplings, *self.impedances]
        parts += [body.inertia for body in self.bodies if body.inertia and inertias]
        return [
            *(x for path in paths for x in scalars_of(path)),
            *(x for part in parts for x in part.scalars),
            *(x for _, bounds in self.limits for x in bounds),
        ]

    def with_fixed_spans(self) -> "Graph":
        """Each tendon's constant term is made the length of its spans that lie within one body."""
        places = {frame.name: np.array(frame.offset.translation, object) for frame in self.frames}
        constants: dict[str, Scalar] = {}
        for tendon, foot, head, weight in self.fixed_spans:
            span = places[head] - places[foot]
            constants[tendon] = constants.get(tendon, 0.0) + weight * np.sqrt(span @ span)
        couplings = (
            replace(c, coefficients=(constants[c.name], 1.0)) if c.name in constants else c
            for c in self.couplings
        )
        return replace(self, couplings=tuple(couplings))
