"""What a reader has assumed, changed or left out."""

from ...model.names import listed

# What several formats have cause to say.
DRY_FRICTION = "the dry friction of {} is not modelled"
LIMITS_OF_NO_USE = "the limits of {} are not enforced, as their type has none"
LIMITS_REVERSED = "the lower limits of {} are above the upper, and both are taken as none"
MASSES_NEGATIVE = "the masses or moments of {} are negative, and are used as they are"
MASSES_NOT_FINITE = "the masses of {} are unknown, as their <inertial> is not finite"
UNREAD = "not read, though they may bear on motion or mass: {}"


class Notebook:
    def __init__(self) -> None:
        self._names: dict[str, list[str]] = {}

    def note(self, text: str, *names: str) -> None:
        """Names with the same text share one note, where they stand for its `{}`."""
        self._names.setdefault(text, []).extend(names)

    @property
    def notes(self) -> list[str]:
        return [
            text.format(listed(dict.fromkeys(names))) if names else text
            for text, names in self._names.items()
        ]
