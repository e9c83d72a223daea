"""Counts and lists in notes and errors."""

from collections.abc import Sequence

_MOST_SHOWN = 4


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def first_few(phrases: Sequence[str]) -> str:
    more = len(phrases) - _MOST_SHOWN
    return ", ".join(phrases[:_MOST_SHOWN]) + f" and {more} more" * (more > 0)
