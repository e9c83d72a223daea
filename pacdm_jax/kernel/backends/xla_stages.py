"""Making XLA compute each operation of a long program once, on a CPU.

There it gives each loop one output, and recomputes whatever is shared. A solver for one general
spatial loop then took 140 s to compile, and over 30 ms a sample. The exception is a reduction over
several arrays, so the program is cut into stages, and each becomes the reducer over two copies of
its inputs. The reducer is associative and commutative, so only speed depends on how XLA applies it.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..program import Program, pruned

_STAGE = 600  # operations: XLA splits a reducer of over 2,000 instructions, and recomputes again
_EMPTY, _INPUTS, _RESULTS = np.arange(3, dtype=np.int32)  # what an operand of the reducer holds


def in_stages(program: Program, shape: tuple[int, ...], *arrays: jax.Array) -> list[jax.Array]:
    """The arrays have this shape, or are scalars."""
    values: dict[int, Any] = {**program.constants, **dict(zip(program.inputs, arrays, strict=True))}
    for start in range(0, len(program.body), _STAGE):
        block, later = program.body[start : start + _STAGE], program.body[start + _STAGE :]
        stage = program.part(block, pruned(later, program.outputs)[1])
        found = _as_reduction(stage, shape, [values[i] for i in stage.inputs])
        values.update(zip(stage.outputs, found, strict=True))
    return [jnp.broadcast_to(values[i], shape) for i in program.outputs]


def _as_reduction(stage: Program, shape: tuple, arrays: Sequence[jax.Array]) -> list[jax.Array]:
    # A reducer takes and returns the same types, so inputs and outputs share slots by dtype.
    def slots(values: Sequence[int]) -> list[tuple[np.dtype, int]]:
        seen: Counter = Counter()
        return [(d, seen.update([d]) or seen[d]) for d in (stage.dtypes[i] for i in values)]

    ins, outs = slots(stage.inputs), slots(stage.outputs)
    zeros = {slot: slot[0].type(0) for slot in ins + outs}

    def reducer(a: tuple, b: tuple) -> tuple:
        """Take whichever has come further, and if it holds the inputs, compute the results."""
        first = lax.gt(a[0], b[0])
        held, *values = (lax.select(first, x, y) for x, y in zip(a, b, strict=True))
        results = zeros | dict(zip(outs, stage(*values[: len(ins)]), strict=True))
        due = lax.eq(held, _INPUTS)
        pairs = zip((_RESULTS, *results.values()), (held, *values), strict=True)
        return tuple(lax.select(due, new, old) for new, old in pairs)

    operands = _INPUTS, *(zeros | dict(zip(ins, arrays, strict=True))).values()
    twice = tuple(lax.broadcast_in_dim(x, (*shape, 2), range(np.ndim(x))) for x in operands)
    _, *reduced = lax.optimization_barrier(  # an unused result sends StableHLO off for minutes
        lax.reduce(twice, (_EMPTY, *zeros.values()), reducer, (len(shape),))
    )
    return [reduced[[*zeros].index(slot)] for slot in outs]
