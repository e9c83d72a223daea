"""The same mechanism with other active coordinates."""

from collections.abc import Iterable
from dataclasses import replace

from ...model.names import listed, require_distinct, require_known
from ...model.structure import Structure
from ...solve.mechanism import Mechanism
from ..arguments import as_names
from ..assembly import settle, with_motors
from ..diagnostics.hints import require_coordinates
from ..from_graph import expanded
from ..request import ROUNDING, Request
from ..topology.cycles import Cycles


def drive(
    mechanism: Mechanism, active: str | Iterable[str], *, hold: str | Iterable[str] | None = None
) -> Mechanism:
    """The mechanism driven by other coordinates, with the same `q`, home and frames.

    Args:
        mechanism: its present parameters become the reference design. Not under `jit`.
        active: all that are to be driven. A compound joint's name stands for its coordinates.
        hold: those to keep at home. By default, those that are held now and not in `active`.
    """
    old = rebased(mechanism)

    def coordinates(names: str | Iterable[str], owner: str) -> tuple[str, ...]:
        found = expanded(old.graph, as_names(names)) if old.graph else as_names(names)
        if old.graph:
            require_coordinates(old.graph, found, old.names, owner)
        require_known(found, old.names, "coordinate", owner)
        return found

    driven = coordinates(active, "active")
    held = coordinates(
        [x for x in mechanism.held if x not in driven] if hold is None else hold, "hold"
    )
    require_distinct(driven + held, "active and hold")
    # The rules for idle spins stay as they are, so that a `q` means the same in both.
    spinning = tuple(name for name in old.held if name in old.idle and name not in driven + held)
    request = replace(
        request_at_home(old),
        active=driven,
        hold=held + spinning,
        motors=(),
        ranks=Cycles(old.graph).ranks() if old.graph else {},
        literal=True,
    )
    new = settle(old.modules, old.coordinates, old.frames, dict(old.parameters), request)
    if loose := [name for name in new.held if name not in request.hold]:
        raise ValueError(
            f"with these active coordinates fixed, {listed(loose)} can still move: add to `active`"
            " or `hold`"
        )
    if old.motors != old.active:
        new = with_motors(new, [name for name in old.motors if name not in new.held])
    idle = tuple(name for name in old.idle if name not in driven + held)
    return Mechanism(replace(new, idle=idle, graph=old.graph, source=old.source, notes=old.notes))


def rebased(mechanism: Mechanism) -> Structure:
    """The structure with the present parameters as its reference design, and their home."""
    structure = mechanism.structure
    if all(float(mechanism.parameters[name]) == x for name, x in structure.parameters):
        return structure
    return mechanism.with_home(mechanism.home).structure


def request_at_home(structure: Structure) -> Request:
    """The request that settles a description at this structure's home, with its roles."""
    return Request(
        active=structure.active,
        hold=tuple(name for name in structure.held if name not in structure.idle),
        guess=dict(zip(structure.names, structure.home, strict=True)),
        leftover="hold",
        motors=structure.motors,
        rounding=min(max([ROUNDING, *structure.gaps]), 0.05),
    )
