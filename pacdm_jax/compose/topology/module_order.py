"""Which module solves for which coordinate, and in what order."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from itertools import compress

import numpy as np
from jaxtyping import Float
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from ...linalg.rank import select_rows
from ...model.elements import Module


def order_modules(
    modules: Sequence[Module],
    passive: Sequence[str],
    passive_block: Float[np.ndarray, "rows passive"],
) -> tuple[tuple[Module, ...], tuple[tuple[str, ...], ...]]:
    """The modules in dependency order, and the passive coordinates that each solves for.

    Modules that can only be solved together are merged. `passive_block` stacks the rows of all
    of them at a regular configuration.
    """
    if not modules:
        return (), ()
    owners = np.repeat(np.arange(len(modules)), [sum(e.rows for e in m.elements) for m in modules])
    uses = np.array([[name in module.coordinates for name in passive] for module in modules])
    # Give each passive coordinate one independent row; that row's module solves for it.
    rows = owners[select_rows(passive_block)]
    solver = rows[maximum_bipartite_matching(csr_array(uses[rows]), perm_type="row")]
    needs = uses @ (solver[:, None] == np.arange(len(modules)))
    # A module that solves for nothing only repeats others, and joins them.
    repeats = ~np.isin(np.arange(len(modules)), solver)
    needs |= (needs & repeats[:, None]).T
    _, labels = connected_components(csr_array(needs), connection="strong")

    feeders: dict[int, set[int]] = {label: set() for label in labels}
    for module, feeder in zip(*np.nonzero(needs), strict=True):
        feeders[labels[module]] |= {labels[feeder]} - {labels[module]}
    order = list(TopologicalSorter(feeders).static_order())
    groups = ([*compress(modules, labels == label)] for label in order)
    solves = tuple(tuple(compress(passive, labels[solver] == label)) for label in order)
    return tuple(map(_merged, groups)), solves


def _merged(group: Sequence[Module]) -> Module:
    return Module(" + ".join(m.name for m in group), tuple(e for m in group for e in m.elements))
