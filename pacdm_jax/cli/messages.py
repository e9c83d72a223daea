"""Messages and progress, on standard error. Progress shows on a terminal only, and is erased."""

import sys

import numpy as np
from jaxtyping import Bool
from tqdm import tqdm

from ..solve.mechanism import Mechanism


class SampleCount:
    """The samples that a message is about, counted chunk by chunk."""

    def __init__(self) -> None:
        self._count, self._first = 0, 0

    def add(self, where: Bool[np.ndarray, " samples"], before: int) -> None:
        if not self and where.any():
            self._first = before + int(where.argmax()) + 1
        self._count += int(where.sum())

    def __bool__(self) -> bool:
        return self._count > 0

    def __str__(self) -> str:
        first = f"sample {self._first}"
        return first if self._count == 1 else f"{self._count} samples, first {first}"


def say(message: object) -> None:
    print(f"pacdm: {message}", file=sys.stderr)


def progress(total: int, unit: str, description: str, delay: float = 0.0) -> tqdm:
    return tqdm(total=total, unit=unit, desc=description, delay=delay, disable=None, leave=False)


def solving(mechanism: Mechanism) -> tqdm:
    """The context of a command's solves, which says what to know about them beforehand."""
    if mechanism.notes:
        say("parts of the model were assumed, changed or left out; `pacdm info` lists them")
    waiting = "Solving. The first run for a mechanism compiles, for up to a minute."
    return tqdm(desc=waiting, bar_format="{desc}", disable=None, leave=False)
