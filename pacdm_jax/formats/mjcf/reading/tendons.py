"""Tendons: the joints, sites and pulleys on their paths, and which become coordinates."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

from mujoco import mjtEq, mjtWrap

# The straight parts of a spatial tendon: two sites each, and the share of its length that counts.
Spans: TypeAlias = list[tuple[tuple[int, int], float]]


def wraps_of(m: Any, tendon: int) -> slice:
    return slice(m.tendon_adr[tendon], m.tendon_adr[tendon] + m.tendon_num[tendon])


def is_fixed(m: Any, tendon: int) -> bool:
    return bool(m.wrap_type[m.tendon_adr[tendon]] == mjtWrap.mjWRAP_JOINT)


def spans_of(m: Any, tendon: int) -> Spans:
    """None at all for a fixed tendon, or for one that wraps a geom."""
    spans: Spans = []
    wraps, last, weight = wraps_of(m, tendon), None, 1.0
    for kind, site, divisor in zip(
        m.wrap_type[wraps], m.wrap_objid[wraps].tolist(), m.wrap_prm[wraps].tolist(), strict=True
    ):
        if kind == mjtWrap.mjWRAP_PULLEY:  # it starts a new branch
            last, weight = None, 1 / divisor
        elif kind == mjtWrap.mjWRAP_SITE:
            spans += [] if last is None else [((last, site), weight)]
            last = site
        else:
            return []
    return spans


def is_straight(spans: Spans) -> bool:
    return len(spans) == 1 and spans[0][1] == 1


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


def reads_cables(
    m: Any, spans: Mapping[int, Spans], names: Sequence[str], active: Collection[str]
) -> bool:
    """Whether the spatial tendons with limits or actuators become coordinates.

    Each adds several, so they do only once an equality holds one that bends, or `active` names one
    that no equality holds. One that an equality holds, or that the caller names, always does.
    """
    ties = m.eq_active0.astype(bool) & (m.eq_type == mjtEq.mjEQ_TENDON)
    held = spans.keys() & {*m.eq_obj1id[ties].tolist(), *m.eq_obj2id[ties].tolist()}
    bends = not all(is_straight(spans[i]) for i in held)
    return bends or any(names[i] in active for i in spans.keys() - held)
