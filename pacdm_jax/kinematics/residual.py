"""The raw closure residual and the PACDM Jacobian of a whole mechanism, or of one module."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from ..closure.equations import ClosureEquations
from ..model.names import require_known
from ..model.structure import System
from ..solve.arguments import Configuration, real_array
from ..solve.mechanism import Mechanism
from .arguments import broadcast_batches
from .batches import Inputs, checked_inputs, map_samples


def residual(
    mechanism: Mechanism,
    q: Configuration,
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
    q: Configuration,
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
    elements = tuple(e for m in structure.modules if module in (None, m.name) for e in m.elements)
    inputs, rows = checked_inputs(mechanism, q), sum(element.rows for element in elements)
    if defect is not None:
        defect = inputs["defect"] = real_array(defect, "defect")
        if defect.shape[-1:] != (rows,):
            raise ValueError(f"`defect` must have shape [..., {rows}]; got {list(defect.shape)}")
    return map_samples(_raw, (System(elements, structure.coordinates, ()),), mechanism, inputs)


def _raw(
    system: System, parameters: Mapping[str, Any], inputs: Inputs
) -> tuple[jax.Array, jax.Array]:
    q, defect = broadcast_batches(q=inputs["q"], defect=inputs.get("defect", inputs["q"]))
    if not system.elements:
        return q[..., :0], q[..., None, :][..., :0, :]
    linearize = ClosureEquations(system, parameters, q).linearize
    if "defect" in inputs:
        return jnp.vectorize(linearize, signature="(n),(r)->(r),(r,n)")(q, defect)
    return jnp.vectorize(linearize, signature="(n)->(r),(r,n)")(q)
