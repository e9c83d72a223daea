"""Differentiable kinematics of mechanisms with closed loops."""

from . import examples, lie, paths
from .build.builder import Builder
from .formats.models import load
from .formats.qpos import to_qpos
from .kinematics.analysis import analyze
from .kinematics.closure import residual, residual_jacobian
from .kinematics.poses import pose
from .kinematics.reduction import jacobian
from .solve.api import assemble, track
from .solve.mechanism import Mechanism
from .solve.settings import Settings
from .solve.solution import Solution, SolveError, Status

__all__ = [
    "Builder",
    "Mechanism",
    "Settings",
    "Solution",
    "SolveError",
    "Status",
    "analyze",
    "assemble",
    "examples",
    "jacobian",
    "lie",
    "load",
    "paths",
    "pose",
    "residual",
    "residual_jacobian",
    "to_qpos",
    "track",
]
