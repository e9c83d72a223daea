"""Tendons: the joints, sites and pulleys on their paths, and spatial ones as coordinates."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from mujoco import mjtEq, mjtWrap

from ...common.description import FileBuilder
from .names import Names
from .rods import Rod


class Span(NamedTuple):
    """A straight part of a spatial tendon, and the share of its length that counts."""

    sites: tuple[int, int]
    weight: float


def wraps_of(m: Any, tendon: int) -> slice:
    return slice(m.tendon_adr[tendon], m.tendon_adr[tendon] + m.tendon_num[tendon])


def is_fixed(m: Any, tendon: int) -> bool:
    return bool(m.wrap_type[m.tendon_adr[tendon]] == mjtWrap.mjWRAP_JOINT)


def spans_of(m: Any, tendon: int) -> list[Span]:
    """None at all for a fixed tendon, or for one that wraps a geom."""
    spans: list[Span] = []
    wraps, last, weight = wraps_of(m, tendon), None, 1.0
    for kind, site, divisor in zip(
        m.wrap_type[wraps], m.wrap_objid[wraps].tolist(), m.wrap_prm[wraps].tolist(), strict=True
    ):
        if kind == mjtWrap.mjWRAP_PULLEY:  # it starts a new branch
            last, weight = None, 1 / divisor
        elif kind == mjtWrap.mjWRAP_SITE:
            spans += [] if last is None else [Span((last, site), weight)]
            last = site
        else:
            return []
    return spans


def is_straight(spans: list[Span]) -> bool:
    return len(spans) == 1 and spans[0].weight == 1


def wrapping_error(m: Any, tendon: int, name: str) -> ValueError:
    wraps = wraps_of(m, tendon)
    shapes = int(mjtWrap.mjWRAP_SPHERE), int(mjtWrap.mjWRAP_CYLINDER)
    geom = next(
        i for kind, i in zip(m.wrap_type[wraps], m.wrap_objid[wraps], strict=True) if kind in shapes
    )
    return ValueError(
        f"the tendon {name!r} wraps the geom {m.geom(geom).name!r}, so it can be no coordinate and"
        " no part of an equality; only tendons through sites and pulleys are read"
    )


class Cables:
    """A spatial tendon adds coordinates, so it is read only where the file or the caller needs it.

    That is, if an equality holds it or it is `wanted`. Those with limits or actuators come too
    once an equality holds one that bends, or `active` names one that no equality holds.
    """

    def __init__(self, m: Any, names: Sequence[str], active: Collection[str]) -> None:
        self.model, self.names = m, names
        self.spans = {i: spans for i in range(m.ntendon) if (spans := spans_of(m, i))}
        self.read: dict[str, int] = {}
        self.fixed_spans: list[tuple[str, Span]] = []
        ties = m.eq_active0.astype(bool) & (m.eq_type == mjtEq.mjEQ_TENDON)
        held = self.spans.keys() & {*m.eq_obj1id[ties].tolist(), *m.eq_obj2id[ties].tolist()}
        self.by_default = not all(is_straight(self.spans[i]) for i in held)
        self.in_use = self.by_default or any(names[i] in active for i in self.spans.keys() - held)

    def add(
        self, i: int, builder: FileBuilder, parts: Names, add_rod: Callable[[Rod], None]
    ) -> None:
        m, name = self.model, self.names[i]
        if name in self.read:
            return
        if i not in self.spans:
            raise wrapping_error(m, i, name)
        self.read[name], spans = i, self.spans[i]
        lower, upper = m.tendon_range[i].tolist() if m.tendon_limited[i] else (0.0, np.inf)
        builder.limit(name, lower, upper)
        if is_straight(spans):
            add_rod(Rod(name, spans[0].sites))
            return
        moving = [span for span in spans if np.ptp(m.site_bodyid[list(span.sites)])] or spans
        weights = {}
        for number, span in enumerate(spans, start=1):
            if span in moving:
                rod = Rod(parts.new(f"{name}_span{number}", "rod"), span.sites)
                add_rod(rod)
                builder.limit(rod.name, 0.0)
                weights[rod.name] = span.weight
            else:
                self.fixed_spans.append((name, span))
        builder.tendon(name, weights)
