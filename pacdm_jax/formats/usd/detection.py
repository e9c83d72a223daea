"""Telling a USD file from others, without importing USD."""

from pathlib import Path

BINARY = b"PXR-USDC"
TEXT = "#usda"

_SUFFIXES = (".usd", ".usda", ".usdc", ".usdz")
_HEAD = 256


def is_usd(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in _SUFFIXES or begins_as_usd(file.read(_HEAD))


def begins_as_usd(data: bytes) -> bool:
    # Without byte-order marks and zero bytes, the header is the same in every encoding.
    marked = data[:_HEAD].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    return marked.startswith((TEXT.encode(), BINARY))
