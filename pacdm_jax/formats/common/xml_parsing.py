"""Parsing XML leniently, within size limits, with line numbers and with no entities."""

import re
from codecs import BOM_UTF8
from pathlib import Path
from xml.etree.ElementTree import Comment, Element, TreeBuilder
from xml.parsers import expat

from .encoding import decode

MAX_MODEL_BYTES = 16 * 2**20  # of all the files of a model
MAX_ELEMENTS = 200_000
MAX_NESTING = 200

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")
# Simulators accept a declaration anywhere, "--" in a comment and a bare "&". Expat does not.
_SKIPPED = re.compile(r"<!--(.*?)(?:-->|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)
_BARE_AMPERSAND = re.compile(r"&(?!#?\w+;)")
_NO_CONTENT = re.compile(rb"(?:<|^)/[^<>]*>|<!--[^<>]*>")  # expat may stop inside an end tag
_TEMPLATE = re.compile(rb"<%|\{%")


class Node(Element):
    """An element that knows where it stands, for messages."""

    where: str


class Reader:
    """Reads the files of one model, which share the limits."""

    def __init__(self, keep_comments: bool = False) -> None:
        self._bytes = self._elements = 0
        self._keep_comments = keep_comments
        self.is_clean = True  # whether a program that takes only clean UTF-8 reads the same
        self.notes: list[str] = []

    def data(self, path: Path) -> bytes:
        if not path.is_file():
            raise ValueError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        with path.open("rb") as file:
            return self.counted(file.read(MAX_MODEL_BYTES - self._bytes + 1))

    def counted(self, data: bytes) -> bytes:
        self._bytes += len(data)
        if self._bytes > MAX_MODEL_BYTES:
            raise ValueError(f"the model is larger than the limit of {MAX_MODEL_BYTES:,} bytes")
        return data

    def parse(self, data: bytes, label: str = "") -> Node:
        """The root element. `label` names the file in messages, unless it is the main one."""
        body, rest = _before_padding(data)
        text = _decoded(body)
        self.is_clean &= text.encode() == data.removeprefix(BOM_UTF8)
        comments: list[str] = []

        def skipped(match: re.Match) -> str:
            lines = "\n" * match[0].count("\n")
            if not self._keep_comments or match[1] is None:
                return lines
            comments.append(re.sub("-(?=-|$)", "- ", match[1]))
            return f"<!--{len(comments) - 1}{lines}-->"

        text = _SKIPPED.sub(skipped, text)
        prefix = f"{label}, " if label else ""
        tree = TreeBuilder(element_factory=Node, insert_comments=True)
        parser, depth = expat.ParserCreate("utf-8"), 0
        closed: int | None = None  # the line on which the root ends
        outside: list = []  # comments around the root, such as a licence, move just inside it

        def comment(number: str) -> None:
            if depth:
                tree.comment(comments[int(number)])
            else:
                outside.append(Comment(comments[int(number)]))

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal depth
            depth, self._elements = depth + 1, self._elements + 1
            where = f"{prefix}line {parser.CurrentLineNumber}"
            if depth > MAX_NESTING:
                raise ValueError(f"{where}: nested deeper than the limit of {MAX_NESTING}")
            if self._elements > MAX_ELEMENTS:
                raise ValueError(f"{where}: more than the limit of {MAX_ELEMENTS:,} elements")
            if depth == 1 and not tag.startswith("mujoco"):  # MJCF's is only layout
                parser.CharacterDataHandler, parser.buffer_text = tree.data, True
            tree.start(tag, attributes).where = where  # type: ignore[attr-defined]

        def end(tag: str) -> None:
            nonlocal depth, closed
            depth -= 1
            closed = None if depth else parser.CurrentLineNumber
            tree.end(tag)

        def refuse(name: str, *_: object) -> None:
            raise ValueError(
                f"{prefix}line {parser.CurrentLineNumber}: XML entities and attribute defaults"
                f" are not read, and {name!r} declares one; write its value out"
            )

        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CommentHandler = comment
        parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
        source = _BARE_AMPERSAND.sub("&amp;", text).encode()
        try:
            parser.Parse(source, True)
        except expat.ExpatError as error:
            if closed is None:
                cause = _cause(error, source, padded=bool(rest))
                raise ValueError(f"{prefix}line {error.lineno}: {cause}") from None
            # As in urdfdom and MuJoCo, the model ends with its root.
            self.is_clean, rest = False, source[parser.ErrorByteIndex :] + rest
        root = tree.close()
        if re.search(rb"\w", _NO_CONTENT.sub(b"", rest)):
            self.notes.append(f"{prefix}line {closed}: what follows </{root.tag}> is ignored")
        root[:0] = outside
        return root  # type: ignore[return-value]


def _before_padding(data: bytes) -> tuple[bytes, bytes]:
    """Split where a writer has left its string's terminator, and perhaps the rest of its buffer."""
    body = data.partition(b"\0")[0]
    ends_a_tag = len(body) > 3 and body.rstrip().endswith(b">")  # UTF-16 has a zero by then
    return (body, data[len(body) :]) if ends_a_tag else (data, b"")


def _cause(error: expat.ExpatError, source: bytes, padded: bool) -> str:
    if _TEMPLATE.search(source):
        return "this is a template for ERB or Jinja; load the file that it generates"
    if padded and error.lineno > source.count(b"\n"):
        return "not well-formed XML (a zero byte)"
    detail = expat.ErrorString(error.code).removeprefix("not well-formed").strip(" ()")
    return f"not well-formed XML ({detail})"


def _decoded(data: bytes) -> str:
    declared = _DECLARED.match(data)
    encoding = declared[1].decode() if declared else None
    try:
        return decode(data, declared=encoding)
    except ValueError:
        # Editors save in their own code page and leave "UTF-8" in the declaration.
        if encoding is None or encoding.lower() not in ("utf-8", "utf8"):
            raise
        return decode(data)


def where(element: Element) -> str:
    """The line, the tag and any name of an element."""
    name = f" {element.get('name')!r}" if element.get("name") else ""
    return f"{line_of(element)}: <{element.tag}>{name}"


def line_of(element: Element) -> str:
    """With the file, unless that is the main one."""
    return getattr(element, "where", "the file")
