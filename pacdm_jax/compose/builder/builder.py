"""Describing a mechanism by its bodies and joints."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, Self, TypeAlias, get_args

from ...kernel.expression import Expression, Scalar
from ...model import factors, joints
from ...model.elements import Coupling
from ...model.factors import Axis, Path, checked_name, checked_scalar
from ...model.graph import Body, ClosureKind, Connection, Frame, Graph, Impedance, JointKind, Span
from ...model.names import require_distinct
from ...model.structure import Structure
from ...model.units import checked_unit
from ...solve.mechanism import Mechanism, present_design
from ..arguments import (
    Placement,
    as_names,
    checked_inertia,
    checked_limits,
    checked_place,
    checked_weights,
    finite,
    named_body,
    not_negative,
    parameter_values,
    require_used,
)
from ..cams import cam
from ..diagnostics.hints import AssemblyError, builder_hints
from ..edit.inheritance import inheriting
from ..edit.weigh import with_inertia
from ..request import Request
from . import rods
from .drawing import Direction, Drawing
from .home_closures import End, with_home_closures
from .statements import Part, with_parts

Limits: TypeAlias = tuple[Scalar, Scalar] | None
Sum: TypeAlias = str | Mapping[str, Scalar]


class Builder:
    """Collects bodies, joints and frames in any order, and finds the loops among them.

    A joint sits at `at` on its parent and at `child_at` on its child; the two places coincide
    when its coordinates are zero, and its axis is given in them. A parent or a child is a body
    or a named frame. A body exists once a joint names it, and `ground` is the one that is fixed.

    `pin`, `slider` and `slot` copy a drawing instead. Each takes one point of it, and in the drawn
    pose, which is home, its coordinates are zero and its links' frames are the drawing's own.

    `unit` is that of every length: "m", "cm", "mm", "um", "in" or "ft". Masses stay in kilograms,
    forces in newtons and gravity in m/s^2, so in "mm" a torque is in N mm.
    """

    def __init__(self, ground: str = "world", *, unit: str = "m") -> None:
        self._base = Graph(checked_name(ground, "body"), unit=checked_unit(unit))
        self._old: Structure | None = None  # the mechanism that is being edited
        self._at_home: dict[str, End] = {}
        self._parts: list[Part] = []
        self._parameters: dict[str, float] = {}
        self._limits: dict[str, tuple[Scalar, Scalar]] = {}
        self._drawing = Drawing()

    @classmethod
    def from_mechanism(cls, mechanism: Mechanism) -> Self:
        """A builder that has this mechanism's description, at its present parameters, to add to.

        `body` and `limit` replace what it has. `pj.paths.parameter` gives one of its parameters.
        `build()` keeps its drives, home and order of coordinates. Not under `jit`.
        """
        builder = cls()
        builder._old = present_design(mechanism)
        builder._base = builder._old.graph
        return builder

    def parameter(self, name: str, value: float) -> Expression:
        """A named dimension for any offset or angle. It takes arithmetic and `np.sin`."""
        names = [*dict(self._base.parameters), *self._parameters, checked_name(name, "parameter")]
        require_distinct(names, "parameters")
        self._parameters |= finite({name: value}, "parameters")
        return factors.parameter(name)

    def body(
        self, name: str, *, mass: Scalar = 0.0, center: Placement = (), inertia: Any = (0, 0, 0)
    ) -> None:
        """Give a body its mass.

        `inertia` is three moments or a 3 by 3 tensor, about `center` and in its axes.
        """
        body, offset = named_body(self._base, name)
        given = checked_inertia(name, mass, offset @ checked_place(center, name), inertia)
        if any(old.name == body and not old.virtual for old in self._base.bodies):
            self._base = with_inertia(self._base, body, given, "body")
        else:
            self._add(Body(name, given))
        if mass != 0 and isinstance(center, tuple) and not center:
            self._drawing.uncentred.append(name)

    def frame(self, name: str, on: str, at: Placement = ()) -> None:
        """A named frame on a body or on another frame, for `pose` and for joints to attach to."""
        self._add(Frame(name, checked_name(on, "body"), checked_place(at, name)))

    def pin(
        self, name: str, *links: str, at: Placement, axis: Axis = "z", limits: Limits = None
    ) -> None:
        """A hinge through two or more links, at a point of the drawing.

        The coordinate `name` is the turn of the second link against the first, and the frame
        `name` is at the pin, on the second. A further link turns against the first by `name_link`.
        """
        self._add_all(self._drawing.pin(name, links, checked_place(at, name), axis), name, limits)

    def slider(
        self, name: str, guide: str, block: str, *, at: Placement, along: Direction,
        limits: Limits = None,
    ) -> None:  # fmt: skip
        """A block that slides `along` a direction of the drawing by `name`, and does not turn.

        The frame `name` is on the block, `at` that point.
        """
        parts = self._drawing.slider(name, guide, block, checked_place(at, name), along)
        self._add_all(parts, name, limits)

    def slot(
        self, name: str, guide: str, link: str, *, at: Placement, along: Direction,
        axis: Axis = "z", limits: Limits = None,
    ) -> None:  # fmt: skip
        """A link's pin in a slot of `guide`. It slides by `name` and turns by `name_angle`.

        The frame `name` is on the link, at the pin.
        """
        parts = self._drawing.slot(name, guide, link, checked_place(at, name), along, axis)
        self._add_all(parts, name, limits)

    def fixed(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = ()
    ) -> None:
        """No motion at all."""
        self._join(name, "fixed", parent, child, at, child_at, ())

    def revolute(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, axis: Axis = "z", limits: Limits = None,
    ) -> None:  # fmt: skip
        """A hinge, with the coordinate `name`."""
        motion = (factors.revolute(name, axis),)
        self._join(name, "revolute", parent, child, at, child_at, motion, limits)

    def prismatic(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, axis: Axis = "z", limits: Limits = None,
    ) -> None:  # fmt: skip
        """A slide, with the coordinate `name`."""
        motion = (factors.prismatic(name, axis),)
        self._join(name, "prismatic", parent, child, at, child_at, motion, limits)

    def screw(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, pitch: Scalar, axis: Axis = "z", limits: Limits = None,
    ) -> None:  # fmt: skip
        """A turn by the coordinate `name` that advances by the length `pitch` for each radian."""
        motion = (factors.screw(name, axis, pitch=pitch),)
        self._join(name, "screw", parent, child, at, child_at, motion, limits)

    def cylindrical(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, axis: Axis = "z",
    ) -> None:  # fmt: skip
        """A slide `name_slide` and a turn `name_angle` on one axis."""
        motion = joints.cylindrical(name, axis)
        self._join(name, "cylindrical", parent, child, at, child_at, motion)

    def universal(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, axes: tuple[Axis, Axis] = ("x", "y"),
    ) -> None:  # fmt: skip
        """A turn `name_1` about an axis on the parent, then `name_2` about one on the child."""
        self._join(name, "universal", parent, child, at, child_at, joints.universal(name, *axes))

    def planar(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, normal: Axis = "z",
    ) -> None:  # fmt: skip
        """Slides `name_x` and `name_y` in a plane, then a turn `name_angle` about its normal."""
        self._join(name, "planar", parent, child, at, child_at, joints.planar(name, normal))

    def ball(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = ()
    ) -> None:
        """Any rotation, by the rotation vector `name_x`, `name_y`, `name_z`."""
        self._join(name, "ball", parent, child, at, child_at, (factors.ball(name),))

    def floating(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = ()
    ) -> None:
        """Slides `name_x` to `name_z`, then the rotation vector `name_rx` to `name_rz`."""
        self._join(name, "floating", parent, child, at, child_at, joints.floating(name))

    def link(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, length: Scalar,
    ) -> None:  # fmt: skip
        """A massless rod that keeps two points `length` apart, and swivels freely at both."""
        self._rod(name, parent, child, at, child_at, checked_scalar(length))

    def cylinder(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, limits: Limits = None,
    ) -> None:  # fmt: skip
        """A ram or a taut cable: a link whose full length is the coordinate `name`."""
        self._rod(name, parent, child, at, child_at, None, limits)

    def close(
        self, name: str, parent: str, child: str, at: Placement | Literal["home"] = (),
        child_at: Placement | Literal["home"] = (),
        *, kind: ClosureKind = "frame", axis: Axis = "z",
    ) -> None:  # fmt: skip
        """Close a loop with no new coordinate.

        The two places share their whole "frame", their "point" of origin, or as a "hinge" their
        origin and `axis`. One of them may be "home": wherever the other is, at the home that the
        mechanism has without such closures. That puts a foot on the ground, or welds as drawn.
        """
        if kind not in get_args(ClosureKind):
            raise ValueError(f"closure {name!r}: its kind is frame, point or hinge; got {kind!r}")
        places: dict[End, Any] = {"parent": at, "child": child_at}
        at_home = [end for end, x in places.items() if isinstance(x, str) and x == "home"]
        if len(at_home) > 1:
            raise ValueError(f'closure {name!r}: only one of its two places can be "home"')
        near, far = (checked_place(() if end in at_home else x, name) for end, x in places.items())
        direction = joints.unit_axis(axis, name)
        direction = direction if kind == "hinge" else Connection.axis
        self._add(Connection(name, kind, parent, child, near, far, axis=direction, cut=True))
        if at_home:
            self._at_home[name] = at_home[0]

    def couple(
        self, name: str, follower: Sum, leader: Sum | None = None, *,
        polynomial: Sequence[Scalar] = (0.0, 1.0),
    ) -> None:  # fmt: skip
        """Make `follower` equal a polynomial in `leader`, constant term first.

        Each is a coordinate, or a mapping from coordinates to their weights in a sum.
        """
        weights = checked_weights(follower, name)
        coefficients = tuple(map(checked_scalar, polynomial)) or (0.0,)
        self._add(
            Coupling(name, weights, checked_weights(leader, name) if leader else (), coefficients)
        )

    def mimic(
        self, follower: str, leader: str, *, multiplier: Scalar = 1.0, offset: Scalar = 0.0
    ) -> None:
        """follower = multiplier * leader + offset."""
        name = f"{follower} mimics {leader}"
        self.couple(name, follower, leader, polynomial=(offset, multiplier))

    def cam(
        self, name: str, follower: str, leader: str, points: Any, *, periodic: bool = False
    ) -> None:
        """Make `follower` a cubic spline in `leader`, through `points`: pairs (leader, follower).

        The follower's values may be parameters. A periodic table ends a period after it begins,
        with the same value. Any other limits the leader to its range.
        """
        self._add(cam(name, follower, leader, points, periodic))

    def tendon(self, name: str, weights: Mapping[str, Scalar], *, limits: Limits = None) -> None:
        """A new coordinate `name`, the weighted sum of others. It can be driven like any."""
        tendon = Coupling(name, ((name, 1.0),), checked_weights(weights, name), auxiliary=True)
        self._add_all([tendon], name, limits)

    def limit(self, coordinate: str, lower: Scalar = -math.inf, upper: Scalar = math.inf) -> None:
        """Bound a coordinate, such as one of a compound joint."""
        if coordinate in self._limits:
            raise ValueError(f"the limits of {coordinate!r} are given twice")
        self._limits[coordinate] = checked_limits(coordinate, (lower, upper))

    def dynamics(
        self, joint: str, *, armature: Scalar = 0.0, damping: Scalar = 0.0,
        stiffness: Scalar = 0.0, rest: Scalar = 0.0,
    ) -> None:  # fmt: skip
        """Give a coordinate, or each of a joint's, a rotor's inertia, a damper and a spring."""
        owner, slack = f"the dynamics of {joint!r}", checked_scalar(rest)
        values = not_negative(owner, armature=armature, damping=damping, stiffness=stiffness)
        self._add(Impedance(joint, ((joint, 1.0),), (), rest=(slack, slack), **values))

    def spring(
        self, name: str, parent: str, child: str, at: Placement = (), child_at: Placement = (),
        *, stiffness: Scalar = 0.0, length: Scalar = 0.0, damping: Scalar = 0.0,
    ) -> None:  # fmt: skip
        """A spring and a damper between two points. It pushes if it is shorter than `length`."""
        values = not_negative(
            f"spring {name!r}", stiffness=stiffness, length=length, damping=damping
        )
        span = Span(parent, child, *(checked_place(x, name).translation for x in (at, child_at)))
        rest = values.pop("length")
        self._add(Impedance(name, (), ((span, 1.0),), rest=(rest, rest), **values))

    def build(
        self,
        *,
        active: str | Iterable[str] | None = None,
        hold: str | Iterable[str] | None = None,
        guess: Mapping[str, float] | None = None,
        rounding: float | None = None,
        motors: str | Iterable[str] | None = None,
    ) -> Mechanism:
        """Find the loops, the modules and a home.

        After `from_mechanism`, what is left out is as that mechanism has it, as far as new loops
        allow: they free what is held and has no spring, and then make spare drives passive.

        Args:
            active: the driven coordinates. A compound joint's name stands for all of its own.
            hold: coordinates that stay at home. With `active` they must take up every freedom
                but the idle spins.
            guess: exact values at home for active and held coordinates, and rough ones for the
                others, which choose the assembly. Those left out start from zero.
            rounding: the gap, as a fraction of a loop's size, that rounded dimensions may leave.
                It is 1e-4 by default.
            motors: passive coordinates that have a motor too, such as the second of twin rams.
        """
        if active is None and self._old is None:
            raise TypeError("build() needs `active`, the driven coordinates")
        graph, values = self._graph(), finite(guess, "guess")
        parameter_values(dict(graph.parameters), graph.scalars())
        require_used(self._parameters, graph.scalars())
        roles = {"active": active, "hold": hold, "motors": motors}
        stated: dict[str, Any] = {k: as_names(x) for k, x in roles.items() if x is not None}
        stated |= {"guess": values} if values else {}
        stated |= {} if rounding is None else {"rounding": rounding}
        request, build = Request(**stated), partial(with_home_closures, ends=self._at_home)
        try:
            if self._old is None:
                return Mechanism(build(graph, request))
            return Mechanism(inheriting(self._old, graph, request, stated, build))
        except AssemblyError as error:
            raise ValueError(str(error.with_hints(builder_hints(graph, self._base)))) from None

    def _add(self, part: Part) -> None:
        checked_name(part.name, type(part).__name__.lower())
        if isinstance(part, Connection):
            for body in (part.parent, part.child):
                checked_name(body, f"body of {part.name!r}")
        self._parts.append(part)

    def _graph(self) -> Graph:
        self._drawing.check_names()
        graph = with_parts(self._base, self._parts, self._parameters, self._limits)
        self._drawing.check_places(graph)
        return graph

    def _add_all(self, parts: Iterable[Part], coordinate: str, limits: Limits) -> None:
        for part in parts:
            self._add(part)
        if limits is not None:
            self.limit(coordinate, *checked_limits(coordinate, limits))

    def _rod(
        self, name: str, parent: str, child: str, at: Placement, child_at: Placement,
        length: Scalar | None, limits: Limits = None,
    ) -> None:  # fmt: skip
        ends = (parent, checked_place(at, name)), (child, checked_place(child_at, name))
        self._add_all(rods.rod(checked_name(name, "link or cylinder"), *ends, length), name, limits)

    def _join(
        self, name: str, kind: JointKind, parent: str, child: str, at: Placement,
        child_at: Placement, motion: Path, limits: Limits = None,
    ) -> None:  # fmt: skip
        ends = checked_place(at, name), checked_place(child_at, name)
        self._add_all([Connection(name, kind, parent, child, *ends, motion)], name, limits)
