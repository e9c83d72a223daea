"""What an XML file holds that is not read.

Whatever a format does not list as read or harmless gets a note, so a misspelling or a new
extension does not pass in silence.
"""

from collections.abc import Container, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

from .markup import line_of
from .notes import UNREAD, Notebook

Finding: TypeAlias = tuple[str, Element]  # what it is called in the note, and where it stands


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
