"""The search for a cluster's home: closed, regular and within limits. It is deterministic."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...model.names import listed
from ...model.structure import system_of
from ...solve.angle_wrapping import periodic
from ..diagnostics.hints import AssemblyError
from ..request import Request
from ..topology.planar_loops import offset_of
from .closing import CLOSED, close, continued, polish
from .cluster import Cluster, Mask, Pose
from .mobility import Mobility, mobility_at
from .roles import Roles, assign

# How far each round of starts strays from the best one given: in the coordinates that are to
# stay put, and in the others. Moving only the former keeps to the assembly that is nearest.
_ROUNDS = ((0.6, 0.02), (1.0, 0.6), (np.pi, np.pi), (np.pi, np.pi))
_STARTS_A_ROUND, _ENOUGH = 6, 10
WELL_CONDITIONED = 0.02
_MARGINS = (0.1, 0.002)  # of its range: how far inside its limits to put what must be moved


class Home(NamedTuple):
    q: Pose
    mobility: Mobility
    roles: Roles
    within_limits: bool
    searched: bool = False  # it comes from a random start

    @property
    def regular(self) -> bool:
        return self.roles.rcond > self.mobility.noise / 10 + 1e-7


def find_home(cluster: Cluster, request: Request) -> Home:
    """The first given start that closes well, or else the best that a search finds."""
    try:
        return _find(cluster, request)
    except AssemblyError as error:
        pinned = [name for name in request.given if name in request.guess and name in cluster.names]
        if request.literal or not pinned:
            raise
        # Exact values for more drives than freedoms, or for one out of its reach, never close.
        starts = tuple({**start, **request.guess} for start in request.starts)
        try:
            home = _find(cluster, replace(request, starts=starts, guess={}))
        except AssemblyError:
            raise error from None
        if home.roles.excess:
            return home
        values = {name: float(f"{home.q[cluster.names.index(name)]:.4g}") for name in pinned}
        raise AssemblyError(
            f"{error} The guess for {listed(pinned)} may be out of reach: the loops close at"
            f" {values}."
        ) from None


def _find(cluster: Cluster, request: Request) -> Home:
    search = _Search(cluster, request)
    for start in search.starts:
        search.attempt(start)
        guessed = request.keep_start or bool(cluster.places(request.guess))
        if search.satisfied(guessed) or (request.keep_start and search.miscounted(poses=1)):
            break
    else:
        if not request.literal:
            if search.best is None:
                _require_each_closes(cluster, request)
            for starts in search.rounds():
                for start in starts:
                    search.attempt(start, searched=True)
                if search.satisfied(guessed=False) or search.miscounted():
                    break
    if search.best is None:
        gaps = search.least_gaps
        widest = np.flatnonzero(gaps >= 0.3 * gaps.max())
        raise _open(cluster, {cluster.system.elements[i].name: gaps[i] for i in widest}, request)
    return search.best


def inside(q: Pose, lower: Pose, upper: Pose) -> Pose:
    """`q`, with whatever is outside its limits put a little inside them."""
    inner_lower, inner_upper = _narrowed(lower, upper, _MARGINS[0])
    return np.where(q < lower, inner_lower, np.where(q > upper, inner_upper, q))


class _Search:
    def __init__(self, cluster: Cluster, request: Request) -> None:
        self.cluster, self.request = cluster, request
        self.pinned = cluster.mask(name for name in request.given if name in request.guess)
        self.starts = [cluster.pose({**start, **request.guess}) for start in request.starts]
        # Keep as much of the start as can be kept: the drives and springs, or the drives alone.
        stages = [*map(cluster.mask, (request.given + request.prefer, request.given)), self.pinned]
        self.stages = list({fixed.tobytes(): fixed for fixed in stages}.values())
        # A home that must move stays on its branch, unless passive values choose another.
        guessed = cluster.mask(request.guess)
        self.continues = request.keep_start and not (guessed & ~self.pinned).any()
        self.best: Home | None = None
        self.closed_count = 0
        self.least_gaps = np.full(len(cluster.system.elements), np.inf)

    def rounds(self) -> Iterator[list[Pose]]:
        cluster, rng = self.cluster, np.random.default_rng(0)
        kept = next((fixed for fixed in self.stages[1::-1] if fixed.any()), cluster.everything)
        start = self.within(self.starts[0], ~self.pinned)
        for wide, narrow in _ROUNDS:
            reach = np.where(kept, wide, narrow) * cluster.units * ~self.pinned
            lower = np.minimum(start, np.maximum(start - reach, cluster.lower))
            upper = np.maximum(start, np.minimum(start + reach, cluster.upper))
            yield list(rng.uniform(lower, upper, (_STARTS_A_ROUND, len(start))))

    def attempt(self, start: Pose, searched: bool = False) -> None:
        found = filter(None, map(self.home_at, self.closures(start)))
        homes = [home._replace(searched=searched) for home in found]
        self.closed_count += bool(homes)
        self.best = max(filter(None, [self.best, *homes]), key=self.merit, default=None)

    def closures(self, start: Pose) -> Iterator[Pose]:
        """The closed pose nearest to `start` and, if that is outside limits, one that is not."""
        cluster, rounding = self.cluster, self.request.rounding
        for fixed in self.stages:
            near, rough = start, self.within(start, fixed & ~self.pinned)
            if self.continues and start is self.starts[0]:
                old = cluster.pose(self.request.starts[0])
                near = rough = continued(cluster, old, rough, fixed)
            q = close(cluster, rough, ~fixed, rounding)
            if self.is_closed(q):
                break
        else:
            return
        yield (q := wrapped(cluster, q, near, ~self.pinned))
        if self.request.literal or self.is_within(q):
            return
        for margin, fixed in product(_MARGINS, self.stages):
            lower, upper = _narrowed(cluster.lower, cluster.upper, margin)
            # What lies within its limits already may stay as near to them as it is.
            kept = (cluster.lower <= q) & (q <= cluster.upper) | self.pinned
            bounds = np.where(kept, [np.minimum(lower, q), np.maximum(upper, q)], [lower, upper])
            trial = close(cluster, np.clip(q, *bounds), ~fixed, rounding, (bounds[0], bounds[1]))
            if self.is_closed(trial):
                yield trial
                return

    def home_at(self, q: Pose) -> Home | None:
        cluster = self.cluster
        mobility = mobility_at(cluster, q, self.request.rounding)
        if mobility is None:
            return None
        roles = assign(cluster, q, mobility, self.request)
        polished = polish(cluster, q, roles.free, mobility.rank)
        if polished is None or not self.is_closed(polished):
            return Home(q, mobility, roles._replace(rcond=0.0), self.is_within(q))
        if np.abs((polished - q) / cluster.units).max() > 1e-9:  # it may have crept to a toggle
            roles = assign(cluster, polished, mobility, self.request)
        return Home(polished, mobility, roles, self.is_within(polished))

    def merit(self, home: Home) -> tuple[bool, bool, bool, bool, float]:
        roles = home.roles
        determined = not (roles.leftover and self.request.leftover == "refuse")
        # Drives are proposed for the first such pose, which is the nearest to the drawing.
        rcond = round(roles.rcond, 9) if determined and not roles.excess else 0.0
        return not roles.excess, determined, home.regular, home.within_limits, rcond

    def satisfied(self, guessed: bool) -> bool:
        if self.best is None or not all(self.merit(self.best)[:-1]):
            return False
        roles = self.best.roles
        # A guess chooses the assembly, however it is conditioned.
        return guessed or roles.rcond >= min(WELL_CONDITIONED, 0.2 * roles.best_rcond)

    def miscounted(self, poses: int = _ENOUGH) -> bool:
        """Whether enough poses agree that the drives do not match the freedoms."""
        wrong = self.best is not None and not all(self.merit(self.best)[:2])
        return wrong and self.closed_count >= poses

    def is_closed(self, q: Pose) -> bool:
        gaps = self.cluster.gaps(q)
        self.least_gaps = min(self.least_gaps, gaps, key=np.max)
        return gaps.max() <= max(self.request.rounding, CLOSED)

    def is_within(self, q: Pose) -> bool:
        slack = CLOSED * self.cluster.units
        return bool(np.all((self.cluster.lower - slack <= q) & (q <= self.cluster.upper + slack)))

    def within(self, q: Pose, chosen: Mask) -> Pose:
        return np.where(chosen, inside(q, self.cluster.lower, self.cluster.upper), q)


def wrapped(cluster: Cluster, q: Pose, start: Pose, free: Mask) -> Pose:
    """`q` less whole turns: within limits where that helps, and else near `start`."""
    turning = periodic(cluster.system.coordinates) & free
    nearest = q - 2 * np.pi * np.round((q - start) / (2 * np.pi))
    options = nearest + 2 * np.pi * np.array([0, 1, -1, 2, -2])[:, None]
    beyond = np.abs(options - np.clip(options, cluster.lower, cluster.upper))
    return np.where(turning, options[beyond.argmin(axis=0), np.arange(len(q))], q)


def _narrowed(lower: Pose, upper: Pose, margin: float) -> tuple[Pose, Pose]:
    inset = margin * np.where(np.isfinite(upper - lower), upper - lower, 0.0)
    return lower + inset, upper - inset


def _require_each_closes(cluster: Cluster, request: Request) -> None:
    """Name the loops that cannot close even alone, which is quicker and says more."""
    if len(cluster.system.elements) == 1:
        return
    gaps = {}
    for element in cluster.system.elements:
        if not element.coordinates:
            continue
        alone = Cluster(system_of([element], cluster.system.coordinates, ()), cluster.parameters)
        search = _Search(alone, request)
        starts = (start for starts in (search.starts, *search.rounds()) for start in starts)
        free = ~search.pinned
        if not any(search.is_closed(close(alone, q, free, request.rounding)) for q in starts):
            gaps[element.name] = search.least_gaps[0]
    if gaps:
        raise _open(cluster, gaps, request, alone=True)


def _open(
    cluster: Cluster, gaps: dict[str, float], request: Request, alone: bool = False
) -> AssemblyError:
    for loop in (element for element in cluster.system.elements if element.name in gaps):
        if offset := offset_of(loop, cluster.parameters, request.rounding):
            return AssemblyError(
                f"loop {loop.name!r} does not close: its two sides lie"
                f" {offset.described(request.unit)}. Put them in one plane; or if the dimensions"
                " are coarsely rounded, raise `rounding`."
            )
    widest = max(gaps.values())
    loops, verb = ("loop", "does") if len(gaps) == 1 else ("loops", "do")
    tried = "from the guess" if request.literal else "from any start that was tried"
    if widest <= max(request.rounding, CLOSED):
        outcome = "the parts only just touch, at a singular pose from which they cannot move"
    else:
        outcome = f"a gap of {widest:.2g} of the mechanism's size remains"
        if cluster.system.loops:
            outcome += f" (about {widest * cluster.size:.2g} {request.unit})"
    advice = "Check the dimensions"
    if cluster.places(request.guess):
        advice += ", and the active and passive values in `guess`"
    if request.rounding < widest < 0.01:
        advice += "; if they are coarsely rounded, raise `rounding`"
    return AssemblyError(
        f"{loops} {listed(gaps)} {verb} not close {tried}{', even alone' * alone}: {outcome}."
        f" {advice}."
    )
