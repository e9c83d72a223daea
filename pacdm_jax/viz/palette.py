"""The colours of figures and pages."""

import colorsys

from ..solve.solution import Status

INK = "#1f2937"
MUTED = "#6b7280"
GRID = "#e5e7eb"
GROUND = "#c3c8d0"
SHADOW = "#dfe2e7"
OPEN_CHAIN = "#5b6678"
FADED = "#a8afba"  # a pose that failed, and a design that was replaced
FAILED = "#d92632"
FILLS = {"active": "#ffc21a", "passive": "#ffffff", "held": "#9ca3af"}
STATUS_COLORS = {
    Status.REACQUIRED: "#1f74c4",
    Status.NO_CONVERGENCE: "#96603a",
    Status.SINGULAR: "#9256c9",
    Status.OUT_OF_REACH: FAILED,
    Status.JOINT_LIMIT: "#e8742c",
    Status.NOT_FINITE: INK,
}

# No red, yellow or grey: those mean failed, active and outside every module.
_SERIES = ("#1f74c4", "#e8742c", "#15997a", "#9256c9", "#22b0d0", "#d4569b", "#7d9c1e", "#96603a")
_TRACES = ("#c2256e", "#3b3fb6", "#0b7285", "#7a4a12")
_GOLDEN = 0.381966  # of a turn: however many hues there are, neighbours differ


def nth_color(index: int) -> str:
    if index < len(_SERIES):
        return _SERIES[index]
    hue = 0.22 + 0.66 * (index * _GOLDEN % 1)
    rgb = colorsys.hls_to_rgb(hue, 0.34 + 0.08 * (index % 3), 0.6)
    return "#" + "".join(f"{round(255 * x):02x}" for x in rgb)


def trace_color(index: int) -> str:
    return _TRACES[index] if index < len(_TRACES) else nth_color(index)
