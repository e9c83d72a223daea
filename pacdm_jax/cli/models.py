"""The MODEL argument, and the options that go with it."""

import argparse
from pathlib import Path

from .. import examples
from ..formats.models import load
from ..solve.mechanism import Mechanism
from ..solve.settings import Settings


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(examples.__all__)
    parser.add_argument("model", metavar="MODEL", help=f"a robot file, or an example: {names}")
    parser.add_argument("--no-limits", action="store_true", help="ignore joint limits")


def model_from(options: argparse.Namespace) -> Mechanism:
    name = options.model.replace("-", "_")
    if Path(options.model).is_file():
        return load(options.model)
    if name in examples.__all__:
        return getattr(examples, name)()
    raise ValueError(
        f"{options.model} is neither a file nor an example ({', '.join(examples.__all__)})"
    )


def settings_from(options: argparse.Namespace) -> Settings:
    return Settings(limits=not options.no_limits)
