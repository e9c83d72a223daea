"""Search for the ways in which a model can be assembled, and print their passive coordinates.

It is a search from random guesses, and no proof that there are no others. Active coordinates that
are not set keep their values at home.
"""

import argparse
import json
import sys

import jax
import numpy as np

from ..solve.modes import assembly_modes
from ..tables import table
from .models import add_model_arguments, model_from, settings_from
from .values import active_from, add_set_argument


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_set_argument(parser)
    parser.add_argument("--guesses", type=int, default=20_000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--json", action="store_true", help="print every coordinate, as JSON")


def run(options: argparse.Namespace) -> int:
    mechanism = model_from(options)
    modes = assembly_modes(
        mechanism,
        active_from(options, mechanism),
        key=jax.random.key(options.seed % 2**32),
        guesses=options.guesses,
        settings=settings_from(options),
    )
    found = [
        {
            "residual": float(gap),
            "rcond": float(rcond),
            "q": dict(zip(mechanism.coordinates, q.tolist(), strict=True)),
        }
        for q, gap, rcond in zip(
            *map(np.asarray, (modes.q, modes.residual, modes.rcond)), strict=True
        )
    ]
    if options.json:
        print(json.dumps(found, indent=2))
    elif found:
        passive = np.asarray(modes.q)[:, mechanism.structure.places(mechanism.passive)]
        rows = (
            (number, f"{mode['rcond']:.2g}", *(f"{x: .6f}" for x in values))
            for number, (mode, values) in enumerate(zip(found, passive, strict=True), start=1)
        )
        print(table(("mode", "rcond", *mechanism.passive), rows))
        print(f"\n{len(found)} found, nearest to home first, in radians and metres")
    if not found:
        limits = "" if options.no_limits else " within the joint limits"
        print(f"pacdm: no regular assembly was found{limits}", file=sys.stderr)
    return int(not found)
