"""Solve a motion file, and write every coordinate and a status for each sample.

It can add the forces of the drives and the loads in the joints.
"""

import argparse

import numpy as np

from ..formats.tables import polars_io
from ..formats.tables.motion import open_motion
from ..formats.tables.results import result_writer
from ..solve.solution import explain
from .force_options import add_force_arguments, force_options_from
from .forces import ForceColumns
from .messages import progress, say, solving
from .model_options import add_model_arguments, kinds_of, model_from, settings_from
from .motions import CHUNK, drives_of, require_not_an_input, tracked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "motion",
        metavar="MOTION",
        help="a table with a named column for each active coordinate, and maybe for time",
    )
    parser.add_argument(
        "-o",
        "--output",
        default="-",
        metavar="OUT.csv",
        help="or .tsv or .parquet; default: standard output",
    )
    add_force_arguments(parser)


def run(options: argparse.Namespace) -> int:
    require_not_an_input(options.output, options.motion, options.model)
    mechanism = model_from(options)
    wanted = force_options_from(options, mechanism)
    forces = ForceColumns(mechanism, wanted) if wanted else None
    columns = {**drives_of(mechanism), **(wanted.columns if wanted else {})}
    written = dict([*kinds_of(mechanism).items(), *(forces.columns if forces else ())])
    # Bare numbers are read in SI by any other model, so other units are named.
    named = {"length": mechanism.unit, "torque": f"N {mechanism.unit}"}
    units = [named.get(kind, "") for kind in written.values() if mechanism.unit != "m"]
    total, failed, first_failure = 0, 0, ""
    with (
        open_motion(options.motion, columns, mechanism.unit) as motion,
        result_writer(options.output, [*written], motion.timed, units) as write,
        solving(mechanism),
        progress(0, " samples", "tracking", delay=0.5) as bar,
    ):
        chunks = tracked(mechanism, motion.pieces(CHUNK), settings_from(options))
        for piece, path, numbers, status in forces.added_to(chunks, motion) if forces else chunks:
            write(piece.time, numbers, path.ok, status)
            bad = np.flatnonzero(~path.ok)
            if len(bad) and not failed:
                first_failure = f"sample {total + bad[0] + 1}: {explain(path, (bad[0],))}"
            total, failed = total + len(piece.values), failed + len(bad)
            bar.total = motion.source.expected
            bar.update(len(piece.values))
    for note in (*motion.notes, *(forces.notes() if forces else ())):
        say(note)
    if total * len(written) > 10 * polars_io.MANY_NUMBERS and not polars_io.is_installed():
        say("long tables are several times quicker with Polars, from pacdm-jax[tables]")
    if failed:
        say(f"{failed} of {total} samples failed, first {first_failure}")
    return int(failed > 0 or bool(forces and forces.missing))
