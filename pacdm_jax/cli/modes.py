"""Search for the ways in which a model can be assembled, and print their passive coordinates.

It is a search from random guesses, and no proof that there are no others. Active coordinates that
are not set keep their values at home.
"""

import argparse
import json

import jax

from ..formats.tables.units import working_unit
from ..solve.assembly_modes import assembly_modes
from ..text_table import table
from .messages import say, solving
from .model_options import (
    active_from,
    add_model_arguments,
    add_set_argument,
    model_from,
    settings_from,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_set_argument(parser)
    parser.add_argument(
        "--guesses",
        type=int,
        default=20_000,
        metavar="N",
        help="how many to try (default: %(default)s)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the guesses (default: %(default)s)"
    )
    parser.add_argument("--json", action="store_true", help="print every coordinate, as JSON")


def run(options: argparse.Namespace) -> int:
    mechanism = model_from(options)
    active, key = active_from(options, mechanism), jax.random.key(options.seed % 2**32)
    with solving(mechanism):
        modes = assembly_modes(
            mechanism, active, key=key, guesses=options.guesses, settings=settings_from(options)
        )
    fields = modes.q.tolist(), modes.residual.tolist(), modes.rcond.tolist()
    found = [
        {"residual": gap, "rcond": rcond, "q": dict(zip(mechanism.coordinates, q, strict=True))}
        for q, gap, rcond in zip(*fields, strict=True)
    ]
    if options.json:
        print(json.dumps(found, indent=2))
    elif found:
        rows = (
            (number, f"{mode['rcond']:.2g}", *(f"{mode['q'][x]: .6f}" for x in mechanism.passive))
            for number, mode in enumerate(found, start=1)
        )
        print(table(("mode", "rcond", *mechanism.passive), rows))
        length = working_unit("length", mechanism.unit).name
        print(f"\n{len(found)} found, nearest to home first, in radians and {length}")
    if not found:
        limits = "" if options.no_limits else " within the joint limits"
        say(f"no regular assembly was found{limits}")
    return int(not found)
