"""Compile a peer's C++ once, and hand it NumPy's buffers without a copy."""

import ctypes
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from ..machine import processor
from ..workloads import Workload
from . import Run, Unavailable

NATIVE = Path(__file__).with_name("native")
CACHE = Path(__file__).parents[1] / "results" / "compiled"
FLAGS = ("-std=c++17", "-O3", "-march=native", "-fno-math-errno", "-DNDEBUG", "-fPIC", "-shared")
# Without this, a shared library's calls to its own functions are not inlined.
FLAGS += ("-fno-semantic-interposition",)


class Batch(ctypes.Structure):
    _fields_ = (
        *((n, ctypes.c_int64) for n in ("trajectories", "samples", "width", "drives", "order")),
        *((n, ctypes.c_void_p) for n in ("driven", "home", "actives", "q")),
    )


def compiled(source: str, *flags: str) -> ctypes.CDLL:
    """The library for this source, from the cache if nothing that went into it has changed."""
    compiler = shutil.which(os.environ.get("CXX", "c++"))
    if compiler is None:
        raise Unavailable("there is no C++ compiler")
    version = subprocess.check_output([compiler, "--version"], text=True)
    headers = [path.read_text() for path in sorted(NATIVE.glob("*.hpp"))]
    digest = hashlib.sha256(repr((source, headers, FLAGS, flags, version, processor())).encode())
    library = CACHE / f"{digest.hexdigest()[:20]}.so"
    if not library.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            code, built = Path(folder, "peer.cpp"), Path(folder, "peer.so")
            code.write_text(source)
            subprocess.run([compiler, *FLAGS, f"-I{NATIVE}", code, *flags, "-o", built], check=True)
            built.replace(library)
    return ctypes.CDLL(str(library))


def wheel_prefix(name: str) -> Path:
    """Where one of the wheels that Pinocchio is made of keeps its `include` and `lib`."""
    return Path(str(distribution(name).locate_file("cmeel.prefix")))


def eigen_flags() -> Sequence[str]:
    return ("-isystem", str(wheel_prefix("cmeel-eigen") / "include" / "eigen3"))


def runner(work: Workload) -> Callable[..., Run]:
    """Makes runs of `solve(batch, *arguments)`, which all fill one buffer made beforehand."""
    structure, actives = work.mechanism.structure, np.ascontiguousarray(work.trajectories, float)
    driven, home = structure.places(structure.active).astype(np.int64), np.array(structure.home)
    q = np.zeros((*actives.shape[:2], len(home)))

    def run(solve: Callable[..., None], order: int, *arguments: object) -> np.ndarray:
        buffers = (array.ctypes.data for array in (driven, home, actives, q))
        solve(ctypes.byref(Batch(*q.shape, len(driven), order, *buffers)), *arguments)
        return q

    return partial(partial, run)
