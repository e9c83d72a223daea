"""The values of a mechanism file, checked as they are taken, with errors that say where."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ...model.names import listed, require_known

T = TypeVar("T")
Convert = Callable[[Any], T]

_REQUIRED: Any = object()
_LARGEST = 1e30  # so that products of several stay finite


class FieldError(ValueError):
    def __init__(self, where: str, cause: str) -> None:
        super().__init__(f"{where.removeprefix('.')}: {cause}")
        self.where, self.cause = where, cause


class Fields:
    """An object's entries. In a `with` block, one that is not taken is an error."""

    def __init__(self, value: Any) -> None:
        self._entries, self._asked = expected(value, dict, "an object"), dict[str, None]()

    def __enter__(self) -> "Fields":
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        if error is None:
            require_known(self._entries, self._asked, "entry", "unexpected")

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def take(self, key: str, convert: Convert[T], default: Any = _REQUIRED) -> T:
        self._asked[key] = None
        if key in self._entries:
            with inside(f".{key}"):
                return convert(self._entries[key])
        if default is _REQUIRED:
            raise ValueError(f"{key!r} is missing; the entries are {listed(self._entries)}")
        return default


@contextmanager
def inside(step: str) -> Iterator[None]:
    """Put this key or index in front of the place of any error."""
    try:
        yield
    except FieldError as error:
        raise FieldError(step + error.where, error.cause) from None
    except ValueError as error:
        raise FieldError(step, str(error)) from None


def expected(value: Any, kind: type[T], wording: str) -> T:
    if not isinstance(value, kind):
        raise ValueError(f"expected {wording}; got {value!r:.60}")
    return value


def number(value: Any) -> float:
    if abs(expected(value, float, "a number")) > _LARGEST:
        raise ValueError(f"{value:g} is past the limit of {_LARGEST:g}")
    return value


def flag(value: Any) -> bool:
    return expected(value, bool, "true or false")


def text(value: Any) -> str:
    return expected(value or None, str, "a string that is not empty")


def one_of(choices: Collection[str]) -> Convert[Any]:
    def convert(value: Any) -> str:
        if text(value) not in choices:
            raise ValueError(f"expected one of {listed(choices)}; got {value!r:.60}")
        return value

    return convert


def each(
    convert: Convert[T], count: int | None = None, most: int = 20_000
) -> Convert[tuple[T, ...]]:
    """For a list, of just `count` entries if that is given."""

    def items(value: Any) -> tuple[T, ...]:
        if len(expected(value, list, "a list")) > most:
            raise ValueError(f"there are {len(value):,} entries; the limit is {most:,}")
        if count not in (None, len(value)):
            raise ValueError(f"expected {count} entries; got {len(value)}")
        found = []
        for i, item in enumerate(value):
            name = item.get("name") if isinstance(item, dict) else None
            with inside(f"[{name!r:.60}]" if isinstance(name, str) else f"[{i}]"):
                found.append(convert(item))
        return tuple(found)

    return items


def pair(first: Convert[Any], second: Convert[Any]) -> Convert[tuple[Any, Any]]:
    def convert(value: Any) -> tuple[Any, Any]:
        a, b = each(lambda x: x, 2)(value)
        return first(a), second(b)

    return convert


def by_name(convert: Convert[T]) -> Convert[dict[str, T]]:
    def entries(value: Any) -> dict[str, T]:
        fields = Fields(value)
        return {key: fields.take(key, convert) for key in each(text)([*value])}

    return entries
