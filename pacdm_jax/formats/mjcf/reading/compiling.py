"""MuJoCo's own compilation of an MJCF file, a text or one of its objects."""

import secrets
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, tostring

import mujoco

from ....model.names import listed
from ...common.markup import Reader
from . import schema
from .files import Files, included_twice
from .plain_copy import PlainCopy
from .pruning import compile_pruned

_REFUSALS = (ValueError, mujoco.FatalError)
_PAIRS = ("pair", "contact")  # as in `Compiled.written`


class Compiled(NamedTuple):
    model: Any
    unweighed: set[int]  # the bodies whose mass is in a mesh that could not be read
    balanced: set[int]  # those whose inertia no real body can have, and was averaged
    written: set[tuple[str, str]]  # as in `PlainCopy`
    paths: list[Path]  # of the files that it includes or attaches


def compile_mjcf(root: Element, path: Path, reader: Reader, draft: bytes | None = None) -> Compiled:
    """`root` is what `reader` made of the file at `path`, or of a `draft` in its place."""
    files = Files(reader)
    plain = PlainCopy(root, path.absolute(), files)

    def compiled(spec: Any, at_hand: Callable[[str], bool]) -> Compiled:
        return Compiled(*compile_pruned(spec, at_hand), plain.written, files.paths)

    with quiet():
        if reader.is_tidy and not files.has_commas:
            with suppress(*_REFUSALS):
                return compiled(_as_written(path.absolute(), draft), lambda _: True)
        if files.repeated:
            raise included_twice(files.repeated[0])
        with suppress(*_REFUSALS):
            return compiled(plain.spec(), lambda file: not file or Path(file).is_file())
        try:
            return compiled(plain.spec(), lambda _: False)
        except _REFUSALS as error:
            raise ValueError(plain.explained(str(error))) from None


def compile_object(given: Any, text: bytes | None) -> Compiled:
    """An `MjModel`, or an `MjSpec` with its text if it has one. Neither is changed."""
    if isinstance(given, mujoco.MjModel):
        return Compiled(given, set(), set(), {_PAIRS} if given.npair else set(), [])
    written = {_PAIRS} if given.pairs else set()
    written |= schema.written(Reader().parse(text)) if text else set()
    _require_whole_copy(given)
    folder = Path(given.modelfiledir, given.meshdir)
    held = {Path(name).name for name in given.assets}

    def is_there(file: str) -> bool:
        return not file or Path(file).name in held or (folder / file).is_file()

    with quiet():
        for at_hand in (lambda _: True, is_there):
            with suppress(*_REFUSALS):
                return Compiled(*compile_pruned(given.copy(), at_hand), written, [])
        try:
            return Compiled(*compile_pruned(given.copy(), lambda _: False), written, [])
        except _REFUSALS as error:
            raise ValueError(" ".join(str(error).removeprefix("Error: ").split())) from None


def text_of(spec: Any) -> bytes:
    """As MuJoCo writes it, to six digits. Empty if it cannot, as when a mesh is missing."""
    with quiet(), suppress(*_REFUSALS):
        return spec.copy().to_xml().encode()
    return b""


def compile_draft(text: bytes, path: Path) -> Compiled:
    """A text that is not yet in its file."""
    reader = Reader()
    with _refusing_to_save():
        return compile_mjcf(reader.parse(text), path, reader, text)


def compile_new(root: Element) -> Any:
    """A model that names no files, just as it is."""
    with _refusing_to_save(), quiet():
        return mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))


@contextmanager
def _refusing_to_save() -> Iterator[None]:
    try:
        yield
    except _REFUSALS as error:
        cause = " ".join(str(error).split())
        raise ValueError(f"MuJoCo would refuse the model, so nothing is saved: {cause}") from None


@contextmanager
def quiet() -> Iterator[None]:
    """MuJoCo's warnings are about simulation, and some go to a file in the user's folder."""
    handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda _: None)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield
    finally:
        mujoco.set_mju_user_warning(handler)


def _require_whole_copy(spec: Any) -> None:
    """MuJoCo leaves out of a copy, without a word, whatever names a part that is not there."""
    copy = spec.copy()
    for kind in ("equalities", "tendons", "actuators"):
        own, kept = ([part.name for part in getattr(x, kind)] for x in (spec, copy))
        if lost := Counter(own) - Counter(kept):
            names = listed(name or "(unnamed)" for name in lost)
            raise ValueError(f"these {kind} name a part that is not there: {names}")


def _as_written(path: Path, draft: bytes | None) -> Any:
    if draft is None:
        return mujoco.MjSpec.from_file(str(path))
    # MuJoCo would take a file in memory for any other of the same name, in whichever folder.
    name = str(path.parent / f"{secrets.token_hex(8)}.xml")
    return mujoco.MjSpec.from_file(name, include={name: draft})
