"""What ten times the work costs: in samples, in the batch, and in independent modules."""

from dataclasses import replace

import numpy as np

from pacdm_jax import paths

from ..findings import Figure, Findings
from ..judge import exact
from ..options import Options
from ..peers.ours import plain_call
from ..workloads import Workload, mechanism_of, motions, workload
from .common import Case, compare


def measure(options: Options) -> Findings:
    batch, samples = (2, 50) if options.quick else (64, 1000)
    growing = {
        "samples": lambda times: _crane((1, 20 * samples * times), options),
        "batch": lambda times: _crane((batch * times, samples), options),
        "modules": lambda times: _four_bars(times, (batch, samples), options),
    }
    findings = Findings()
    for what, case in growing.items():
        small, large = f"{what} x 1", f"{what} x 10"
        found, seconds = compare({small: case(1), large: case(10)}, options)
        ratio = seconds[large] / seconds[small]
        found.figures.append(Figure(f"time for ten times the {what}", ratio, "at most", 12))
        findings += found
    return findings


def _crane(shape: tuple[int, int], options: Options) -> Case:
    work = workload("crane", shape, options)
    return Case(work, plain_call(work))


def _four_bars(count: int, shape: tuple[int, int], options: Options) -> Case:
    """One mechanism of several four-bars, each with its own crank."""
    one = mechanism_of("four_bar")
    (loop,) = one.structure.elements

    def renamed(path: tuple, n: int) -> list:
        return [replace(f, coordinate=f"{f.coordinate}{n}") if f.coordinates else f for f in path]

    home = dict(zip(one.coordinates, one.structure.home, strict=True))
    guess = {f"{name}{n}": value for n in range(count) for name, value in home.items()}
    mechanism = paths.mechanism(
        [
            paths.module(f"loop{n}", [renamed(loop.plus, n), renamed(loop.minus, n)])
            for n in range(count)
        ],
        active=[f"crank{n}" for n in range(count)],
        guess=guess,
        parameters=dict(one.structure.parameters),
        coordinates=list(guess),
    )
    actives = motions(mechanism, np.pi, *shape).astype(options.dtype)
    work = Workload("four_bars", mechanism, actives)
    each = [exact(Workload("four_bar", one, actives[..., [n]])) for n in range(count)]
    return Case(work, plain_call(work), np.concatenate(each, axis=-1))
