"""Writing a mechanism as MJCF."""

import os
from importlib.util import find_spec
from pathlib import Path
from xml.etree.ElementTree import Element, indent, tostring

from ..extras import needs_extra
from ..model.structure import Structure
from ..solve.mechanism import Mechanism, present_design
from .mjcf.writing.new_model import new_mjcf
from .output import whole_output


def save(mechanism: Mechanism, path: str | os.PathLike[str]) -> None:
    """Write the mechanism, with its present parameters, as MJCF whose `qpos0` is closed.

    One that was loaded from MJCF keeps all else that its file has, which must still be there.
    Hinges and slides keep their meaning. A ball in a loop that had to be posed afresh counts
    from its new pose, so `load` the new file before using `to_qpos` with it.

    If MuJoCo would not read the result as this mechanism, it raises and `path` stays as it was.
    """
    if Path(path).suffix.lower() in (".urdf", ".sdf"):
        raise ValueError(f"{path}: only MJCF is written; name the file .xml")
    structure = present_design(mechanism)
    with whole_output(path) as file:
        root = _checked_mjcf(structure, Path(path).resolve())
        indent(root)
        file.write(f"{tostring(root, encoding='unicode')}\n".encode())


def _checked_mjcf(structure: Structure, target: Path) -> Element:
    source, graph = structure.source, structure.graph
    if source and source.format == "MJCF":
        if source.text == b"":
            raise ValueError(
                "this mechanism is from an MjModel, or from an MjSpec that MuJoCo cannot write, so"
                " there is no MJCF to keep its geoms and the rest from. Load the file or its text"
            )
        with needs_extra("mjcf", "mujoco", "revising MJCF needs MuJoCo"):
            from .mjcf.writing.revised_model import revised_mjcf
        return revised_mjcf(structure, source, graph, target)
    root, layout = new_mjcf(structure)
    if find_spec("mujoco"):  # writing a new model does not need it
        from .mjcf.reading.compiling import compile_new
        from .mjcf.writing.verification import require_agreement

        require_agreement(structure, compile_new(root), layout)
    return root
