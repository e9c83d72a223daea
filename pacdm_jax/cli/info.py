"""Show a mechanism's loops, modules, freedoms, mass and conditioning. It compiles nothing."""

import argparse
import json
import math
import textwrap
from typing import Any

from ..kernel.expression import evaluate
from ..kinematics.analysis import analyze
from ..model.elements import Coupling
from ..solve.mechanism import Mechanism
from ..text_table import table
from .model_options import ROLES, add_model_arguments, model_from

_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, solves=False)
    parser.add_argument("--json", action="store_true", help="print everything as JSON")


def run(options: argparse.Namespace) -> int:
    facts = summary(model_from(options))
    print(json.dumps(facts, indent=2) if options.json else _as_text(facts))
    return 0


def summary(mechanism: Mechanism) -> dict[str, Any]:
    """Rows that only define a tendon or fix an idle spin are not counted. Gaps are lengths."""
    structure = mechanism.structure
    modules: list[dict[str, Any]] = []
    # A module's allowance is a fraction of the size of all that is solved with it.
    sizes = {e.name: system.size for system in structure.systems for e in system.elements}
    for place, found in enumerate(analyze(mechanism, {})):
        elements, system = structure.modules[place].elements, structure.system([place])
        real = [e for e in elements if not (isinstance(e, Coupling) and e.auxiliary)]
        rows, rank = sum(e.rows for e in real), len(found.passive) - len(elements) + len(real)
        own, shared = evaluate([system.size, sizes[elements[0].name]], dict(structure.parameters))
        modules.append(
            {
                "name": found.name,
                "loops": [e.name for e in real if not isinstance(e, Coupling)],
                "couplings": [e.name for e in real if isinstance(e, Coupling)],
                "inputs": found.inputs,
                "passive": found.passive,
                "rows": rows,
                "rank": rank,
                "redundant_rows": rows - rank,
                "gap": float(found.gap * own),
                "allowed_gap": float(system.gap * shared),
                "rcond": found.rcond,
            }
        )
    return {
        "coordinates": mechanism.coordinates,
        "mobility": len(mechanism.active + mechanism.held + mechanism.idle),
        **{role: getattr(mechanism, role) for role in ROLES},
        "motors": mechanism.motors,
        **{key: [name for m in modules for name in m[key]] for key in ("loops", "couplings")},
        **{key: sum(m[key] for m in modules) for key in ("rows", "rank", "redundant_rows")},
        **{key: max((m[key] for m in modules), default=0.0) for key in ("gap", "allowed_gap")},
        "rcond": min((m["rcond"] for m in modules), default=1.0),
        "modules": modules,
        "home": structure.named_home(),
        "parameters": dict(structure.parameters),
        "frames": mechanism.frames,
        "notes": mechanism.notes,
        **_masses(mechanism),
        "unit": mechanism.unit,
    }


def _masses(mechanism: Mechanism) -> dict[str, Any]:
    """The sum of those that are known, the ground's aside, and the bodies whose mass is not."""
    graph, values = mechanism.structure.graph, dict(mechanism.structure.parameters)
    bodies = [body for body in graph.bodies if body.name != graph.ground]
    known = evaluate([body.inertia.mass for body in bodies if body.inertia], values)
    unknown = [body.name for body in bodies if body.inertia is None]
    return {"mass": math.fsum(known), "unknown_masses": unknown}


def _as_text(facts: dict[str, Any]) -> str:
    counts = ", ".join(f"{len(facts[role])} {role}" for role in ("active", "held", "idle"))
    unit = facts["unit"]
    gap = f"{facts['gap']:.1e} {unit} at home"
    if facts["allowed_gap"]:
        gap += f"; the geometry is rounded, and up to {facts['allowed_gap']:.1e} {unit} is accepted"
    mass = f"{facts['mass']:.6g} kg" if facts["mass"] else "none"
    if facts["unknown_masses"]:
        mass += f" known; unknown for {', '.join(facts['unknown_masses'])}"
    head = [
        *((key, len(facts[key])) for key in ("coordinates", "loops", "couplings", "modules")),
        ("mobility", f"{facts['mobility']} ({counts})"),
        ("rank", f"{facts['rank']} of {facts['rows']} rows, {facts['redundant_rows']} redundant"),
        ("gap", gap),
        ("rcond", f"{facts['rcond']:.3g} at home"),
        ("mass", mass),
        *[("unit", unit)] * (unit != "m"),
    ]
    roles = [(role, ", ".join(facts[role]) or "none") for role in ROLES]
    if facts["motors"] != facts["active"]:
        roles.append(("motors", ", ".join(facts["motors"])))
    modules = table(
        ("passive", "rank", "rows", f"gap [{unit}]", "rcond", "module, in solving order"),
        map(_module_row, facts["modules"]),
    )
    notes = [("note", note) for note in facts["notes"]]
    parts = _labelled(head), _labelled(roles), modules * bool(facts["modules"]), _labelled(notes)
    return "\n\n".join(filter(None, parts))


def _module_row(module: dict[str, Any]) -> tuple[Any, ...]:
    gap, rcond = f"{module['gap']:.1e}", f"{module['rcond']:.3g}"
    return len(module["passive"]), module["rank"], module["rows"], gap, rcond, module["name"]


def _labelled(rows: list[tuple[str, Any]]) -> str:
    wrapper = textwrap.TextWrapper(
        _WIDTH, subsequent_indent=" " * 13, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(f"{label:<13}{text}") for label, text in rows)
