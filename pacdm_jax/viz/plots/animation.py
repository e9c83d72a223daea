"""A motion as an animation, to save as a GIF or to watch in a notebook."""

import os
from numbers import Real
from typing import Any

from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ...solve.mechanism import Mechanism
from ..options import DisplayUnit, LengthUnit, Names
from ..samples import Poses
from .artists import PlotScene, PosePainter
from .axes import View, axes_or_new, basis_of, caption, fit_axes, place_legend, root

RATE = 25  # pictures a second, at most
LONGEST = 20  # seconds: all the pictures of a GIF are in memory while it is written


class _Animation(FuncAnimation):
    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        # Matplotlib would look for FFmpeg first, and complain.
        if writer is None and os.fspath(filename).lower().endswith(".gif"):
            writer = "pillow"
        super().save(filename, writer, *args, **options)

    def _repr_html_(self) -> str:
        return self.to_jshtml(default_mode="loop")


def animate(
    mechanism: Mechanism,
    q: Poses,
    *,
    seconds: float = 4.0,
    trace: Names = (),
    labels: bool | Names = False,
    view: View | None = None,
    unit: LengthUnit = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> FuncAnimation:
    """Play a motion in this many seconds. See `draw` for the other options.

    `.save("motion.gif")` writes the result, and a notebook shows it as it is. A motion with more
    than 25 samples for each second is thinned, and the caption says so.
    """
    if not isinstance(seconds, Real) or not 0 < seconds <= LONGEST:
        raise ValueError(f"`seconds` must be above 0 and at most {LONGEST}; got {seconds!r}")
    scene, shown_in = PlotScene(mechanism, q, trace, labels), DisplayUnit.of(unit, mechanism.unit)
    total, kept = len(scene.samples.q), scene.samples.thinned(max(2, round(RATE * seconds)))
    thinning = f" ({len(kept):,} of {total:,} shown)" if len(kept) < total else ""
    points, basis = scene.points(kept), basis_of(view, scene.skeleton.plane, shown_in, ax)
    axes = axes_or_new(ax, basis)
    fit_axes(axes, basis, scene.visible(points), shown_in)
    painter = PosePainter(axes, scene, basis)
    traces = painter.traces()
    if legend:
        place_legend(ax or root(axes), painter.legend() + traces)
    shown: list[Artist] = []

    def show(picture: int) -> list[Artist]:
        for artist in shown:
            artist.remove()
        index = kept[picture]
        shown[:] = painter.pose(index, points[picture])
        caption(axes, f"sample {index:,}{thinning}", scene.fault(index, points[picture]))
        return shown

    figure = root(axes)
    show(0)
    if ax is None:  # laid out anew for each picture, it would tremble
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
    interval = 1000 * seconds / len(kept)
    return _Animation(figure, show, len(kept), interval=interval, cache_frame_data=False)
