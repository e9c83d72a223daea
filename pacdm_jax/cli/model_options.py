"""The MODEL argument and its options, and values of its coordinates as NAME=VALUE."""

import argparse
import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from .. import examples
from ..formats.loading import load
from ..formats.tables.units import Kind, parse_unit, working_unit
from ..model.names import listed, require_distinct, require_known
from ..solve.mechanism import Mechanism
from ..solve.settings import Settings

ROLES = ("active", "passive", "held", "idle")
_EXAMPLES = ", ".join(examples.__all__)
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\d,.]*)")


def add_model_arguments(parser: argparse.ArgumentParser, solves: bool = True) -> None:
    parser.add_argument("model", metavar="MODEL", help=f"a model file, or an example: {_EXAMPLES}")
    if solves:
        parser.add_argument("--no-limits", action="store_true", help="ignore joint limits")
    files = parser.add_argument_group("for a model file")
    for flag, meaning in (
        ("--active", "joints to drive"),
        ("--hold", "joints to keep at home"),
        ("--unlimited", "joints whose limits to ignore"),
    ):
        files.add_argument(flag, action="extend", type=_names, metavar="A,B,...", help=meaning)
    files.add_argument(
        "--loop",
        action="append",
        dest="loops",
        type=_names,
        metavar="A,B[,KIND]",
        help="two frames that meet as a point (the default), a frame or a hinge",
    )
    files.add_argument(
        "--rounding",
        type=float,
        metavar="FRACTION",
        help="the gap that rounded dimensions may leave, as a fraction of size (default: 1e-4)",
    )
    files.add_argument(
        "--xacro",
        action="store_true",
        help="expand it as xacro, as one named *.xacro is anyway; that can run any code, so it"
        " must be trusted",
    )
    files.add_argument(
        "--arg",
        action="append",
        default=[],
        dest="xacro_arguments",
        type=_assignment,
        metavar="NAME=VALUE",
        help="an argument for xacro; implies --xacro",
    )


def model_from(options: argparse.Namespace) -> Mechanism:
    name = options.model.replace("-", "_")
    given = {key: getattr(options, key) for key in ("active", "hold", "loops", "rounding")}
    given = {key: value for key, value in given.items() if value is not None}
    if options.unlimited:
        given["limits"] = dict.fromkeys(options.unlimited)
    if options.xacro or options.xacro_arguments:
        require_distinct((name for name, _ in options.xacro_arguments), "--arg")
        given["xacro"] = dict(options.xacro_arguments)
    if Path(options.model).is_file():
        return load(options.model, **given)
    if name in examples.__all__:
        if given:
            raise ValueError(
                "--active, --hold, --unlimited, --loop, --rounding, --xacro and --arg are for"
                " model files only"
            )
        return getattr(examples, name)()
    raise ValueError(f"{options.model} is neither a file nor an example ({_EXAMPLES})")


def settings_from(options: argparse.Namespace) -> Settings:
    return Settings(limits=not options.no_limits)


def kinds_of(mechanism: Mechanism) -> dict[str, Kind]:
    return {coordinate.name: coordinate.unit for coordinate in mechanism.structure.coordinates}


def _assignment(text: str) -> tuple[str, str]:
    """ROS spells it NAME:=VALUE, which will do too."""
    name, equals, value = text.partition("=")
    if not (equals and (name := name.removesuffix(":").strip())):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE; got {text!r}")
    return name, value


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    meaning = "an active coordinate, as in crank=30deg; with no unit, radians or the model's length"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=meaning)


def active_from(options: argparse.Namespace, mechanism: Mechanism) -> Float[np.ndarray, " active"]:
    """Those that are set, and home's for the rest."""
    given = values_from(options.set, mechanism, "--set")
    if undriven := [name for name in given if name not in mechanism.active]:
        raise ValueError(
            f"--set takes the active coordinates ({listed(mechanism.active)}), and not"
            f" {listed(undriven)}; for a model file, --active chooses others"
        )
    values = mechanism.structure.named_home() | given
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
