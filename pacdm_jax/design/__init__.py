"""Choosing dimensions by their gradients: optimisation, calibration and tolerances."""

from .assembly_gap import shortfall
from .calibration import Calibration, UndeterminedWarning, calibrate
from .optimize import least_squares, minimize
from .result import Design, Stop
from .tolerances import error_budget, error_samples

__all__ = [
    "Calibration",
    "Design",
    "Stop",
    "UndeterminedWarning",
    "calibrate",
    "error_budget",
    "error_samples",
    "least_squares",
    "minimize",
    "shortfall",
]
