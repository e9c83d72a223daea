"""Names, numbers and switches, from the attributes and the text of XML elements."""

import math
import re
from xml.etree.ElementTree import Element

from .xml_parsing import where

UNBOUNDED = 1e16  # SDFormat's "no limit". Others write the largest float or double.
NOT_FINITE = re.compile(r"nan|inf|#ind", re.IGNORECASE)  # the last is from old Windows programs

_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER_LIST = re.compile(rf"\s*{_NUMBER}(?:(?:\s*,\s*|\s+){_NUMBER})*\s*,?\s*", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?")
_HUGE = re.compile(r"[+-]?(?:inf|infinity|\d+\.?\d*(?:e\+?\d+)?)", re.IGNORECASE | re.ASCII)


def child(element: Element, tag: str) -> Element | None:
    """The first of that tag. ElementTree's own search may take `drake:` for a namespace."""
    return next((part for part in element if part.tag == tag), None)


def required_child(element: Element, tag: str) -> Element:
    if (found := child(element, tag)) is None:
        raise ValueError(f"{where(element)} has no <{tag}>")
    return found


def required(element: Element, attribute: str) -> str:
    if not (value := element.get(attribute, "").strip()):
        raise ValueError(f"{where(element)} has no {attribute}")
    return value


def name_in(element: Element, tag: str) -> str:
    if not (name := text_of(child(element, tag))):
        raise ValueError(f"{where(element)} has no <{tag}>")
    return name


def without_commas(element: Element, attribute: str) -> str:
    """An attribute's value, with spaces for the commas if it is a list of numbers."""
    value = element.attrib[attribute]
    return _spaced(value, f'{where(element)}: {attribute}="{value[:80]}"')


def numbers(element: Element | None, attribute: str, default: tuple[float, ...]) -> list[float]:
    """As many finite numbers as `default` has, which stands in if the attribute is absent."""
    if element is None or attribute not in element.attrib:
        return list(default)
    value, owner = element.attrib[attribute], f"{where(element)}: {attribute}"
    return _counted(without_commas(element, attribute), len(default), owner, value)


def text_of(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip()


def text_numbers(element: Element | None, default: tuple[float, ...]) -> list[float]:
    """As `numbers`, from between the tags. `default` stands in for an empty element too."""
    if element is None or not (value := text_of(element)):
        return list(default)
    spaced = _spaced(value, f'{where(element)}: "{value[:80]}"')
    return _counted(spaced, len(default), where(element), value)


def number(element: Element | None, default: float) -> float:
    return text_numbers(element, (default,))[0]


def bound(element: Element | None, default: float, attribute: str = "") -> float:
    """An attribute, or else the element's text, as a number that may be infinite."""
    if _HUGE.fullmatch(text := _written(element, attribute)) and abs(float(text)) >= UNBOUNDED:
        return math.copysign(math.inf, float(text))
    return numbers(element, attribute, (default,))[0] if attribute else number(element, default)


def flag(element: Element | None, attribute: str = "", default: bool = False) -> bool:
    """An attribute, or else the element's text, as true or false."""
    if element is None or not (text := _written(element, attribute)):
        return default
    if text.lower() not in ("true", "false", "1", "0"):
        owner = f"{where(element)}: {attribute}" if attribute else where(element)
        raise ValueError(f"{owner} must be true or false; got {text[:80]!r}")
    return text.lower() in ("true", "1")


def _written(element: Element | None, attribute: str) -> str:
    if element is None or not attribute:
        return text_of(element)
    return element.get(attribute, "").strip()


def _spaced(value: str, owner: str) -> str:
    if "," not in value or not _NUMBER_LIST.fullmatch(value):
        return value
    words = value.split()
    if len(words) > 1 and any(_DECIMAL_COMMA.fullmatch(word) for word in words):
        raise ValueError(f"{owner} seems to have decimal commas; write decimal points")
    return " ".join(value.replace(",", " ").split())


def _counted(spaced: str, count: int, owner: str, written: str) -> list[float]:
    found = [float(word) for word in spaced.split()] if _NUMBER_LIST.fullmatch(spaced) else []
    if len(found) != count or not all(abs(x) < 1e100 for x in found):
        wanted = f"{count} numbers" if count > 1 else "a number"
        raise ValueError(f'{owner} must be {wanted}; got "{written[:80]}"')
    return found
