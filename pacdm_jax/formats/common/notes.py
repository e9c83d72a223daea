"""Notes on what a reader has assumed or changed, and on the XML tags that it does not read.

Whatever a format does not list as read or harmless gets a note, so a misspelling or a new
extension does not pass in silence.
"""

from collections.abc import Container, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

from ...model.names import listed
from .markup import line_of

# What several formats have cause to say.
DRY_FRICTION = "the dry friction of {} is not modelled"
LIMITS_OF_NO_USE = "the limits of {} are not enforced, as their type has none"
LIMITS_REVERSED = "the lower limits of {} are above the upper, and both are taken as none"
MASSES_NEGATIVE = "the masses or moments of {} are negative, and are used as they are"
MASSES_NOT_FINITE = "the masses of {} are unknown, as their <inertial> is not finite"
UNREAD = "not read, though they may bear on motion or mass: {}"
Finding: TypeAlias = tuple[str, Element]  # what it is called in the note, and where it stands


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


class Vocabulary(NamedTuple):
    # For each element that is read, the attributes and then the children that are read or harmless.
    known: Mapping[str, tuple[str, str]]
    once: Container[str]  # the tags of which only the first is read

    def unknown(self, element: Element) -> Iterator[Finding]:
        attributes, children = map(str.split, self.known[element.tag])
        for key in element.attrib:
            if key not in attributes and not key.startswith(("xmlns", "xsi:")):
                yield f"<{element.tag} {key}>", element
        seen = set()
        for child in element:
            if child.tag not in children:
                yield f"<{child.tag}>", child
            elif child.tag in seen and child.tag in self.once:
                yield f"a second <{child.tag}>", child
            elif child.tag in self.known:
                yield from self.unknown(child)
            seen.add(child.tag)


def note_findings(notebook: Notebook, findings: Iterable[Finding]) -> None:
    """Each kind once, with the line of the first."""
    firsts: dict[str, Element] = {}
    for what, element in findings:
        firsts.setdefault(what, element)
    for what, element in firsts.items():
        notebook.note(UNREAD, f"{what} on {line_of(element)}")
