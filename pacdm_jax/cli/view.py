"""Write a page that shows the mechanism moving, to open in a browser, offline.

With no MOTION, each drive sweeps its range in turn.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..formats.output import whole_output
from ..formats.tables.motion import Motion, open_motion
from ..model.names import require_known
from .messages import progress, say, solving
from .model_options import add_model_arguments, model_from, settings_from
from .motions import CHUNK, drives_of, require_not_an_input, tracked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("motion", metavar="MOTION", nargs="?", help="as for `pacdm track`")
    parser.add_argument(
        "-o", "--output", required=True, metavar="PAGE.html", help="- for standard output"
    )
    parser.add_argument(
        "--trace", action="append", default=[], metavar="NAME", help="show this frame's path"
    )


def run(options: argparse.Namespace) -> int:
    # Here, so that the other commands start sooner.
    from ..viz.drive_sweep import sweep_drives
    from ..viz.samples import Samples, is_valid_time
    from ..viz.webpage import page_of

    inputs = [Path(given) for given in (options.model, options.motion) if given]
    require_not_an_input(options.output, options.model, options.motion)
    mechanism, settings = model_from(options), settings_from(options)
    require_known(options.trace, mechanism.frames, "frame", "--trace")
    pieces, time, notes = [], None, []
    if options.motion is not None:
        with open_motion(options.motion, drives_of(mechanism), mechanism.unit) as motion:
            pieces, notes = list(motion.pieces(CHUNK)), list(motion.notes)
        time = np.concatenate([piece.time for piece in pieces]) if motion.timed else None
    if time is not None and not is_valid_time(time):
        time = None
        notes.append("times are missing or out of order, so the page counts samples")
    title = " with ".join(path.name for path in inputs)

    if not pieces:
        # A sweep ends where the branch does, so a search for another would be wasted.
        settings = replace(settings, reacquire=False)

    def solve(pieces: list[Motion]) -> Samples:
        total = sum(len(piece.values) for piece in pieces)
        parts = []
        with progress(total, " samples", "tracking", delay=0.5) as bar:
            for chunk in tracked(mechanism, pieces, settings):
                parts.append(Samples.of(mechanism, chunk.path))
                bar.update(len(chunk.status))
        return Samples.joined(parts)

    with whole_output(options.output) as file, solving(mechanism):
        samples = solve(pieces) if pieces else sweep_drives(mechanism, lambda x: solve([Motion(x)]))
        text, thinning = page_of(mechanism, samples, time, options.trace, title)
        file.write(text.encode("ascii"))
    if not samples.ok.all():
        first = int(samples.ok.argmin())
        count = samples.failures() or "the sample failed"
        notes.append(f"{count}, first sample {first + 1}: {samples.fault(first, closed=False)}")
    for note in filter(None, (thinning, *notes)):
        say(note)
    return int(not samples.ok.all())
