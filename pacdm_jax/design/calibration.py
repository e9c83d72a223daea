"""`calibrate`: fitting a mechanism's dimensions to measurements, with standard errors."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..kinematics.poses import pose
from ..model.names import listed, require_known
from ..solve.arguments import PerDrive, per_drive, real_array
from ..solve.mechanism import Mechanism
from ..solve.precision import epsilon
from ..solve.settings import Settings
from ..text_table import table
from .multistart import STEPS, optimize_from
from .problem import DesignProblem
from .result import History
from .variables import Variables, Vary

# A real machine goes a little past the limits in its file.
_AS_MEASURED = Settings(limits=False, reacquire=False)


class UndeterminedWarning(UserWarning):
    """The measurements do not determine some of the parameters."""


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The fitted mechanism, and how well its parameters are known. Prints as a table."""

    mechanism: Mechanism
    values: dict[str, float]
    std: dict[str, float]  # the standard errors; infinite if undetermined
    covariance: Float[np.ndarray, "varied varied"]  # in the order of `values`; NaN likewise
    undetermined: tuple[str, ...]
    residuals: dict[str, Float[np.ndarray, "samples ..."]]  # the model less the measurement
    # Their root mean square, in units of `noise` and allowing for the fit. Near 1 if the noise
    # explains them. Without `noise`, it is the estimate of it.
    misfit: float
    history: History

    def __repr__(self) -> str:
        start = self.history.values
        rows = [
            (name, f"{start[name][0]:.6g}", f"{x:.6g}", f"{self.std[name]:.2g}")
            for name, x in self.values.items()
        ]
        header = ["parameter", "start", "fitted", "standard error"]
        return f"{table(header, rows)}\nThe misfit is {self.misfit:.3g}."


def calibrate(
    mechanism: Mechanism,
    active: PerDrive,
    measured: Mapping[str, ArrayLike | Sequence],
    *,
    vary: Vary,
    noise: float | Mapping[str, float] | None = None,
    steps: int = STEPS,
    settings: Settings = _AS_MEASURED,
    progress: bool | None = None,
) -> Calibration:
    """Fit parameters to measurements, or raise `SolveError` if that fails. Not under `jit`.

    Args:
        mechanism: the nominal design.
        active: the values at which the measurements were made, taken as exact. Each pose is
            reached from home.
        measured: by name, a coordinate's values [samples] or a frame's positions in the world
            [samples, 3]. NaN stands for a value that is missing.
        vary: names of parameters, or a mapping from them to (lower, upper).
        noise: the standard deviation of the measurements, for all or by name. Without it, one
            for all is estimated from the residuals.
        steps, progress: as for `minimize`.
        settings: as for `assemble`. By default joint limits do not apply, and each pose must be
            on the branch of home.
    """
    variables = Variables.of(mechanism, vary, {})
    active = per_drive(active, mechanism.structure, "active", ["samples"], rest={})
    if active.ndim != 2:
        raise ValueError(f"`active` must have one axis of samples; got {list(active.shape)}")
    if not isinstance(measured, Mapping) or not measured:
        raise TypeError("`measured` maps coordinates to their values, and frames to positions")
    data = {name: _checked(mechanism, name, x, active) for name, x in measured.items()}
    deviations = _deviations(noise, data)

    def residuals(mechanism: Mechanism, q: jax.Array) -> list[jax.Array]:
        return [_residual(mechanism, q[:, 0], k, x) / deviations[k] for k, x in data.items()]

    problem = DesignProblem(variables, np.asarray(active)[:, None], residuals, None, None, settings)
    start = variables.starts(None, None)
    fit = optimize_from(problem, start, steps, progress, squares=True).check()
    y = np.array([*fit.values.values()]) / variables.scales
    outputs = problem.outputs(y, problem.solve(y))
    count = sum(x.size for x in data.values())  # joint limits may follow
    rows, jacobian = outputs.values[:count], outputs.derivatives[:, :count].T * variables.scales

    covariance, rank, free = _covariance(jacobian, epsilon(active.dtype))
    spare = sum(int(np.isfinite(x).sum()) for x in data.values()) - rank
    if spare == 0 and noise is None:
        raise ValueError("no measurement is left over to estimate the noise from: give `noise`")
    misfit = float(np.sqrt(rows @ rows / spare)) if spare else np.nan
    covariance *= misfit**2 if noise is None else 1.0
    # An error as large as the parameter's whole scale says nothing either.
    free |= np.diag(covariance) > 1
    covariance *= np.outer(variables.scales, variables.scales)
    std = np.where(free, np.inf, np.sqrt(np.diag(covariance)))
    if undetermined := tuple(np.array(variables.names)[free].tolist()):
        warnings.warn(
            f"the measurements do not determine {listed(undetermined)}: other values fit as well."
            " Vary fewer of them, or measure more",
            UndeterminedWarning,
            stacklevel=2,
        )
    parts = np.split(rows, np.cumsum([x.size for x in data.values()])[:-1])
    return Calibration(
        fit.mechanism,
        fit.values,
        dict(zip(variables.names, std.tolist(), strict=True)),
        np.where(free[:, None] | free, np.nan, covariance),
        undetermined,
        {
            name: np.where(np.isnan(x), np.nan, deviations[name] * part.reshape(x.shape))
            for (name, x), part in zip(data.items(), parts, strict=True)
        },
        misfit,
        fit.history,
    )


def _checked(mechanism: Mechanism, name: str, value: Any, active: jax.Array) -> np.ndarray:
    values = np.asarray(real_array(value, f"measured[{name!r}]"), active.dtype)
    if values.shape not in ((len(active),), (len(active), 3)):
        raise ValueError(
            f"measured[{name!r}] must have shape [{len(active)}] for a coordinate, or"
            f" [{len(active)}, 3] for a frame; got {list(values.shape)}"
        )
    if values.ndim == 1:
        require_known([name], mechanism.passive, "passive coordinate", "measured")
    else:
        require_known([name], mechanism.frames, "frame", "measured")
    if np.isinf(values).any() or np.isnan(values).all():
        raise ValueError(f"measured[{name!r}] must have some values, and no infinite one")
    return values


def _deviations(noise: Any, data: Mapping[str, np.ndarray]) -> dict[str, float]:
    given = (
        noise if isinstance(noise, Mapping) else dict.fromkeys(data, 1 if noise is None else noise)
    )
    require_known(given, data, "measurement", "noise")
    for name in data:
        if name not in given or np.ndim(given[name]) or not 0 < given[name] < np.inf:
            raise ValueError(f"noise: {name!r} needs one positive standard deviation")
    return {name: float(given[name]) for name in data}


def _residual(mechanism: Mechanism, q: jax.Array, name: str, values: np.ndarray) -> jax.Array:
    if values.ndim == 2:
        error = pose(mechanism, q, name)[:, :3, 3] - np.nan_to_num(values)
    else:
        place = mechanism.coordinates.index(name)
        error = q[:, place] - np.nan_to_num(values)
        if mechanism.structure.coordinates[place].periodic:  # an encoder drops whole turns
            error -= 2 * np.pi * jnp.round(error / (2 * np.pi))
    return jnp.where(np.isnan(values), 0.0, error)


def _covariance(
    jacobian: Float[np.ndarray, "rows varied"], rounding: float
) -> tuple[Float[np.ndarray, "varied varied"], int, np.ndarray]:
    """For unit noise; the rank; and the parameters that take part in a change that is not seen."""
    padded = np.vstack([jacobian, np.zeros((jacobian.shape[1],) * 2)])
    _, values, directions = np.linalg.svd(padded, full_matrices=False)
    seen = values > rounding**0.5 * values[0]
    spread = directions[seen] / values[seen, None]
    unseen = np.linalg.norm(directions[~seen], axis=0) > rounding**0.33
    return spread.T @ spread, int(seen.sum()), unseen
