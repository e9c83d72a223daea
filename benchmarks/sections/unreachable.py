"""What it costs when one sample in a hundred is out of reach, with joint limits off."""

from dataclasses import replace

import numpy as np

import pacdm_jax as pj

from ..findings import Figure, Findings
from ..judge import coordinates, judge
from ..options import Options
from ..peers.ours import plain_call
from ..timing import race
from ..workloads import Workload, row

_SETTINGS = pj.Settings(limits=False)
_TOO_FAR = (0.7, 1.0)  # metres of either stroke; both loops open up before 0.7


def measure(options: Options) -> Findings:
    clean = row("crane", options)
    count, samples, _ = clean.actives.shape
    random, few = np.random.default_rng(1), samples // 100
    since_start = np.arange(samples) - random.integers(0, samples - few, (count, 1))
    in_runs = (since_start >= 0) & (since_start < few)
    masks = {
        "clean": np.zeros_like(in_runs),
        "scattered": random.permuted(in_runs, axis=1),
        "in runs": in_runs,
    }
    findings, runs = Findings(), {}
    for name, mask in masks.items():
        work = _spoiled(clean, mask, random)
        runs[name] = plain_call(work, settings=_SETTINGS)
        solution = runs[name]()
        missed = (np.asarray(solution.status)[mask] != pj.Status.OUT_OF_REACH).sum()
        findings.require(missed == 0, f"{name}: {missed} samples are not called out of reach")
        rest = replace(work, actives=work.actives[None, ~mask])
        verdict = judge(rest, coordinates(solution)[~mask.ravel()])
        findings.require(verdict.right, f"{name}, of the samples in reach: {verdict}")

    timings = race(runs, options)
    for name, (median, best) in timings.items():
        record = {"case": name, "samples": clean.samples, "unreachable": int(masks[name].sum())}
        findings.records.append(record | {"median ms": 1e3 * median, "best ms": 1e3 * best})
        if name != "clean":
            ratio = median / timings["clean"].median
            findings.figures.append(Figure(f"time with 1% unreachable, {name}", ratio, "under", 2))
    return findings


def _spoiled(work: Workload, mask: np.ndarray, random: np.random.Generator) -> Workload:
    """Half the trajectories overstretch the lift cylinder, and half the fold cylinder."""
    actives = work.actives.copy()
    trajectory, sample = np.nonzero(mask)
    strokes = np.array([work.mechanism.active.index(name) for name in ("q3", "q7")])
    actives[trajectory, sample, strokes[trajectory % 2]] = random.uniform(*_TOO_FAR, len(sample))
    return replace(work, actives=actives)
