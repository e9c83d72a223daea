"""Composing a model's layers, within limits and without USD's warnings."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pxr import Pcp, Sdf, Tf, Usd, UsdUtils

from ...model.names import listed
from ..common.xml_parsing import MAX_NESTING
from .layers import Layers
from .scene import UsdScene

MAX_PRIMS = 50_000
_MOST_FAULTS = 3  # each is a long sentence


@contextmanager
def composed(path: Path) -> Iterator[tuple[UsdScene, list[str]]]:
    """The stage, which lasts as long as the block, and notes on what it lacks."""
    silence = UsdUtils.CoalescingDiagnosticDelegate()  # while it lives, nothing is printed
    try:
        layers = Layers(path)
        errors = dict.fromkeys(_errors(layers.root))
        stage = Usd.Stage.Open(layers.root)
        scene, missing, faults = UsdScene(stage), [], []
        for place, message in errors:
            if (prim := stage.GetPrimAtPath(place)) and prim.IsActive():
                scene.incomplete.add(place)
                if name := layers.missing_in(message):
                    missing.append(name)
                else:
                    faults.append(layers.plain(message))
        gaps = {
            "files are missing, with any shapes or physics in them": [*dict.fromkeys(missing)],
            "USD leaves out what it cannot compose": faults[:_MOST_FAULTS],
        }
        yield scene, [f"{text}: {listed(names)}" for text, names in gaps.items() if names]
    except Tf.ErrorException as error:
        raise ValueError(f"not valid USD: {error.args[0].commentary.strip()}") from None
    finally:
        del silence


def _errors(root: Sdf.Layer) -> Iterator[tuple[Sdf.Path, str]]:
    """Compose prim by prim. A stage does all at once, and so cannot be stopped at a limit."""
    cache = Pcp.Cache(Pcp.LayerStackIdentifier(root), usd=True)
    _, errors = cache.ComputeLayerStack(cache.GetLayerStackIdentifier())
    yield from ((Sdf.Path.absoluteRootPath, str(error)) for error in errors)
    waiting, count = [Sdf.Path.absoluteRootPath], 0
    while waiting:
        path = waiting.pop()
        if path.pathElementCount > MAX_NESTING:
            raise ValueError(f"prims are nested deeper than the limit of {MAX_NESTING}")
        if path.IsPrimPath():
            cache.RequestPayloads([path], [])
        index, errors = cache.ComputePrimIndex(path)
        yield from ((path, str(error)) for error in errors)
        children = index.ComputePrimChildNames()[0]
        if (count := count + len(children)) > MAX_PRIMS:
            raise ValueError(f"the model has more than the limit of {MAX_PRIMS:,} prims")
        waiting += map(path.AppendChild, reversed(children))
