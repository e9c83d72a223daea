"""Solve one pose, and print every coordinate in radians or the model's unit of length.

Active coordinates that are not set keep their values at home.
"""

import argparse
import json

import numpy as np

from ..kinematics.poses import pose
from ..model.names import require_known
from ..solve.api import assemble
from ..solve.solution import Status, explain
from ..text_table import table
from .messages import say, solving
from .model_options import (
    ROLES,
    active_from,
    add_model_arguments,
    add_set_argument,
    kinds_of,
    model_from,
    settings_from,
    values_from,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_set_argument(parser)
    for flag, metavar, meaning in (
        ("--guess", "NAME=VALUE", "a rough passive value, to choose another assembly"),
        ("--frame", "NAME", "also print the pose of this body or frame"),
    ):
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=meaning)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(options: argparse.Namespace) -> int:
    mechanism = model_from(options)
    active = active_from(options, mechanism)
    guess = values_from(options.guess, mechanism, "--guess")
    require_known(guess, mechanism.passive, "passive coordinate", "--guess")
    require_known(options.frame, mechanism.frames, "frame", "--frame")

    with solving(mechanism):
        solved = assemble(mechanism, active, guess or None, settings=settings_from(options))
    status = Status(int(solved.status))
    if not solved.ok:
        say(explain(solved, ()))
        if options.json:
            print(json.dumps({"ok": False, "status": status.label}, indent=2))
        return 1
    q = dict(zip(mechanism.coordinates, solved.q.tolist(), strict=True))
    frames = {name: np.asarray(pose(mechanism, solved.q, name)) for name in options.frame}
    residual, rcond = float(solved.residual), float(solved.rcond)
    if options.json:
        facts = {"ok": True, "status": status.label, "residual": residual, "rcond": rcond, "q": q}
        print(json.dumps(facts | {"frames": {k: x.tolist() for k, x in frames.items()}}, indent=2))
        return 0
    kinds, units = kinds_of(mechanism), {"angle": "rad", "length": mechanism.unit}
    roles = {name: role for role in reversed(ROLES) for name in getattr(mechanism, role)}
    rows = ((name, f"{x: .12f}", units[kinds[name]], roles[name]) for name, x in q.items())
    print(table(("coordinate", "value", "unit", "role"), rows))
    for name, frame in frames.items():
        print(f"\n{name}, in the world")
        print("\n".join(" ".join(f"{x: .12f}" for x in row) for row in frame[:3]))
    print(f"\n{status.label}: residual {residual:.1e}, rcond {rcond:.3g}")
    return 0
