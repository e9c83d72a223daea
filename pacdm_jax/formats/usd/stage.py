"""Composing a model's layers, within limits and without USD's warnings."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pxr import Pcp, Sdf, Tf, Usd, UsdUtils

from ..common.markup import MAX_NESTING
from .layers import Layers

MAX_PRIMS = 50_000


class Composed(NamedTuple):
    stage: Usd.Stage
    prims: list[Usd.Prim]  # those in force, also within instances
    missing: list[str]  # files
    faults: list[str]  # what else could not be composed
    incomplete: set[Sdf.Path]  # the prims that lack something for either reason


@contextmanager
def composed(path: Path) -> Iterator[Composed]:
    """The stage, which lasts as long as the block."""
    silence = UsdUtils.CoalescingDiagnosticDelegate()  # while it lives, nothing is printed
    try:
        layers = Layers(path)
        errors = dict.fromkeys(_errors(layers.root))
        stage = Usd.Stage.Open(layers.root)
        found = Composed(stage, list(stage.Traverse(Usd.TraverseInstanceProxies())), [], [], set())
        for place, message in errors:
            if (prim := stage.GetPrimAtPath(place)) and prim.IsActive():
                found.incomplete.add(place)
                if name := layers.missing_in(message):
                    found.missing.append(name)
                else:
                    found.faults.append(layers.plain(message))
        yield found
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
