"""A prim's name, schemas and values. Those of PhysX, Newton and MuJoCo need no plugin."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from pxr import Sdf, Usd

from ...lie import so3

START = Usd.TimeCode.EarliestTime()  # the first sample of what is animated


def schemas(prim: Usd.Prim) -> list[str]:
    return list(prim.GetPrimTypeInfo().GetAppliedAPISchemas())


def instances(prim: Usd.Prim, schema: str) -> list[str]:
    """The axes to which a schema such as PhysicsDriveAPI is applied."""
    return [x.partition(":")[2] for x in schemas(prim) if x.startswith(f"{schema}:")]


def with_ancestors(prim: Usd.Prim) -> Iterator[Usd.Prim]:
    """The prim and those above it."""
    while prim and not prim.IsPseudoRoot():
        yield prim
        prim = prim.GetParent()


def value(prim: Usd.Prim, name: str, default: Any = None) -> Any:
    attribute = prim.GetAttribute(name)
    found = attribute.Get(START) if attribute and attribute.HasAuthoredValue() else None
    return default if found is None else found


def numbers(
    prim: Usd.Prim, name: str, default: Sequence[float], infinite: bool = False
) -> Float[np.ndarray, " n"]:
    """As many as `default` has. Single precision gives back the decimal that was written."""
    given = value(prim, name, default)
    parts = (given.GetReal(), *given.GetImaginary()) if hasattr(given, "GetReal") else given
    try:
        found = np.array(parts, dtype=float).reshape(len(default))
    except (TypeError, ValueError):
        found = np.array([np.nan])
    if np.isnan(found).any() or (np.isinf(found).any() and not infinite):
        count = f"{len(default)} finite numbers" if len(default) > 1 else "a finite number"
        raise ValueError(f"{prim.GetPath()}: {name} must be {count}; got {str(given)[:80]}")
    with np.errstate(over="ignore"):
        single = found.astype(np.float32)
    return np.where(single == found, [float(str(x)) for x in single], found)


def number(prim: Usd.Prim, name: str, default: float = 0.0, infinite: bool = False) -> float:
    return float(numbers(prim, name, (default,), infinite)[0])


def rotation(prim: Usd.Prim, name: str) -> Float[np.ndarray, "3 3"]:
    """A quaternion of zeros is USD's way to give none."""
    quaternion = numbers(prim, name, (1, 0, 0, 0))
    return np.asarray(so3.from_quaternion(quaternion)) if quaternion.any() else np.eye(3)


def axis_of(prim: Usd.Prim, name: str, default: str) -> int:
    if (letter := str(value(prim, name, default))).upper() not in ("X", "Y", "Z"):
        raise ValueError(f'{prim.GetPath()}: {name} must be "X", "Y" or "Z"; got {letter[:80]!r}')
    return "XYZ".index(letter.upper())


def targets(prim: Usd.Prim, name: str) -> list[Sdf.Path]:
    relationship = prim.GetRelationship(name)
    return list(relationship.GetTargets()) if relationship else []


def target(prim: Usd.Prim, name: str) -> Sdf.Path | None:
    if len(found := targets(prim, name)) > 1:
        raise ValueError(f"{prim.GetPath()}: {name} must name one prim; it has {len(found)}")
    return found[0] if found else None


class PrimNames(dict[Sdf.Path, str]):
    """Each is the shortest end of its path that tells it from the others, such as `left/knee`."""

    def __init__(self, *reserved: str) -> None:
        self._taken = set(reserved)

    def add(self, paths: Iterable[Sdf.Path]) -> None:
        """Those that were added before keep their names."""
        ends = {path: _ends(path) for path in paths if path not in self}
        uses = Counter(end for options in ends.values() for end in options)
        for path, options in ends.items():
            self[path] = next(x for x in options if uses[x] == 1 and x not in self._taken)
            self._taken.add(self[path])


def _ends(path: Sdf.Path) -> list[str]:
    """The last is the whole path, which no other prim has."""
    parts = str(path).split("/")
    return ["/".join(parts[i:]) for i in reversed(range(len(parts)))]
