"""Path products and their right-trivialised derivatives, for many paths side by side."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..arrays import AnyArray, matmul, matvec, namespace, varying
from ..kernel.expression import evaluate_table
from ..lie import se3, so3
from ..model.factors import Ball, Path, alternate


class Paths(NamedTuple):
    """Paths as tables. Each step is a fixed transform and then a joint; short paths are padded."""

    offsets: Float[AnyArray, "steps paths 4 4"]
    axes: Float[AnyArray, "steps paths 6 freedoms"]  # a joint's twist is axes @ its coordinates
    places: Int[np.ndarray, "steps paths freedoms"]  # of those coordinates in q

    @classmethod
    def of(
        cls,
        paths: Sequence[Path],
        names: Sequence[str],
        parameters: Mapping[str, Any],
        like: AnyArray,
    ) -> "Paths":
        offsets, axes, places = _tables(tuple(paths), tuple(names))
        offsets, axes = (evaluate_table(table, parameters, like) for table in (offsets, axes))
        return cls(offsets, axes, places)

    def ends(self, q: Float[AnyArray, " n"]) -> Float[AnyArray, "paths 4 4"]:
        """T: the product along each path."""
        return self.frames(q)[-1]

    def frames(self, q: Float[AnyArray, " n"]) -> Float[AnyArray, "steps paths 4 4"]:
        """The product up to each joint, and with it."""
        return self._prefixes(self._twists(q))

    def differentiate(
        self, q: Float[AnyArray, " n"]
    ) -> tuple[Float[AnyArray, "paths 4 4"], Float[AnyArray, "paths 6 n"]]:
        """T, and eta: the derivative of each T by each coordinate, times T's inverse."""
        xp = namespace(q, self.offsets)
        twists = self._twists(q)
        prefixes = self._prefixes(twists)
        # A prefix here includes its own joint, so it carries the joint's body-frame derivative.
        local = self.axes
        if local.shape[-1] > 1:  # only a ball's derivative differs from its axes
            angular = matmul(so3.left_jacobian(-twists[..., :3]), local[..., :3, :])
            local = xp.concatenate([angular, local[..., 3:, :]], axis=-2)
        carried = matmul(se3.adjoint(prefixes), local)
        # Summing by coordinate counts every appearance of one.
        steps, paths, freedoms = self.places.shape
        belongs = (self.places[..., None] == np.arange(len(q))).astype(q.dtype)
        return prefixes[-1], matmul(
            carried.transpose(1, 2, 0, 3).reshape(paths, 6, steps * freedoms),
            belongs.transpose(1, 0, 2, 3).reshape(paths, steps * freedoms, len(q)),
        )

    def _twists(self, q: Float[AnyArray, " n"]) -> Float[AnyArray, "steps paths 6"]:
        return matvec(self.axes, q[self.places])

    def _prefixes(
        self, twists: Float[AnyArray, "steps paths 6"]
    ) -> Float[AnyArray, "steps paths 4 4"]:
        # A joint slides along the line that it turns about, so its exponential splits.
        steps = matmul(self.offsets, se3.transform(so3.exp(twists[..., :3]), twists[..., 3:]))
        if isinstance(steps, jax.Array):
            start = jax.numpy.broadcast_to(np.eye(4, dtype=steps.dtype), steps.shape[1:])
            return jax.lax.scan(
                lambda prefix, step: (matmul(prefix, step),) * 2, varying(start), varying(steps)
            )[1]
        for i in range(1, len(steps)):
            steps[i] = steps[i - 1] @ steps[i]
        return steps


@lru_cache(maxsize=256)
def _tables(
    paths: tuple[Path, ...], names: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    parts = [alternate(path) for path in paths]
    shape = max(len(fixed) for fixed, _ in parts), len(paths)
    freedoms = max((len(joint.coordinates) for _, joints in parts for joint in joints), default=1)
    offsets = np.broadcast_to(np.eye(4), (*shape, 4, 4)).astype(object)
    axes = np.zeros((*shape, 6, freedoms)).astype(object)
    places = np.zeros((*shape, freedoms), dtype=np.int32)
    for path, (fixed, joints) in enumerate(parts):
        for step, offset in enumerate(fixed):
            offsets[step, path, :3, :3], offsets[step, path, :3, 3] = offset.arrays()
        for step, joint in enumerate(joints):
            places[step, path, : len(joint.coordinates)] = [*map(names.index, joint.coordinates)]
            if isinstance(joint, Ball):
                axes[step, path, :3] = joint.sign * np.eye(3)
            else:
                axes[step, path, :, 0] = joint.angular + joint.linear
    return offsets, axes, places
