"""Which coordinates of a cluster follow from the others, and which are left over."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..request import Request
from .closing import rank_threshold
from .cluster import Cluster, Mask, Pose
from .idle_spins import Spin, find_spins
from .mobility import Mobility, free_motions

_LEAST_SHARE = 0.02  # the share in the free motions that makes a coordinate fit to be held


class Roles(NamedTuple):
    excess: tuple[str, ...]  # active or held, although the others decide them already
    leftover: tuple[str, ...]  # one coordinate for each freedom that remains
    proposed: tuple[str, ...]  # as many, but those that are likeliest to have motors
    spins: list[Spin]
    free: Mask  # the passive coordinates, before any spin is fixed
    rcond: float  # of their block, spins apart
    best_rcond: float  # the same, at the best pose nearby


def assign(cluster: Cluster, q: Pose, mobility: Mobility, request: Request) -> Roles:
    """The roles that suit the closed pose `q`."""
    rank, noise = mobility.rank, mobility.noise
    poses, jacobians = [q, *mobility.poses], [cluster.jacobian(q), *mobility.jacobians]
    if full := [i for i, j in enumerate(jacobians) if np.linalg.matrix_rank(j, noise) >= rank]:
        poses = [poses[i] for i in full]
    regular = [jacobians[i] for i in full] or jacobians
    given = cluster.places(request.given)
    # Drives that depend on one another at a toggle are not too many: judge them at their best.
    motions, independent = max(
        ((m, _Freedoms(m).take(given, noise)) for m in (free_motions(j, rank) for j in regular)),
        key=lambda option: len(option[1]),
    )
    if len(independent) < len(given):
        # A file's drives give way to what the caller holds, and the caller's own do not.
        groups = (request.active, request.hold)[:: -1 if request.surplus == "follow" else 1]
        freedoms = _Freedoms(motions)
        tiers = [_tiers(cluster, cluster.places(group), request) for group in groups]
        independent = [
            place
            for own in tiers
            for least in (_LEAST_SHARE, noise)
            for place in freedoms.take_best(own, least)
        ]
    excess = tuple(cluster.names[place] for place in given if place not in independent)

    free = cluster.everything.copy()
    free[independent] = False
    spins = []
    if not request.literal and len(independent) < motions.shape[1]:
        spins = find_spins(
            cluster, poses, regular, free, max(noise, rank_threshold(request.rounding) / 10)
        )
        spins = spins[: motions.shape[1] - len(independent)]
    freedoms = _Freedoms(motions)
    freedoms.take(independent + [spin.pivot for spin in spins], 0.0)
    spinning = {place for spin in spins for place in spin.places}
    preferred = [place for place in cluster.places(request.prefer) if place not in spinning]
    leftover = freedoms.take(preferred, _LEAST_SHARE)
    proposed, other = list(leftover), _Freedoms(freedoms.motions, freedoms.remaining)
    # Part of a ball's rotation vector is a poor thing to hold or drive.
    weights = np.where(np.isin(np.arange(len(q)), cluster.balls), 0.1, 1.0)
    weights[list(spinning)] = 1e-3
    leftover += freedoms.complete(weights)
    # Of coordinates that are as likely to have a motor, propose those that were taken.
    likely = [p for p in dict.fromkeys([*leftover, *range(len(q))]) if weights[p] == 1.0]
    proposed += other.take_best(_tiers(cluster, likely, request), _LEAST_SHARE)
    proposed += other.complete(weights)
    for spin in spins[::-1]:
        if set(spin.places) & set(leftover):  # then it is one more freedom of a floppy chain
            spins.remove(spin)
            leftover.append(spin.pivot)
            proposed.append(spin.pivot)
    free[leftover] = False

    rconds = [block_rcond(jacobian[:, free], rank) for jacobian in jacobians]
    taken, offered = (tuple(cluster.names[p] for p in places) for places in (leftover, proposed))
    return Roles(excess, taken, offered, spins, free, rconds[0], max(rconds))


def _tiers(cluster: Cluster, places: Sequence[int], request: Request) -> list[list[int]]:
    """The places in groups of equal rank, the likeliest drives first."""

    def rank(place: int) -> tuple[int, int]:
        return request.ranks.get(cluster.names[place], (0, 0))

    return [list(tier) for _, tier in groupby(sorted(places, key=rank), key=rank)]


def block_rcond(block: Float[np.ndarray, "rows passive"], rank: int) -> float:
    values = np.linalg.svd(block, compute_uv=False)
    return values[rank - 1] / max(values[0], 1.0) if rank else 1.0


class _Freedoms:
    """The free motions that remain as coordinates are fixed one by one."""

    def __init__(self, motions: Float[np.ndarray, "n m"], remaining: int | None = None) -> None:
        self.motions = motions.copy()
        self.remaining = motions.shape[1] if remaining is None else remaining

    def take(self, places: Iterable[int], least: float) -> list[int]:
        """Fix those of the coordinates that can still move by more than `least`."""
        taken = []
        for place in places:
            share = np.linalg.norm(self.motions[place])
            if self.remaining and share > least:
                direction = self.motions[place] / share
                self.motions -= np.outer(self.motions @ direction, direction)
                self.remaining -= 1
                taken.append(place)
        return taken

    def take_best(self, tiers: Iterable[list[int]], least: float) -> list[int]:
        """As `take`, but one that moves far less than another of its tier waits for it."""
        taken = []
        for tier in tiers:
            while self.remaining:
                shares = np.linalg.norm(self.motions[tier], axis=1)
                if shares.max() <= least:
                    break
                taken += self.take([tier[(shares > 0.4 * shares.max()).argmax()]], 0.0)
        return taken

    def complete(self, weights: Pose) -> list[int]:
        """Fix whichever coordinate moves most, until nothing moves."""
        taken = []
        for _ in range(self.remaining):
            shares = weights * np.linalg.norm(self.motions, axis=1)
            taken += self.take([int((shares / shares.max()).round(6).argmax())], 0.0)
        return taken
