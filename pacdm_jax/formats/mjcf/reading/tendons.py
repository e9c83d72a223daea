"""What a tendon passes on its way: joints, or sites, pulleys and geoms."""

from typing import Any, NamedTuple

from mujoco import mjtWrap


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
