"""A lane's memory accesses: reading and writing whole rows of tables."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Shaped

from ..arrays import Integer

read_p, write_p = core.Primitive("read_row"), core.Primitive("write_row")
read_p.def_abstract_eval(lambda token, row, table: token.update(shape=token.shape[1:]))
write_p.def_abstract_eval(lambda token, row, values, table: token)


class TableRef(eqx.Module):
    """A row outside the table reads as zeros, and writing to it does nothing.

    Lanes run in any order, so none may use a row that another writes in the same launch.
    """

    token: Shaped[jax.Array, "0 width"]  # holds nothing, but orders the reads and writes for JAX
    number: int = eqx.field(static=True)

    def read(self, row: Integer) -> Shaped[jax.Array, " width"]:
        return read_p.bind(self.token, row, table=self.number)

    def write(self, row: Integer, values: Shaped[jax.Array, " width"]) -> "TableRef":
        values = jnp.asarray(values).astype(self.token.dtype).reshape(self.token.shape[1])
        return TableRef(write_p.bind(self.token, row, values, table=self.number), self.number)


def write_rows(tables: Any, row: Integer, values: Any) -> Any:
    """One row of each table, in a named tuple of them."""
    return tables._make(table.write(row, x) for table, x in zip(tables, values, strict=True))
