"""The solver's settings: the method, tolerances and step sizes."""

import math
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Any, Literal, get_args

import jax
import numpy as np
from jaxtyping import Float

from ..arrays import columns

Method = Literal["tuned", "careful", "homotopy"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to solve. The numbers are the paper's table of parameters, unless marked otherwise.

    Residuals and steps are measured in radians and in fractions of the mechanism's size. A
    tolerance below what the dtype can resolve is raised to that, so 0 asks for the tightest.
    Settings are static: other settings compile anew.
    """

    # "tuned": many trajectories side by side, on the unrolled equations.
    # "careful": the paper's predictor-corrector at every sample.
    # "homotopy": defect homotopy at every sample, from the one before. For comparison only.
    method: Method = "tuned"
    limits: bool = True  # if joint limits apply
    reacquire: bool = True  # if a sample with no path from the last may be reached another way

    # Trajectory corrector
    tolerance: float = 1e-9
    iterations: int = 8
    line_search_iterations: int = 4
    corrector_rcond: float = 1e-11
    fallback_damping: float = 1e-8
    negligible_step: float = 1e-13

    # Closure acceptance
    selected_tolerance: float = 1e-9
    raw_tolerance: float = 1e-8

    # Rank analysis and row selection
    rank_tolerance: float = 1e-10
    selection_rcond: float = 1e-10

    # Defect homotopy and its corrector
    homotopy_step: float = 0.1
    homotopy_min_step: float = 1e-5
    homotopy_reduction: float = 0.5
    homotopy_tolerance: float = 1e-9
    homotopy_iterations: int = 100
    stagnation_step: float = 1e-12
    damping: float = 1e-6
    min_damping: float = 1e-12
    max_damping: float = 1e12
    damping_factor: float = 10.0

    # Not in the paper
    max_step: float = 0.4  # the farthest that any coordinate moves unchecked
    max_substeps: int = 20_000  # between two samples
    lanes: int | None = None  # roughly, side by side; by default 256 on a CPU, and else 32,768
    restarts: int = 8  # further tries when the homotopy from a guess fails
    native: bool = True  # if not, XLA runs the tuned method on a CPU too, as it does on a GPU

    def __post_init__(self) -> None:
        def require(name: str, holds: bool, rule: str) -> None:
            if not holds:
                raise ValueError(f"Settings: {name} must be {rule}; got {getattr(self, name)!r}")

        require("method", self.method in get_args(Method), f"one of {get_args(Method)}")
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int:
                require(field.name, isinstance(value, int) and value >= 0, "a count")
            elif field.type is float:
                valid = isinstance(value, int | float) and 0 <= value < math.inf
                require(field.name, valid, "a plain finite number, not negative")
        for name in ("homotopy_step", "homotopy_min_step", "max_step"):
            require(name, 0 < getattr(self, name) <= 1, "above 0 and at most 1")
        require("homotopy_reduction", 0 < self.homotopy_reduction < 1, "between 0 and 1")
        counted = isinstance(self.lanes, int) and self.lanes > 0
        require("lanes", self.lanes is None or counted, "a count above 0")
        require("damping_factor", self.damping_factor > 1, "above 1")


DEFAULTS = Settings()


def require_settings(settings: Settings) -> None:
    if not isinstance(settings, Settings):
        raise TypeError(f"`settings` must be a Settings; got {settings!r}")


_NUMBERS = [field for field in fields(Settings) if field.type in (bool, int, float)]


def as_row(settings: Settings, dtype: Any) -> Float[np.ndarray, " settings"]:
    """For a kernel to read at run time, so that other settings need no other kernel."""
    numbers = np.array([getattr(settings, field.name) for field in _NUMBERS], float)
    return np.minimum(numbers, np.finfo(dtype).max).astype(dtype)


def from_row(row: Float[jax.Array, " settings"]) -> Any:
    """An object with the fields of `Settings`, as JAX scalars."""
    values = zip(_NUMBERS, columns(row), strict=True)
    return SimpleNamespace(**{x.name: n != 0 if x.type is bool else n for x, n in values})
