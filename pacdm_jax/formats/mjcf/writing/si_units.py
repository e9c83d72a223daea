"""Converting a mechanism to metres, as MuJoCo's default gravity and other programs expect."""

from dataclasses import fields, replace
from typing import Any

from ....model.elements import Coupling, Loop, Module, Weights
from ....model.factors import Fixed, Screw, Triple
from ....model.graph import Body, Connection, Frame, Graph, Impedance, Inertia, Span
from ....model.structure import Coordinate, Structure
from ....model.units import METRES


def in_metres(structure: Structure) -> Structure:
    """The same mechanism, with the same forces. Its parameters keep their values."""
    if structure.graph.unit == "m":
        return structure
    conversion = _Conversion(structure)
    new, scales = conversion.of(structure), conversion.scales
    limits = tuple((x, (a * scales[x], b * scales[x])) for x, (a, b) in new.graph.limits)
    home = tuple(x * scale for x, scale in zip(new.home, scales.values(), strict=True))
    return replace(new, home=home, graph=replace(new.graph, limits=limits, unit="m", written=None))


class _Conversion:
    def __init__(self, structure: Structure) -> None:
        self.metres = k = METRES[structure.graph.unit]
        self.scales = {c.name: k if c.unit == "length" else 1.0 for c in structure.coordinates}

    def of(self, part: Any) -> Any:
        match part:
            case tuple():
                return tuple(map(self.of, part))
            case Structure() | Graph() | Module() | Loop() | Body() | Frame() | Connection():
                inside = {x.name: self.of(getattr(part, x.name)) for x in fields(part)}
                return replace(part, **inside)
            case Fixed():
                return Fixed(part.rotation, self._scaled(part.translation))
            case Screw() if self.scales[part.coordinate] == 1:  # only a pitch, not a slide's axis
                return replace(part, linear=self._scaled(part.linear))
            case Inertia():
                tensor = part.scaled(self.metres**2).tensor
                return Inertia(part.mass, self._scaled(part.center), tensor)
            case Span():
                ends = self._scaled(part.on_parent), self._scaled(part.on_child)
                return Span(part.parent, part.child, *ends)
            case Coordinate(unit="length"):
                return replace(part, lower=part.lower * self.metres, upper=part.upper * self.metres)
            case Coupling():
                return self._coupling(part)
            case Impedance():
                return self._impedance(part)
        return part

    def _scaled(self, lengths: Triple) -> Triple:
        return tuple(x * self.metres for x in lengths)

    def _sum(self, terms: Weights) -> tuple[Weights, float]:
        """A weighted sum has the unit of its first term. Returns the weights, and that scale."""
        scale = self.scales[terms[0][0]] if terms else self.metres
        return tuple((name, weight * (scale / self.scales[name])) for name, weight in terms), scale

    def _coupling(self, old: Coupling) -> Coupling:
        (follower, y), (leader, x) = self._sum(old.follower), self._sum(old.leader)
        values = tuple(c * (y if old.knots else y / x**n) for n, c in enumerate(old.coefficients))
        knots = tuple(knot * x for knot in old.knots)
        return replace(old, follower=follower, leader=leader, coefficients=values, knots=knots)

    def _impedance(self, old: Impedance) -> Impedance:
        coordinates, scale = self._sum(old.coordinates)
        spans = tuple((self.of(span), x * (scale / self.metres)) for span, x in old.spans)
        gain = self.metres / scale**2  # as an energy is a force times a length
        spring = old.stiffness * gain, (old.rest[0] * scale, old.rest[1] * scale)
        damping, armature = old.damping * gain, old.armature * (gain * self.metres)
        return Impedance(old.name, coordinates, spans, *spring, damping, armature)
