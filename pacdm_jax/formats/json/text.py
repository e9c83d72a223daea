"""JSON text: read strictly and within limits, and written so that it reads and diffs well."""

import json
import math
import re
from itertools import accumulate
from typing import Any

from ..common.encoding import decode

FORMAT, VERSION = "pacdm-jax mechanism", 1
MAX_NESTING = 20
_WIDTH = 100
_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?')


def begins_as_json(data: bytes) -> bool:
    """In any of Unicode's encodings, with or without a byte-order mark."""
    head = data.lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n")[:2]
    if head in (b"{%", b"{#", b"{{"):  # a template for XML
        return False
    return head[:1] in (b"{", b"[", b"/", b"`")  # a comment or a code fence gets JSON's error


def parsed(data: bytes) -> dict[str, Any]:
    """The entries of a mechanism file of a version that can be read."""
    text = decode(data)
    brackets = re.sub(r"[^][{}]+", "", _STRING.sub("", text))
    if any(depth > MAX_NESTING for depth in accumulate(1 if x in "[{" else -1 for x in brackets)):
        raise ValueError(f"it is nested deeper than the limit of {MAX_NESTING} levels")
    try:
        root = json.loads(
            text, object_pairs_hook=_entries, parse_float=_finite, parse_int=_finite,
            parse_constant=_finite,
        )  # fmt: skip
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg})"
        ) from None
    if not isinstance(root, dict) or root.pop("format", None) != FORMAT:
        raise ValueError(f'this JSON is no mechanism file, which has "format": "{FORMAT}"')
    version = root.pop("version", None)
    if not isinstance(version, float) or version < 1 or version % 1:
        raise ValueError(f'"version" must be a whole number from 1; got {version!r:.40}')
    if version > VERSION:
        raise ValueError(
            f"it is of version {version:g}, and this release reads up to {VERSION}:"
            " upgrade pacdm-jax"
        )
    return root


def formatted(entries: dict[str, Any]) -> bytes:
    text = _lines({"format": FORMAT, "version": VERSION} | entries, "", 0)
    return f"{text}\n".encode(errors="backslashreplace")  # a lone surrogate, as JSON escapes it


def _lines(value: Any, indent: str, used: int) -> str:
    """On one line if it fits. But a section has a line for each entry, so that diffs are short."""
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if not isinstance(value, dict | list | tuple):
        return line
    items = [*value.values()] if isinstance(value, dict) else value
    section = len(indent) <= 2 and any(isinstance(x, dict) for x in (value, *items))
    numbers = not isinstance(value, dict) and all(isinstance(x, float) for x in items)
    if not value or numbers or (not section and used + len(line) < _WIDTH):
        return line
    keys = (
        [f"{_lines(k, '', 0)}: " for k in value] if isinstance(value, dict) else [""] * len(items)
    )
    starts = (f"{indent}  {key}" for key in keys)
    rows = (x + _lines(item, f"{indent}  ", len(x)) for x, item in zip(starts, items, strict=True))
    return f"{line[0]}\n" + ",\n".join(rows) + f"\n{indent}{line[-1]}"


def _entries(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} is given twice in one object")
        entries[key] = value
    return entries


def _finite(digits: str) -> float:
    if not math.isfinite(value := float(digits)):
        raise ValueError(f"{digits:.40} is not a finite number")
    return value
