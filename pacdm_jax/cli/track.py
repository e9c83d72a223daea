"""Solve a motion file, and write every coordinate and a status for each sample."""

import argparse
import os
import sys
from collections.abc import Iterator
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import Float

from ..formats.motion import read_motion
from ..formats.results import result_writer
from ..solve.api import track
from ..solve.mechanism import Mechanism
from ..solve.settings import Settings
from ..solve.solution import Solution, Status, explain
from .models import add_model_arguments, model_from, settings_from
from .progress import progress

# Every chunk has this many samples, so files of any length share compiled code and memory.
CHUNK = 16_384
_LABELS = np.array([status.label for status in Status])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "motion", metavar="MOTION", help="a column for each active coordinate, and maybe for time"
    )
    parser.add_argument(
        "-o", "--output", default="-", metavar="OUT.csv", help="default: standard output"
    )


def run(options: argparse.Namespace) -> int:
    for given in (options.motion, options.model):
        if all(map(os.path.isfile, (given, options.output))) and os.path.samefile(
            given, options.output
        ):
            raise ValueError(f"{options.output} is an input; choose another name for the output")
    mechanism = model_from(options)
    units = {coordinate.name: coordinate.unit for coordinate in mechanism.structure.coordinates}
    motion = read_motion(options.motion, {name: units[name] for name in mechanism.active})
    for note in motion.notes:
        print(f"pacdm: {note}", file=sys.stderr)

    total, failed, first_failure = len(motion.values), 0, ""
    with (
        result_writer(options.output, mechanism.coordinates, motion.time is not None) as write,
        progress(total, " samples", "tracking") as bar,
    ):
        for part, path in in_chunks(mechanism, motion.values, settings_from(options)):
            time = None if motion.time is None else motion.time[part]
            write(time, path.q, path.ok, _LABELS[path.status])
            bad = np.flatnonzero(~path.ok)
            if len(bad) and not failed:
                first_failure = f"sample {part.start + bad[0] + 1}: {explain(path, (bad[0],))}"
            failed += len(bad)
            bar.update(len(path.q))
    if failed:
        print(f"pacdm: {failed} of {total} samples failed, first {first_failure}", file=sys.stderr)
    return int(failed > 0)


def in_chunks(
    mechanism: Mechanism, actives: Float[np.ndarray, "samples active"], settings: Settings
) -> Iterator[tuple[slice, Solution]]:
    """One trajectory, each chunk going on from the last good sample. Results are in NumPy."""
    for start in range(0, len(actives), CHUNK):
        chunk = actives[start : start + CHUNK]
        padded = np.pad(chunk, ((0, CHUNK - len(chunk)), (0, 0)), constant_values=np.nan)
        solved = track(mechanism, padded, settings=settings)
        path = jax.tree.map(itemgetter(slice(len(chunk))), jax.device_get(solved))
        yield slice(start, start + len(chunk)), path
        if path.ok.any() and start + CHUNK < len(actives):
            mechanism = mechanism.with_home(path.q[path.ok][-1])
