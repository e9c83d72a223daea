"""Notes on how home differs from the pose that was drawn or guessed."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from ...lie import so3
from ...model.elements import Loop
from ...model.names import counted, first_few, listed
from ...model.structure import Structure
from ...solve.angle_wrapping import periodic
from ..home.closing import CLOSED, close
from ..home.cluster import Cluster, Pose
from ..home.roles import block_rcond
from ..home.search import WELL_CONDITIONED, Home, wrapped
from ..request import Request

# In radians, or as fractions of the loops' size:
_EXACT = 1e-6
_NEAR = 0.1  # what closing an untidy drawing may take
_ROUGH = 0.5  # what a guess may be out by


class HomeNotes:
    """It takes a structure's clusters one by one, and gives one note of each kind."""

    def __init__(self, structure: Structure, request: Request) -> None:
        self.structure, self.request = structure, request
        self.drawn = dict.fromkeys(structure.names, 0.0) | dict(request.starts[0])
        self.start = self.drawn | dict(request.guess)
        self.home = structure.named_home()
        self.moved: dict[str, list[str]] = {}  # by the reason
        self.missed: list[str] = []
        self.chosen: list[str] = []
        self.distances: dict[str, float] = {}  # that those loops' passive coordinates moved
        self.wound: list[str] = []

    def notes(self, homes: Sequence[tuple[Cluster, Home]]) -> list[str]:
        for cluster, home in homes:
            self._add(cluster, home)
        looped = {name for cluster, _ in homes for name in cluster.names}
        for name in self.structure.names:
            if name not in looped and abs(self.home[name] - self.start[name]) > _EXACT:
                self.moved.setdefault("is outside limits", []).append(name)
        notes = [
            f"home is not the drawn pose, which {reason}: {self._changes(names)}. To choose home,"
            " pass `guess`: its values for what is named active or held are kept exactly"
            f"{'. Other drives may suit the drawn pose' if 'singular' in reason else ''}"
            for reason, names in self.moved.items()
        ]
        if self.missed:
            notes.append(
                f"home does not meet the guess: {self._changes(self.missed)}. Only the values of"
                " what is named active or held are kept, so give those too, and passive ones that"
                " suit them"
            )
        if self.chosen:
            far = sorted(self.distances, key=lambda name: -self.distances[name])
            notes.append(
                f"the assembly of {listed(self.chosen)} was chosen with no guess, as the drawn pose"
                f" does not decide it{f': {self._changes(far)}' * bool(far)}. To choose it,"
                " give rough values of passive coordinates of these loops in `guess`"
            )
        return notes + self.wound

    def _add(self, cluster: Cluster, home: Home) -> None:
        # Before the idle spins were fixed, which turns rods but moves no joint.
        q, start = home.q, cluster.pose(self.start)
        distances = _distances(cluster, q, start)
        spinning = [cluster.names[place] for spin in home.roles.spins for place in spin.places]
        guessed, given = cluster.mask(self.request.guess), cluster.mask(self.request.given)
        passive = cluster.mask([*self.structure.passive, *spinning])

        moved = ~guessed & (distances > np.where(given, _EXACT, _NEAR))
        if (moved & ~passive).any():
            order = np.lexsort((-distances.round(6), passive))
            names = [cluster.names[place] for place in order if moved[place]]
            self.moved.setdefault(self._reason_to_move(cluster, start, home), []).extend(names)
        # A guess that home is no nearer to than to the drawing has had no effect.
        ignored = 4 * _distances(cluster, q, cluster.pose(self.drawn)) < distances
        rough = np.where(ignored | home.searched, _NEAR / 2, _ROUGH)
        self.missed += cluster.named(guessed & (distances > np.where(passive, rough, _EXACT)))
        final = _distances(cluster, cluster.pose(self.home), start).round(6)
        for loop, own in self._undecided(cluster, q):
            self.chosen.append(loop)
            self.distances |= {cluster.names[i]: final[i] for i in own if final[i] > _NEAR}
        self.wound += self._wound(cluster, q, start)

    def _reason_to_move(self, cluster: Cluster, start: Pose, home: Home) -> str:
        """What is wrong with the start, once closed with its drives where they are."""
        free, rounding = home.roles.free, self.request.rounding
        q = wrapped(cluster, close(cluster, start, free, rounding), start, free)
        closed = cluster.gaps(q).max() <= max(rounding, CLOSED)
        beyond = np.abs(q - np.clip(q, cluster.lower, cluster.upper)) > CLOSED * cluster.units
        if (beyond := beyond & (closed | ~free)).any():
            return f"is outside the limits of {listed(cluster.named(beyond))}"
        if not closed:
            return "is open, and does not close with the drives where they are"
        rcond = block_rcond(cluster.jacobian(q)[:, free], home.mobility.rank)
        if rcond < WELL_CONDITIONED:
            singular = rcond < home.mobility.noise
            return "is singular" if singular else f"is nearly singular (rcond {rcond:.1g})"
        return "is open"

    def _undecided(self, cluster: Cluster, q: Pose) -> Iterator[tuple[str, list[int]]]:
        """The loops that neither a guess nor the drawing assembles, and what they solve for."""
        elements, owners = cluster.system.elements, cluster.equations.owners
        residual, drawn = cluster.linearize(cluster.pose(self.drawn))
        jacobian = cluster.jacobian(q)
        for module, solved in zip(self.structure.modules, self.structure.solves, strict=True):
            names = {element.name for element in module.elements}
            rows = np.array([element.name in names for element in elements])[owners]
            if not (rows.any() and (columns := cluster.places(solved))):
                continue
            block = np.ix_(rows, columns)
            # A rule for an idle spin is no row of the cluster.
            rank = len(columns) - len(names - {element.name for element in elements})
            if _same_assembly(residual[rows], drawn[block], jacobian[block], rank):
                continue
            for loop in module.elements:
                own = [name for name in loop.coordinates if name in solved]
                own = [name for name in own if name not in self.request.rod_coordinates]
                unguessed = own and not self.request.guess.keys() & own
                if isinstance(loop, Loop) and unguessed and not loop.name.endswith(" (axis)"):
                    yield loop.name, cluster.places(own)

    def _wound(self, cluster: Cluster, q: Pose, start: Pose) -> Iterator[str]:
        for i, coordinate in enumerate(cluster.system.coordinates):
            lower, upper, name = cluster.lower[i], cluster.upper[i], coordinate.name
            if not coordinate.periodic or (lower, upper) == (-math.inf, math.inf):
                continue
            whole = abs(upper - lower - math.tau) < _NEAR
            beside = min(q[i] - lower, upper - q[i]) < _ROUGH
            if abs(q[i] - start[i]) > math.pi + _EXACT:
                turns = abs(round((q[i] - start[i]) / math.tau))
                where = f"was wound by {counted(turns, 'turn')} to {q[i]:.4g} rad, to lie within"
            elif whole and beside and name in self.structure.passive:
                where = f"is at {q[i]:.4g} rad, beside one of"
            else:
                continue
            yield (
                f"at home {name!r} {where} its limits [{lower:.6g}, {upper:.6g}], and samples past"
                f" them fail. If it turns freely, {self.request.how_to_lift_limits(name)}"
            )

    def _changes(self, names: Sequence[str]) -> str:
        units = {coordinate.name: coordinate.unit for coordinate in self.structure.coordinates}

        def change(name: str) -> str:
            start, home = (round(values[name], 6) + 0.0 for values in (self.start, self.home))
            text = f"{name!r} moved from {start:.3g} to {home:.3g}"
            if units[name] == "length":
                return f"{text} {self.request.unit}"
            return f"{text} rad ({math.degrees(abs(home - start)):.3g} degrees)"

        return first_few([*map(change, names)])


def _distances(cluster: Cluster, a: Pose, b: Pose) -> Pose:
    """Scaled, and less whole turns. Each coordinate of a ball has the angle between the two."""
    turning = periodic(cluster.system.coordinates)
    distances = np.abs(np.where(turning, (a - b + np.pi) % math.tau - np.pi, a - b))
    for ball in cluster.balls:
        between = np.linalg.norm(so3.log(so3.exp(-a[ball]) @ so3.exp(b[ball])))
        distances[ball] = np.minimum(distances[ball], between)
    return distances / cluster.units


def _same_assembly(
    residual: Float[np.ndarray, " rows"],
    drawn: Float[np.ndarray, "rows passive"],
    home: Float[np.ndarray, "rows passive"],
    rank: int,
) -> bool:
    """Whether the drawing is all but closed, regular, and on home's side of the singularities."""
    left, values, right = np.linalg.svd(drawn, full_matrices=False)
    if rank < 1 or rank > len(values):
        return rank < 1
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    if values[-1] < _EXACT or np.abs(right.T @ (residual @ left / values)).max() > _NEAR:
        return False
    return bool(np.linalg.norm(residual) < _NEAR and np.linalg.det(left.T @ home @ right.T) > 0)
