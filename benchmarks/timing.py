"""Clocks: warm runs, interleaved so that a change in the machine's load is shared."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from .options import Options

Key = TypeVar("Key")
_WARM_UPS = 3  # the first touches of fresh memory can cost more than the solve
_WARM_ENOUGH = 1.0  # seconds


class Timing(NamedTuple):
    median: float
    best: float


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = run()
    return time.perf_counter() - start, answer


def fastest(runs: Mapping[Key, Callable[[], Any]]) -> Key:
    """A short trial, which also warms the runs up. Slow ones need fewer rounds for both."""
    seconds: dict[Key, list[float]] = {key: [] for key in runs}
    for _ in range(_WARM_UPS):
        for key, run in runs.items():
            seconds[key].append(timed(run)[0])
        if min(map(sum, seconds.values())) > _WARM_ENOUGH:
            break
    return min(runs, key=lambda key: min(seconds[key]))


def race(runs: Mapping[Key, Callable[[], Any]], options: Options) -> dict[Key, Timing]:
    """Each run must have been called once before, so that it has compiled."""
    if not options.quick:
        for key, run in runs.items():
            fastest({key: run})
    rounds = [{key: timed(run)[0] for key, run in runs.items()} for _ in range(options.repeats)]
    seconds = {key: [lap[key] for lap in rounds] for key in runs}
    return {key: Timing(statistics.median(x), min(x)) for key, x in seconds.items()}
