"""The axes that a mechanism stands in: flat or in 3D, and to scale."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from jaxtyping import Float
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from ..palette import GRID, MUTED
from ..skeleton.points import NEAR, extent
from ..skeleton.shapes import azimuth
from ..units import DisplayUnit
from .canvas import PLAIN, figure_or_new, quieten

View: TypeAlias = Literal["3d", "xy", "xz", "yz"]
Basis: TypeAlias = Float[np.ndarray, "dimensions 3"]  # the picture's axes, times its scale

_MARGIN = 0.06  # of the extent


def basis_of(
    view: View | None, plane: Basis | None, unit: DisplayUnit, ax: Axes | None = None
) -> Basis:
    if view is not None and view not in get_args(View):
        raise ValueError(f"`view` must be one of {get_args(View)}; got {view!r}")
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"`ax` must be Matplotlib axes; got a {type(ax).__name__}")
    solid = ax is not None and ax.name == "3d"
    if view in (None, "3d"):
        basis = np.eye(3) if view or solid or plane is None else plane
    else:
        basis = np.eye(3)[["xyz".index(letter) for letter in str(view)]]
    if ax is not None and solid != (len(basis) == 3):
        raise ValueError(
            f"view={view!r} needs flat axes"
            if solid
            else 'this picture is in 3D: make `ax` with projection="3d", or choose a flat `view`'
        )
    return basis * unit.factor


def add_axes(figure: Any, basis: Basis, *place: int) -> Axes:
    with rc_context({"grid.color": GRID, "grid.linewidth": 0.6}):  # 3D axes take them only now
        return figure.add_subplot(*place, projection="3d" if len(basis) == 3 else None)


def set_stage(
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
        quieten(ax)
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
