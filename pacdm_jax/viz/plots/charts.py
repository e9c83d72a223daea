"""A solution over time, or against a drive."""

import numpy as np
from jaxtyping import ArrayLike, Bool, Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from ...solve.arguments import require_drives
from ...solve.mechanism import Mechanism
from ...solve.solution import Solution, Status
from ..options import DisplayUnit, LengthUnit, Names, checked_names, shortened, units_of
from ..palette import FAILED, INK, MUTED, STATUS_COLORS, nth_color
from ..samples import Samples, checked_time, isolated
from .axes import PLAIN, add_legend, at_most, figure_or_new, root, style_axes

_MOST_NAMED = 14  # curves in the legend of one panel
_LEGEND_ROWS = 7


def history(
    mechanism: Mechanism,
    solution: Solution,
    *,
    time: Float[ArrayLike, " samples"] | None = None,
    against: str | None = None,
    coordinates: Names | None = None,
    degrees: bool = False,
    unit: LengthUnit = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Plot the coordinates, the residual and the conditioning along a motion.

    Samples that failed or were reacquired are shaded by status, and failed ones leave a gap in
    the passive curves.

    Args:
        mechanism: the one that was solved.
        solution: of one trajectory.
        time: in seconds. By default, samples are counted.
        against: a drive, for the horizontal axis in place of time.
        coordinates: those to plot. By default, the other active and the passive ones.
        degrees: whether to show angles so.
        unit: of length, as for `draw`.
        figure: where to draw. By default, on a new one.
    """
    if not isinstance(solution, Solution):
        raise TypeError(f"`solution` must be a Solution; got a {type(solution).__name__}")
    samples = Samples.of(mechanism, solution, "solution")
    units, ok = units_of(mechanism.structure, unit, degrees), samples.ok
    shown = {name: x * units[name].factor for name, x in zip(units, samples.q.T, strict=True)}
    if against is not None:
        if time is not None:
            raise ValueError("give `time` or `against` for the horizontal axis; not both")
        require_drives([against], mechanism.structure, "against")
        x, across = shown[against], f"{shortened(against)} ({units[against].name})"
    elif time is not None:
        x, across = checked_time(time, len(ok)), "time (s)"
    else:
        x, across = np.arange(len(ok), dtype=float), "sample"
    if coordinates is None:
        coordinates = [name for name in mechanism.active + mechanism.passive if name != against]
    groups = _groups(mechanism, coordinates, units)
    heights = [3] * len(groups) + [2, 2]
    figure = figure_or_new(figure, (8.5, 0.5 * sum(heights) + 0.7))
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    for ax, (label, names) in zip(axes, groups.items(), strict=False):
        entries = []
        for number, name in enumerate(names):
            driven = name in mechanism.active
            known = samples.status != Status.NOT_FINITE if driven else ok
            entries.append((_curve(ax, x, shown[name], known, nth_color(number)), name))
        _describe(ax, label, at_most(entries, _MOST_NAMED))

    residual, rcond = np.atleast_1d(solution.residual), np.atleast_1d(solution.rcond)
    floor = np.finfo(residual.dtype).eps / 10  # a residual of zero has no logarithm
    for ax, values in zip(axes[-2:], (np.maximum(residual, floor), rcond), strict=True):
        known = ok & (values > 0)
        _curve(ax, x, values, known, INK)
        # Whole decades, so that a curve that hardly changes looks it.
        decades = np.log10(values[known].astype(float)) if known.any() else np.zeros(1)
        low, high = np.ceil(decades.min()) - 1, np.ceil(decades.max())
        ax.set(ylim=(0.8 * 10**low, 1.25 * 10**high), yscale="log")
        ax.minorticks_off()

    _describe(axes[-2], "residual", _shade(axes, x, samples))
    _describe(axes[-1], "rcond", [])
    axes[-1].set_xlabel(across, color=MUTED, fontsize=9, **PLAIN)
    if not ok.all():
        axes[0].set_title(samples.failures(), fontsize=9, color=FAILED)
    figure.align_ylabels(axes)
    return root(figure)


def _groups(
    mechanism: Mechanism, chosen: Names, units: dict[str, DisplayUnit]
) -> dict[str, list[str]]:
    """The curves of each panel, under its label. A panel has one role and one unit."""
    names = checked_names(chosen, mechanism.coordinates, "coordinate", "coordinates")
    kinds = {c.name: c.unit for c in mechanism.structure.coordinates}
    roles = {"active": mechanism.active, "passive": mechanism.passive}
    groups = (
        (role, [name for name in names if name in members and kinds[name] == kind])
        for role, members in (roles | {"held": mechanism.structure.held}).items()
        for kind in ("angle", "length")
    )
    return {f"{role} ({units[group[0]].name})": group for role, group in groups if group}


def _curve(
    ax: Axes,
    x: Float[np.ndarray, " samples"],
    values: Float[np.ndarray, " samples"],
    known: Bool[np.ndarray, " samples"],
    color: str,
) -> Artist:
    lone = isolated(known)
    dots = {"marker": ".", "markevery": lone.tolist()} if lone.any() else {}
    return ax.plot(x, np.where(known, values, np.nan), color=color, linewidth=1.3, **dots)[0]


def _shade(
    axes: list[Axes], x: Float[np.ndarray, " samples"], samples: Samples
) -> list[tuple[Artist, str]]:
    """A band over each run of one status. Its edge keeps a single sample in sight."""
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    entries: list[tuple[Artist, str]] = []
    for status, color in STATUS_COLORS.items():
        changes = np.flatnonzero(np.diff(np.pad(samples.status == status, 1)))
        if not len(changes):
            continue
        spans = [(start, end - start) for start, end in edges[changes].reshape(-1, 2)]
        face, edge = to_rgba(color, 0.14), to_rgba(color, 0.6)
        for ax in axes:
            across = ax.get_xaxis_transform()
            ax.broken_barh(spans, (-0.1, 1.2), transform=across, fc=face, ec=edge, linewidth=0.7)
        entries.append((Patch(facecolor=face, edgecolor=edge), status.label))
    return entries


def _describe(ax: Axes, label: str, entries: list[tuple[Artist, str]]) -> None:
    style_axes(ax)
    ax.set_xmargin(0.005)
    ax.set_ylabel(label, color=MUTED, fontsize=9, **PLAIN)
    if entries:
        columns = -(-len(entries) // _LEGEND_ROWS)
        placement = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
        add_legend(ax, entries, ncols=columns, labelspacing=0.25, columnspacing=1, **placement)
