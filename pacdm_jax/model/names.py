"""Names and counts in messages, and errors that say which name was probably meant."""

import difflib
from collections.abc import Collection, Iterable, Sequence


def listed(names: Iterable[str], most: int = 12) -> str:
    return first_few([*map(repr, names)], most) or "none"


def first_few(phrases: Sequence[str], most: int = 4) -> str:
    return ", ".join(phrases[:most]) + f" and {len(phrases) - most} more" * (len(phrases) > most)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def require_known(
    names: Iterable[str], known: Collection[str], kind: str, owner: str, error: type = ValueError
) -> None:
    """Raise for the first of `names` that is not a known `kind` of thing."""
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(str(name), list(known), n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"there are: {listed(known)}"
            raise error(f"{owner}: no {kind} is named {name!r}; {hint}")


def require_all(names: Collection[str], known: Collection[str], kind: str, owner: str) -> None:
    """Raise unless `names` has each of the known ones just once, and no other."""
    require_distinct(names, owner)
    require_known(names, known, kind, owner)
    if missing := [name for name in known if name not in names]:
        raise ValueError(f"{owner}: {listed(missing)} must be listed too")


def require_distinct(names: Iterable[str], owner: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"{owner}: {name!r} is named twice")
        seen.add(name)
