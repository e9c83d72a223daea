"""Matplotlib's figures, axes, captions and legends, set up alike for every picture."""

import io
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from jaxtyping import Float
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from ..options import DisplayUnit, shortened
from ..palette import FAILED, GRID, INK, MUTED
from ..skeleton.geometry import NEAR, azimuth, extent

# A name is never mathematics, whatever dollar signs it has and whatever the user's settings.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
View: TypeAlias = Literal["3d", "xy", "xz", "yz"]
Basis: TypeAlias = Float[np.ndarray, "dimensions 3"]  # the picture's axes, times its scale

_MARGIN = 0.06  # of the extent


class _Figure(Figure):
    """Pyplot does not know it, so it needs no display and no closing. Notebooks still show it."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def figure_or_new(figure: Figure | SubFigure | None, size: tuple[float, float]) -> Any:
    if figure is None:
        return _Figure(figsize=size, layout="constrained")
    if not isinstance(figure, FigureBase):
        raise TypeError(f"`figure` must be a Figure or a SubFigure; got a {type(figure).__name__}")
    return figure


def root(part: Any) -> Figure:
    """The figure that holds these axes or this subfigure."""
    return part.get_figure(root=True)


def style_axes(ax: Axes) -> None:
    """Flat axes that stay behind what they show."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GRID)
    ax.tick_params(which="both", length=0, labelcolor=MUTED, labelsize=8)
    ax.grid(color=GRID, linewidth=0.6)
    ax.set_axisbelow(True)


def at_most(entries: list[tuple[Artist, str]], most: int) -> list[tuple[Artist, str]]:
    """A legend's entries, with a count in place of those that do not fit."""
    if len(entries) <= most:
        return entries
    return [*entries[: most - 1], (blank(), f"and {len(entries) - most + 1} more")]


def blank() -> Artist:
    """For a line of a legend that is only text."""
    return Line2D([], [], linestyle="none")


def add_legend(owner: Any, entries: Sequence[tuple[Artist, str]], **placement: Any) -> None:
    handles, names = zip(*entries, strict=True)
    legend = owner.legend(
        handles, list(map(shortened, names)), frameon=False, fontsize=8, labelcolor=INK, **placement
    )
    for text in legend.get_texts():
        text.set(**PLAIN)


def caption(ax: Axes, plain: str, *faults: str) -> None:
    """Above the picture, and in red if anything is wrong."""
    text = "  ·  ".join(filter(None, (plain, *faults)))
    ax.set_title(text, fontsize=9, color=FAILED if any(faults) else INK, **PLAIN)


def place_legend(place: Any, entries: list[tuple[Artist, str]]) -> None:
    """Under a whole figure, or within the caller's axes, which have no room around them."""
    if isinstance(place, Axes):
        add_legend(place, entries, loc="upper left" if place.name == "3d" else "best")
        return
    inches = np.array([0.6 + 0.06 * len(shortened(name)) for _, name in entries])
    columns, room = len(entries), place.bbox.width / place.dpi
    while columns > 1 and sum(map(max, np.array_split(inches, columns))) > room:
        columns -= 1
    add_legend(place, entries, loc="outside lower center", ncols=columns)


def basis_of(
    view: View | None, plane: Basis | None, unit: DisplayUnit, ax: Axes | None = None
) -> Basis:
    if view is not None and view not in get_args(View):
        raise ValueError(f"`view` must be one of {get_args(View)}; got {view!r}")
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"`ax` must be Matplotlib axes; got a {type(ax).__name__}")
    is_3d = ax is not None and ax.name == "3d"
    if view in (None, "3d"):
        basis = np.eye(3) if view or is_3d or plane is None else plane
    else:
        basis = np.eye(3)[["xyz".index(letter) for letter in str(view)]]
    if ax is not None and is_3d != (len(basis) == 3):
        raise ValueError(
            f"view={view!r} needs flat axes"
            if is_3d
            else 'this picture is in 3D: make `ax` with projection="3d", or choose a flat `view`'
        )
    return basis * unit.factor


def add_axes(figure: Any, basis: Basis, *place: int) -> Axes:
    with rc_context({"grid.color": GRID, "grid.linewidth": 0.6}):  # 3D axes take them only now
        return figure.add_subplot(*place, projection="3d" if len(basis) == 3 else None)


def fit_axes(
    ax: Any,
    basis: Basis,
    points: Float[np.ndarray, "points 3"],
    unit: DisplayUnit,
    numbered: bool = True,
) -> None:
    """Fit the axes around these points."""
    seen = points @ basis.T
    margin = _MARGIN * extent(seen)
    low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
    names = [
        f"{'xyz'[row.argmax()] if row.max() > 1 - NEAR**2 else 'in the plane'} ({unit.name})"
        for row in basis / unit.factor
    ]
    if len(basis) == 2:
        style_axes(ax)
        ax.update_datalim([low, high])
        ax.margins(0)
        ax.set_aspect("equal", adjustable="datalim")
        axes = [ax.xaxis, ax.yaxis]
    else:
        # A floor that is a mere strip has no room for its ticks.
        spare = np.maximum(0.4 * (high - low).max() - (high - low), 0) / 2
        low, high = low - spare * [1, 1, 0], high + spare * [1, 1, 2]
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
        ax.set_box_aspect(high - low, zoom=0.93)
        ax.set_proj_type("ortho")
        ax.view_init(elev=20, azim=azimuth(points))
        ax.computed_zorder = False
        ax.tick_params(colors=GRID, labelcolor=MUTED, labelsize=7, pad=0)
        axes = [ax.xaxis, ax.yaxis, ax.zaxis]
        for axis, span in zip(axes, high - low, strict=True):
            axis.set_major_locator(
                MaxNLocator(round(6 * span / (high - low).max()) + 1, steps=[1, 2, 5])
            )
            axis.set_pane_color("#f3f4f6" if axis is ax.zaxis else "none")
            axis.line.set_color(GRID)
            axis.labelpad = -2
    for axis, name in zip(axes, names, strict=True):
        axis.set_label_text(name if numbered else "", color=MUTED, fontsize=8, **PLAIN)
        if not numbered:
            axis.set_major_formatter(NullFormatter())


def axes_or_new(ax: Axes | None, basis: Basis) -> Axes:
    return ax or add_axes(figure_or_new(None, (7.0, 5.2) if len(basis) == 2 else (6.6, 6.6)), basis)
