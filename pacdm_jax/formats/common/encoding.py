"""Detecting a file's text encoding, and decoding it."""

import codecs

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

# Windows' Western, Central European, Cyrillic, Greek, Turkish, Baltic, Hebrew, Arabic and East
# Asian pages, then those of DOS and the classic Mac.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256"),
    *("cp932", "gbk", "cp949", "cp950"),
    *("cp850", "cp437", "cp866", "mac-roman"),
)

_SNIFFED_BYTES = 4096


def possible_encodings(head: bytes) -> tuple[str, ...]:
    """The encodings that a file beginning with `head` may have, likeliest first.

    Unicode shows itself and gives one. A legacy code page does not, so it gives several, and a
    caller who knows what words to expect can tell them apart. Binary data raises `ValueError`.
    """
    if encoding := _evident_encoding(head):
        return (encoding,)
    if _fits(head, "utf-8"):
        return ("utf-8",)
    return tuple(page for page in CODE_PAGES if _fits(head, page))


def decode(data: bytes, *, declared: str | None = None) -> str:
    """The text of a whole file, without its byte-order mark.

    `declared` is the encoding that the file names for itself, as XML may. A byte-order mark
    overrules it, since editors convert a file and leave its declaration alone. With neither,
    what is not UTF-8 is read in the first of `CODE_PAGES` that fits.
    """
    if declared and declared.upper().startswith(("UTF-16", "UTF-32")):
        declared = None  # evident when true, and often left behind when false
    # The line break stops a last byte from passing for the start of a UTF-8 character.
    encoding = _evident_encoding(data) or declared or possible_encodings(data + b"\n")[0]
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"unknown text encoding {encoding!r}; save the file as UTF-8") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
        raise ValueError(f"line {line} is not valid {encoding}; save the file as UTF-8") from None


def _evident_encoding(data: bytes) -> str | None:
    """The encoding given by a byte-order mark or, failing that, by where the zero bytes fall."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFFED_BYTES]
    if b"\0" not in head:
        return None
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        # Numbers and markup are mostly ASCII, but only when read with the right width and order.
        text = head.decode(encoding, "replace")
        if "\0" not in text and 2 * sum(map(str.isascii, text)) > len(text):
            return encoding
    line = head.partition(b"\0")[0].count(b"\n") + 1
    raise ValueError(f"this is binary data, not text: line {line} holds a zero byte")


def _fits(head: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)  # may end inside a character
    except UnicodeDecodeError:
        return False
    return True
