"""Still pictures of a mechanism."""

import math
from numbers import Integral

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ...solve.mechanism import Mechanism, present_parameters
from ..options import DisplayUnit, LengthUnit, Names, shortened
from ..palette import FADED
from ..samples import Poses
from .artists import PlotScene, PosePainter, bar
from .axes import (
    View,
    add_axes,
    at_most,
    axes_or_new,
    basis_of,
    blank,
    caption,
    figure_or_new,
    fit_axes,
    place_legend,
    root,
)

MOST_GHOSTS = 100
MOST_MODES = 48
_MOST_CHANGES = 8  # in a legend


def draw(
    mechanism: Mechanism,
    q: Poses = None,
    *,
    sample: int = 0,
    ghosts: int = 0,
    trace: Names = (),
    labels: bool | Names = False,
    view: View | None = None,
    unit: LengthUnit = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Draw the links and joints in one pose.

    Args:
        mechanism: with its present parameters.
        q: a `Solution` or an array, of one pose or of a motion; or a mapping from names to
            values, as for a guess. By default, home.
        sample: which pose of a motion to draw.
        ghosts: how many more to draw translucent, spread over the motion.
        trace: frames whose paths over the motion are drawn.
        labels: whether to name the joints, or which of them.
        view: "3d", or "xy", "xz" or "yz" for a projection. By default, a planar mechanism is
            flat in its own plane and any other is in 3D.
        unit: of length, by default the mechanism's. A name such as "mm" converts a mechanism that
            is not in metres, and only labels one that is. ("mm", 1000) converts by that factor.
        legend: whether to add one.
        ax: where to draw. By default, on a new figure.
    """
    scene, shown_in = PlotScene(mechanism, q, trace, labels), DisplayUnit.of(unit, mechanism.unit)
    _check_sample(sample, scene)
    if not isinstance(ghosts, Integral) or not 0 <= ghosts <= MOST_GHOSTS:
        raise ValueError(f"`ghosts` must be a count of at most {MOST_GHOSTS}; got {ghosts!r}")
    good = np.flatnonzero(scene.samples.ok)
    spread = np.linspace(0, len(good) - 1, min(ghosts, len(good))).round().astype(int)
    points = scene.points([sample, *good[spread]])

    basis = basis_of(view, scene.skeleton.plane, shown_in, ax)
    axes = axes_or_new(ax, basis)
    fit_axes(axes, basis, scene.visible(points), shown_in)
    painter = PosePainter(axes, scene, basis)
    for ghost in points[1:]:
        painter.ghost(ghost)
    traces = painter.traces()
    painter.pose(sample, points[0])
    if any(faults := (scene.fault(sample, points[0]), scene.samples.failures())):
        caption(axes, "", *faults)
    if legend:
        place_legend(ax or root(axes), painter.legend() + traces)
    return root(axes)


def modes(
    mechanism: Mechanism,
    q: Poses,
    *,
    labels: bool | Names = False,
    view: View | None = None,
    unit: LengthUnit = None,
    legend: bool = True,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Draw each pose of `q` in a panel of its own, all to one scale. See `draw` for the options."""
    scene, shown_in = PlotScene(mechanism, q, (), labels), DisplayUnit.of(unit, mechanism.unit)
    count = len(scene.samples.q)
    if count > MOST_MODES:
        raise ValueError(f"there are {count:,} poses; at most {MOST_MODES} go side by side")
    rows = math.ceil(count / max(4, math.ceil(math.sqrt(count))))
    columns = math.ceil(count / rows)
    points, basis = scene.points(np.arange(count)), basis_of(view, scene.skeleton.plane, shown_in)
    figure = figure_or_new(figure, (max(3.0 * columns, 6.0), 2.9 * rows + 0.6))
    for index in range(count):
        ax = add_axes(figure, basis, rows, columns, index + 1)
        fit_axes(ax, basis, scene.visible(points), shown_in, numbered=False)
        painter = PosePainter(ax, scene, basis, scale=0.75)
        painter.pose(index, points[index])
        caption(ax, f"mode {index}", scene.fault(index, points[index]))
    if legend:
        place_legend(figure, painter.legend())
    return root(figure)


def compare(
    before: Mechanism,
    after: Mechanism,
    q_before: Poses = None,
    q_after: Poses = None,
    *,
    sample: int = 0,
    trace: Names = (),
    labels: bool | Names = False,
    view: View | None = None,
    unit: LengthUnit = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Draw a design in colour over an earlier one in grey. See `draw` for the options.

    Each has its own poses, since other dimensions give other passive values. The legend lists
    the parameters that changed.
    """
    if (q_before is None) != (q_after is None):
        raise ValueError("give both `q_before` and `q_after`, or neither for the two homes")
    old = PlotScene(before, q_before, trace, False, "q_before")
    new = PlotScene(after, q_after, list(old.traces), labels, "q_after")
    for scene in (old, new):
        _check_sample(sample, scene)
    old_points, new_points = old.points([sample]), new.points([sample])

    if before.unit != after.unit:
        raise ValueError(f"`before` is in {before.unit} and `after` in {after.unit}; use one unit")
    shown_in = DisplayUnit.of(unit, after.unit)
    basis = basis_of(view, None if old.skeleton.plane is None else new.skeleton.plane, shown_in, ax)
    axes = axes_or_new(ax, basis)
    fit_axes(axes, basis, np.vstack([new.visible(new_points), old.visible(old_points)]), shown_in)
    behind, painter = PosePainter(axes, old, basis), PosePainter(axes, new, basis)
    behind.ghost(old_points[0], FADED)
    behind.traces(color=FADED, linestyle="dashed")
    traces = painter.traces()
    painter.pose(sample, new_points[0])
    faults = [
        f"{name}: {fault}"
        for name, scene, points in (("before", old, old_points), ("after", new, new_points))
        for fault in (scene.fault(sample, points[0]), scene.samples.failures())
        if fault
    ]
    if faults:
        caption(axes, "", *faults)
    if legend:
        changes = at_most([(blank(), line) for line in _changes(before, after)], _MOST_CHANGES)
        place_legend(
            ax or root(axes), [*painter.legend(), *traces, (bar(FADED), "before"), *changes]
        )
    return root(axes)


def _check_sample(sample: int, scene: PlotScene) -> None:
    count = len(scene.samples.q)
    if not isinstance(sample, Integral) or not -count <= sample < count:
        raise ValueError(f"`sample` must be an index into {count:,} samples; got {sample!r}")


def _changes(before: Mechanism, after: Mechanism) -> list[str]:
    """The largest first, in proportion."""
    old, new = present_parameters(before), present_parameters(after)
    changed = [name for name in new if old.get(name, new[name]) != new[name]]
    changed.sort(key=lambda name: -abs(new[name] - old[name]) / (abs(new[name]) + abs(old[name])))
    return [f"{shortened(name, 18)}: {old[name]:.4g} → {new[name]:.4g}" for name in changed]
