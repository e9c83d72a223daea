"""Names beside joints, clear of each other however the figure is sized or turned."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox
from mpl_toolkits.mplot3d.proj3d import proj_transform

from ..options import shortened
from ..palette import INK, MUTED
from .axes import PLAIN

_HEADINGS = np.radians([35, 145, -35, -145, 0, 180, 90, -90])
_GAPS = (7, 17, 29, 43, 59)  # in points; all but the first get a leading line
_JOINT = 4  # the room that a joint takes around itself, in points


class Labels(Artist):
    """Only at drawing time is it known where the joints fall, so the names are placed then."""

    zorder = 8

    def __init__(
        self,
        ax: Any,
        joints: Float[np.ndarray, "joints dimensions"],
        names: dict[int, str],
        ink: Float[np.ndarray, "dots dimensions"],  # along the links, which are better not covered
    ) -> None:
        super().__init__()
        self._ax, self._joints, self._ink = ax, joints, ink
        self._notes = {
            joint: Annotation(
                shortened(name),
                (0, 0),
                (0, 0),
                textcoords="offset pixels",
                ha="center",
                va="center",
                arrowprops={
                    "arrowstyle": "-",
                    "color": MUTED,
                    "lw": 0.6,
                    "shrinkA": 0,
                    "shrinkB": 4,
                },
                fontsize=7.5,
                color=INK,
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
                snap=False,  # as an outline, an F would lose its bars to the pixels
                **PLAIN,
            )
            for joint, name in names.items()
        }
        for note in self._notes.values():
            note.axes = ax
            note.set_figure(ax.figure)
        self.set_in_layout(False)

    def get_children(self) -> list[Artist]:
        return list(self._notes.values())

    def draw(self, renderer: Any) -> None:
        flat, ink = self._joints, self._ink
        if self._ax.name == "3d":
            flat, ink = (np.column_stack(proj_transform(*x.T, self._ax.M)[:2]) for x in (flat, ink))
        spots, ink = map(self._ax.transData.transform, (flat, ink))
        point = renderer.points_to_pixels(1.0)
        taken = [Bbox([spot, spot]).padded(_JOINT * point) for spot in spots]
        for joint, note in self._notes.items():
            note.xy = tuple(flat[joint])
            note.update_positions(renderer)
            half = np.divide(Text.get_window_extent(note, renderer).size, 2) + point
            gap, offset = self._free_place(spots[joint], half, point, taken, ink)
            taken.append(Bbox([spots[joint] + offset - half, spots[joint] + offset + half]))
            note.xyann = tuple(offset)
            assert note.arrow_patch
            note.arrow_patch.set_visible(gap > _GAPS[0])
            note.draw(renderer)

    def _free_place(
        self,
        spot: Float[np.ndarray, " 2"],
        half: Float[np.ndarray, " 2"],
        point: float,
        taken: Sequence[Bbox],
        ink: Float[np.ndarray, "dots 2"],
    ) -> tuple[int, Float[np.ndarray, " 2"]]:
        """A near place in the axes that covers little: its gap, and its centre's offset."""
        ways = np.column_stack([np.cos(_HEADINGS), np.sin(_HEADINGS)])

        def cost(place: tuple[int, Float[np.ndarray, " 2"]]) -> int:
            box = Bbox([spot + place[1] - half, spot + place[1] + half])
            outside = sum(not self._ax.bbox.contains(*corner) for corner in box.get_points())
            crossed = box.count_contains(ink) > 0
            return 100 * (box.count_overlaps(taken) + outside) + 15 * crossed + place[0]

        clear = half * np.sign(ways.round(3))
        return min(((gap, way) for gap in _GAPS for way in gap * point * ways + clear), key=cost)
