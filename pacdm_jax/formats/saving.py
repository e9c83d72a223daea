"""`save`: as our own mechanism file, or as MJCF."""

import os
import warnings
from importlib.util import find_spec
from pathlib import Path
from xml.etree.ElementTree import Element, indent, tostring

from ..extras import needs_extra
from ..model.structure import Structure
from ..solve.mechanism import Mechanism, present_design
from .common.xml_parsing import Reader
from .json.reading import read_json
from .json.writing import json_of
from .mjcf.writing.new_model import new_mjcf
from .mjcf.writing.si_units import in_metres
from .output import whole_output


def save(mechanism: Mechanism, path: str | os.PathLike[str]) -> None:
    """Write the mechanism, with its present parameters. On any error `path` stays as it was.

    A name that ends in .json gets our own mechanism file, from which `load` gives the same
    mechanism: parameters, drives, home, masses, notes and all.

    One that ends in .xml or .mjcf gets MJCF whose `qpos0` is closed, or an error if MuJoCo would
    not read that as this mechanism. It has numbers in place of parameters. A mechanism that was
    loaded from MJCF keeps all else that its file has, which must still be there. Hinges and slides
    keep their meaning. A ball in a loop that had to be closed again counts from its new pose, so
    `load` the new file before using `to_qpos` with it.
    """
    suffix, formats = Path(path).suffix.lower(), ".xml for MJCF, or .json for our own format"
    if suffix in (".urdf", ".sdf"):
        raise ValueError(f"{path}: {suffix[1:].upper()} is not written; name the file {formats}")
    structure = present_design(mechanism)
    if suffix not in (".json", ".xml", ".mjcf", ""):
        warnings.warn(f"{path} is written as MJCF, whatever its name; use {formats}", stacklevel=2)
    with whole_output(path) as file:
        if suffix == ".json":
            file.write(_checked_json(structure))
            return
        try:
            root = _checked_mjcf(structure, Path(path).resolve())
        except ValueError as error:
            raise ValueError(f"{error}. A file named .json keeps any mechanism") from None
        indent(root)
        file.write(f"{tostring(root, encoding='unicode')}\n".encode())


def _checked_json(structure: Structure) -> bytes:
    data = json_of(structure)
    try:
        read_json(Reader().counted(data))
    except ValueError as error:
        raise ValueError(f"nothing is saved, as the file could not be loaded: {error}") from None
    return data


def _checked_mjcf(structure: Structure, target: Path) -> Element:
    structure = in_metres(structure)
    source = structure.source
    if source and source.path and source.format == "MJCF":
        if source.text == b"":
            raise ValueError(
                "this mechanism is from an MjModel, or from an MjSpec that MuJoCo cannot write, so"
                " there is no MJCF to keep its geoms and the rest from. Load the file or its text"
            )
        with needs_extra("mjcf", "mujoco", "revising MJCF needs MuJoCo"):
            from .mjcf.writing.revised_model import revised_mjcf
        return revised_mjcf(structure, source, target)
    root, mapping = new_mjcf(structure)
    if find_spec("mujoco"):  # writing a new model does not need it
        from .mjcf.reading.compiling import compile_new
        from .mjcf.writing.verification import require_agreement

        require_agreement(structure, compile_new(root), mapping)
    return root
