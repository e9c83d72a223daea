"""Distinct names for the parts of an MJCF model."""


class UniqueNames:
    """MJCF lets a name be missing, or be used again for another kind of thing."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def of(self, items: list[str], kind: str, fallbacks: list[str] | None = None) -> list[str]:
        given = [name and self.new(name, kind) for name in items]
        spare = fallbacks or [f"{kind}{i}" for i in range(len(items))]
        return [name or self.new(other, kind) for name, other in zip(given, spare, strict=True)]

    def new(self, name: str, kind: str) -> str:
        options = (name, f"{name}_{kind}", *(f"{name}_{kind}{i}" for i in range(2, 12)))
        name = next((x for x in options if x not in self._taken), f"{name}_{len(self._taken)}")
        self._taken.add(name)
        return name
