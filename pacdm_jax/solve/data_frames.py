"""`to_pandas`: samples as a data frame."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from ..extras import needs_extra

if TYPE_CHECKING:
    import pandas


def data_frame(
    columns: Sequence[tuple[str, Float[ArrayLike, "*batch"]]],
    ok: Bool[np.ndarray, "*batch"],
    status: np.ndarray,
) -> "pandas.DataFrame":
    """A heading that is taken gets underscores after it. The last, `status`, never does."""
    with needs_extra("tables", "pandas", "to_pandas needs pandas"):
        import pandas

    table: dict[str, np.ndarray] = {}
    for heading, values in columns:
        while heading in table or heading == "status":
            heading += "_"
        table[heading] = np.where(ok, values, np.nan).ravel()
    index: pandas.Index = pandas.RangeIndex(ok.size, name="sample")
    if ok.ndim > 1:
        names = ["batch"] if ok.ndim == 2 else [f"batch_{i}" for i in range(ok.ndim - 1)]
        index = pandas.MultiIndex.from_product([*map(range, ok.shape)], names=[*names, "sample"])
    return pandas.DataFrame({**table, "status": np.ravel(status)}, index)
