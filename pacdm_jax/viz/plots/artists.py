"""Drawing a mechanism's poses and traces with Matplotlib's artists."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ...kinematics.poses import pose
from ...solve.mechanism import Mechanism
from ..options import Names, checked_names
from ..palette import FADED, FAILED, FILLS, GROUND, INK, SHADOW, trace_color
from ..samples import Poses, Samples, isolated
from ..skeleton.skeleton import Link, Marker, Skeleton
from .axes import Basis, at_most
from .labels import Labels

_WIDTHS = {"ground": 2.0, "body": 4.2, "slide": 2.4}  # in points
_MANY_JOINTS = 16  # with more joints than this, strokes get finer
_MOST_MODULES = 9  # in a legend


class PlotScene:
    def __init__(
        self,
        mechanism: Mechanism,
        q: Poses,
        trace: Names,
        labels: bool | Names,
        argument: str = "q",
    ) -> None:
        self.samples = Samples.of(mechanism, q, argument)
        self.skeleton = Skeleton(mechanism, self.samples.typical)
        markers = self.skeleton.markers
        if isinstance(labels, bool):
            self.labelled = markers if labels else []
        else:
            known = [*(marker.name for marker in markers), *mechanism.coordinates]
            names = set(checked_names(labels, known, "joint", "labels"))
            self.labelled = [m for m in markers if names.intersection((m.name, *m.coordinates))]
        self.traces: dict[str, Float[np.ndarray, "samples 3"]] = {}
        for name in checked_names(trace, mechanism.frames, "frame", "trace"):
            origins = np.asarray(pose(mechanism, self.samples.q, name))[:, :3, 3]
            self.traces[name] = np.where(self.samples.ok[:, None], origins, np.nan)

    def points(self, indices: Sequence[int] | np.ndarray) -> Float[np.ndarray, "indices points 3"]:
        return self.skeleton.at(self.samples.q[indices])

    def visible(
        self, points: Float[np.ndarray, "samples points 3"]
    ) -> Float[np.ndarray, "visible 3"]:
        """Everything that must be in sight, with the mechanism at these points."""
        curves = (curve[self.samples.ok] for curve in self.traces.values())
        return np.vstack([*points[:, self.skeleton.drawn], *curves])

    def fault(self, index: int, points: Float[np.ndarray, "points 3"]) -> str:
        return self.samples.fault(index, closed=not self.skeleton.open_joints(points).any())


class PosePainter:
    """Draws poses on axes. Later layers cover earlier ones: ground, ghosts, traces, the pose."""

    def __init__(self, ax: Any, scene: PlotScene, basis: Basis, scale: float = 1.0) -> None:
        self._ax, self._scene, self._skeleton, self._basis = ax, scene, scene.skeleton, basis
        self._is_3d = len(basis) == 3
        room = min(1.0, _MANY_JOINTS / len(self._skeleton.markers))
        self._scale = scale * max(0.45, room**0.35)

    def pose(self, sample: int, points: Float[np.ndarray, "points 3"]) -> list[Artist]:
        skeleton, seen = self._skeleton, points @ self._basis.T
        links = skeleton.links
        if not self._scene.samples.ok[sample]:
            links = [k if k.style == "ground" else k._replace(color=FADED) for k in links]
        gaps = [list(skeleton.joint_ends[i]) for i in np.flatnonzero(skeleton.open_joints(points))]
        pins = [list(pin) for pin in skeleton.pins] if self._is_3d else []
        return [
            *self._shadow(seen),
            *self._links(seen, [k for k in links if k.style == "ground"], 2),
            *self._links(seen, [k for k in links if k.style != "ground"], 5, halo=True),
            *self._lines([seen[pin] for pin in pins], 6, colors=INK, linewidths=1.2 * self._scale),
            *self._lines([seen[gap] for gap in gaps], 6, colors=FAILED, linestyles="dotted"),
            *self._markers(seen),
            *self._labels(seen),
        ]

    def ghost(self, points: Float[np.ndarray, "points 3"], color: str | None = None) -> None:
        """The moving links alone: translucent in their own colours, or else plain in this one."""
        links = [k._replace(color=color or k.color) for k in self._skeleton.links]
        moving = [k for k in links if k.style != "ground"]
        self._links(points @ self._basis.T, moving, 3, alpha=0.7 if color else 0.16, thin=0.55)

    def traces(self, **given: Any) -> list[tuple[Artist, str]]:
        """Returns the legend's entries. A curve has a gap where samples failed."""
        entries, lone = [], isolated(self._scene.samples.ok)
        for number, (name, curve) in enumerate(self._scene.traces.items()):
            seen = curve @ self._basis.T
            style = {"color": trace_color(number), "linewidth": 1.6, "zorder": 4} | given
            entries.append((self._ax.plot(*seen.T, solid_capstyle="round", **style)[0], name))
            if lone.any():
                self._ax.plot(*seen[lone].T, **style | {"linestyle": "none", "marker": "."})
        return entries

    def legend(self) -> list[tuple[Artist, str]]:
        """The legend's entries: modules, and then the roles of joints."""
        skeleton = self._skeleton
        entries = at_most([(bar(color), name) for name, color in skeleton.legend], _MOST_MODULES)
        roles = {marker.role for marker in skeleton.markers}
        return entries + [
            (Line2D([], [], linestyle="none", marker="o", mfc=fill, mec=INK, mew=1.2), role)
            for role, fill in FILLS.items()
            if role in roles
        ]

    def _links(
        self,
        seen: Float[np.ndarray, "points dimensions"],
        links: list[Link],
        layer: float,
        *,
        alpha: float = 1.0,
        thin: float = 1.0,
        halo: bool = False,
    ) -> list[Artist]:
        if self._is_3d:  # the farthest first
            up, around = np.radians([self._ax.elev, self._ax.azim])
            eye = np.array([np.cos(around), np.sin(around), np.tan(up)])
            links = sorted(links, key=lambda link: seen[link.points].mean(axis=0) @ eye)
        plates = [link for link in links if len(link.points) > 2 and not link.curved]
        strokes = []
        for link in links:
            plate = link in plates
            line = seen[link.points + link.points[:plate]]
            width = _WIDTHS[link.style] * self._scale * thin * (0.75 if plate else 1.0)
            if halo:  # it shows which of two crossing links is in front, and spares a bar's ends
                strokes.append(
                    (line if plate else _middle(line), to_rgba("white", 0.8), width + 1.4)
                )
            strokes.append((line, to_rgba(link.color, alpha), width))
        if not strokes:
            return []
        lines, colors, widths = zip(*strokes, strict=True)
        artists = self._lines(lines, layer + 0.5, colors=colors, linewidths=widths)
        if plates:
            collection = (Poly3DCollection if self._is_3d else PolyCollection)(
                [seen[link.points] for link in plates],
                facecolors=[to_rgba(link.color, 0.2 * alpha * thin) for link in plates],
                linewidths=0,
                zorder=layer,
            )
            artists.append(self._ax.add_collection(collection, autolim=False))
        return artists

    def _shadow(self, seen: Float[np.ndarray, "points dimensions"]) -> list[Artist]:
        """On the floor, it tells how far away each link is."""
        if not self._is_3d:
            return []
        flat = np.column_stack([seen[:, :2], np.full(len(seen), self._ax.get_zlim()[0])])
        links = [k._replace(color=SHADOW) for k in self._skeleton.links if k.style != "ground"]
        return self._links(flat, links, 1.6, thin=0.8)

    def _lines(self, lines: Sequence[np.ndarray], layer: float, **style: Any) -> list[Artist]:
        if not lines:
            return []
        collection = (Line3DCollection if self._is_3d else LineCollection)(
            list(lines), zorder=layer, capstyle="round", joinstyle="round", **style
        )
        return [self._ax.add_collection(collection, autolim=False)]

    def _markers(self, seen: Float[np.ndarray, "points dimensions"]) -> list[Artist]:
        markers, artists = self._skeleton.markers, []

        def dots(places: list, layer: float, shape: Any, size: float, **style: Any) -> None:
            if places:
                style |= {"marker": shape, "ms": size * self._scale, "zorder": layer}
                artists.extend(self._ax.plot(*np.transpose(places), linestyle="none", **style))

        support = [(0.0, 0.0), (-0.62, -1.0), (0.62, -1.0), (0.0, 0.0)]
        dots([_place(m, seen) for m in markers if m.grounded], 2.9, support, 26, c=GROUND, mew=0)
        dots([seen[i] for i in self._skeleton.tips.values()], 6.5, "o", 4, color=INK, mew=0)
        # Where joints coincide, the active one shows.
        for role, size in (("held", 6.0), ("passive", 6.5), ("active", 8.5)):
            for square, shape in ((True, "s"), (False, "o")):
                places = [_place(m, seen) for m in markers if (m.role, m.square) == (role, square)]
                grown = size + 2 * square  # it shows around a hinge in the same place
                dots(places, 7, shape, grown, mfc=FILLS[role], mec=INK, mew=1.2 * self._scale)
        return artists

    def _labels(self, seen: Float[np.ndarray, "points dimensions"]) -> list[Artist]:
        joints = self._skeleton.markers
        names = {i: joint.name for i, joint in enumerate(joints) if joint in self._scene.labelled}
        if not names:
            return []
        places = np.array([_place(joint, seen) for joint in joints])
        rings = (seen[link.points] for link in self._skeleton.links if link.style != "ground")
        edges = (np.linspace(ring, np.roll(ring, 1, axis=0), 30) for ring in rings)
        ink = np.vstack([places, *(edge.reshape(-1, len(self._basis)) for edge in edges)])
        return [self._ax.add_artist(Labels(self._ax, places, names, ink))]


def bar(color: str) -> Artist:
    """A link, for a legend."""
    return Line2D([], [], color=color, linewidth=3.5, solid_capstyle="round")


def _middle(line: Float[np.ndarray, "points dimensions"]) -> Float[np.ndarray, "_ dimensions"]:
    """Of a bar or an arc."""
    along = np.linspace(0, 1, len(line))
    return np.column_stack([np.interp(0.15 + 0.7 * along, along, x) for x in line.T])


def _place(
    marker: Marker, seen: Float[np.ndarray, "points dimensions"]
) -> Float[np.ndarray, " dimensions"]:
    return seen[list(marker.between)].mean(axis=0)
