"""The same mechanism with other active coordinates."""

from collections.abc import Iterable
from dataclasses import replace

from ...model.names import require_distinct
from ...solve.mechanism import Mechanism, present_design
from ..arguments import as_names
from ..diagnostics.hints import require_coordinates
from ..from_graph import expanded
from ..from_modules import assembled
from .rebuild import request_at_home, require_fixed, with_spare_motors


def drive(
    mechanism: Mechanism, active: str | Iterable[str], *, hold: str | Iterable[str] | None = None
) -> Mechanism:
    """The mechanism driven by other coordinates, with the same `q`, home and frames.

    Args:
        mechanism: its present parameters become the reference design. Not under `jit`.
        active: all that are to be driven. A compound joint's name stands for its coordinates.
        hold: those to keep at home. By default, those that are held now and not in `active`.
    """
    old = present_design(mechanism)

    def coordinates(names: str | Iterable[str], owner: str) -> tuple[str, ...]:
        found = expanded(old.graph, as_names(names))
        require_coordinates(old.graph, found, old.names, owner)
        return found

    driven = coordinates(active, "active")
    hold = [name for name in mechanism.held if name not in driven] if hold is None else hold
    held = coordinates(hold, "hold")
    require_distinct(driven + held, "active and hold")
    # The rules for idle spins stay as they are, so that a `q` means the same in both.
    spinning = tuple(name for name in old.held if name in old.idle and name not in driven + held)
    request = replace(request_at_home(old), active=driven, hold=held + spinning, motors=())
    new = assembled(old.graph, old.modules, old.coordinates, old.frames, request)
    require_fixed(new, request.hold)
    new = with_spare_motors(new, old)
    idle = tuple(name for name in old.idle if name not in driven + held)
    return Mechanism(replace(new, idle=idle, source=old.source, notes=old.notes))
