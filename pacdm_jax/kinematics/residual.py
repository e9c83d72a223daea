"""The raw closure residual and the PACDM Jacobian of a whole mechanism, or of one module."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from ..closure.equations import ClosureEquations
from ..model.names import require_known
from ..model.structure import System
from ..solve.arguments import in_dtype, real_array, vectors
from ..solve.mechanism import Mechanism
from .arguments import broadcast_batches


def residual(
    mechanism: Mechanism,
    q: Float[ArrayLike, "*batch coordinates"],
    *,
    module: str | None = None,
    defect: Float[ArrayLike, "*#batch rows"] | None = None,
) -> Float[jax.Array, "*batch rows"]:
    """The raw residual, Log((T- D)^-1 T+) for each loop, in radians and metres, at any `q`.

    Rows follow the modules and their elements: six for a loop, angular first; three for a loop
    closed on a point; one for a coupling. `defect` is Log(D), the paper's (1 - lambda) d0, laid
    out likewise. d0 is the residual of the guess.
    """
    return _linearize(mechanism, q, module, defect)[0]


def residual_jacobian(
    mechanism: Mechanism,
    q: Float[ArrayLike, "*batch coordinates"],
    *,
    module: str | None = None,
    defect: Float[ArrayLike, "*#batch rows"] | None = None,
) -> Float[jax.Array, "*batch rows coordinates"]:
    """The PACDM Jacobian: the derivative of `residual`, assembled from the joints' twists."""
    return _linearize(mechanism, q, module, defect)[1]


def _linearize(
    mechanism: Mechanism, q: Any, module: str | None, defect: Any
) -> tuple[jax.Array, jax.Array]:
    structure = mechanism.structure
    names = [m.name for m in structure.modules]
    require_known([] if module is None else [module], names, "module", "module")
    elements = (
        structure.elements if module is None else structure.modules[names.index(module)].elements
    )
    q, rows = vectors(q, structure.names, "q"), sum(element.rows for element in elements)
    if defect is not None:
        defect = real_array(defect, "defect").astype(q.dtype)
        if defect.shape[-1:] != (rows,):
            raise ValueError(f"`defect` must have shape [..., {rows}]; got {list(defect.shape)}")
        q, defect = broadcast_batches(q=q, defect=defect)
    if not elements:
        return q[..., :0], jnp.zeros((*q.shape[:-1], 0, q.shape[-1]), q.dtype)
    return _compiled(System(elements, structure.coordinates, ()), mechanism.parameters, q, defect)


@partial(jax.jit, static_argnums=0)
def _compiled(
    system: System, parameters: Mapping[str, Any], q: jax.Array, defect: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    linearize = ClosureEquations(system, in_dtype(parameters, q.dtype), q).linearize
    if defect is None:
        return jnp.vectorize(linearize, signature="(n)->(r),(r,n)")(q)
    return jnp.vectorize(linearize, signature="(n),(r)->(r),(r,n)")(q, defect)
