"""Differentiable kinematics and dynamics of mechanisms with closed loops."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from . import examples, lie, paths
from .compose.builder.builder import Builder
from .compose.edit.drawn_pose import drawn_pose
from .compose.edit.drive import drive
from .compose.edit.parameterize import parameterize
from .compose.edit.weigh import weigh
from .dynamics.api import forward_dynamics, inverse_dynamics, linearize, mass_matrix
from .dynamics.reactions import reactions
from .dynamics.simulation.api import simulate
from .formats import jax_export as _exporting  # noqa: F401  (it registers with `jax.export`)
from .formats.loading import load
from .formats.mjcf.state.conversions import from_qpos, to_qfrc, to_qpos, to_qvel
from .formats.mjcf.state.mjx import to_mjx
from .formats.saving import save
from .kinematics.analysis import analyze
from .kinematics.fitting import fit
from .kinematics.inverse.api import follow, reach
from .kinematics.measures import conditioning, manipulability
from .kinematics.poses import pose
from .kinematics.ranges.api import motion_range
from .kinematics.reduction import jacobian
from .kinematics.residual import residual, residual_jacobian
from .kinematics.statics.forces import forces
from .kinematics.statics.motor_forces import motor_forces
from .kinematics.transmission import transmission
from .kinematics.velocities import accelerations, frame_jacobian, twist, velocities
from .solve.api import assemble, track
from .solve.assembly_modes import assembly_modes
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
    "accelerations",
    "analyze",
    "assemble",
    "assembly_modes",
    "conditioning",
    "design",
    "drawn_pose",
    "drive",
    "examples",
    "fit",
    "follow",
    "forces",
    "forward_dynamics",
    "frame_jacobian",
    "from_qpos",
    "inverse_dynamics",
    "jacobian",
    "lie",
    "linearize",
    "load",
    "manipulability",
    "mass_matrix",
    "motion_range",
    "motor_forces",
    "parameterize",
    "paths",
    "pose",
    "reach",
    "reactions",
    "residual",
    "residual_jacobian",
    "save",
    "simulate",
    "to_mjx",
    "to_qfrc",
    "to_qpos",
    "to_qvel",
    "track",
    "transmission",
    "twist",
    "velocities",
    "viz",
    "weigh",
]

if TYPE_CHECKING:
    from . import design, viz
else:

    def __getattr__(name: str) -> ModuleType:
        """These two are slow to import, so each is loaded when it is first used."""
        if name not in ("design", "viz"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return __all__
