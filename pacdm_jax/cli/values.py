"""Values of coordinates, given as NAME=VALUE."""

import argparse
import re

import numpy as np
from jaxtyping import Float

from ..formats.tables.units import parse_unit, working_unit
from ..model.names import listed, require_distinct, require_known
from ..solve.mechanism import Mechanism
from .models import kinds_of

_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\d,.]*)")


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    meaning = "an active coordinate, as in crank=30deg; with no unit, radians or the model's length"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=meaning)


def active_from(options: argparse.Namespace, mechanism: Mechanism) -> Float[np.ndarray, " active"]:
    """Those that are set, and home's for the rest."""
    given = values_from(options.set, mechanism, "--set")
    if undriven := [name for name in given if name not in mechanism.active]:
        raise ValueError(
            f"--set takes the active coordinates ({listed(mechanism.active)}), and not"
            f" {listed(undriven)}; for a robot file, --active chooses others"
        )
    values = dict(zip(mechanism.coordinates, mechanism.structure.home, strict=True)) | given
    return np.array([values[name] for name in mechanism.active])


def values_from(assignments: list[str], mechanism: Mechanism, flag: str) -> dict[str, float]:
    kinds = kinds_of(mechanism)
    pairs = [assignment.rpartition("=") for assignment in assignments]
    require_distinct((name for name, _, _ in pairs), flag)
    values = {}
    for name, equals, text in pairs:
        quantity = _QUANTITY.fullmatch(text)
        if not (name and quantity and np.isfinite(float(quantity[1]))):
            raise ValueError(f"{flag} {name}{equals}{text}: expected a name, '=' and a number")
        require_known([name], kinds, "coordinate", flag)
        wanted = working_unit(kinds[name], mechanism.unit)
        unit = parse_unit(quantity[2].strip(), wanted)
        values[name] = float(unit.convert(np.array(float(quantity[1])), wanted))
    return values
