"""What `load` is given: a file's name, text, an open file, or one of MuJoCo's objects."""

import os
import sys
from codecs import BOM_UTF8
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol, TypeAlias

from .common.xml_parsing import MAX_MODEL_BYTES, Reader
from .usd.detection import begins_as_usd, is_usd


class _MuJoCo(Protocol):
    nkey: int  # which an `MjSpec` and an `MjModel` both have


Loadable: TypeAlias = str | bytes | os.PathLike[str] | IO[str] | IO[bytes] | _MuJoCo

_NAMELESS = "(text)"


class ModelInput(NamedTuple):
    label: str  # for messages
    path: Path  # other files are found from it, though it need not be there itself
    text: bytes | None = None  # as in `Source`
    model: Any = None  # an `MjSpec` or an `MjModel`

    def data(self, reader: Reader) -> bytes | None:
        """None for USD and MuJoCo's objects, which are not read as bytes."""
        if self.path.suffix.lower() in (".yaml", ".yml"):
            raise ValueError("load the URDF itself; a YAML file with the same stem is read with it")
        if self.model is not None or is_usd(self.path):
            return None
        data = reader.data(self.path) if self.text is None else reader.counted(self.text)
        if not data.removeprefix(BOM_UTF8).strip():
            raise ValueError("the file is empty")
        if begins_as_usd(data):
            raise ValueError("USD is read only from a file on disk; give its name")
        return data


def model_input(given: Any) -> ModelInput:
    if isinstance(given, bytes | bytearray) or (isinstance(given, str) and _is_text(given)):
        return ModelInput("the text", Path.cwd() / _NAMELESS, _encoded(given))
    if isinstance(given, str | os.PathLike):
        if not (path := Path(given)).exists():
            raise FileNotFoundError(f"{path} does not exist")
        return ModelInput(str(path), path)
    if hasattr(given, "read"):
        return _of_open_file(given)
    mujoco = sys.modules.get("mujoco")  # whoever has one of its objects has imported it
    if mujoco and isinstance(given, mujoco.MjModel):
        return ModelInput("the MjModel", Path.cwd() / _NAMELESS, b"", given)
    if mujoco and isinstance(given, mujoco.MjSpec):
        from .mjcf.reading.compiling import text_of

        return ModelInput("the MjSpec", Path(given.modelfiledir, _NAMELESS), text_of(given), given)
    raise TypeError(
        "path: expected a file's name, its text, an open file, an MjSpec or an MjModel; got"
        f" a {type(given).__module__}.{type(given).__name__}"
    )


def _is_text(given: str) -> bool:
    looks_so = given.lstrip("\ufeff \t")[:1] in ("<", "") or "\n" in given or '":' in given
    return looks_so and not os.path.exists(given)


def _of_open_file(file: Any) -> ModelInput:
    name = getattr(file, "name", "")
    named = isinstance(name, str | os.PathLike) and os.path.isfile(name)
    label, path = (str(name), Path(name)) if named else ("the open file", Path.cwd() / _NAMELESS)
    if is_usd(path):
        return ModelInput(label, path)
    chunks, room = [], MAX_MODEL_BYTES + 1
    try:
        while room > 0 and (chunk := file.read(room)):  # a pipe may give less than is asked for
            chunks.append(chunk)
            room -= len(chunk)
    except UnicodeDecodeError as error:
        raise ValueError(f'{label} is not {error.encoding}; open it with mode "rb"') from None
    if not chunks:
        raise ValueError(f"{label} is empty, or has been read to its end")
    return ModelInput(label, path, _encoded(chunks[0][:0].join(chunks)))


def _encoded(text: str | bytes | bytearray) -> bytes:
    """The byte-order mark overrules an encoding that decoded text still declares."""
    return text.lstrip("\ufeff").encode("utf-8-sig") if isinstance(text, str) else bytes(text)
