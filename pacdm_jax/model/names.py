"""Errors about names that say what was probably meant."""

import difflib
from collections.abc import Collection, Iterable

_MOST_LISTED = 12


def listed(names: Iterable[str]) -> str:
    quoted = [repr(name) for name in names]
    more = len(quoted) - _MOST_LISTED
    return ", ".join(quoted[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "") or "none"


def require_known(names: Iterable[str], known: Collection[str], kind: str, owner: str) -> None:
    """Raise for the first of `names` that is not a known `kind` of thing."""
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(str(name), list(known), n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"there are: {listed(known)}"
            raise ValueError(f"{owner}: no {kind} is named {name!r}; {hint}")


def require_distinct(names: Iterable[str], owner: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"{owner}: {name!r} is named twice")
        seen.add(name)
