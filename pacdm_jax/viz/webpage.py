"""One HTML file that plays a motion, offline. Its script only projects points and draws them."""

import base64
import hashlib
import json
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from ..solve.mechanism import Mechanism
from . import palette
from .options import DisplayUnit, LengthUnit, Names, checked_names, units_of
from .samples import Poses, Samples, checked_time
from .skeleton.geometry import azimuth
from .skeleton.skeleton import Skeleton

MOST_SAMPLES = 4000
MOST_NUMBERS = 2_000_000  # they make 11 MB


def page(
    mechanism: Mechanism,
    q: Poses = None,
    *,
    time: Float[ArrayLike, " samples"] | None = None,
    trace: Names = (),
    title: str = "Mechanism",
    degrees: bool = False,
    unit: LengthUnit = None,
) -> str:
    """The text of a page on which to orbit the mechanism, and to play and scrub its motion.

    It is plain ASCII, and loads nothing else. A motion that is too long is thinned, and the page
    says so.

    Args:
        mechanism: with its present parameters.
        q: as for `draw`.
        time: in seconds, to play the motion at its real pace.
        trace: frames whose paths are shown at first.
        title: the page's heading.
        degrees: whether to show angles so.
        unit: of length, as for `draw`.
    """
    return page_of(mechanism, Samples.of(mechanism, q), time, trace, title, degrees, unit)[0]


def page_of(
    mechanism: Mechanism,
    samples: Samples,
    time: ArrayLike | None,
    trace: Names,
    title: str,
    degrees: bool = False,
    unit: LengthUnit = None,
) -> tuple[str, str]:
    """The page, and its note about thinning, if it has one."""
    total, length = len(samples.q), DisplayUnit.of(unit, mechanism.unit)
    units = units_of(mechanism.structure, unit, degrees)
    seconds = None if time is None else checked_time(time, total)
    traced = checked_names(trace, mechanism.frames, "frame", "trace")
    skeleton = Skeleton(mechanism, samples.typical)
    numbers = 3 * len(skeleton) + len(mechanism.coordinates)
    kept = samples.thinned(min(MOST_SAMPLES, MOST_NUMBERS // numbers))
    thinning = f"{len(kept):,} of {total:,} samples shown" if len(kept) < total else ""

    points = skeleton.at(samples.q[kept])
    closed = [not gaps.any() for gaps in skeleton.open_joints(points)]
    points = points * length.factor
    # Centred, so that float32 serves however far from the origin the mechanism is.
    visible = points[:, skeleton.drawn].reshape(-1, 3)
    center = (visible.min(axis=0) + visible.max(axis=0)) / 2
    data = _drawing(mechanism, skeleton) | {
        "title": str(title),
        "unit": length.name,
        "coordinates": [(name, own.name) for name, own in units.items()],
        "thinning": thinning,
        "failures": samples.failures(),
        "traced": traced,
        "azimuth": azimuth(points[0, skeleton.drawn]),
        "center": center.tolist(),
        "samples": kept.tolist(),
        "time": None if seconds is None else seconds[kept].tolist(),
        "ok": samples.ok[kept].astype(int).tolist(),
        "faults": [samples.fault(*pair) for pair in zip(kept, closed, strict=True)],
        "points": _packed(points - center),
        "q": _packed(samples.q[kept] * [own.factor for own in units.values()]),
    }
    return _assembled(data), thinning


def _drawing(mechanism: Mechanism, skeleton: Skeleton) -> dict[str, Any]:
    """What is the same at every sample. Names are values, never keys, which scripts treat oddly."""
    return {
        "active": mechanism.active,
        "links": [link._asdict() for link in skeleton.links],
        "markers": [marker._asdict() for marker in skeleton.markers],
        "pins": skeleton.pins,
        "jointEnds": skeleton.joint_ends,
        "drawn": skeleton.drawn,
        "frames": list(skeleton.frames.items()),
        "tips": list(skeleton.tips.items()),
        "legend": skeleton.legend,
        "plane": None if skeleton.plane is None else skeleton.plane.tolist(),
        "fills": palette.FILLS,
        "traceColors": [palette.trace_color(i) for i in range(len(skeleton.frames))],
        "colors": {
            name.lower(): getattr(palette, name)
            for name in ("INK", "MUTED", "GRID", "GROUND", "SHADOW", "FADED", "FAILED")
        },
    }


def _packed(values: Float[np.ndarray, "..."]) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _assembled(data: dict[str, Any]) -> str:
    def asset(name: str) -> str:
        return files(__package__).joinpath("assets", name).read_text(encoding="ascii")

    script = "\n".join(map(asset, ("motion.js", "camera.js", "drawing.js", "controls.js")))
    return Template(asset("page.html")).substitute(
        style=asset("page.css"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # With no "<" in it, no name can end the element or open a comment.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    )
