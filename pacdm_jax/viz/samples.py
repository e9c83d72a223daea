"""The poses that a picture is given: checking them, and thinning a long motion."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from ..arrays import is_traced
from ..model.names import listed, require_known
from ..solve.arguments import require_coordinates
from ..solve.mechanism import Mechanism, present_parameters
from ..solve.solution import Solution, Status, is_ok

Poses: TypeAlias = Solution | Float[ArrayLike, "*samples coordinates"] | Mapping[str, float] | None

NOT_CLOSED = "not closed"


class Samples(NamedTuple):
    q: Float[np.ndarray, "samples coordinates"]
    status: Int[np.ndarray, " samples"]  # `OK` throughout, unless they come from a `Solution`

    @classmethod
    def of(cls, mechanism: Mechanism, poses: Poses, argument: str = "q") -> "Samples":
        """A mapping takes the rest from the reference design's home, and `None` is `home`."""
        present_parameters(mechanism)
        names, status = mechanism.coordinates, None
        if poses is None:
            poses = mechanism.home
        elif isinstance(poses, Mapping):
            require_known(poses, names, "coordinate", argument)
            for name, value in poses.items():
                if _numbers(value, argument).ndim:
                    raise ValueError(f"`{argument}`: {name!r} must be one number, for one pose")
            poses = np.array([*(mechanism.structure.named_home() | dict(poses)).values()], float)
        elif isinstance(poses, Solution):
            require_coordinates(poses, mechanism.structure, argument)
            status, poses = poses.status, poses.q
        q = _numbers(poses, argument)
        if q.ndim not in (1, 2) or q.shape[-1] != len(names):
            raise ValueError(
                f"`{argument}` must have shape [{len(names)}] or [samples, {len(names)}], the last"
                f" axis being {listed(names)}; got {list(q.shape)}"
            )
        q = np.atleast_2d(q)
        if not len(q):
            raise ValueError(f"`{argument}` has no pose to draw")
        if len(bad := np.argwhere(~np.isfinite(q))):
            sample, place = bad[0]
            raise ValueError(f"`{argument}`: {names[place]!r} is not finite in sample {sample}")
        return cls(q, np.zeros(len(q), int) if status is None else np.atleast_1d(status))

    @classmethod
    def joined(cls, parts: "list[Samples]") -> "Samples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def ok(self) -> Bool[np.ndarray, " samples"]:
        return is_ok(self.status)

    @property
    def typical(self) -> Float[np.ndarray, " coordinates"]:
        """The first pose that did not fail, if there is one."""
        return self.q[self.ok.argmax()]

    def fault(self, index: int, closed: bool) -> str:
        """What is wrong with this sample, if anything."""
        if not self.ok[index]:
            return Status(self.status[index]).label
        return "" if closed else NOT_CLOSED

    def failures(self) -> str:
        """How many samples of a motion failed, if any did."""
        failed, total = int((~self.ok).sum()), len(self.q)
        return f"{failed:,} of {total:,} samples failed" if failed and total > 1 else ""

    def thinned(self, most: int) -> Int[np.ndarray, " kept"]:
        """Evenly spread samples. Where one of those that it stands for failed, that one."""
        kept = np.linspace(0, len(self.q) - 1, min(most, len(self.q))).round().astype(int)
        failed = np.flatnonzero(~self.ok)
        nearest = np.searchsorted((kept[1:] + kept[:-1]) / 2, failed)
        replaced = self.ok[kept[nearest]]
        kept[nearest[replaced]] = failed[replaced]
        return kept


def checked_time(time: ArrayLike, count: int) -> Float[np.ndarray, " samples"]:
    seconds = _numbers(time, "time")
    if seconds.shape != (count,):
        raise ValueError(f"`time` must have shape [{count}]; got {list(seconds.shape)}")
    if not is_valid_time(seconds):
        raise ValueError("`time` must be finite, and must not decrease")
    return seconds


def is_valid_time(time: Float[np.ndarray, " samples"]) -> bool:
    return bool(np.isfinite(time).all() and (np.diff(time) >= 0).all())


def _numbers(value: object, argument: str) -> Float[np.ndarray, "..."]:
    if is_traced(value):
        raise TypeError("a picture needs concrete values: draw outside jit, vmap and grad")
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"`{argument}` must hold numbers: {error}") from None


def isolated(ok: Bool[np.ndarray, " samples"]) -> Bool[np.ndarray, " samples"]:
    """Good samples with no good neighbour, which a line alone would not show."""
    padded = np.pad(ok, 1)
    return ok & ~padded[:-2] & ~padded[2:]
