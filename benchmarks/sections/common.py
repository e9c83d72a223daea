"""Racing several ways of calling this library, with every answer checked first."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..findings import Findings
from ..judge import judge
from ..options import Options
from ..peers import Run
from ..timing import race, timed
from ..workloads import Workload


class Case(NamedTuple):
    work: Workload
    run: Run
    reference: np.ndarray | None = None  # for a mechanism with no closed form of its own


def compare(cases: Mapping[str, Case], options: Options) -> tuple[Findings, dict[str, float]]:
    """A record for each case, and each one's median seconds."""
    findings, first_calls = Findings(), {}
    for name, case in cases.items():
        first_calls[name], answer = timed(case.run)
        verdict = judge(case.work, answer, case.reference)
        findings.require(verdict.right, f"{name}: {verdict}")
    timings = race({name: case.run for name, case in cases.items()}, options)
    for name, (median, best) in timings.items():
        samples = cases[name].work.samples
        findings.records.append(
            {"case": name, "samples": samples, "median ms": 1e3 * median, "best ms": 1e3 * best}
            | {"median ns": 1e9 * median / samples, "compile s": max(first_calls[name] - median, 0)}
        )
    return findings, {name: timing.median for name, timing in timings.items()}
