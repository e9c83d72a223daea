"""The paper's numerical study: its inputs, its published results, and an exact reference.

Figures are from Dastranj and Mattila, "Modular Kinematic Reduction of Closed-Chain Mechanisms
Using Path Assembly and Defect Homotopy", section 5.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

PASSIVE = ("q2", "q4", "q5", "q6", "q8", "q9", "q10", "q11", "q12")
MODULES = {"lift": slice(0, 3), "fold": slice(3, 9)}  # of PASSIVE

# The four fixed configurations
ACTIVE = np.array(
    [[0, q3, q7, 0, 0, np.pi, 0] for q3, q7 in [(0.1, 0.25), (0.25, 0.1), (0.3, 0.3), (0.25, 0.2)]]
)
GUESSES = np.radians([
    [0, 0, 0, 0, -90, -90, -90, -45, 90],
    [0, 30, 30, -10, -90, -90, -100, -90, 90],
    [0, 45, 45, -30, -45, -90, -90, -60, 90],
    [0, 30, 30, -10, -90, -90, -90, -90, 90],
])  # fmt: skip
PUBLISHED = np.array([
    [-0.057312, 0.09301, 0.035698, -0.22439, -1.13, -1.7693, -1.5888, -1.1559, 1.3364],
    [-0.051033, 0.56342, 0.51239, -0.22343, -1.5167, -1.5382, -2.0146, -1.7727, 1.2963],
    [-0.035406, 0.71581, 0.6804, -0.21263, -0.95748, -1.7997, -1.4424, -0.94118, 1.2985],
    [-0.051033, 0.56342, 0.51239, -0.23047, -1.2775, -1.7146, -1.7311, -1.3642, 1.3477],
])  # fmt: skip
PUBLISHED_ROWS = {"lift": (3, 4, 5), "fold": (3, 4, 5, 9, 10, 11)}  # counted from 1

# The trajectory. Errors are the RMSE, the largest, and the 95th percentile, in radians.
TRAJECTORY_GUESS = np.radians([0, 30, 30, -10, -60, -90, -90, -60, 60])
PUBLISHED_ERRORS = {
    "continuation": {"lift": (8.47e-10, 2.73e-9, 1.83e-9), "fold": (7.32e-10, 3.07e-9, 1.92e-9)},
    "homotopy": {"lift": (5.81e-10, 4.90e-9, 4.87e-10), "fold": (6.68e-10, 4.59e-9, 1.85e-9)},
}
PUBLISHED_SECONDS = {"continuation": 21.411, "homotopy": 980.542}


def guess(passive: Float[np.ndarray, "*batch 9"]) -> dict[str, Float[np.ndarray, "*batch"]]:
    return dict(zip(PASSIVE, np.moveaxis(passive, -1, 0), strict=True))


def motion(samples: int = 20_000) -> Float[np.ndarray, "samples 7"]:
    """Every drive swinging through most of its range, at 1 ms. The paper only plots its own."""
    time = 1e-3 * np.arange(samples)[:, None]
    middle = np.array([0, 0.25, 0.25, 0.5, 0, np.pi, 0])
    swing = np.array([1, 0.2, 0.2, 0.45, 1, 0.7, 1.5])
    periods = np.array([20, 8, 5, 10, 4, 6, 3])
    return middle + swing * np.sin(2 * np.pi * time / periods)


def law_of_cosines(
    parameters: Mapping[str, Any], active: Float[np.ndarray, "*batch 7"]
) -> Float[np.ndarray, "*batch 9"]:
    """The passive angles in closed form. Points in the crane's plane are complex numbers."""
    d = {name: float(value) for name, value in parameters.items()}

    def point(name: str) -> complex:
        return complex(d[f"{name}_x"], d[f"{name}_y"])

    def apex(a: Any, from_a: Any, b: Any, from_b: Any) -> Any:
        """The point at these distances from a and b that lies to the right of the line a-b."""
        span = np.abs(b - a)
        cosine = (from_a**2 + span**2 - from_b**2) / (2 * from_a * span)
        return a + (b - a) * (from_a / span) * (cosine - 1j * np.sqrt(1 - cosine**2))

    pivot, arm = point("boom_pivot"), point("lift_pin")
    pin = apex(0, d["lift_cylinder"] + active[..., 1], pivot, abs(arm))
    q2, q5 = np.angle(pin), np.angle((pin - pivot) / arm)

    elbow, rocker = point("elbow"), point("rocker_pivot")
    eye = apex(0, d["fold_cylinder"] + active[..., 2], rocker, d["rocker"])
    lever = apex(eye, d["link"], elbow, d["elbow_lever"])
    q6, q10, q11 = np.angle(eye), np.angle(eye - rocker), np.angle(lever - elbow)
    link = np.angle(lever - eye) - np.pi
    q8, q9, q12 = link - q6 + np.pi / 2, link - q11, q10 - link
    return np.stack([q2, q5 - q2, q5, q6, q8, q9, q10, q11, q12], axis=-1)
