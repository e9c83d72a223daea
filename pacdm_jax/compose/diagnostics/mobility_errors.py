"""Errors and notes for drives that do not match the mobility, each with a remedy."""

from collections.abc import Sequence

import numpy as np

from ...model.names import counted, listed
from ..home.cluster import Cluster
from ..home.mobility import free_motions
from ..home.search import Home
from ..request import Request
from .hints import AssemblyError

# Strengths of a constraint, in scaled units, at which rounding may have made it, and probably has.
_WEAK, _SUSPECT = 0.02, 0.005


def require_determined(
    names: Sequence[str], homes: Sequence[tuple[Cluster, Home]], request: Request
) -> None:
    """Raise unless the active and held coordinates are free, and the rest can follow at home."""
    excess = {name for _, home in homes for name in home.roles.excess}
    looped = {name for cluster, _ in homes for name in cluster.names}
    missing = missing_drives(names, homes, request) if request.leftover == "refuse" else []
    valid = [name for name in request.active if name not in excess] + missing
    proposal = f"A valid set is active={valid}"
    if excess.intersection(request.hold):
        proposal += f", hold={[name for name in request.hold if name not in excess]}"

    for cluster, home in homes:
        if home.roles.excess:
            rigid = not valid and not excess.intersection(request.hold)
            raise AssemblyError(_too_many(cluster, home, request) + f". {proposal}" * (not rigid))
    remedy = "add to `active`" + " or `hold`" * (not request.literal)
    if loose := [name for name in missing if name not in looped]:
        raise AssemblyError(f"no loop fixes {listed(loose)}: {remedy}. {proposal}")
    for cluster, home in homes:
        if home.roles.leftover and missing:
            raise AssemblyError(
                f"{_freedoms(cluster, home)}. With the active coordinates fixed,"
                f" {_moving(cluster, home, request)} can still move: choose"
                f" {len(home.roles.leftover)} more and {remedy}. {proposal}"
            )
        if not home.regular:
            raise AssemblyError(
                f"with the active coordinates fixed at home, {_moving(cluster, home, request)} can"
                " still move. Drive other coordinates, or choose a home that is not singular."
            )


def missing_drives(
    names: Sequence[str], homes: Sequence[tuple[Cluster, Home]], request: Request
) -> list[str]:
    """The coordinates to propose for the freedoms that the request leaves."""
    settled = {name for cluster, _ in homes for name in cluster.names}.union(request.given)
    proposed = {name for _, home in homes for name in home.roles.proposed}
    return [name for name in names if name in proposed or name not in settled]


def drives_note(taken: Sequence[str], proposed: Sequence[str]) -> str:
    note = "the file names no drives, so one is taken for each freedom"
    if list(taken) == list(proposed):
        return note
    return (
        f"{note}, among them {listed(name for name in taken if name not in proposed)}. For pistons"
        f" and the joints nearest the ground, pass active={list(proposed)}"
    )


def spare_motors(cluster: Cluster, home: Home, request: Request) -> list[str]:
    """The drives of a file that are to follow the others.

    A linkage that is locked, or that only a weak constraint robs of a freedom, has no motors to
    spare: its geometry is wrong. One that is being edited was sound before.
    """
    drives = [name for name in request.active if name in cluster.names]
    spare = [name for name in drives if name in home.roles.excess]
    if request.surplus != "follow" or not spare:
        return []
    locked = len(home.roles.excess) == len(cluster.places(request.given))
    suspect = cluster.system.loops and not request.keep_start and _weakest(home) < _SUSPECT
    return [] if suspect or (cluster.system.loops and locked) else spare


def spare_note(cluster: Cluster, home: Home, request: Request, spare: Sequence[str]) -> str:
    kept = [name for name in request.active if name in cluster.names and name not in spare]
    return (
        f"there are more motors than freedoms: {_freedoms(cluster, home)}. Active: {listed(kept)}."
        f" Passive, and still among `motors`: {listed(spare)}. Pass `active` to choose others"
        f"{_rounding_hint(home)}"
    )


def _too_many(cluster: Cluster, home: Home, request: Request) -> str:
    given = [name for name in request.given if name in cluster.names]
    role = "active or held" if cluster.places(request.hold) else "active"
    motions = free_motions(cluster.jacobian(home.q), home.mobility.rank)
    locked = np.abs(motions[cluster.places(home.roles.excess)]).max(initial=0.0)
    return (
        f"{_freedoms(cluster, home)}, and {len(given)} of their coordinates"
        f" {'is' if len(given) == 1 else 'are'} {role}: {listed(given)}."
        f" {listed(home.roles.excess)} cannot move"
        f" {'at all' if locked < home.mobility.noise else 'independently'}, because of"
        f" {listed(element.name for element in cluster.system.elements)}{_rounding_hint(home)}"
    )


def _weakest(home: Home) -> float:
    """The strength of the weakest constraint, at the pose where it is strongest."""
    values = np.linalg.svd(np.array(home.mobility.jacobians), compute_uv=False)
    return values[:, home.mobility.rank - 1].max()


def _rounding_hint(home: Home) -> str:
    if (weakest := _weakest(home)) >= _WEAK:
        return ""
    return (
        f". One constraint has a strength of only {weakest:.1g}: if coarsely rounded geometry made"
        " it, raise `rounding`"
    )


def _freedoms(cluster: Cluster, home: Home) -> str:
    spins = len(home.roles.spins)
    freedoms = counted(len(cluster.names) - home.mobility.rank - spins, "freedom")
    idle = f" (besides {counted(spins, 'idle spin')})" * bool(spins)
    return f"the loops leave {freedoms} to drive{idle}"


def _moving(cluster: Cluster, home: Home, request: Request) -> str:
    """The coordinates that take part in the weakest motions, with the given ones fixed."""
    free = ~cluster.mask(request.given)
    free[[spin.pivot for spin in home.roles.spins]] = False
    block = cluster.jacobian(home.q)[:, free]
    rank = min(np.linalg.matrix_rank(block, 10 * home.mobility.noise), home.mobility.rank)
    motions = free_motions(block, min(rank, block.shape[1] - 1))
    free[free] = np.abs(motions).max(axis=1) > 1e-3
    return listed(cluster.named(free))
