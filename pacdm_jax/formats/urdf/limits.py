"""Joint limits as exporters write them, and those that a mimic joint cannot keep."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ..common.notes import LIMITS_OF_NO_USE, LIMITS_REVERSED
from ..common.xml_values import bound
from .tree import UrdfTree

Range = tuple[float, float]

_FREE = (-math.inf, math.inf)
_LEAST_RANGE = 1e-3  # what rounded limits leave of a range, as a fraction of it


class Mimic(NamedTuple):
    leader: str | None  # None if it is fixed
    multiplier: float
    offset: float


def limits_of(tree: UrdfTree, name: str, kind: str) -> Range | None:
    """`kind` is the type of joint that is made, which may not be the file's."""
    joint = tree.joints[name]
    if (limit := joint.find("limit")) is None or kind == "fixed":
        return None
    if joint.get("type") == "continuous" or kind not in ("revolute", "prismatic", "screw"):
        with suppress(ValueError):
            if (ends := _bounds(limit)) != _FREE and ends[0] < ends[1]:
                tree.note(LIMITS_OF_NO_USE, name)
        return None
    lower, upper = _bounds(limit)
    if lower == upper == 0:  # what CAD exporters write when nobody filled the form in
        tree.note("the limits of {} are missing or both 0, and taken as none", name)
    elif lower > upper:  # as Bullet spells it
        tree.note(LIMITS_REVERSED, name)
    else:
        if not {"lower", "upper"} <= set(limit.keys()):
            tree.note("one limit of {} is missing, and taken as 0, as in urdfdom", name)
        return lower, upper
    return None


def without_conflicts(
    tree: UrdfTree, limits: Mapping[str, Range], mimics: Mapping[str, Mimic]
) -> dict[str, Range]:
    """The limits, but for those of each follower that would leave its leader no range.

    ROS moves a follower whatever its limits, so files have them with the wrong sign.
    """
    kept = dict(limits)
    left: dict[str | None, Range] = {None: (0.0, 0.0)}  # of each leader
    for follower in (name for name in mimics if name in limits):
        leader, multiplier, offset = _through_chain(follower, mimics)
        lower, upper = left.get(leader) or limits.get(leader or "", _FREE)
        if multiplier:
            first, last = sorted((bound - offset) / multiplier for bound in limits[follower])
        else:
            first, last = _FREE if limits[follower][0] <= offset <= limits[follower][1] else (1, -1)
        shared = max(lower, first), min(upper, last)
        least = _LEAST_RANGE * min(upper - lower, max(last - first, _LEAST_RANGE), 1.0)
        if shared[1] - shared[0] >= least:
            left[leader] = shared
        else:
            del kept[follower]
            tree.note(
                "the limits of {} are dropped: they leave the mimicked joint no range", follower
            )
    return kept


def _bounds(limit: Element) -> Range:
    return bound(limit, 0.0, "lower"), bound(limit, 0.0, "upper")


def _through_chain(follower: str, mimics: Mapping[str, Mimic]) -> Mimic:
    """The follower in terms of the joint that follows no other."""
    found, seen = mimics[follower], {follower}
    while found.leader and found.leader in mimics and found.leader not in seen:
        seen.add(found.leader)
        leader, multiplier, offset = mimics[found.leader]
        found = Mimic(
            leader, found.multiplier * multiplier, found.multiplier * offset + found.offset
        )
    return found
