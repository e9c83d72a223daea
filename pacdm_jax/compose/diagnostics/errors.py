"""The error that a mistake elsewhere in the description may explain."""

from collections.abc import Iterable


class AssemblyError(ValueError):
    """The loops do not close, or do not move as the request has it."""

    def with_hints(self, hints: Iterable[str]) -> "AssemblyError":
        text = str(self)
        for hint in hints:
            text = f"{text}{'.' * (text[-1] not in '.?')} {hint}"
        return AssemblyError(text)
