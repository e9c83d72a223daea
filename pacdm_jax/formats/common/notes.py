"""Notes that several readers give, and the search for XML tags that a reader does not know.

Whatever a format does not list as read or harmless gets a note, so a misspelling or a new
extension does not pass in silence.
"""

from collections.abc import Container, Iterable, Iterator, Mapping
from typing import TypeAlias
from xml.etree.ElementTree import Element

from .description import Description
from .xml_parsing import line_of

# What several formats have cause to say.
DRY_FRICTION = "the dry friction of {} is not modelled"
LIMITS_OF_NO_USE = "the limits of {} are not enforced, as their type has none"
LIMITS_REVERSED = "the lower limits of {} are above the upper, and both are taken as none"
MASSES_NEGATIVE = "the masses or moments of {} are negative, and are used as they are"
MASSES_NOT_FINITE = "the masses of {} are unknown, as their <inertial> is not finite"
UNSUPPORTED = "not read, though they may bear on motion or mass: {}"
Finding: TypeAlias = tuple[str, Element]  # what it is called in the note, and where it stands


def unknown_tags(
    element: Element, known: Mapping[str, tuple[str, str]], once: Container[str]
) -> Iterator[Finding]:
    """`known` has the attributes and then the children of each tag that are read or harmless.

    Of the tags in `once`, only the first is read.
    """
    attributes, children = map(str.split, known[element.tag])
    for key in element.attrib:
        if key not in attributes and not key.startswith(("xmlns", "xsi:")):
            yield f"<{element.tag} {key}>", element
    seen = set()
    for child in element:
        if child.tag not in children:
            yield f"<{child.tag}>", child
        elif child.tag in seen and child.tag in once:
            yield f"a second <{child.tag}>", child
        elif child.tag in known:
            yield from unknown_tags(child, known, once)
        seen.add(child.tag)


def note_findings(found: Description, findings: Iterable[Finding]) -> None:
    """Each kind once, with the line of the first."""
    firsts: dict[str, Element] = {}
    for what, element in findings:
        firsts.setdefault(what, element)
    for what, element in firsts.items():
        found.note(UNSUPPORTED, f"{what} on {line_of(element)}")
