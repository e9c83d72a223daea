"""`Solution`, the result of a solve, and the `Status` of each sample."""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import AnyArray, is_traced, namespace
from ..model.names import require_known
from ..model.structure import Structure
from .data_frames import data_frame

if TYPE_CHECKING:
    import pandas


class Status(IntEnum):
    """What became of a sample. The first two are `ok`."""

    OK = 0
    REACQUIRED = 1
    NO_CONVERGENCE = 2
    SINGULAR = 3
    OUT_OF_REACH = 4
    JOINT_LIMIT = 5
    NOT_FINITE = 6

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


def is_ok(status: Int[AnyArray, "*batch"]) -> Bool[AnyArray, "*batch"]:
    return status <= Status.REACQUIRED.value


def masked(ok: Bool[AnyArray, "*batch"], values: AnyArray) -> AnyArray:
    """NaN, or false, for each sample that is not `ok`. The batch axes of `values` come first."""
    ok = ok.reshape(ok.shape + (1,) * (values.ndim - ok.ndim))
    return ok & values if values.dtype == bool else namespace(values).where(ok, values, np.nan)


class SolveError(ValueError):
    """Raised by `check` for a sample that is not `ok`, or for a design that was not found."""


class Solution(eqx.Module):
    """The coordinates, and how far to trust them, for each sample.

    A sample that failed keeps the last good passive values and has zero derivative. Functions of
    `q` take the whole `Solution` too, and then give NaN for it.
    `solution["rocker"]` is that coordinate of `q`.
    """

    q: Float[jax.Array, "*batch coordinates"]
    status: Int[jax.Array, "*batch"]  # a `Status`
    residual: Float[jax.Array, "*batch"]  # the widest gap of any loop, as a fraction of its size
    rcond: Float[jax.Array, "*batch"]  # of the worst passive block, scaled likewise; 0 if failed
    _location: Int[jax.Array, "*batch"] = eqx.field(repr=False)  # the loop or coordinate at fault
    _loops: tuple[str, ...] = eqx.field(static=True, repr=False)
    _coordinates: tuple[str, ...] = eqx.field(static=True, repr=False)

    # What `explain` says of each status. A subclass may have its own.
    _causes: ClassVar[Mapping[Status, str]] = {
        Status.NO_CONVERGENCE: "the solver did not close {loop}. Give a nearer guess, more samples,"
        " or a `start` that is assembled",
        Status.SINGULAR: "{loop} is singular, so the active coordinates do not fix the passive"
        " ones. `analyze` tells if other active coordinates would",
        Status.OUT_OF_REACH: "{loop} cannot close on this branch: the active values are out of"
        " reach of these dimensions",
        Status.JOINT_LIMIT: "{coordinate} is past a joint limit. To ignore limits, use"
        " `Settings(limits=False)`, or `--no-limits` with the command",
        Status.NOT_FINITE: "an active value, a parameter, the guess or the start is not finite, or"
        " the guess or the start is a sample that failed",
    }
    __iter__ = None  # or Python would count through `__getitem__`

    @classmethod
    def _of(cls, structure: Structure, fields: Iterable[jax.Array]) -> "Solution":
        # Calling the constructor takes several times as long as solving one pose.
        loops = tuple(element.name for element in structure.elements)
        return _layout(loops, structure.names).unflatten(fields)

    @property
    def ok(self) -> Bool[jax.Array, "*batch"]:
        """Where every loop is closed within tolerance and every passive block is regular."""
        return is_ok(self.status)

    def check(self) -> "Solution":
        """Raise `SolveError` for the first sample that failed, or return self. Not under `jit`."""
        if isinstance(self.status, jax.core.Tracer):
            raise TypeError("`check` needs concrete values: under jit or vmap, use `ok` instead")
        failed = np.argwhere(~np.asarray(self.ok))
        if len(failed) == 0:
            return self
        first = tuple(failed[0].tolist())
        which = f"sample {first[0] if len(first) == 1 else first}" if first else "the sample"
        count = f" ({len(failed)} of {self.status.size} did)" if len(failed) > 1 else ""
        raise SolveError(f"{which} failed{count}: {explain(self, first)}")

    def __getitem__(self, name: str | Sequence[str]) -> Float[jax.Array, "..."]:
        """One coordinate of `q`, [...], or a list of them, [..., names]. Mask them by `ok`."""
        names = [name] if isinstance(name, str) else name
        if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
            raise TypeError(f"a Solution takes a coordinate's name, not {name!r}; index its `q`")
        require_known(names, self._names, "coordinate", "Solution", KeyError)
        places = np.array([*map(self._names.index, names)], np.int32)
        return self.q[..., int(places[0]) if isinstance(name, str) else places]

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each sample: the coordinates, NaN if it failed, and its `status` as text.

        Several batch axes make a `MultiIndex`. It needs the extra `tables`. Not under `jit`.
        """
        if is_traced(self):
            raise TypeError("`to_pandas` needs concrete values: call it outside jit, vmap and grad")
        labels = np.array([status.label for status in Status], object)
        return data_frame(self._columns(), np.asarray(self.ok), labels[np.asarray(self.status)])

    @property
    def _names(self) -> tuple[str, ...]:
        """Those of `q`. A subclass may put names of frames after them in `_coordinates`."""
        return self._coordinates[: self.q.shape[-1]]

    def _columns(self) -> list[tuple[str, Float[AnyArray, "*batch"]]]:
        """The headings and the numbers of `to_pandas`. A subclass adds its own."""
        return list(zip(self._names, np.moveaxis(np.asarray(self.q), -1, 0), strict=True))

    def _cause(self, index: tuple[int, ...]) -> str:
        return self._causes[Status(int(self.status[index]))]


@lru_cache(maxsize=256)
def _layout(loops: tuple[str, ...], coordinates: tuple[str, ...]) -> Any:
    arrays: list[Any] = [0] * 5
    return jax.tree.structure(Solution(*arrays, loops, coordinates))  # type: ignore[call-arg]


def explain(solution: Solution, index: tuple[int, ...]) -> str:
    """Why the sample at this index failed."""
    location = int(solution._location[index])
    return solution._cause(index).format(
        loop=f"loop {dict(enumerate(solution._loops)).get(location)!r}",
        coordinate=repr(dict(enumerate(solution._coordinates)).get(location)),
    )
