"""Messages and progress, on standard error. Progress shows on a terminal only, and is erased."""

import sys

from tqdm import tqdm

from ..solve.mechanism import Mechanism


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
