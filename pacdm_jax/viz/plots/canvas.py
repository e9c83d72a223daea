"""Matplotlib's figures, axes and text, set up alike for every picture."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase, SubFigure
from matplotlib.lines import Line2D

from ..names import shortened
from ..palette import FAILED, GRID, INK, MUTED

# A name is never mathematics, whatever dollar signs it has and whatever the user's settings.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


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


def quieten(ax: Axes) -> None:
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


def add_key(place: Any, entries: list[tuple[Artist, str]]) -> None:
    """Under a whole figure, or within the caller's axes, which have no room around them."""
    if isinstance(place, Axes):
        add_legend(place, entries, loc="upper left" if place.name == "3d" else "best")
        return
    inches = np.array([0.6 + 0.06 * len(shortened(name)) for _, name in entries])
    columns, room = len(entries), place.bbox.width / place.dpi
    while columns > 1 and sum(map(max, np.array_split(inches, columns))) > room:
        columns -= 1
    add_legend(place, entries, loc="outside lower center", ncols=columns)
