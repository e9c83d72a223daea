"""A motion file, read whole."""

from types import SimpleNamespace

import numpy as np

from pacdm_jax.formats.tables.motion import open_motion


def read_motion(path, columns, unit="m"):
    with open_motion(path, columns, unit) as reader:
        values, times = zip(*reader.pieces(4096), strict=True)
    time = np.concatenate(times) if reader.timed else None
    return SimpleNamespace(values=np.concatenate(values), time=time, notes=reader.notes)
