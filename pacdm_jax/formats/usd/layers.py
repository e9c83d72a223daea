"""The files of a USD model, as private copies that refer only to one another.

So no resolver sees an address, untidy text can be mended, and it does not matter what layers the
process has open already.
"""

import os
import posixpath
import re
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pxr import Sdf, Tf

from ..common.encoding import decode
from ..common.xml_parsing import MAX_NESTING
from .detection import BINARY, TEXT

MAX_BYTES = 2**31  # binary layers are mostly meshes, which are read only if they must be weighed
MAX_TEXT_BYTES = 2**28
MAX_FILES = 2000
MAX_CHAIN = 50  # files, of which each brings in the next

_ZIP, _POINTER = b"PK\3\4", b"version https://git-lfs"
_ADDRESS = re.compile(r"\w\w+:|[/\\]{2}")
_QUOTED = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|@.*?@|#.*'''
)
_STEPS = bytes.maketrans(b"{[(}])", b"\1\1\1\xff\xff\xff")
_NO_BRACKET = bytes(set(range(256)) - set(b"{[(}])"))
_STAND_IN = re.compile(r"anon:(?:0x)?\w+:layer\d+\.usd[ac]?")


class File(NamedTuple):
    path: Path
    member: str = ""  # of a package


class Layers:
    def __init__(self, path: Path) -> None:
        self._layers: dict[File, Sdf.Layer] = {}
        self._labels: dict[str, str] = {}  # by identifier
        self._absent: dict[str, str] = {}  # why, or nothing if the file is just not there
        self._bytes = self._text_bytes = 0
        try:
            self.root = self._open(File(path.absolute()), path.name, 1)
        except _Unreadable as error:
            raise ValueError(str(error)) from None

    def missing_in(self, message: str) -> str | None:
        """The absent file that a message of USD's is about. One that is damaged raises."""
        for identifier in _STAND_IN.findall(message):
            if cause := self._absent.get(identifier):
                raise ValueError(f"{self._labels[identifier]}: {cause}")
            if cause is not None:
                return self._labels[identifier]
        return None

    def plain(self, message: str) -> str:
        """The message, with each file named as the model names it."""
        for identifier in sorted(self._labels, key=len, reverse=True):
            message = message.replace(identifier, self._labels[identifier])
        return " ".join(message.split())

    def _open(self, file: File, label: str, depth: int) -> Sdf.Layer:
        if file in self._layers:
            return self._layers[file]
        if depth > MAX_CHAIN:
            raise ValueError(f"{label} is past the limit of {MAX_CHAIN} files in a chain")
        if len(self._layers) >= MAX_FILES:
            raise ValueError(f"the model has more than the limit of {MAX_FILES:,} files")
        try:
            layer, inner = self._read(file)
        except Tf.ErrorException as error:
            raise _Unreadable(_cause(error)) from None
        except (OSError, zipfile.BadZipFile) as error:
            raise _Unreadable(str(error)) from None
        self._layers[file] = self._layers[inner] = layer
        self._labels[layer.identifier] = label
        for asset in filter(None, layer.GetCompositionAssetDependencies()):
            layer.UpdateCompositionAssetDependency(asset, self._follow(inner, asset, depth + 1))
        return layer

    def _follow(self, origin: File, asset: str, depth: int) -> str:
        """The identifier of an asset's copy, or one that no layer has.

        A damaged file is no error yet, as it may belong to a variant that is not selected.
        """
        cause = ""
        if file := _located(origin, asset):
            try:
                return str(self._open(file, asset, depth).identifier)
            except _Unreadable as error:
                cause = "" if isinstance(error, _Pointer) else str(error)
        identifier = f"anon:absent:layer{len(self._absent)}.usd"
        self._absent[identifier], self._labels[identifier] = cause, asset
        return identifier

    def _read(self, file: File) -> tuple[Sdf.Layer, File]:
        """The layer, and where it lies: a package stands for its first member."""
        if file.member:
            with zipfile.ZipFile(file.path) as package, package.open(file.member) as stream:
                size, head = package.getinfo(file.member).file_size, stream.read(32)
                self._count(size, head)
                data = head + stream.read()
            return _binary(data) if head.startswith(BINARY) else _text(data), file
        with file.path.open("rb") as source:
            head = source.read(32)
        if head.startswith(_ZIP):
            if not (members := [x for x in _members(file.path) if ".usd" in x.lower()[-5:]]):
                raise _Unreadable("the package holds no USD file")
            return self._read(File(file.path, members[0]))
        self._count(file.path.stat().st_size, head)
        if not head.startswith(BINARY):
            return _text(file.path.read_bytes()), file
        if file.path.suffix in (".usd", ".usdc"):
            return Sdf.Layer.OpenAsAnonymous(str(file.path)), file
        return _binary(file.path.read_bytes()), file

    def _count(self, size: int, head: bytes) -> None:
        self._bytes += size
        self._text_bytes += 0 if head.startswith(BINARY) else size
        if self._bytes > MAX_BYTES:
            raise ValueError(f"the model is larger than the limit of {MAX_BYTES:,} bytes")
        if self._text_bytes > MAX_TEXT_BYTES:
            raise ValueError(
                f"the model has more than the limit of {MAX_TEXT_BYTES:,} bytes of text; save its"
                " meshes as .usdc"
            )


class _Unreadable(Exception):
    pass


class _Pointer(_Unreadable):
    """What a clone without Git LFS has in place of a large file."""


def _located(origin: File, asset: str) -> File | None:
    if _ADDRESS.match(asset):
        return None
    asset = asset.replace("\\", "/")
    if origin.member:
        inside = (posixpath.join(posixpath.dirname(origin.member), asset), asset)
        for member in map(posixpath.normpath, inside):
            if member in _members(origin.path):
                return File(origin.path, member)
    packaged = re.fullmatch(r"(.+\.usdz)\[(.+)\]", asset)
    name, member = packaged.groups() if packaged else (asset, "")
    path = Path(os.path.normpath(origin.path.parent / name))
    found = os.path.isfile(path) and (not member or member in _members(path))
    return File(path, member) if found else None


def _members(path: Path) -> list[str]:
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as package:
        return package.namelist()


def _binary(data: bytes) -> Sdf.Layer:
    """USD reads binary data only from a file, and only under one of its own suffixes."""
    layer = Sdf.Layer.CreateAnonymous(".usda")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (path := Path(folder, "layer.usdc")).write_bytes(data)
        layer.TransferContent(Sdf.Layer.OpenAsAnonymous(str(path)))
    return layer


def _text(data: bytes) -> Sdf.Layer:
    if data.startswith(_POINTER):
        raise _Pointer("this is a Git LFS pointer, not the file itself; run `git lfs pull`")
    try:
        text = re.sub("\r\n?", "\n", decode(data))
    except ValueError as error:
        raise _Unreadable(str(error)) from None
    header, _, rest = (body := text.lstrip()).partition("\n")
    if not header.startswith(TEXT):
        raise _Unreadable(f"USD text begins with `{TEXT} 1.0`" if body else "the file is empty")
    brackets = _QUOTED.sub("", rest).encode().translate(_STEPS, _NO_BRACKET)
    if np.frombuffer(brackets, np.int8).cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise ValueError(f"the text is nested deeper than the limit of {MAX_NESTING}")
    layer = Sdf.Layer.CreateAnonymous(".usda")
    skipped = "\n" * text.count("\n", 0, len(text) - len(body))  # to keep the lines' numbers
    layer.ImportFromString(f"{header.rstrip()}\n{skipped}{rest}\n")
    return layer


def _cause(error: Tf.ErrorException) -> str:
    text = " ".join(error.args[0].commentary.split())
    return "not valid USD: " + re.sub(r"^\S*?:(\d+):\d+:", r"line \1:", text)[:300]
